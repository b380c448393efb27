; The reset handlers, the main loop, and the 1.024 ms timer interrupt (the tick).
;
; All the work is done in interrupt handlers, and none is ever interrupted, so
; they share variables without locks. Only the main loop feeds the watchdog: a
; handler that hangs resets the chip.

; Runs after power-on or a watchdog reset. The hub stays silent until a bus reset.
power_on:
        mov     A, DATA_STACK
        swap    A, DSP
        call    set_up_board
    IFDEF POWER_ON_HOOK
        call    power_on_hook           ; may destroy A and X; feeds the watchdog if it is slow
    ENDIF
        call    clear_state
        jmp     run

; The host has reset the bus. Whatever was interrupted is abandoned.
bus_reset:
        mov     A, PROGRAM_STACK
        mov     PSP, A
        mov     A, DATA_STACK
        swap    A, DSP
        call    clear_state
        mov     A, ADDRESS_ENABLE
        iowr    lib.root_address
run:
        mov     A, ENDPOINTS_USED
        iowr    ENDPOINT_INTERRUPTS
        mov     A, INTERRUPTS_USED
        iowr    INTERRUPTS
        ei

main_loop:
        iowr    WATCHDOG
        mov     A, [suspend_due]
        cmp     A, 0
        jz      main_loop
        call    suspend
        jmp     main_loop

; Leaves the hub unconfigured, with its ports off. Destroys A and X.
clear_state:
        iowr    WATCHDOG
        mov     A, CPU_RUN              ; also clears the flags that give the reset's cause
        iowr    PROCESSOR
        mov     A, UPSTREAM_FREE
        iowr    USB_CONTROL
        mov     X, FREE_RAM - FIRST_VARIABLE
.clear: mov     [X + FIRST_VARIABLE - 1], A
        dec     X
        jnz     .clear
    IFNDEF NO_HUB
        call    reset_ports
    ENDIF
        mov     X, lib.root
        jmp     reset_device

; Every 1.024 ms.
tick_interrupt:
        push    A
        push    X
    IFDEF NO_HUB
        mov     X, FUNCTION
        call    function_tick
    ELSE
        call    tick_ports
    ENDIF
    IFDEF COMPOUND
        call    tick_embedded
    ENDIF
        call    watch_bus
leave_interrupt:
        pop     X
        pop     A
ignore_interrupt:
        reti
