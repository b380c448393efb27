; Drives and reads a downstream port's D+ and D- lines through the hub's registers. Each
; routine takes the port in X, and needs select_port to have been called for it. All keep
; X and destroy A.

; Each port's mask, in registers with one bit and with two bits per port. The masks of
; port 5 (the function of a compound device) are 0, so these routines do not affect it.
port_bits:
        DB      0001b, 0010b, 0100b, 1000b, 0
port_pairs:
        DB      00000011b, 00001100b, 00110000b, 11000000b, 0

select_port:
        mov     A, X
        index   port_bits
        mov     [port_bit], A
        mov     A, X
        index   port_pairs
        mov     [port_pair], A
        ret

; Disables every port and holds its lines low, so that not even a device with
; its own supply is seen there.
shut_all_lines:
        mov     A, 0
        iowr    HUB_ENABLE
        iowr    HUB_SUSPEND
        iowr    HUB_FORCE
        mov     A, FORCE_SE0
        iowr    HUB_FORCE_LOW
        ret

; Disconnects the port from the repeater, which is required while its lines are forced.
stop_traffic:
        IO_CLEAR HUB_ENABLE, port_bit
        IO_CLEAR HUB_SUSPEND, port_bit
        ret

; An idle device pulls up D+ if it is full speed and D- if it is low speed.
detect_speed:
        iord    HUB_DATA
        cpl     A
        and     A, [port_bit]
        jnz     .low
        IO_CLEAR HUB_SPEED, port_bit
        mov     A, POWERED
        jmp     .store
.low:   IO_SET  HUB_SPEED, port_bit
        mov     A, POWERED | LOW_SPEED
.store: mov     [X + port_status_high], A
        ret

; Returns in A the lines' levels, as GetBusState reports them.
read_lines:
        iord    HUB_SE0
        and     A, [port_bit]
        mov     A, 0
        jnz     .done
        iord    HUB_DATA
        cpl     A
        and     A, [port_bit]
        mov     A, D_PLUS_HIGH
        jz      .done
        mov     A, D_MINUS_HIGH
.done:  ret

; Returns in A the FORCE_ value that is a K at the port's speed. J is its complement.
line_k:
        mov     A, [X + port_status_high]
        and     A, LOW_SPEED
        mov     A, FORCE_D_MINUS
        jz      .done
        mov     A, FORCE_D_PLUS
.done:  ret

; Drives the FORCE_ value in A.
force_lines:
        call    with_other_ports
        iowr    HUB_FORCE
        ret

; Takes a FORCE_ value in A. Returns in A the value for HUB_FORCE that applies it to this
; port and leaves the other ports as they are.
with_other_ports:
        and     A, [port_pair]
        mov     [scratch], A
        iord    HUB_FORCE
        or      A, [port_pair]
        xor     A, [port_pair]
        or      A, [scratch]
        ret

; Ends the K with a low-speed EOP: 1.25 to 1.5 us of SE0, then a bit of J (7.1.7.5).
        ON_ONE_PAGE 40
end_resume:
        mov     A, FORCE_NONE
        call    with_other_ports
        push    A
        call    line_k
        cpl     A
        call    with_other_ports
        push    A
        or      A, [port_pair]
        iowr    HUB_FORCE               ; SE0 for 17 cycles
        nop
        nop
        pop     A
        iowr    HUB_FORCE               ; J for 9 cycles
        pop     A
        iowr    HUB_FORCE
        ret
