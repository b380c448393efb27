; Replaces board.asm when the BOARD options select other pins or levels. See that file for
; what each routine does. A set of ports is passed in A as a mask, with bit 0 for port 1.
; All routines keep X, and destroy A and scratch.

P1_PINS:                EQU 00000111b

; Two masks over both GPIO ports. lib.resting has the pins' levels when all power is off,
; and lib.rising has the pins that signal over-current by going high.
lib.resting:            EQU (P1_PINS * 256 | FFh) & ~(lib.power_pins * BOARD.POWER_LEVEL)
lib.rising:             EQU lib.sense_pins * BOARD.OVER_CURRENT_LEVEL

; Flips the bits `to` of scratch if X has the bit `from`.
MACRO lib_move_bit from, to
    IF (from) * (to)
        mov     A, X
        and     A, from
        jz      .clear
        mov     A, to
        xor     [scratch], A
.clear:
    ENDIF
ENDM

; Writes `start` to a GPIO register, inverting the pin of each hub port in the mask X.
; `first` to `fourth` are those pins. `unit` is 1 for GPIO port 0, and 256 for port 1.
MACRO lib_write_pins register, unit, start, first, second, third, fourth
    IF (first | second | third | fourth) / unit & FFh
        mov     A, start / unit & FFh
        mov     [scratch], A
        lib_move_bit HUB.PORT1, first / unit & FFh
        lib_move_bit HUB.PORT2, second / unit & FFh
        lib_move_bit HUB.PORT3, third / unit & FFh
        lib_move_bit HUB.PORT4, fourth / unit & FFh
        mov     A, [scratch]
        iowr    register
    ENDIF
ENDM

; Inverts the bit in scratch of each hub port whose sense pin is high in the register.
MACRO lib_read_pins register, unit
    IF lib.sense_pins / unit & FFh
        iord    register
        mov     X, A
        lib_move_bit BOARD.OVER_CURRENT_1 / unit & FFh, HUB.PORT1
        lib_move_bit BOARD.OVER_CURRENT_2 / unit & FFh, HUB.PORT2
        lib_move_bit BOARD.OVER_CURRENT_3 / unit & FFh, HUB.PORT3
        lib_move_bit BOARD.OVER_CURRENT_4 / unit & FFh, HUB.PORT4
    ENDIF
ENDM

; The levels are set before the drive modes, so that no pull-up switches a port on. A GPIO
; port that must interrupt on a rising edge gets no pull-ups.
set_up_board:
        mov     A, lib.resting & FFh
        iowr    P0_DATA
        mov     A, lib.resting / 256
        iowr    P1_DATA
        mov     A, 0
        iowr    P2_DATA
        iowr    P3_DATA
    IF lib.rising & FFh
    ELSE
        or      A, P0_PULL_UP
    ENDIF
    IF lib.rising / 256
    ELSE
        or      A, P1_PULL_UP
    ENDIF
        iowr    GPIO_CONFIG
        ret

switch_power:
        mov     [powered_ports], A
        push    X
        mov     X, A
        lib_write_pins P0_DATA, 1, lib.resting, BOARD.POWER_1, BOARD.POWER_2, BOARD.POWER_3, BOARD.POWER_4
        lib_write_pins P1_DATA, 256, lib.resting, BOARD.POWER_1, BOARD.POWER_2, BOARD.POWER_3, BOARD.POWER_4
        pop     X
        ret

sense_over_current:
        push    X
        mov     A, ALL_PORTS * (1 - BOARD.OVER_CURRENT_LEVEL)
        mov     [scratch], A
        lib_read_pins P0_DATA, 1
        lib_read_pins P1_DATA, 256
        mov     A, [scratch]
        pop     X
        ret

wake_on_over_current:
        push    X
        mov     X, A
        lib_write_pins P0_INTERRUPTS, 1, 0, BOARD.OVER_CURRENT_1, BOARD.OVER_CURRENT_2, BOARD.OVER_CURRENT_3, BOARD.OVER_CURRENT_4
        lib_write_pins P1_INTERRUPTS, 256, 0, BOARD.OVER_CURRENT_1, BOARD.OVER_CURRENT_2, BOARD.OVER_CURRENT_3, BOARD.OVER_CURRENT_4
        pop     X
        ret
