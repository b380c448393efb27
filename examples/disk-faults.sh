#!/bin/sh -e
# Shows what a program sees of a disk's faults. Each `expect` line names the error that its command must print.
#
#   m8hub try --port 1=disk:16M -- examples/disk-faults.sh

# Outside a guest, /dev/sda is somebody's real disk.
grep -q m8hub /sys/block/sda/device/vendor

expect() {
  message=$1
  shift
  output=$(LC_ALL=C "$@" 2>&1) || true
  echo "$output" | grep "$message" || { echo "expected '$message', but got: $output"; exit 1; }
}

m8hub ctl device 1 addBadSectors 1000 8
expect 'Input/output error' dd if=/dev/sda of=/dev/null skip=1000 count=1
m8hub ctl device 1 clearBadSectors
dd if=/dev/sda of=/dev/null skip=1000 count=1 status=none

m8hub ctl device 1 setReadOnly true
expect 'Read-only file system' dd if=/dev/zero of=/dev/sda oflag=direct count=1
m8hub ctl device 1 setReadOnly false

m8hub ctl device 1 removeMedium
expect 'No medium found' dd if=/dev/sda of=/dev/null count=1
m8hub ctl device 1 insertMedium
dd if=/dev/sda of=/dev/null count=1 status=none
udevadm settle

# Each write is two transfers on endpoint 2, so the disk is pulled out before half of the data is written.
yes | head -c 2M >/run/data
m8hub ctl fault unplug 1 --endpoint 2 --after 30
expect 'error writing' dd if=/run/data of=/dev/sda oflag=direct bs=64K

# Plugged in again, it has the start of what was written.
m8hub ctl plug 1
timeout 30 sh -c 'until cmp -s -n 64K /run/data /dev/disk/by-id/usb-m8hub_Disk_*-0:0; do sleep 0.5; done'
