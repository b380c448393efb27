; A program includes this file first. It defines the library's names and the interrupt
; vectors. The program's descriptors follow it, and then code.asm.
;
; A program may DEFINE these symbols first, and set the constants in options.inc:
;   COMPOUND          a function, on address A and behind port 5 (embedded.asm)
;   NO_HUB            a function alone, on the upstream port (alone.asm)
;   OUT_ENDPOINT      the function has an endpoint 2, OUT (out.asm)
;   CONTROL_WRITES    the function takes requests with an OUT data stage (write.asm)
;   RAM_DESCRIPTORS   descriptors and replies may be at IN_RAM + address (reply.asm)
;   POWER_ON_HOOK     power_on_hook is called before USB starts (main.asm)

        INCLUDE "registers.inc"
        INCLUDE "usb.inc"
        INCLUDE "options.inc"
        INCLUDE "variables.inc"
        INCLUDE "macros.inc"

        ORG     0
vectors:
        jmp     power_on                ; or watchdog reset
        jmp     bus_reset
        jmp     ignore_interrupt        ; 128 us
        jmp     tick_interrupt          ; 1.024 ms
    IFDEF lib.function
        jmp     function_control_interrupt ; A0
        jmp     function_report_interrupt  ; A1
    ELSE
        jmp     ignore_interrupt        ; A0
        jmp     ignore_interrupt        ; A1
    ENDIF
    IFDEF OUT_ENDPOINT
        jmp     out_interrupt           ; A2
    ELSE
        jmp     ignore_interrupt        ; A2
    ENDIF
    IFDEF NO_HUB
        jmp     ignore_interrupt        ; B0
        jmp     ignore_interrupt        ; B1
        jmp     ignore_interrupt        ; hub
    ELSE
        jmp     hub_control_interrupt   ; B0
        jmp     hub_report_interrupt    ; B1
        jmp     port_interrupt          ; hub
    ENDIF
        jmp     ignore_interrupt        ; reserved
        jmp     ignore_interrupt        ; GPIO, which serves only to end a suspend
        jmp     ignore_interrupt        ; I2C
