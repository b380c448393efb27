; A four-port USB 1.1 hub. This file has its ids and strings. The code comes from m8hub's
; library, which the assembler finds by itself.

        CPU     65113

; The ids are from the pid.codes range for tests. A product needs its own.
VENDOR_ID:      EQU 1209h
PRODUCT_ID:     EQU 0008h

; To set an option of the library, write a DEFINE and an EQU above begin.asm.
        DEFINE  RESET_TICKS
RESET_TICKS:    EQU 11                  ; a port's reset, in ticks of 1.024 ms

        INCLUDE "begin.asm"             ; names, and the interrupt vectors

; The last three numbers are the string indexes of the manufacturer, the product and the
; serial number. 0 means no string.
device:         DEVICE CLASS_HUB, VENDOR_ID, PRODUCT_ID, 1, 2, 0
maker_name:     STRING "Example Works"
product_name:   STRING "Example hub"

        INCLUDE "hub-descriptors.asm"   ; configuration_descriptor, hub_descriptor, languages

; The table that GET_DESCRIPTOR searches: each descriptor's owner, type, index and
; address.
directory:
        DESCRIPTOR HUB, TYPE_DEVICE, 0, device
        DESCRIPTOR HUB, TYPE_CONFIGURATION, 0, configuration_descriptor
        DESCRIPTOR HUB, TYPE_STRING, 0, languages
        DESCRIPTOR HUB, TYPE_STRING, 1, maker_name
        DESCRIPTOR HUB, TYPE_STRING, 2, product_name
directory_end:

        INCLUDE "code.asm"              ; the hub. Your own routines go below
