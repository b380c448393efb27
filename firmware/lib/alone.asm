; Included with NO_HUB, where the function (function.asm) is the whole device and the
; chip's downstream ports stay disabled. This file adds suspend and remote wake-up.

        INCLUDE "function.asm"

; Returns NZ if the function has requested a remote wake-up. Destroys A.
has_news:
        mov     A, [wake_wanted]
        cmp     A, 0
        ret

; Called from the main loop. Stops the clock until the bus or a pin wakes the chip, unless
; a remote wake-up is pending. Destroys A.
suspend:
        di
        mov     A, 0
        mov     [suspend_due], A
        mov     A, INTERRUPTS_USED & ~ON_TICK
        iowr    INTERRUPTS
        iowr    WATCHDOG
        iord    USB_CONTROL
        and     A, BUS_ACTIVITY
        or      A, [wake_wanted]
        or      A, [wake_ticks]
        jnz     .awake
        mov     A, CPU_RUN | CPU_SUSPEND
        iowr    PROCESSOR
        nop                             ; fetched before the clock stops
.awake: mov     A, INTERRUPTS_USED
        iowr    INTERRUPTS
        ei
        ret

; The function calls this to wake a suspended host. It does nothing unless the host has
; set DEVICE_REMOTE_WAKEUP. Destroys A.
wake_from_function:
        mov     A, [remote_wakeup + FUNCTION]
        or      [wake_wanted], A
        ret
