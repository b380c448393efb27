; Port power and over-current for the default wiring: P0.0 to P0.3 switch the power of
; ports 1 to 4, and P0.4 to P0.7 sense their over-current, all active low. A set of ports
; is passed in A as a mask, with bit 0 for port 1.

P1_PINS:                EQU 00000111b

; Pulls every pin up, and drives the bits that have no pin low so that they
; draw no current. Destroys A.
set_up_board:
        mov     A, P0_PULL_UP | P1_PULL_UP
        iowr    GPIO_CONFIG
        mov     A, P1_PINS
        iowr    P1_DATA
        mov     A, 0
        iowr    P2_DATA
        iowr    P3_DATA
        ret

    IFNDEF NO_HUB
; Powers the ports in A and no others. Destroys A.
switch_power:
        mov     [powered_ports], A
        cpl     A
        iowr    P0_DATA
        ret

; Returns in A the ports whose sense pin shows over-current.
sense_over_current:
        iord    P0_DATA
        cpl     A
        asr     A
        asr     A
        asr     A
        asr     A
        and     A, ALL_PORTS
        ret

; Lets over-current on the ports in A, and no others, end a suspend. Destroys A.
wake_on_over_current:
        asl     A
        asl     A
        asl     A
        asl     A
        iowr    P0_INTERRUPTS
        ret
    ENDIF
