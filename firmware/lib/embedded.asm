; Included with COMPOUND. It makes the function (function.asm) behave as a device that is
; plugged into port 5, which is called the embedded port.

        INCLUDE "function.asm"

EMBEDDED_PORT:          EQU PORT_COUNT - 1

; Called every tick. Destroys A and X.
tick_embedded:
        call    follow_embedded_port
        mov     X, FUNCTION
        jmp     function_tick

; Makes the function follow the state of its port, as a real device would. Its address is
; enabled only while the port carries traffic, and it is reset when the port is reset or
; loses power. Destroys A and X.
follow_embedded_port:
        mov     X, FUNCTION
        mov     A, [port_status + EMBEDDED_PORT]
        cmp     A, CONNECTED | ENABLED
        jnz     .deaf
        mov     A, [X + device_address]
        or      A, ADDRESS_ENABLE
        iowr    A_ADDRESS
        ret
.deaf:  mov     A, 0
        iowr    A_ADDRESS
        mov     A, [port_status + EMBEDDED_PORT]
        and     A, CONNECTED | RESETTING
        cmp     A, CONNECTED
        jnz     reset_device
        ret

; The function calls this to wake the host. It resumes the embedded port and the bus,
; whichever are suspended. It does nothing unless the host has set DEVICE_REMOTE_WAKEUP
; and the port is enabled. Destroys A and X.
wake_from_function:
        mov     A, [remote_wakeup + FUNCTION]
        cmp     A, 0
        jz      port_done
        mov     A, [port_status + EMBEDDED_PORT]
        and     A, ENABLED
        jz      port_done
        mov     [wake_wanted], A
        mov     X, EMBEDDED_PORT
        call    select_port
        jmp     resume_port
