; A hub that reads its vendor id, product id and strings from a 24C02 EEPROM on the I2C
; pins. identity.asm shows the layout. If the EEPROM is missing, blank or damaged, the hub
; uses fallback_identity and is 1209:0006.
;
; The EEPROM is read once, before interrupts are on. A bus reset that comes
; meanwhile stays latched until then, and the longest identity takes under 8 ms,
; so the hub is ready within the 10 ms that a host allows after a reset.

        CPU     65113
        DEFINE  RAM_DESCRIPTORS
        DEFINE  POWER_ON_HOOK
        INCLUDE "../lib/begin.asm"

EEPROM_WRITE:   EQU 50h * 2
EEPROM_READ:    EQU 50h * 2 + 1
OUR_BUS:        EQU I2C_ENABLE | I2C_MASTER
ID_OFFSET:      EQU 8                   ; of idVendor and idProduct in a device descriptor

; The descriptors, with room for 16, 24 and 8 characters
device:         EQU FREE_RAM
maker_name:     EQU device + DEVICE_BYTES
product_name:   EQU maker_name + 2 + 2 * 16
serial_number:  EQU product_name + 2 + 2 * 24
names_end:      EQU serial_number + 2 + 2 * 8

failed:         EQU names_end           ; not 0 once reading the EEPROM has failed
prom_offset:    EQU names_end + 1       ; the next byte of fallback_identity
string_start:   EQU names_end + 2
string_limit:   EQU names_end + 3

device_template: DEVICE CLASS_HUB, 0, 0, 1, 2, 3

        INCLUDE "../lib/hub-descriptors.asm"

directory:
        DESCRIPTOR HUB, TYPE_DEVICE, 0, IN_RAM + device
        DESCRIPTOR HUB, TYPE_CONFIGURATION, 0, configuration_descriptor
        DESCRIPTOR HUB, TYPE_STRING, 0, languages
        DESCRIPTOR HUB, TYPE_STRING, 1, IN_RAM + maker_name
        DESCRIPTOR HUB, TYPE_STRING, 2, IN_RAM + product_name
        DESCRIPTOR HUB, TYPE_STRING, 3, IN_RAM + serial_number
directory_end:

fallback_identity:
        DWL     1209h, ~1209h, 0006h, ~0006h
        DS      "m8hub"
        DB      0
        DS      "Hub with no identity"
        DB      0
        DS      "0"
        DB      0

        INCLUDE "../lib/code.asm"

power_on_hook:
        mov     X, DEVICE_BYTES - 1
.copy:  mov     A, X
        index   device_template
        mov     [X + device], A
        dec     X
        jnc     .copy

        mov     A, 0
        mov     [failed], A
        mov     [prom_offset], A
        call    open_eeprom
        call    read_identity
        call    close_eeprom
        mov     A, [failed]
        cmp     A, 0
        jz      done
        mov     A, 0
        mov     [prom_offset], A

; Fills in the descriptors from next_byte, and sets `failed` if the data is invalid. This
; routine and those below destroy A and X, unless their comments say otherwise.
read_identity:
        mov     X, device + ID_OFFSET
        call    read_id
        mov     X, device + ID_OFFSET + 2
        call    read_id
        mov     X, maker_name
        mov     A, product_name
        call    read_string
        mov     X, product_name
        mov     A, serial_number
        call    read_string
        mov     X, serial_number
        mov     A, names_end

; Reads a string into a descriptor at X. A is the address after the room for it.
read_string:
        mov     [string_limit], A
        mov     A, X
        mov     [string_start], A
        mov     A, TYPE_STRING
        mov     [X + 1], A
.next:  inc     X
        inc     X
        call    next_byte
        cmp     A, 0
        jz      .end
        cmp     A, ' '
        jc      fail
        cmp     A, '~' + 1
        jnc     fail
        swap    A, X
        cmp     A, [string_limit]
        swap    A, X
        jz      fail
        mov     [X + 0], A
        mov     A, 0
        mov     [X + 1], A
        jmp     .next
.end:   mov     A, X
        sub     A, [string_start]
        mov     X, [string_start]
        mov     [X + 0], A              ; bLength
        cmp     A, 2
        jz      fail
done:   ret

; Reads a word into RAM at X, and checks it against the complement that follows it.
read_id:
        call    next_byte
        mov     [X + 0], A
        call    next_byte
        mov     [X + 1], A
        call    .check
        inc     X
.check: call    next_byte
        cpl     A
        cmp     A, [X + 0]
        jz      done
fail:   mov     A, 1
        mov     [failed], A
        ret

; Returns in A the next byte of the EEPROM, or of fallback_identity once `failed` is set.
; Keeps X.
next_byte:
        mov     A, [failed]
        cmp     A, 0
        jnz     .prom
        mov     A, OUR_BUS | I2C_ACK | I2C_CONTINUE ; the ACK is for the byte before
        call    run_i2c
        iord    I2C_DATA
        ret
.prom:  mov     A, [prom_offset]
        inc     [prom_offset]
        index   fallback_identity
        ret

; Begins a read at the EEPROM's address 0.
open_eeprom:
        mov     A, EEPROM_WRITE
        mov     X, OUR_BUS
        call    .send
        mov     A, 0
        mov     X, OUR_BUS | I2C_TRANSMIT | I2C_CONTINUE
        call    .send
        mov     A, EEPROM_READ
        mov     X, OUR_BUS | I2C_RESTART | I2C_CONTINUE
.send:  iowr    I2C_DATA
        mov     A, X
        call    run_i2c
        and     A, I2C_MASTER | I2C_ACK
        cmp     A, I2C_MASTER | I2C_ACK
        jnz     fail
        ret

; NAKs the last byte, sends STOP, and returns the pins to GPIO use.
close_eeprom:
        mov     A, I2C_ENABLE | I2C_CONTINUE
        call    run_i2c
        mov     A, 0
        iowr    I2C_CONTROL
        ret

; Writes A to the I2C control register, waits for the operation, and returns the status in
; A. A byte takes 0.1 ms, and a stuck bus fails after 0.5 ms. Keeps X.
run_i2c:
        iowr    I2C_CONTROL
        iowr    WATCHDOG
        mov     A, 0
        mov     [scratch], A
.poll:  dec     [scratch]
        jz      fail
        iord    I2C_CONTROL
        and     A, I2C_BUSY
        jnz     .poll
        iord    I2C_CONTROL
        ret

program_end:                            ; CYASM finds local labels only between two global ones
