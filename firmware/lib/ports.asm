; The states of a downstream port (USB 1.1, 11.5), and its change bits.
;
; A port's state is its wPortStatus and its timer. While the timer runs, the hub is
; driving the port's lines or has just released them, and ignores their levels.
;
; Unless its comment says otherwise, a routine takes the port in X, counted from 0, and
; needs select_port to have been called. It keeps X and destroys A. It does nothing if the
; request does not apply in the port's current state.

; Turns every port off and clears its state. Destroys A and X.
reset_ports:
        call    shut_all_lines
        mov     A, 0
        call    switch_power
        mov     A, 0
        mov     [hub_change], A
        mov     [change_bitmap], A
        mov     [ports_busy], A
        mov     [over_current_ports], A
        mov     X, PORT_COUNT - 1
.port:  mov     [X + port_status], A
        mov     [X + port_status_high], A
        mov     [X + port_change], A
        mov     [X + port_timer], A
        mov     [X + port_debounce], A
        dec     X
        jnc     .port
    IFDEF COMPOUND
        jmp     follow_embedded_port
    ELSE
        ret
    ENDIF

; Requests from the host

; Power stays off for as long as there is over-current.
power_port:
        mov     A, [X + port_status]
        and     A, OVER_CURRENT
        or      A, [X + port_status_high]
        jnz     port_done
        mov     A, POWERED
        mov     [X + port_status_high], A
        mov     A, [powered_ports]
        or      A, [port_bit]
        call    switch_power
        IO_CLEAR HUB_FORCE_LOW, port_pair
settle_port:
        mov     A, 1 + SETTLE_TICKS
start_timer:
        mov     [X + port_timer], A
        mov     [ports_busy], A
port_done:
        ret

; A port without power has nothing to report but over-current (11.16.2.6).
unpower_port:
        IO_SET  HUB_FORCE_LOW, port_pair
        call    cut_off_port
        mov     A, [port_bit]
        cpl     A
        and     A, [powered_ports]
        call    switch_power
        mov     A, OVER_CURRENT
        and     [X + port_status], A
        and     [X + port_change], A
        mov     A, 0
        mov     [X + port_status_high], A
        mov     [X + port_timer], A
        ret

reset_port:
        mov     A, [X + port_status]
        and     A, CONNECTED | RESETTING
        cmp     A, CONNECTED
        jnz     port_done
        call    cut_off_port
        mov     A, FORCE_SE0
        call    force_lines
        mov     A, RESETTING
        or      [X + port_status], A
        mov     A, RESET_TICKS + SETTLE_TICKS
        jmp     start_timer

disable_port:
        mov     A, [X + port_status]
        and     A, ENABLED | RESETTING
        jz      port_done
        call    cut_off_port
        mov     A, [X + port_timer]
        cmp     A, 0
        jnz     settle_port             ; it was resetting or resuming
        ret

suspend_port:
        mov     A, [X + port_status]
        and     A, ENABLED | SUSPENDED
        cmp     A, ENABLED
        jnz     port_done
        IO_SET  HUB_SUSPEND, port_bit
        mov     A, SUSPENDED
        or      [X + port_status], A
        ret

; The port counts as enabled and suspended until the resume is over.
resume_port:
        mov     A, [X + port_status]
        and     A, SUSPENDED
        xor     A, SUSPENDED
        or      A, [X + port_timer]
        jnz     port_done
        call    line_k
        call    force_lines
        call    stop_traffic
        mov     A, RESUME_TICKS + SETTLE_TICKS
        jmp     start_timer

; Stops the port's traffic and ends any reset or resume signalling on it.
cut_off_port:
        call    stop_traffic
        IO_CLEAR HUB_FORCE, port_pair
        mov     A, ~(ENABLED | SUSPENDED | RESETTING)
        and     [X + port_status], A
        ret

; Events on the ports, and their timers

; Signals a connect, disconnect, babble or resume, but not which one or on which port.
port_interrupt:
        push    A
        push    X
        call    check_ports
        jmp     leave_interrupt

; Checks the lines of every port, selecting each in turn. Destroys A and X.
check_ports:
        mov     X, PORT_COUNT - 1
.port:  call    select_port
        call    check_lines
        dec     X
        jnc     .port
        jmp     publish_changes

; Runs every port's timer and over-current debounce, once a tick. Destroys A and X.
tick_ports:
        call    sense_over_current
        xor     A, [over_current_ports]
        or      A, [ports_busy]
        jz      port_done
        mov     A, [configuration]
        cmp     A, 0
        jz      port_done
        mov     A, 0
        mov     [ports_busy], A
        mov     X, PORT_COUNT - 1
.port:  call    select_port
        call    check_over_current
        call    run_timer
        mov     A, [X + port_timer]
        or      A, [X + port_debounce]
        or      [ports_busy], A
        dec     X
        jnc     .port
        jmp     publish_changes

check_over_current:
        call    sense_over_current
        xor     A, [over_current_ports]
        and     A, [port_bit]
        jz      .steady
        inc     [X + port_debounce]
        mov     A, [X + port_debounce]
        cmp     A, OVER_CURRENT_TICKS
        jc      port_done
        mov     A, [port_bit]
        xor     [over_current_ports], A
        mov     A, OVER_CURRENT
        xor     [X + port_status], A
        or      [X + port_change], A
        call    unpower_port            ; harmless when over-current ends: the port is already off
        mov     A, 0
.steady:
        mov     [X + port_debounce], A
        ret

run_timer:
        mov     A, [X + port_timer]
        dec     A
        jc      port_done
        mov     [X + port_timer], A
        jz      .expired
        cmp     A, SETTLE_TICKS
        jnz     port_done
        mov     A, [X + port_status]
        and     A, SUSPENDED
        jnz     end_resume
        IO_CLEAR HUB_FORCE, port_pair
        ret

.expired:
        mov     A, [X + port_status]
        and     A, RESETTING | SUSPENDED
        jz      check_lines
        xor     [X + port_status], A    ; the change bit has the same position as the status bit
        or      [X + port_change], A
        call    detect_speed
        IO_SET  HUB_ENABLE, port_bit
        mov     A, ENABLED
        or      [X + port_status], A

; Updates the port's status from the chip's registers. Each test masks a fault condition
; with port_bit. That mask is 0 for port 5 of a compound device, so that port always
; appears connected and free of faults.
check_lines:
        mov     A, [X + port_status_high]
        cpl     A
        and     A, POWERED
        or      A, [X + port_timer]
        jnz     port_done
        iord    HUB_CONNECT
        cpl     A
        and     A, [port_bit]
        mov     A, [X + port_status]
        jnz     .empty
        and     A, CONNECTED | ENABLED
        jz      .arrived
        and     A, ENABLED
        jz      .not_enabled
        iord    HUB_ENABLE
        cpl     A
        and     A, [port_bit]
        jnz     .disabled
        iord    HUB_RESUME
        and     A, [port_bit]
        jz      port_done
        mov     [wake_wanted], A        ; in case the bus is idle
        jmp     resume_port

.not_enabled:
        mov     A, [lib.marked_ports]
        and     A, [port_bit]
        jnz     .replaced
        ret

; The chip has disabled the port, which normally means babble. During a suspend there are
; no frames and so no babble: then the device must have been replaced.
.disabled:
        iord    HUB_CONNECT
        and     A, [port_bit]
        jz      check_lines             ; the device was unplugged after the test above
        call    cut_off_port
        mov     A, [just_slept]
        cmp     A, 0
        jnz     .replaced
        mov     A, ENABLED
        or      [X + port_change], A
        ret

.replaced:
        mov     A, CONNECTED
        or      [X + port_change], A
        jmp     detect_speed

.arrived:
        call    detect_speed
        jmp     .connection_changed

.empty: and     A, CONNECTED
        jz      port_done
        call    cut_off_port
        mov     A, POWERED
        mov     [X + port_status_high], A
.connection_changed:
        mov     A, CONNECTED
        xor     [X + port_status], A
        or      [X + port_change], A
        ret
