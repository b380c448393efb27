#!/bin/sh -e
# Makes a FAT file system on the disk, and copies a folder to it. The image then has those files.
#
#   truncate -s 16M stick.img
#   m8hub try --port 1=disk:stick.img -- examples/disk-fat.sh docs
#   fsck.vfat -n stick.img && mdir -i stick.img ::

# Outside a guest, /dev/sda is somebody's real disk.
grep -q m8hub /sys/block/sda/device/vendor

mkfs.vfat -I /dev/sda
modprobe -a vfat nls_cp437 nls_ascii nls_utf8
mkdir -p /run/stick
mount /dev/sda /run/stick
cp -r "$1"/. /run/stick
umount /run/stick
