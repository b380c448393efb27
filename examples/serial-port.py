r"""Sends a line through a bridged serial port with pyserial, and prints the answer of the program at the far end.

    m8hub try --port "1=serial:exec:sed -u 's/.*/\U&/'" -- python3 examples/serial-port.py /dev/ttyACM0
"""
import sys

import serial

with serial.Serial(sys.argv[1], 115200, timeout=10) as port:
    port.write(b"hello\n")
    print(port.readline().decode(), end="")
