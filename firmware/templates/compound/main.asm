; A compound device: a four-port hub, with a function of its own behind port 5.
; The function has three buttons, which pull P1.0 to P1.2 low. It reports them as
; a byte on endpoint 1 whenever they change, and to the vendor request GET_BUTTONS.

        CPU     65113

; The ids are from the pid.codes range for tests. A product needs its own.
VENDOR_ID:      EQU 1209h
PRODUCT_ID:     EQU 0009h
FUNCTION_PRODUCT_ID: EQU 000Ah

        DEFINE  COMPOUND                ; the library calls the three function_ routines below
        DEFINE  POWER_ON_HOOK           ; and power_on_hook
        INCLUDE "begin.asm"             ; names, and the interrupt vectors

KIND_VENDOR:    EQU 40h                 ; in bmRequestType
GET_BUTTONS:    EQU 1                   ; bRequest

buttons:        EQU FREE_RAM            ; a bit for each button, 1 if it is down
report_due:     EQU FREE_RAM + 1

; The last three numbers are the string indexes of the manufacturer, the product and the
; serial number. 0 means no string.
hub_device:     DEVICE CLASS_HUB, VENDOR_ID, PRODUCT_ID, 1, 2, 0
function_device: DEVICE 0, VENDOR_ID, FUNCTION_PRODUCT_ID, 1, 2, 0
maker_name:     STRING "Example Works"
hub_name:       STRING "Example compound hub"
function_name:  STRING "Example buttons"

        INCLUDE "hub-descriptors.asm"   ; configuration_descriptor, hub_descriptor, languages

function_configuration:                 ; USB 1.1, tables 9-8 to 9-10
        DB      9, TYPE_CONFIGURATION
        DWL     .end - function_configuration
        DB      1, CONFIGURATION_VALUE, 0, 11100000b, 0         ; one interface; self-powered, remote wake-up
        DB      9, TYPE_INTERFACE, 0, 0, 1, FFh, 0, 0, 0        ; one endpoint; the vendor's own class
        DB      7, TYPE_ENDPOINT, ENDPOINT_1_IN, 3, 1, 0, 10    ; interrupt, one byte, every 10 ms
.end:

; The table that GET_DESCRIPTOR searches: each descriptor's owner, type, index and
; address.
directory:
        DESCRIPTOR HUB, TYPE_DEVICE, 0, hub_device
        DESCRIPTOR HUB, TYPE_CONFIGURATION, 0, configuration_descriptor
        DESCRIPTOR HUB, TYPE_STRING, 0, languages
        DESCRIPTOR HUB, TYPE_STRING, 1, maker_name
        DESCRIPTOR HUB, TYPE_STRING, 2, hub_name
        DESCRIPTOR FUNCTION, TYPE_DEVICE, 0, function_device
        DESCRIPTOR FUNCTION, TYPE_CONFIGURATION, 0, function_configuration
        DESCRIPTOR FUNCTION, TYPE_STRING, 0, languages
        DESCRIPTOR FUNCTION, TYPE_STRING, 1, maker_name
        DESCRIPTOR FUNCTION, TYPE_STRING, 2, function_name
directory_end:

        INCLUDE "code.asm"              ; the hub, and the standard requests of both

; The library calls each function_ routine from an interrupt, with FUNCTION in X.

; Handles any non-standard request. It must end in a reply, acknowledge or stall.
function_request:
        REQUIRE bmRequestType, TO_HOST | KIND_VENDOR | FOR_DEVICE
        REQUIRE bRequest, GET_BUTTONS
        mov     A, [buttons]
        jmp     reply_byte

; Called every 1.024 ms.
function_tick:
        iord    IO.PORT1_DATA
        cpl     A
        and     A, P1_PINS
        cmp     A, [buttons]
        jz      done
        mov     [buttons], A
        mov     A, 1
        mov     [report_due], A
        call    function_report
        jmp     wake_from_function      ; acts only in a suspend, if the host allows wake-up

; Called when endpoint 1 may be free for a packet.
function_report:
        mov     A, [report_due]
        cmp     A, 0
        jz      done
        call    can_report
        jnz     done
        mov     A, 0
        mov     [report_due], A
        mov     A, [buttons]
        mov     [FIFO.A1], A
        mov     A, 1
        jmp     offer_report            ; the first A bytes of the FIFO

; Called at power-on. No reset clears FREE_RAM, so the variables are set here.
power_on_hook:
        mov     A, 0
        mov     [buttons], A
        mov     [report_due], A
        mov     A, P1_PINS              ; a button wakes the chip, so that the tick sees it
        iowr    IO.PORT1_INTERRUPT_ENABLE
done:   ret
