; A compound device: a hub, 1209:0004, with a boot keyboard, 1209:0005, built in
; behind port 5. Its keys H, U and B pull P1.0, P1.1 and P1.2 low.
; Section numbers are those of HID 1.11.

        CPU     65113
        DEFINE  COMPOUND
        DEFINE  POWER_ON_HOOK
        INCLUDE "../lib/begin.asm"

TYPE_HID:       EQU 21h                 ; 7.1
TYPE_REPORT:    EQU 22h
GET_REPORT:     EQU 1                   ; 7.2
GET_IDLE:       EQU 2
GET_PROTOCOL:   EQU 3
SET_IDLE:       EQU 10
SET_PROTOCOL:   EQU 11
INPUT_REPORT:   EQU 1
REPORT_PROTOCOL: EQU 1                  ; 0 is the boot protocol; the report is the same in both
REPORT_BYTES:   EQU 8
DEBOUNCE_TICKS: EQU 5

keys:           EQU FREE_RAM            ; a 1 for each pin whose key is down, debounced
last_sample:    EQU FREE_RAM + 1        ; the same, as the last tick saw it
ticks_left:     EQU FREE_RAM + 2        ; ticks until that sample counts as stable
report_due:     EQU FREE_RAM + 3
protocol:       EQU FREE_RAM + 4
idle_rate:      EQU FREE_RAM + 5        ; repeat the report this often, in units of 4 ms; 0 is never
idle_time:      EQU FREE_RAM + 6        ; time since the last report, in units of 4 ms
idle_fraction:  EQU FREE_RAM + 7        ; the fraction of that time, in 256ths of a unit

hub_device:     DEVICE CLASS_HUB, 1209h, 0004h, 1, 2, 0
keyboard_device: DEVICE 0, 1209h, 0005h, 1, 2, 0
maker_name:     STRING "m8hub"
hub_name:       STRING "Keyboard hub"
keyboard_name:  STRING "Three-key keyboard"

        INCLUDE "../lib/hub-descriptors.asm"

keyboard_configuration:
        DB      9, TYPE_CONFIGURATION
        DWL     hid_report - keyboard_configuration
        DB      1, CONFIGURATION_VALUE, 0, 11100000b, 0 ; self-powered, remote wake-up
        DB      9, TYPE_INTERFACE, 0, 0, 1, 3, 1, 1, 0  ; HID, boot, keyboard
hid_descriptor:
        DB      9, TYPE_HID, 11h, 01h, 0, 1, TYPE_REPORT
        DWL     hid_report_end - hid_report
        DB      7, TYPE_ENDPOINT, ENDPOINT_1_IN, 3, REPORT_BYTES, 0, 10 ; interrupt, every 10 ms

hid_report:                                             ; the boot layout (B.1), with no LEDs
        DB      05h, 1, 09h, 6, A1h, 1                  ; a keyboard, with
        DB      05h, 7, 19h, E0h, 29h, E7h, 15h, 0, 25h, 1
        DB      75h, 1, 95h, 8, 81h, 2                  ; a bit for each of eight modifiers,
        DB      75h, 8, 95h, 1, 81h, 1                  ; a reserved byte,
        DB      19h, 0, 29h, 101, 25h, 101
        DB      95h, 6, 81h, 0                          ; and a list of up to six keys
        DB      C0h
hid_report_end:

directory:
        DESCRIPTOR HUB, TYPE_DEVICE, 0, hub_device
        DESCRIPTOR HUB, TYPE_CONFIGURATION, 0, configuration_descriptor
        DESCRIPTOR HUB, TYPE_STRING, 0, languages
        DESCRIPTOR HUB, TYPE_STRING, 1, maker_name
        DESCRIPTOR HUB, TYPE_STRING, 2, hub_name
        DESCRIPTOR FUNCTION, TYPE_DEVICE, 0, keyboard_device
        DESCRIPTOR FUNCTION, TYPE_CONFIGURATION, 0, keyboard_configuration
        DESCRIPTOR FUNCTION, TYPE_STRING, 0, languages
        DESCRIPTOR FUNCTION, TYPE_STRING, 1, maker_name
        DESCRIPTOR FUNCTION, TYPE_STRING, 2, keyboard_name
directory_end:

        INCLUDE "../lib/code.asm"

; Lets a key end a suspend, so that the tick runs and sees it.
power_on_hook:
        mov     A, P1_PINS
        iowr    P1_INTERRUPTS
        ret

MACRO KEY pin, usage
        mov     A, [keys]
        and     A, pin
        jz      .up
        mov     A, usage
        mov     [X + 2], A
        inc     X
.up:
ENDM

; Writes the report into the FIFO at address A. Returns its length in A, and FUNCTION in X.
write_report:
        add     A, REPORT_BYTES
        mov     X, A
        mov     A, REPORT_BYTES
        mov     [scratch], A
        mov     A, 0
.clear: dec     X
        mov     [X + 0], A
        dec     [scratch]
        jnz     .clear
        KEY     001b, 0Bh               ; H
        KEY     010b, 18h               ; U
        KEY     100b, 05h               ; B
        mov     X, FUNCTION
        mov     A, REPORT_BYTES
        ret

function_tick:
        mov     A, [X + configuration]
        cmp     A, 0
        jz      reset_keyboard
        call    count_idle_time
        call    scan_keys
        mov     X, FUNCTION
function_report:
        mov     A, [report_due]
        cmp     A, 0
        jz      .done
        call    can_report
        jnz     .done
        mov     A, 0
        mov     [report_due], A
        mov     [idle_time], A
        mov     [idle_fraction], A
        mov     A, B1_FIFO + FUNCTION
        call    write_report
        jmp     offer_report
.done:  ret

; Runs on each tick while unconfigured, and so after every reset. A must be 0.
reset_keyboard:
        mov     [keys], A
        mov     [last_sample], A
        mov     [report_due], A
        mov     [idle_time], A
        mov     A, REPORT_PROTOCOL
        mov     [protocol], A
        mov     A, 500 / 4              ; 7.2.4
        mov     [idle_rate], A
        ret

count_idle_time:
        mov     A, [idle_fraction]
        add     A, 256 / 4
        mov     [idle_fraction], A
        mov     A, [idle_time]
        adc     A, 0
        jc      .compare                ; it stays at 255
        mov     [idle_time], A
.compare:
        mov     A, [idle_rate]
        dec     A                       ; a rate of 0 becomes 255, which is never exceeded
        cmp     A, [idle_time]
        jnc     .done
        inc     A
        mov     [report_due], A
.done:  ret

; Updates `keys` once the pins have been steady for DEBOUNCE_TICKS. Destroys A and X.
scan_keys:
        iord    P1_DATA
        cpl     A
        and     A, P1_PINS
        cmp     A, [last_sample]
        mov     [last_sample], A
        jnz     .moved
        cmp     A, [keys]
        jz      .done
        dec     [ticks_left]
        jnz     .done
        mov     [keys], A
        mov     A, 1
        mov     [report_due], A
        jmp     wake_from_function
.moved: mov     A, DEBOUNCE_TICKS
        mov     [ticks_left], A
.done:  ret

function_request:
        mov     A, [X + configuration]
        xor     A, CONFIGURATION_VALUE
        or      A, [wIndex]             ; the interface
        or      A, [wIndexHigh]
        jnz     stall
        mov     A, [bmRequestType]
        cmp     A, KIND_CLASS | FOR_INTERFACE
        jz      hid_write
        REQUIRE wValue, 0               ; a report ID or an index
        mov     A, [bmRequestType]
        cmp     A, TO_HOST | KIND_CLASS | FOR_INTERFACE
        jz      hid_read
        cmp     A, TO_HOST | FOR_INTERFACE
        jnz     stall

        mov     A, [wValueHigh]         ; GET_DESCRIPTOR
        cmp     A, TYPE_REPORT
        jz      .report
        cmp     A, TYPE_HID
        jnz     stall
        REPLY_FROM hid_descriptor
        jmp     reply_descriptor
.report:
        REPLY_FROM hid_report
        call    fill_fifo
        mov     A, hid_report_end - hid_report
        jmp     reply

hid_read:
        mov     A, [bRequest]
        cmp     A, GET_IDLE
        mov     A, [idle_rate]
        jz      reply_byte
        mov     A, [bRequest]
        cmp     A, GET_PROTOCOL
        mov     A, [protocol]
        jz      reply_byte
        REQUIRE bRequest, GET_REPORT
        REQUIRE wValueHigh, INPUT_REPORT
        mov     A, A0_FIFO
        call    write_report
        jmp     reply

hid_write:
        mov     A, [wLength]
        or      A, [wLengthHigh]
        jnz     stall
        mov     A, [bRequest]
        cmp     A, SET_PROTOCOL
        jz      .protocol
        REQUIRE bRequest, SET_IDLE
        REQUIRE wValue, 0               ; all reports
        mov     A, [wValueHigh]
        mov     [idle_rate], A
        jmp     acknowledge
.protocol:
        mov     A, [wValue]
        and     A, ~REPORT_PROTOCOL
        or      A, [wValueHigh]
        jnz     stall
        mov     A, [wValue]
        mov     [protocol], A
        jmp     acknowledge

program_end:                            ; CYASM finds local labels only between two global ones
