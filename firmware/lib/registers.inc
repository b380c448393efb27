; The CY7C65113C's I/O registers, their bits, its endpoint FIFOs and its vectors.
; docs/reference.md explains them. Where fields share their values, as the ports
; do in DRIVE, FORCE and LOW, a value is for all at once: mask it with a field.

; made: names (from the chip's tables, by test/reference/tables.ts)

IO.PORT0_DATA:                  EQU 00h       ; Port 0. A read gives the pins' levels
IO.PORT1_DATA:                  EQU 01h       ; Port 1. Write 0 to the bits with no pin
IO.PORT2_DATA:                  EQU 02h       ; No pins. Write 0
IO.PORT3_DATA:                  EQU 03h       ; No pins. Write 0
IO.PORT0_INTERRUPT_ENABLE:      EQU 04h       ; The pins of port 0 that interrupt
IO.PORT1_INTERRUPT_ENABLE:      EQU 05h       ; The pins of port 1 that interrupt
IO.PORT2_INTERRUPT_ENABLE:      EQU 06h       ; No pins
IO.PORT3_INTERRUPT_ENABLE:      EQU 07h       ; No pins
IO.GPIO_CONFIGURATION:          EQU 08h       ; Each GPIO port's drive mode
IO.I2C_CONFIGURATION:           EQU 09h       ; Selects the I2C pins
IO.ADDRESS_A:                   EQU 10h       ; USB address A
IO.A0_COUNT:                    EQU 11h       ; Endpoint 0 of A: byte count and toggle
IO.A0_MODE:                     EQU 12h       ; Endpoint 0 of A: mode and status
IO.A1_COUNT:                    EQU 13h       ; Endpoint 1 of A: byte count and toggle
IO.A1_MODE:                     EQU 14h       ; Endpoint 1 of A: mode and status
IO.A2_COUNT:                    EQU 15h       ; Endpoint 2 of A: byte count and toggle
IO.A2_MODE:                     EQU 16h       ; Endpoint 2 of A: mode and status
IO.USB_STATUS:                  EQU 1Fh       ; The upstream port, and the endpoints' layout
IO.GLOBAL_INTERRUPT_ENABLE:     EQU 20h       ; The sources that interrupt
IO.ENDPOINT_INTERRUPT_ENABLE:   EQU 21h       ; The endpoints that interrupt
IO.TIMER_LOW:                   EQU 24h       ; Bits 7:0 of the timer. A read latches bits 11:8
IO.TIMER_HIGH:                  EQU 25h       ; Bits 11:8 of the timer
IO.WATCHDOG_CLEAR:              EQU 26h       ; Any write feeds the watchdog
IO.I2C_STATUS:                  EQU 28h       ; I2C status and control
IO.I2C_DATA:                    EQU 29h       ; The byte to send, or the byte received
IO.ADDRESS_B:                   EQU 40h       ; USB address B
IO.B0_COUNT:                    EQU 41h       ; Endpoint 0 of B: byte count and toggle
IO.B0_MODE:                     EQU 42h       ; Endpoint 0 of B: mode and status
IO.B1_COUNT:                    EQU 43h       ; Endpoint 1 of B: byte count and toggle
IO.B1_MODE:                     EQU 44h       ; Endpoint 1 of B: mode and status
IO.HUB_CONNECT:                 EQU 48h       ; The ports that have a device
IO.HUB_ENABLE:                  EQU 49h       ; The ports that carry traffic. Babble clears a bit
IO.HUB_SPEED:                   EQU 4Ah       ; The low-speed ports. Firmware writes it
IO.HUB_CONTROL:                 EQU 4Bh       ; What the chip drives on each port
IO.HUB_CONTROL_HIGH:            EQU 4Ch       ; For ports 5 to 7, which this part lacks
IO.HUB_SUSPEND:                 EQU 4Dh       ; The suspended ports
IO.HUB_RESUME:                  EQU 4Eh       ; The suspended ports whose device has signalled resume
IO.HUB_SE0:                     EQU 4Fh       ; The ports that are at SE0
IO.HUB_DATA:                    EQU 50h       ; The ports whose D+ is above D-. SE0 leaves a bit as it was
IO.HUB_FORCE_LOW:               EQU 51h       ; The lines that are held low, even in a suspend
IO.REVISION:                    EQU F3h       ; The version of the silicon
IO.MANUFACTURER:                EQU F4h       ; Always 34h
IO.PROCESSOR_STATUS:            EQU FFh       ; Resets, suspend and run

; PORT0_DATA, PORT0_INTERRUPT_ENABLE
PORT0.PIN7:                     EQU 80h
PORT0.PIN6:                     EQU 40h
PORT0.PIN5:                     EQU 20h
PORT0.PIN4:                     EQU 10h
PORT0.PIN3:                     EQU 08h
PORT0.PIN2:                     EQU 04h
PORT0.PIN1:                     EQU 02h
PORT0.PIN0:                     EQU 01h

; PORT1_DATA, PORT1_INTERRUPT_ENABLE
PORT1.PIN2:                     EQU 04h
PORT1.PIN1:                     EQU 02h
PORT1.PIN0:                     EQU 01h

; GPIO_CONFIGURATION
DRIVE.PORT3:                    EQU C0h
DRIVE.PORT2:                    EQU 30h
DRIVE.PORT1:                    EQU 0Ch
DRIVE.PORT0:                    EQU 03h
DRIVE.OPEN_RISING:              EQU 00h       ; open drain, interrupt high
DRIVE.OPEN_FALLING:             EQU 55h       ; open drain, interrupt low
DRIVE.CMOS:                     EQU AAh       ; CMOS
DRIVE.PULL_UP:                  EQU FFh       ; resistive, interrupt low

; I2C_CONFIGURATION
I2C.ON_PORT2:                   EQU 80h       ; Moves I2C to port 2, which has no pins. Keep it 0

; ADDRESS_A, ADDRESS_B
ADDRESS.ENABLE:                 EQU 80h       ; The SIE answers at this address. Every reset clears it
ADDRESS.NUMBER:                 EQU 7Fh       ; Write it after the status stage of SET_ADDRESS

; A0_COUNT, A1_COUNT, A2_COUNT, B0_COUNT, B1_COUNT
COUNT.DATA1:                    EQU 80h       ; The toggle to send, or the toggle received
COUNT.VALID:                    EQU 40h       ; The received packet had a good CRC
COUNT.BYTES:                    EQU 3Fh       ; Bytes to send, or bytes received plus 2 for the CRC

; A0_MODE, B0_MODE
MODE.GOT_SETUP:                 EQU 80h       ; A SETUP has been received, or is arriving
MODE.GOT_IN:                    EQU 40h       ; An IN has been answered
MODE.GOT_OUT:                   EQU 20h       ; An OUT has been received
MODE.GOT_ACK:                   EQU 10h       ; A transaction has ended with an ACK, from either side
MODE.BITS:                      EQU 0Fh       ; How the SIE answers
MODE.DISABLED:                  EQU 00h       ; disabled
MODE.NAK:                       EQU 01h       ; NAK IN/OUT
MODE.STATUS_OUT:                EQU 02h       ; status OUT only
MODE.STALL:                     EQU 03h       ; STALL IN/OUT
MODE.IGNORE:                    EQU 04h       ; ignore IN/OUT
MODE.ISO_OUT:                   EQU 05h       ; isochronous OUT
MODE.STATUS_IN:                 EQU 06h       ; status IN only
MODE.ISO_IN:                    EQU 07h       ; isochronous IN
MODE.NAK_OUT:                   EQU 08h       ; NAK OUT
MODE.ACK_OUT:                   EQU 09h       ; ACK OUT
MODE.NAK_OUT_STATUS_IN:         EQU 0Ah       ; NAK OUT, status IN
MODE.ACK_OUT_STATUS_IN:         EQU 0Bh       ; ACK OUT, status IN
MODE.NAK_IN:                    EQU 0Ch       ; NAK IN
MODE.ACK_IN:                    EQU 0Dh       ; ACK IN
MODE.NAK_IN_STATUS_OUT:         EQU 0Eh       ; NAK IN, status OUT
MODE.ACK_IN_STATUS_OUT:         EQU 0Fh       ; ACK IN, status OUT

; A1_MODE, A2_MODE, B1_MODE
MODE.HALTED:                    EQU 80h       ; Modes ACK_IN and ACK_OUT answer STALL instead

; USB_STATUS
USB.LARGE_FIFOS:                EQU 80h       ; A1 and A2 have FIFOs of 32 bytes
USB.FIVE_ENDPOINTS:             EQU 40h       ; There is no address B: B0 and B1 are endpoints 3 and 4 of A
USB.D_PLUS:                     EQU 20h       ; The upstream level; read only
USB.D_MINUS:                    EQU 10h       ; The upstream level; read only
USB.BUS_ACTIVITY:               EQU 08h       ; Set by anything but idle. Writing 0 clears it, and 1 leaves it
USB.FORCE:                      EQU 07h       ; What the chip drives upstream
USB.FREE:                       EQU 00h       ; not forced
USB.J:                          EQU 01h       ; J
USB.K:                          EQU 02h       ; K
USB.SE0:                        EQU 03h       ; SE0
USB.BOTH_LOW:                   EQU 04h       ; SE0
USB.D_MINUS_LOW:                EQU 05h       ; D+ floats, D- low
USB.D_PLUS_LOW:                 EQU 06h       ; D+ low, D- floats
USB.FLOAT:                      EQU 07h       ; both float

; GLOBAL_INTERRUPT_ENABLE
ON.I2C:                         EQU 40h
ON.GPIO:                        EQU 20h
ON.HUB:                         EQU 08h
ON.TIMER_1024US:                EQU 04h
ON.TIMER_128US:                 EQU 02h
ON.BUS_RESET:                   EQU 01h

; ENDPOINT_INTERRUPT_ENABLE
ON.ENDPOINT_B1:                 EQU 10h
ON.ENDPOINT_B0:                 EQU 08h
ON.ENDPOINT_A2:                 EQU 04h
ON.ENDPOINT_A1:                 EQU 02h
ON.ENDPOINT_A0:                 EQU 01h

; TIMER_HIGH
TIMER.HIGH_BITS:                EQU 0Fh       ; As they were at the last read of TIMER_LOW

; I2C_STATUS
I2C.MASTER:                     EQU 80h       ; Setting it sends START and the byte in I2C_DATA. Clearing it sends STOP
I2C.BUSY:                       EQU 40h       ; Written: go on with the next byte. Read: busy, and writes here are dropped
I2C.TRANSMIT:                   EQU 20h       ; The next byte is sent, not received
I2C.ACK:                        EQU 10h       ; Written: acknowledge the received byte. Read: the byte sent was acknowledged
I2C.ADDRESS:                    EQU 08h       ; A slave has received the first byte after a START. Write 0
I2C.LOST:                       EQU 04h       ; Read: arbitration was lost. Written with MASTER and BUSY: a repeated START
I2C.STOP:                       EQU 02h       ; A receiving slave has seen STOP. Write 0
I2C.ENABLE:                     EQU 01h       ; P1.0 is SCL and P1.1 is SDA, both open drain

; HUB_CONNECT, HUB_ENABLE, HUB_SPEED, HUB_RESUME, HUB_SE0, HUB_DATA
HUB.PORT4:                      EQU 08h
HUB.PORT3:                      EQU 04h
HUB.PORT2:                      EQU 02h
HUB.PORT1:                      EQU 01h

; HUB_CONTROL
FORCE.PORT4:                    EQU C0h
FORCE.PORT3:                    EQU 30h
FORCE.PORT2:                    EQU 0Ch
FORCE.PORT1:                    EQU 03h
FORCE.NONE:                     EQU 00h       ; not forced
FORCE.D_PLUS:                   EQU 55h       ; differential 1
FORCE.D_MINUS:                  EQU AAh       ; differential 0
FORCE.SE0:                      EQU FFh       ; SE0

; HUB_SUSPEND
HUB.WAKE_ON_CONNECT:            EQU 80h       ; A connect or disconnect in a suspend signals resume upstream

; HUB_FORCE_LOW
LOW.PORT4:                      EQU C0h
LOW.PORT3:                      EQU 30h
LOW.PORT2:                      EQU 0Ch
LOW.PORT1:                      EQU 03h
LOW.NONE:                       EQU 00h       ; not forced
LOW.D_MINUS:                    EQU 55h       ; D- low
LOW.D_PLUS:                     EQU AAh       ; D+ low
LOW.BOTH:                       EQU FFh       ; both low

; PROCESSOR_STATUS
CPU.IRQ_PENDING:                EQU 80h       ; An interrupt is waiting; read only
CPU.WATCHDOG_RESET:             EQU 40h       ; A watchdog reset has happened. Ignore it while POWER_ON_RESET is set
CPU.BUS_RESET:                  EQU 20h       ; A bus reset has happened, even if its interrupt is masked
CPU.POWER_ON_RESET:             EQU 10h       ; A power-on reset has happened. Firmware must clear the three reset bits
CPU.SUSPEND:                    EQU 08h       ; Writing 1, with RUN, stops the clock
CPU.INTERRUPTS_ON:              EQU 04h       ; As EI, DI and RETI left it; read only
CPU.RUN:                        EQU 01h       ; Always write 1. A 0 is a HALT

; The FIFOs, which are RAM: after a reset, and with USB.LARGE_FIFOS
FIFO.A0:                        EQU F8h
FIFO.A1:                        EQU F0h
FIFO.A2:                        EQU E8h
FIFO.B0:                        EQU E0h
FIFO.B1:                        EQU D8h
LARGE_FIFO.A0:                  EQU B8h
LARGE_FIFO.A1:                  EQU C0h
LARGE_FIFO.A2:                  EQU E0h
LARGE_FIFO.B0:                  EQU A8h
LARGE_FIFO.B1:                  EQU B0h

; The interrupt vectors, in PROM
VECTOR.BUS_RESET:               EQU 02h
VECTOR.TIMER_128US:             EQU 04h
VECTOR.TIMER_1024US:            EQU 06h
VECTOR.ENDPOINT_A0:             EQU 08h
VECTOR.ENDPOINT_A1:             EQU 0Ah
VECTOR.ENDPOINT_A2:             EQU 0Ch
VECTOR.ENDPOINT_B0:             EQU 0Eh
VECTOR.ENDPOINT_B1:             EQU 10h
VECTOR.HUB:                     EQU 12h
VECTOR.GPIO:                    EQU 16h
VECTOR.I2C:                     EQU 18h

; end

; Shorter names, for what the library itself uses most. Add none: a program may
; have any name without a dot for its own.

; GPIO
P0_DATA:                EQU 00h
P1_DATA:                EQU 01h
P2_DATA:                EQU 02h
P3_DATA:                EQU 03h
P0_INTERRUPTS:          EQU 04h
P1_INTERRUPTS:          EQU 05h
GPIO_CONFIG:            EQU 08h
  P0_PULL_UP:           EQU 00000011b   ; and interrupt on a falling edge
  P1_PULL_UP:           EQU 00001100b

; The two USB addresses. Each has its registers in the same order.
A_ADDRESS:              EQU 10h
B_ADDRESS:              EQU 40h
  ADDRESS_ENABLE:       EQU 80h
B0_COUNT:               EQU 41h
B1_COUNT:               EQU 43h
  COUNT_DATA1:          EQU 80h
  COUNT_VALID:          EQU 40h
  CRC_BYTES:            EQU 2           ; included in the count of a received packet
B0_MODE:                EQU 42h
B1_MODE:                EQU 44h
  GOT_SETUP:            EQU 80h         ; control endpoints
  GOT_OUT:              EQU 20h         ; control endpoints
  GOT_ACK:              EQU 10h
  MODE_STALL_BIT:       EQU 80h         ; other endpoints
  MODE_DISABLE:         EQU 0000b
  MODE_NAK:             EQU 0001b
  MODE_STATUS_OUT:      EQU 0010b
  MODE_STALL:           EQU 0011b
  MODE_STATUS_IN:       EQU 0110b
  MODE_NAK_IN:          EQU 1100b
  MODE_ACK_IN:          EQU 1101b
  MODE_ACK_IN_STATUS_OUT: EQU 1111b

; The FIFOs, which are RAM, in the layout that the chip has after a reset.
B1_FIFO:                EQU D8h
B0_FIFO:                EQU E0h
A0_FIFO:                EQU F8h
PACKET_BYTES:           EQU 8

USB_CONTROL:            EQU 1Fh
  BUS_ACTIVITY:         EQU 08h         ; writing 0 clears it
  UPSTREAM_FREE:        EQU 000b
  UPSTREAM_K:           EQU 010b

INTERRUPTS:             EQU 20h
  ON_BUS_RESET:         EQU 01h
  ON_TICK:              EQU 04h         ; every 1.024 ms
  ON_HUB:               EQU 08h
  ON_GPIO:              EQU 20h
ENDPOINT_INTERRUPTS:    EQU 21h
  ON_A0:                EQU 01h
  ON_A1:                EQU 02h
  ON_B0:                EQU 08h
  ON_B1:                EQU 10h

WATCHDOG:               EQU 26h

; I2C, on P1.0 (SCL) and P1.1 (SDA)
I2C_CONTROL:            EQU 28h
  I2C_MASTER:           EQU 80h         ; setting it sends START, clearing it STOP
  I2C_CONTINUE:         EQU 40h         ; when written
  I2C_BUSY:             EQU 40h         ; when read
  I2C_TRANSMIT:         EQU 20h
  I2C_ACK:              EQU 10h
  I2C_RESTART:          EQU 04h
  I2C_ENABLE:           EQU 01h
I2C_DATA:               EQU 29h

; The hub, a bit for each port. Bit 0 is port 1.
ALL_PORTS:              EQU 00001111b
HUB_CONNECT:            EQU 48h
HUB_ENABLE:             EQU 49h
HUB_SPEED:              EQU 4Ah         ; 1 is low speed
HUB_SUSPEND:            EQU 4Dh
  WAKE_ON_CONNECT:      EQU 80h
HUB_RESUME:             EQU 4Eh
HUB_SE0:                EQU 4Fh
HUB_DATA:               EQU 50h         ; 1 is D+ above D-

; The hub, two bits for each port. The values are for all four at once.
HUB_FORCE:              EQU 4Bh
  FORCE_NONE:           EQU 00000000b
  FORCE_D_PLUS:         EQU 01010101b
  FORCE_D_MINUS:        EQU 10101010b
  FORCE_SE0:            EQU 11111111b
HUB_FORCE_LOW:          EQU 51h

PROCESSOR:              EQU FFh
  CPU_RUN:              EQU 01h
  CPU_SUSPEND:          EQU 08h
  IRQ_PENDING:          EQU 80h
