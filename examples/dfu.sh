#!/bin/sh -e
# Flashes a scripted device with dfu-util, reads the firmware back, and restarts the device.
#
#   m8hub try --port 1=script:examples/dfu.mjs -- examples/dfu.sh

cd "$(mktemp -d)"
head -c 50000 /dev/urandom >firmware.bin

# The first id is that of run-time mode, and the second that of the bootloader.
dfu-util --device 1209:000c,1209:000d --download firmware.bin
# dfu-util 0.11 exits with 251 when its reset brings up another device.
dfu-util --device 1209:000c,1209:000d --upload copy.bin --reset || [ $? = 251 ]
cmp firmware.bin copy.bin

timeout 30 sh -c 'until grep -sh "Firmware of 50000 bytes" /sys/bus/usb/devices/*/product; do sleep 0.2; done'
