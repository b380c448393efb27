; The contents of the EEPROM for eeprom-hub.asm. Run the two together with:
;
;   m8hub serve --firmware eeprom-hub.asm --eeprom identity.asm

VENDOR:         EQU 1209h
PRODUCT:        EQU 0007h

        DWL     VENDOR, ~VENDOR         ; each complement checks the id before it
        DWL     PRODUCT, ~PRODUCT

; Each string is printable ASCII, and ends with a 0.
        DS      "Example Works"         ; the manufacturer, 1 to 16 characters
        DB      0
        DS      "Hub named by EEPROM"   ; the product, 1 to 24
        DB      0
        DS      "A0000042"              ; the serial number, 1 to 8
        DB      0
