; The hub class requests (USB 1.1, 11.16.2). X is HUB on entry, and must be HUB again when
; the answer is sent. In between, X holds the port number, counted from 0.

class_request:
        mov     A, [bmRequestType]
        cmp     A, TO_HOST | KIND_CLASS | FOR_PORT
        jz      read_port
        cmp     A, KIND_CLASS | FOR_PORT
        jz      write_port
        cmp     A, KIND_CLASS | FOR_DEVICE
        jz      write_hub
        cmp     A, TO_HOST | KIND_CLASS | FOR_DEVICE
        jnz     stall
        mov     A, [wValue]
        or      A, [wIndex]
        or      A, [wIndexHigh]
        jnz     stall
        mov     A, [bRequest]
        cmp     A, GET_DESCRIPTOR
        jz      get_hub_descriptor
        or      A, [wValueHigh]         ; GET_STATUS is 0
        jnz     stall

; Local power is always good and over-current is reported per port, so wHubStatus is 0.
get_hub_status:
        mov     [B0_FIFO], A
        mov     [B0_FIFO + 1], A
        mov     A, [hub_change]
reply_status:
        mov     [B0_FIFO + 2], A
        mov     A, 0
        mov     [B0_FIFO + 3], A
        mov     X, HUB
        mov     A, 4
        jmp     reply

get_hub_descriptor:
        mov     A, [wValueHigh]
        cmp     A, 0                    ; USB 1.0 hosts ask for type 0
        jz      .send
        cmp     A, TYPE_HUB
        jnz     stall
.send:  mov     A, hub_descriptor / 256
        mov     [reply_page], A
        mov     A, hub_descriptor & FFh
        mov     [reply_offset], A
        jmp     reply_descriptor

; SetHubFeature and ClearHubFeature. The two features are bits of wHubChange.
write_hub:
        REQUIRE configuration, CONFIGURATION_VALUE
        mov     A, [wValue]
        and     A, ~C_HUB_OVER_CURRENT
        call    has_no_index
        jnz     stall
        mov     X, [wValue]
        inc     X                       ; features 0 and 1 are masks 1 and 2
        mov     A, [bRequest]
        cmp     A, CLEAR_FEATURE
        jz      .clear
        cmp     A, SET_FEATURE
        jnz     refuse
        mov     A, X
        or      [hub_change], A
        jmp     accept_change
.clear: mov     A, X
        cpl     A
        and     [hub_change], A
        jmp     accept_change

; Loads X with the port in wIndex, or stalls if there is no such port. Destroys A.
MACRO TAKE_PORT
        mov     A, [wValueHigh]
        or      A, [wIndexHigh]
        jnz     stall
        mov     A, [wIndex]
        dec     A
        cmp     A, PORT_COUNT
        jnc     stall
        mov     X, A
ENDM

read_port:
        TAKE_PORT
        mov     A, [wValue]
        or      A, [bRequest]           ; GET_STATUS is 0
        jnz     get_bus_state
get_port_status:
        mov     A, [X + port_status]
        mov     [B0_FIFO], A
        mov     A, [X + port_status_high]
        mov     [B0_FIFO + 1], A
        mov     A, [X + port_change]
        jmp     reply_status

get_bus_state:
        mov     A, [bRequest]
        xor     A, GET_STATE
        or      A, [wValue]
        jnz     refuse
        call    select_port
        call    read_lines
        mov     X, HUB
        jmp     reply_byte

write_port:
        REQUIRE configuration, CONFIGURATION_VALUE
        TAKE_PORT
        mov     A, [bRequest]
        cmp     A, CLEAR_FEATURE
        jz      clear_port_feature
        cmp     A, SET_FEATURE
        jnz     refuse

set_port_feature:
        call    select_port
        mov     A, [wValue]
        cmp     A, PORT_POWER
        jz      .power
        cmp     A, PORT_RESET
        jz      .reset
        cmp     A, PORT_ENABLE          ; only a reset enables a port
        jz      refuse
        cmp     A, PORT_SUSPEND
        jnz     ignore_port_feature
        call    suspend_port
        jmp     accept
.power: call    power_port
        jmp     accept
.reset: call    reset_port
        jmp     accept

clear_port_feature:
        mov     A, [wValue]
        sub     A, C_PORT_CONNECTION
        jc      .state
        cmp     A, C_PORT_RESET - C_PORT_CONNECTION + 1
        jnc     refuse
        index   all_but_bit
        and     [X + port_change], A
        jmp     accept_change
.state: call    select_port
        mov     A, [wValue]
        cmp     A, PORT_POWER
        jz      .power
        cmp     A, PORT_ENABLE
        jz      .enable
        cmp     A, PORT_SUSPEND
        jnz     ignore_port_feature
        call    resume_port
        jmp     accept
.enable:
        call    disable_port
        jmp     accept
.power: call    unpower_port

accept_change:
        call    publish_changes
accept:
    IFDEF COMPOUND
        call    follow_embedded_port
    ENDIF
        mov     X, HUB
        jmp     acknowledge

; Handles the feature in A, which needs no action. A feature that only reports a port's
; state is accepted, and one that does not exist is stalled.
ignore_port_feature:
        cmp     A, PORT_RESET + 1
        jc      accept
        cmp     A, PORT_LOW_SPEED
        jz      accept
refuse:
        mov     X, HUB
        jmp     stall

all_but_bit:
        DB      ~01h, ~02h, ~04h, ~08h, ~10h

; Shifts a 1 into X if the variable is not 0, and otherwise a 0. Destroys A.
MACRO SHIFT_IN variable
        mov     A, 0
        cmp     A, [variable]
        mov     A, X
        rlc     A
        mov     X, A
ENDM

; Rebuilds change_bitmap and updates the status change endpoint. Call it whenever a change
; bit may have been set or cleared. Destroys A and X.
publish_changes:
        mov     X, 0
    IFDEF COMPOUND
        SHIFT_IN port_change + 4
    ENDIF
        SHIFT_IN port_change + 3
        SHIFT_IN port_change + 2
        SHIFT_IN port_change + 1
        SHIFT_IN port_change
        SHIFT_IN hub_change
        mov     [change_bitmap], A
        mov     X, HUB
        jmp     report_changes
