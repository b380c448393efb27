; The library's use of RAM. Every reset clears FIRST_VARIABLE up to FREE_RAM.

PROGRAM_STACK:          EQU 00h         ; grows up
DATA_STACK:             EQU 20h         ; grows down
FIRST_VARIABLE:         EQU 20h

; The setup packet being served. A word's name is that of its low byte.
bmRequestType:          EQU 20h
bRequest:               EQU 21h
wValue:                 EQU 22h
wValueHigh:             EQU 23h
wIndex:                 EQU 24h
wIndexHigh:             EQU 25h
wLength:                EQU 26h
wLengthHigh:            EQU 27h

scratch:                EQU 28h         ; any routine may destroy it

; The upstream bus
quiet_ticks:            EQU 29h         ; ticks since the bus was last active
suspend_due:            EQU 2Ah         ; the tick asks the main loop to suspend
wake_ticks:             EQU 2Bh         ; ticks of resume signalling that remain
wake_wanted:            EQU 2Ch         ; a downstream device or the function has asked to wake the host

; The hub as a whole
hub_change:             EQU 2Dh         ; wHubChange
change_bitmap:          EQU 2Eh         ; for the status endpoint: bit 0 the hub, bit n port n
ports_busy:             EQU 2Fh         ; a port's timer or debounce is running
powered_ports:          EQU 30h         ; bit 0 is port 1
over_current_ports:     EQU 31h         ; the same kind of mask, after debouncing
port_bit:               EQU 32h         ; the selected port's mask, in registers with one bit per port
port_pair:              EQU 33h         ; its mask in registers with two bits per port

; A byte for each of up to five ports, port 1 first
port_status:            EQU 34h         ; wPortStatus, low byte
port_status_high:       EQU 39h
port_change:            EQU 3Eh         ; wPortChange
port_timer:             EQU 43h         ; ticks until its lines are read again
port_debounce:          EQU 48h         ; ticks for which its sense pin has differed from its status

just_slept:             EQU 4Dh         ; set while the ports are checked after a suspend
serving_device:         EQU 4Eh         ; with COMPOUND: the device that got the setup packet
lib.marked_ports:       EQU 4Fh         ; disabled ports with a device; after a suspend, those that lost it

; The hub's state as a USB device. The function's copy of each is at name + FUNCTION.
device_address:         EQU 50h
new_address:            EQU 51h
configuration:          EQU 52h
remote_wakeup:          EQU 53h         ; IS_WAKEUP_ENABLED or 0
control_stage:          EQU 54h
reply_page:             EQU 55h         ; where the next packet of a control read comes from
reply_offset:           EQU 56h
reply_left:             EQU 57h         ; bytes that remain to be sent
reply_toggle:           EQU 58h         ; COUNT_DATA1 or 0
report_toggle:          EQU 59h         ; the same, for endpoint 1
report_rest_mode:       EQU 5Ah         ; its mode with nothing to send: off, NAK or STALL

; Endpoint 2, just below the function's other variables
    IFDEF OUT_ENDPOINT
out_waiting:            EQU device_address + FUNCTION - 4 ; not 0 while the FIFO holds a packet
out_length:             EQU out_waiting + 1               ; the length of that packet
out_toggle:             EQU out_waiting + 2               ; the next packet's toggle: COUNT_DATA1 or 0
out_halted:             EQU out_waiting + 3               ; IS_HALTED or 0
    ENDIF

; The program may use the RAM from here up to B1_FIFO. No reset clears it.
    IFDEF lib.function
FREE_RAM:               EQU 5Bh + FUNCTION
    ELSE
FREE_RAM:               EQU 5Bh
    ENDIF
