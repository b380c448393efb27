; A USB device that is not a hub.
;
; - Each packet sent to bulk endpoint 2 comes back from bulk endpoint 1.
; - The vendor request SET_NOTE stores up to 32 bytes, and GET_NOTE reads them.
; - A button that pulls P1.0 low wakes a suspended host.

        CPU     65113

; The ids are from the pid.codes range for tests. A product needs its own.
VENDOR_ID:      EQU 1209h
PRODUCT_ID:     EQU 000Bh

        DEFINE  NO_HUB                  ; the library calls function_request, _report and _tick,
        DEFINE  OUT_ENDPOINT            ; function_out,
        DEFINE  CONTROL_WRITES          ; function_written
        DEFINE  POWER_ON_HOOK           ; and power_on_hook
        DEFINE  RAM_DESCRIPTORS         ; a reply may come from RAM
        INCLUDE "begin.asm"             ; names, and the interrupt vectors

KIND_VENDOR:    EQU 40h                 ; in bmRequestType
SET_NOTE:       EQU 1                   ; bRequest
GET_NOTE:       EQU 2
NOTE_BYTES:     EQU 32
BUTTON:         EQU PORT1.PIN0

note_length:    EQU FREE_RAM
note:           EQU FREE_RAM + 1

; The last three numbers are the string indexes of the manufacturer, the product and the
; serial number. 0 means no string.
device:         DEVICE 0, VENDOR_ID, PRODUCT_ID, 1, 2, 0
maker_name:     STRING "Example Works"
product_name:   STRING "Example device"
languages:      DB      4, TYPE_STRING, 09h, 04h        ; English (United States)

configuration_descriptor:               ; USB 1.1, tables 9-8 to 9-10
        DB      9, TYPE_CONFIGURATION
        DWL     .end - configuration_descriptor
        DB      1, CONFIGURATION_VALUE, 0, 11100000b, 0                 ; one interface; self-powered, remote wake-up
        DB      9, TYPE_INTERFACE, 0, 0, 2, FFh, 0, 0, 0                ; two endpoints; the vendor's own class
        DB      7, TYPE_ENDPOINT, ENDPOINT_1_IN, 2, PACKET_BYTES, 0, 0  ; bulk
        DB      7, TYPE_ENDPOINT, ENDPOINT_2_OUT, 2, PACKET_BYTES, 0, 0 ; bulk
.end:

; The table that GET_DESCRIPTOR searches: each descriptor's owner, type, index and
; address.
directory:
        DESCRIPTOR FUNCTION, TYPE_DEVICE, 0, device
        DESCRIPTOR FUNCTION, TYPE_CONFIGURATION, 0, configuration_descriptor
        DESCRIPTOR FUNCTION, TYPE_STRING, 0, languages
        DESCRIPTOR FUNCTION, TYPE_STRING, 1, maker_name
        DESCRIPTOR FUNCTION, TYPE_STRING, 2, product_name
directory_end:

        INCLUDE "code.asm"              ; the standard requests, toggles, halts and suspend

; The library calls each function_ routine from an interrupt, with FUNCTION in X.

; Handles any non-standard request. It must end in a reply, RECEIVE_INTO, acknowledge or
; stall. REQUIRE stalls unless the field has the given value.
function_request:
        mov     A, [bRequest]
        cmp     A, GET_NOTE
        jz      get_note
        REQUIRE bRequest, SET_NOTE
        REQUIRE bmRequestType, KIND_VENDOR | FOR_DEVICE
        mov     A, 0                    ; a refused or abandoned write leaves an empty note
        mov     [note_length], A
        RECEIVE_INTO note, NOTE_BYTES

; Called when the whole note has arrived. A is the address after it.
function_written:
        sub     A, note
        mov     [note_length], A
        ret

get_note:
        REQUIRE bmRequestType, TO_HOST | KIND_VENDOR | FOR_DEVICE
        REPLY_FROM (IN_RAM + note)
        call    fill_fifo
        mov     A, [note_length]
        jmp     reply

; Called when a packet has arrived, and when endpoint 1 may be free. The echo is sent once
; both are true.
function_out:
function_report:
        mov     A, [out_waiting]
        cmp     A, 0
        jz      done
        call    can_report
        jnz     done
        mov     X, PACKET_BYTES - 1
.copy:  mov     A, [X + FIFO.A2]
        mov     [X + FIFO.A1], A
        dec     X
        jnc     .copy
        mov     X, FUNCTION
        mov     A, [out_length]
        call    offer_report            ; the first A bytes of FIFO.A1
        jmp     release_out             ; let the host send the next packet

; Called every 1.024 ms.
function_tick:
        iord    IO.PORT1_DATA
        and     A, BUTTON
        jz      wake_from_function      ; acts only in a suspend, if the host allows wake-up
        ret

; Called at power-on. No reset clears FREE_RAM, so the variables are set here.
power_on_hook:
        mov     A, 0
        mov     [note_length], A
        mov     A, BUTTON               ; the button wakes the chip, so that the tick sees it
        iowr    IO.PORT1_INTERRUPT_ENABLE
done:   ret
