; Stops the assembly if an option has a value that cannot work. A value that works but
; violates USB 1.1 is accepted here, and m8hub check reports it.
;
; The assembler has no comparison operators. So each test subtracts the value and its
; bounds: a negative difference has high bits set, which means out of range.

    IFDEF NO_HUB
      IFDEF COMPOUND
        ERROR   "NO_HUB and COMPOUND exclude each other"
      ENDIF
      IF lib.other_pins
        ERROR   "with NO_HUB there are no ports, and so no BOARD pins to set"
      ENDIF
    ENDIF
    IFNDEF lib.function
      IFDEF OUT_ENDPOINT
        ERROR   "OUT_ENDPOINT is for a function, and needs COMPOUND or NO_HUB"
      ENDIF
      IFDEF CONTROL_WRITES
        ERROR   "CONTROL_WRITES is for a function, and needs COMPOUND or NO_HUB"
      ENDIF
    ENDIF

    IF ((SETTLE_TICKS - 1) | (55 - SETTLE_TICKS)) & ~FFh
        ERROR   "SETTLE_TICKS must be from 1 to 55"
    ENDIF
    IF ((RESET_TICKS - 1) | (200 - RESET_TICKS)) & ~FFh
        ERROR   "RESET_TICKS must be from 1 to 200"
    ENDIF
    IF ((RESUME_TICKS - 1) | (200 - RESUME_TICKS)) & ~FFh
        ERROR   "RESUME_TICKS must be from 1 to 200"
    ENDIF
    IF ((OVER_CURRENT_TICKS - 1) | (255 - OVER_CURRENT_TICKS)) & ~FFh
        ERROR   "OVER_CURRENT_TICKS must be from 1 to 255"
    ENDIF
    IF ((MAY_WAKE_TICKS - 1) | (255 - MAY_WAKE_TICKS)) & ~FFh
        ERROR   "MAY_WAKE_TICKS must be from 1 to 255"
    ENDIF
    IF ((SUSPEND_TICKS - 1) | (MAY_WAKE_TICKS - SUSPEND_TICKS)) & ~FFh
        ERROR   "SUSPEND_TICKS must be from 1 to MAY_WAKE_TICKS"
    ENDIF
    IF ((WAKE_TICKS - 1) | (255 - WAKE_TICKS)) & ~FFh
        ERROR   "WAKE_TICKS must be from 1 to 255"
    ENDIF

    IF BOARD.POWER_1 & (BOARD.POWER_1 - 1) | ((BOARD.POWER_1 - P0.0) | (P1.2 - BOARD.POWER_1)) & ~7FFh
        ERROR   "BOARD.POWER_1 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
    IF BOARD.POWER_2 & (BOARD.POWER_2 - 1) | ((BOARD.POWER_2 - P0.0) | (P1.2 - BOARD.POWER_2)) & ~7FFh
        ERROR   "BOARD.POWER_2 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
    IF BOARD.POWER_3 & (BOARD.POWER_3 - 1) | ((BOARD.POWER_3 - P0.0) | (P1.2 - BOARD.POWER_3)) & ~7FFh
        ERROR   "BOARD.POWER_3 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
    IF BOARD.POWER_4 & (BOARD.POWER_4 - 1) | ((BOARD.POWER_4 - P0.0) | (P1.2 - BOARD.POWER_4)) & ~7FFh
        ERROR   "BOARD.POWER_4 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
    IF BOARD.OVER_CURRENT_1 & (BOARD.OVER_CURRENT_1 - 1) | ((BOARD.OVER_CURRENT_1 - P0.0) | (P1.2 - BOARD.OVER_CURRENT_1)) & ~7FFh
        ERROR   "BOARD.OVER_CURRENT_1 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
    IF BOARD.OVER_CURRENT_2 & (BOARD.OVER_CURRENT_2 - 1) | ((BOARD.OVER_CURRENT_2 - P0.0) | (P1.2 - BOARD.OVER_CURRENT_2)) & ~7FFh
        ERROR   "BOARD.OVER_CURRENT_2 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
    IF BOARD.OVER_CURRENT_3 & (BOARD.OVER_CURRENT_3 - 1) | ((BOARD.OVER_CURRENT_3 - P0.0) | (P1.2 - BOARD.OVER_CURRENT_3)) & ~7FFh
        ERROR   "BOARD.OVER_CURRENT_3 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
    IF BOARD.OVER_CURRENT_4 & (BOARD.OVER_CURRENT_4 - 1) | ((BOARD.OVER_CURRENT_4 - P0.0) | (P1.2 - BOARD.OVER_CURRENT_4)) & ~7FFh
        ERROR   "BOARD.OVER_CURRENT_4 must be a pin: P0.0 to P0.7, or P1.0 to P1.2"
    ENDIF
lib.power_sum:          EQU BOARD.POWER_1 + BOARD.POWER_2 + BOARD.POWER_3 + BOARD.POWER_4
lib.sense_sum:          EQU BOARD.OVER_CURRENT_1 + BOARD.OVER_CURRENT_2 + BOARD.OVER_CURRENT_3 + BOARD.OVER_CURRENT_4
    IF (lib.power_sum + lib.sense_sum) - (lib.power_pins | lib.sense_pins)
        ERROR   "each of BOARD.POWER_1 to 4 and BOARD.OVER_CURRENT_1 to 4 needs a pin of its own"
    ENDIF
    IF BOARD.POWER_LEVEL & ~1
        ERROR   "BOARD.POWER_LEVEL must be 0 or 1"
    ENDIF
    IF BOARD.OVER_CURRENT_LEVEL & ~1
        ERROR   "BOARD.OVER_CURRENT_LEVEL must be 0 or 1"
    ENDIF
; No drive mode both interrupts on a rising edge and drives a pin high.
    IF BOARD.POWER_LEVEL & BOARD.OVER_CURRENT_LEVEL
      IF (lib.power_pins & FFh) * (lib.sense_pins & FFh) | (lib.power_pins / 256) * (lib.sense_pins / 256)
        ERROR   "with both levels 1, power and over-current pins cannot share a GPIO port"
      ENDIF
    ENDIF
    IF (BOARD.POWER_GOOD_MS | (510 - BOARD.POWER_GOOD_MS)) & ~1FFh
        ERROR   "BOARD.POWER_GOOD_MS must be from 0 to 510"
    ENDIF
    IF BOARD.CURRENT_MA & ~FFh
        ERROR   "BOARD.CURRENT_MA must be from 0 to 255"
    ENDIF

; The program defines these ids itself, but a -d option may override them.
    IFDEF VENDOR_ID
      IF VENDOR_ID & ~FFFFh
        ERROR   "VENDOR_ID must be from 0 to FFFFh"
      ENDIF
    ENDIF
    IFDEF PRODUCT_ID
      IF PRODUCT_ID & ~FFFFh
        ERROR   "PRODUCT_ID must be from 0 to FFFFh"
      ENDIF
    ENDIF
    IFDEF FUNCTION_PRODUCT_ID
      IF FUNCTION_PRODUCT_ID & ~FFFFh
        ERROR   "FUNCTION_PRODUCT_ID must be from 0 to FFFFh"
      ENDIF
    ENDIF
