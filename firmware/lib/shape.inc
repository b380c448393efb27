; Constants that follow from the options: the devices, endpoints and interrupts in use,
; and the layout of the PROM.

; Code that serves both devices takes one of these in X. FUNCTION is the distance from the
; hub's FIFOs to the function's, and also between their variables.
HUB:                    EQU 0
FUNCTION:               EQU A0_FIFO - B0_FIFO

    IFDEF OUT_ENDPOINT
lib.function_endpoints: EQU ON_A0 | ON_A1 | ON.ENDPOINT_A2
    ELSE
lib.function_endpoints: EQU ON_A0 | ON_A1
    ENDIF

; The root is the device on the upstream port.
    IFDEF NO_HUB
        DEFINE  lib.function
lib.root:               EQU FUNCTION
lib.root_address:       EQU A_ADDRESS
ENDPOINTS_USED:         EQU lib.function_endpoints
INTERRUPTS_USED:        EQU ON_BUS_RESET | ON_TICK | ON_GPIO
    ELSE
lib.root:               EQU HUB
lib.root_address:       EQU B_ADDRESS
INTERRUPTS_USED:        EQU ON_BUS_RESET | ON_TICK | ON_HUB | ON_GPIO
      IFDEF COMPOUND
        DEFINE  lib.function
PORT_COUNT:             EQU 5
FIXED_PORTS:            EQU 00100000b
HUB_CHARACTERISTICS:    EQU POWER_BY_PORT | OVER_CURRENT_BY_PORT | PART_OF_COMPOUND
ENDPOINTS_USED:         EQU ON_B0 | ON_B1 | lib.function_endpoints
      ELSE
PORT_COUNT:             EQU 4
FIXED_PORTS:            EQU 0
HUB_CHARACTERISTICS:    EQU POWER_BY_PORT | OVER_CURRENT_BY_PORT
ENDPOINTS_USED:         EQU ON_B0 | ON_B1
      ENDIF
    ENDIF

CONFIGURATION_VALUE:    EQU 1

lib.power_pins:         EQU BOARD.POWER_1 | BOARD.POWER_2 | BOARD.POWER_3 | BOARD.POWER_4
lib.sense_pins:         EQU BOARD.OVER_CURRENT_1 | BOARD.OVER_CURRENT_2 | BOARD.OVER_CURRENT_3 | BOARD.OVER_CURRENT_4
; Each is 0 for the default wiring, which uses the faster code in board.asm.
lib.other_power:        EQU BOARD.POWER_1 ^ P0.0 | BOARD.POWER_2 ^ P0.1 | BOARD.POWER_3 ^ P0.2 | BOARD.POWER_4 ^ P0.3
lib.other_sense:        EQU BOARD.OVER_CURRENT_1 ^ P0.4 | BOARD.OVER_CURRENT_2 ^ P0.5 | BOARD.OVER_CURRENT_3 ^ P0.6 | BOARD.OVER_CURRENT_4 ^ P0.7
lib.other_pins:         EQU lib.other_power | lib.other_sense | BOARD.POWER_LEVEL | BOARD.OVER_CURRENT_LEVEL

; Descriptors lie below this PROM address, and code from it on.
DESCRIPTOR_LIMIT:       EQU 300h
; Add this to a RAM address to use it as the address of a descriptor or a reply.
IN_RAM:                 EQU DESCRIPTOR_LIMIT
DIRECTORY_ENTRY_BYTES:  EQU 5

; Values of control_stage: what the host's next acknowledged packet leads to.
STAGE_DONE:             EQU 0           ; nothing
STAGE_MORE_DATA:        EQU 1           ; another packet
STAGE_LAST_DATA:        EQU 2           ; the status stage
STAGE_NEW_ADDRESS:      EQU 3           ; the change to new_address
    IFDEF CONTROL_WRITES
STAGE_WRITING:          EQU 4           ; take_data
    ENDIF
