#!/bin/sh -e
# The program that backup.test.mjs tests. It writes its input to a disk, and says so once the disk has all of it.
dd of="$1" bs=64k conv=fsync status=none
echo "saved to $1"
