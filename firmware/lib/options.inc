; The numeric options and their defaults. To set one, write this above begin.asm:
;
;         DEFINE RESET_TICKS
; RESET_TICKS: EQU 12
;
; or assemble with -d RESET_TICKS=12. limits.inc refuses values that cannot work. Newer
; options have a dot in their names, so that they cannot clash with the names in an
; existing program. Section numbers are those of USB 1.1.

; A tick is 1.024 ms. A wait that begins between two ticks is up to one tick shorter.
    IFNDEF RESET_TICKS
RESET_TICKS:            EQU 11          ; 10 to 20 ms of SE0 (7.1.7.3)
    ENDIF
    IFNDEF RESUME_TICKS
RESUME_TICKS:           EQU 21          ; at least 20 ms of K (7.1.7.5)
    ENDIF
    IFNDEF SETTLE_TICKS
SETTLE_TICKS:           EQU 1           ; from releasing a port's lines until they are read again
    ENDIF
    IFNDEF OVER_CURRENT_TICKS
OVER_CURRENT_TICKS:     EQU 5           ; outlasts the inrush of a device just plugged in
    ENDIF
    IFNDEF SUSPEND_TICKS
SUSPEND_TICKS:          EQU 5           ; 3 to 10 ms of idle bus (7.1.7.4); once suspended, the chip may wake the host at once
    ENDIF
    IFNDEF MAY_WAKE_TICKS
MAY_WAKE_TICKS:         EQU 5           ; at least 5 ms of idle bus before a remote wake-up (7.1.7.5)
    ENDIF
    IFNDEF WAKE_TICKS
WAKE_TICKS:             EQU 10          ; 1 to 15 ms of K upstream (7.1.7.5)
    ENDIF

; The pins, as values for the options below. GPIO port 1 is in the high byte.
P0.0:                   EQU 001h
P0.1:                   EQU 002h
P0.2:                   EQU 004h
P0.3:                   EQU 008h
P0.4:                   EQU 010h
P0.5:                   EQU 020h
P0.6:                   EQU 040h
P0.7:                   EQU 080h
P1.0:                   EQU 100h
P1.1:                   EQU 200h
P1.2:                   EQU 400h

; The pin that switches each port's power, and the level that turns it on
    IFNDEF BOARD.POWER_1
BOARD.POWER_1:          EQU P0.0
    ENDIF
    IFNDEF BOARD.POWER_2
BOARD.POWER_2:          EQU P0.1
    ENDIF
    IFNDEF BOARD.POWER_3
BOARD.POWER_3:          EQU P0.2
    ENDIF
    IFNDEF BOARD.POWER_4
BOARD.POWER_4:          EQU P0.3
    ENDIF
    IFNDEF BOARD.POWER_LEVEL
BOARD.POWER_LEVEL:      EQU 0
    ENDIF

; The pin that senses each port's over-current, and the level that signals it
    IFNDEF BOARD.OVER_CURRENT_1
BOARD.OVER_CURRENT_1:   EQU P0.4
    ENDIF
    IFNDEF BOARD.OVER_CURRENT_2
BOARD.OVER_CURRENT_2:   EQU P0.5
    ENDIF
    IFNDEF BOARD.OVER_CURRENT_3
BOARD.OVER_CURRENT_3:   EQU P0.6
    ENDIF
    IFNDEF BOARD.OVER_CURRENT_4
BOARD.OVER_CURRENT_4:   EQU P0.7
    ENDIF
    IFNDEF BOARD.OVER_CURRENT_LEVEL
BOARD.OVER_CURRENT_LEVEL:EQU 0
    ENDIF

; What the hub's descriptors say of the board
    IFNDEF BOARD.POWER_GOOD_MS
BOARD.POWER_GOOD_MS:    EQU 100         ; from switching a port on until its power is good
    ENDIF
    IFNDEF BOARD.CURRENT_MA
BOARD.CURRENT_MA:       EQU 50          ; what the hub itself draws
    ENDIF

        INCLUDE "shape.inc"
        INCLUDE "limits.inc"
