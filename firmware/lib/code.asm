; Includes the library's code, as the options select it. A program includes this file
; after its descriptors.

        ORG     DESCRIPTOR_LIMIT        ; an error here means that the descriptors are too long

        INCLUDE "main.asm"
    IF lib.other_pins
        INCLUDE "pins.asm"
    ELSE
        INCLUDE "board.asm"
    ENDIF
        INCLUDE "suspend.asm"
        INCLUDE "control.asm"
        INCLUDE "reply.asm"
        INCLUDE "standard.asm"
        INCLUDE "report.asm"
    IFDEF OUT_ENDPOINT
        INCLUDE "out.asm"
    ENDIF
    IFDEF CONTROL_WRITES
        INCLUDE "write.asm"
    ENDIF
    IFDEF NO_HUB
        INCLUDE "alone.asm"
    ELSE
        INCLUDE "class.asm"
        INCLUDE "ports.asm"
        INCLUDE "lines.asm"
    ENDIF
    IFDEF COMPOUND
        INCLUDE "embedded.asm"
    ENDIF
