; The built-in firmware: a four-port USB 1.1 hub for the CY7C65113C. Its ids and strings
; are in descriptors.asm. Its code is the library in ../lib, which other firmware shares.

        CPU     65113

        INCLUDE "../lib/begin.asm"
        INCLUDE "descriptors.asm"
        INCLUDE "../lib/code.asm"
