; Suspend of the upstream bus, and remote wake-up (USB 1.1, 7.1.7.4, 7.1.7.5, 11.9).
;
; While it is suspended, the chip wakes the host by itself for a connect, a disconnect or
; a device's resume. This code signals the wake-up for any other change, such as
; over-current, and for any event while the bus is idle but the chip is still running.

; Called every tick. Counts idle time, requests a suspend, and times the remote wake-up
; signal. Destroys A.
watch_bus:
        mov     A, 0
        mov     [suspend_due], A
        cmp     A, [wake_ticks]
        jnz     .waking
        iord    USB_CONTROL
        and     A, BUS_ACTIVITY
        jz      .quiet
.active:
        mov     A, UPSTREAM_FREE        ; which also clears BUS_ACTIVITY
        iowr    USB_CONTROL
        mov     [quiet_ticks], A
        mov     [wake_wanted], A
        ret

.waking:
        dec     [wake_ticks]
        jz      .active
        ret

.quiet:
    IFNDEF NO_HUB
        call    lib.find_resumes
        or      [wake_wanted], A
    ENDIF
        mov     A, [quiet_ticks]
        cmp     A, MAY_WAKE_TICKS
        adc     A, 0                    ; counts up, and stops at MAY_WAKE_TICKS
        mov     [quiet_ticks], A
        cmp     A, SUSPEND_TICKS
        jc      .done
        mov     [suspend_due], A
        cmp     A, MAY_WAKE_TICKS
        jc      .done
        call    has_news
        jz      .done
        mov     A, UPSTREAM_K
        iowr    USB_CONTROL
        mov     A, WAKE_TICKS
        mov     [wake_ticks], A
.done:  ret

    IFNDEF NO_HUB                       ; alone.asm has its own has_news and suspend
; Returns in A the enabled ports whose device drives K.
lib.find_resumes:
        iord    HUB_SPEED
        mov     [scratch], A
        iord    HUB_DATA
        xor     A, [scratch]            ; 1 is J
        cpl     A
        mov     [scratch], A
        iord    HUB_ENABLE
        and     A, [scratch]
        ret

; Returns NZ if the host should be woken: a device has asked for it, or the hub has a
; change to report and DEVICE_REMOTE_WAKEUP is set. Destroys A.
has_news:
        mov     A, [remote_wakeup]
        cmp     A, 0
        jz      .hub_silent
        mov     A, [change_bitmap]
.hub_silent:
        or      A, [wake_wanted]
        ret

; Called from the main loop. Stops the clock until something happens, unless there is work
; that needs the tick. Destroys A and X.
suspend:
        iord    HUB_ENABLE              ; the hub interrupt has already handled any
        push    A                       ; change that came before these two reads
        iord    HUB_CONNECT
        mov     X, A
        di
        pop     A
        mov     [port_bit], A
        mov     A, 0
        mov     [suspend_due], A
        call    has_news
        or      A, [ports_busy]
        or      A, [wake_ticks]
        jnz     .stay_awake

        mov     A, [remote_wakeup]
        cmp     A, 0
        jz      .have_wake_bit
        mov     A, [over_current_ports] ; its end must be reported, but would not wake the chip
        cmp     A, 0
        jnz     .stay_awake
        mov     A, WAKE_ON_CONNECT
.have_wake_bit:
        mov     [scratch], A
        call    lib.choose_marks
        iord    HUB_SUSPEND
        and     A, ~WAKE_ON_CONNECT
        or      A, [scratch]
        or      A, [lib.marked_ports]
        iowr    HUB_SUSPEND
        mov     A, [powered_ports]
        call    wake_on_over_current
        mov     A, INTERRUPTS_USED & ~ON_TICK
        iowr    INTERRUPTS
        iowr    WATCHDOG
        call    sleep

        mov     A, 0
        call    wake_on_over_current
        mov     A, INTERRUPTS_USED
        iowr    INTERRUPTS
        call    lib.collect_marks
        inc     [just_slept]
        call    check_ports
        mov     A, 0
        mov     [just_slept], A
        mov     [lib.marked_ports], A
.stay_awake:
        ei
        ret

; If a device is swapped during a suspend, an enabled port shows it by becoming disabled.
; A port that is already disabled would show nothing. So such a port is marked by setting
; its bit in HUB_SUSPEND, which a disconnect clears. This routine chooses the ports to
; mark. It and the next destroy only A.
lib.choose_marks:
        iord    HUB_ENABLE
        cpl     A
        and     A, [powered_ports]
        mov     [lib.marked_ports], A
        iord    HUB_CONNECT
        and     [lib.marked_ports], A
        ret

; Clears the marks, and leaves in lib.marked_ports the ports that had a disconnect.
lib.collect_marks:
        iord    HUB_SUSPEND
        push    A
        IO_CLEAR HUB_SUSPEND, lib.marked_ports
        pop     A
        cpl     A
        and     [lib.marked_ports], A
        ret

; Stops the clock, unless an event has just happened, since a past event would not wake
; the chip. The lines are read last, less than 2 us before the clock stops. The chip takes
; that long to detect a connect or disconnect, so none is missed. IRQ_PENDING cannot be
; used here, since the masked timer interrupts may set it. Takes the ports that were
; connected in X, and those that were enabled in port_bit. Destroys A.
        ON_ONE_PAGE 40
sleep:
        mov     A, X
        and     A, [powered_ports]
        xor     A, ALL_PORTS
        mov     [scratch], A            ; the ports that should be at SE0
        iord    USB_CONTROL
        and     A, BUS_ACTIVITY
        jnz     .done
        iord    HUB_ENABLE
        xor     A, [port_bit]
        jnz     .done
        iord    HUB_SE0
        xor     A, [scratch]
        jnz     .done
        mov     A, CPU_RUN | CPU_SUSPEND
        iowr    PROCESSOR
        nop                             ; fetched before the clock stops
.done:  ret
    ENDIF
