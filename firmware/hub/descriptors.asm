; The built-in hub's descriptors. Lengths are computed from the labels, so a string can be
; edited freely. DWL writes a word in USB's order, low byte first.

VENDOR_ID:      EQU 1209h
PRODUCT_ID:     EQU 0001h

device_descriptor:                              ; USB 1.1, table 9-7
        DB      .end - device_descriptor        ; bLength
        DB      TYPE_DEVICE                     ; bDescriptorType
        DWL     0110h                           ; bcdUSB
        DB      CLASS_HUB                       ; bDeviceClass
        DB      0                               ; bDeviceSubClass
        DB      0                               ; bDeviceProtocol
        DB      PACKET_BYTES                    ; bMaxPacketSize0
        DWL     VENDOR_ID                       ; idVendor
        DWL     PRODUCT_ID                      ; idProduct
        DWL     0100h                           ; bcdDevice
        DB      1                               ; iManufacturer
        DB      2                               ; iProduct
        DB      0                               ; iSerialNumber
        DB      1                               ; bNumConfigurations
.end:

        INCLUDE "../lib/hub-descriptors.asm"    ; configuration, hub and languages

manufacturer_string:
        DB      .end - manufacturer_string, TYPE_STRING
        DSU     "m8hub"
.end:

product_string:
        DB      .end - product_string, TYPE_STRING
        DSU     "CY7C65113C USB hub"
.end:

; The table that GET_DESCRIPTOR searches: each descriptor's owner, type, index and
; address.
directory:
        DESCRIPTOR HUB, TYPE_DEVICE, 0, device_descriptor
        DESCRIPTOR HUB, TYPE_CONFIGURATION, 0, configuration_descriptor
        DESCRIPTOR HUB, TYPE_STRING, 0, languages
        DESCRIPTOR HUB, TYPE_STRING, 1, manufacturer_string
        DESCRIPTOR HUB, TYPE_STRING, 2, product_string
directory_end:
