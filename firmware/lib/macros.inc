; Macros for descriptors, register access and requests. None of them changes X.

; One entry of `directory`, the table that GET_DESCRIPTOR searches. The owner is HUB or
; FUNCTION.
MACRO DESCRIPTOR owner, kind, number, place
        DB      kind, number, owner
        DW      place
ENDM

; DEVICE writes a device descriptor, and STRING a string descriptor. The last three
; arguments of DEVICE are string indexes, or 0 for no string.
MACRO DEVICE class, vendor, product, manufacturer_index, product_index, serial_index
        DB      DEVICE_BYTES, TYPE_DEVICE
        DWL     0110h                   ; bcdUSB
        DB      class, 0, 0, PACKET_BYTES
        DWL     vendor, product, 0100h
        DB      manufacturer_index, product_index, serial_index
        DB      1                       ; bNumConfigurations
ENDM

MACRO STRING text
        DB      .end - $, TYPE_STRING
        DSU     text
.end:
ENDM

; These read or write a register of device X. Pass the name of the hub's register (address
; B); for the function, the matching register of address A is used. Both may destroy the
; flags. Their labels differ because CYASM would confuse equal ones.
MACRO USB_READ register
    IFDEF COMPOUND
        mov     A, X
        cmp     A, HUB
        jz      .hub
        iord    register - B_ADDRESS + A_ADDRESS
        jmp     .done
    ENDIF
    IFDEF NO_HUB
        iord    register - B_ADDRESS + A_ADDRESS
    ELSE
.hub:   iord    register
    ENDIF
.done:
ENDM

MACRO USB_WRITE register
    IFDEF COMPOUND
        swap    A, X
        cmp     A, HUB
        swap    A, X
        jz      .own
        iowr    register - B_ADDRESS + A_ADDRESS
        jmp     .written
    ENDIF
    IFDEF NO_HUB
        iowr    register - B_ADDRESS + A_ADDRESS
    ELSE
.own:   iowr    register
    ENDIF
.written:
ENDM

; Sets the PROM address from which device X's reply is read. Destroys A.
MACRO REPLY_FROM place
        mov     A, place / 256
        mov     [X + reply_page], A
        mov     A, place & FFh
        mov     [X + reply_offset], A
ENDM

; These set or clear bits of an I/O register. The variable holds the mask. Both destroy A.
MACRO IO_SET register, variable
        iord    register
        or      A, [variable]
        iowr    register
ENDM

MACRO IO_CLEAR register, variable
        iord    register
        or      A, [variable]
        xor     A, [variable]
        iowr    register
ENDM

; Stalls the request unless a variable has this value. Destroys A.
MACRO REQUIRE variable, value
        mov     A, [variable]
        cmp     A, value
        jnz     stall
ENDM

; Moves to the next page if the following bytes would reach the end of this one, where the
; assembler's padding would break a jump table or a counted delay. Code must not fall
; through into this macro, since it may leave a gap.
MACRO ON_ONE_PAGE bytes
    IF ($ + bytes + 1) / 256 - $ / 256
        ORG     ($ / 256 + 1) * 256
    ENDIF
ENDM
