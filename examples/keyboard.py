"""Types on the built-in keyboard, and prints the codes of the keys that Linux's evdev reports.

    m8hub try --port 1=keyboard -- python3 examples/keyboard.py 'Hello'
"""
import fcntl
import glob
import os
import struct
import subprocess
import sys

EVENT = struct.Struct("llHHi")
EVIOCGRAB = 0x40044590
EV_KEY = 1
KEY_ENTER = 28

[node] = glob.glob("/sys/bus/hid/devices/*:1209:0007.*/input/input*/input*::capslock/../event*")
with open(f"/dev/input/{os.path.basename(node)}", "rb", buffering=0) as events:
    # The grab keeps the keys from the console.
    fcntl.ioctl(events, EVIOCGRAB, 1)
    subprocess.run(["m8hub", "ctl", "type", "1", "--", sys.argv[1] + "\n"], check=True)
    pressed = []
    while KEY_ENTER not in pressed:
        _, _, kind, code, value = EVENT.unpack(events.read(EVENT.size))
        if kind == EV_KEY and value == 1:
            pressed.append(code)
print(*pressed)
