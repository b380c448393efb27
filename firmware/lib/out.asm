; Included with OUT_ENDPOINT. It runs the function's endpoint 2 OUT, with its data toggle
; and its halt.
;
; A received packet stays at FIFO.A2, with out_waiting set and its length in out_length,
; until the program calls release_out. The host is NAKed meanwhile. The program supplies
; one routine, which may destroy A:
;
;   function_out      Called for each new packet, with FUNCTION in X. Keeps X.
;
; All routines in this file keep X and destroy A.

ENDPOINT_2_OUT:         EQU 02h

out_interrupt:
        push    A
        iord    IO.A2_MODE
        and     A, GOT_ACK
        jnz     .came
        pop     A                       ; a NAK interrupts too
        reti
.came:  push    X
        mov     X, FUNCTION
        call    stop_out
        call    resume_out
        jmp     leave_interrupt

; Sets the endpoint to NAK, and passes any packet that it has ACKed to function_out.
;
; Writing the mode clears GOT_ACK, so the write follows the read as closely as possible,
; as in withdraw_report. After an ACK the chip NAKs by itself. So a packet can be lost
; only if a halt request runs this code and the packet ends in those 10 cycles.
stop_out:
        push    X
        mov     X, MODE.NAK_OUT
        iord    IO.A2_MODE
        swap    A, X
        iowr    IO.A2_MODE
        mov     A, X
        pop     X
        and     A, GOT_ACK
        jz      .done
        iord    IO.A2_COUNT
        xor     A, [out_toggle]
        asl     A                       ; COUNT_DATA1
        jc      .done                   ; a repeat, from a host that missed the ACK (8.6.4)
        iord    IO.A2_COUNT
        and     A, COUNT.BYTES
        sub     A, CRC_BYTES
        mov     [out_length], A
        mov     A, COUNT_DATA1
        xor     [out_toggle], A
        mov     [out_waiting], A
        jmp     function_out
.done:  ret

; Frees the FIFO for the next packet. Does nothing if no packet is waiting.
release_out:
        mov     A, [out_waiting]
        cmp     A, 0
        jz      out_done
        mov     A, 0
        mov     [out_waiting], A

; Sets the endpoint's mode from out_halted and out_waiting. It does nothing if the
; endpoint already accepts packets, since the write could clear a new GOT_ACK.
resume_out:
        iord    IO.A2_MODE
        cmp     A, MODE.NAK_OUT
        jnz     out_done
        mov     A, [out_halted]
        cmp     A, 0
        mov     A, MODE.HALTED | MODE.ACK_OUT
        jnz     .set
        mov     A, [out_waiting]
        cmp     A, 0
        jnz     out_done
        mov     A, MODE.ACK_OUT
.set:   iowr    IO.A2_MODE
out_done:
        ret

; Called when device X is reset or gets SET_CONFIGURATION or SET_INTERFACE. Restarts the
; endpoint, or disables it if unconfigured. A waiting packet is dropped.
restart_out:
    IFDEF COMPOUND
        mov     A, X
        cmp     A, HUB
        jz      out_done
    ENDIF
        mov     A, 0
        mov     [out_waiting], A
        mov     [out_toggle], A
        mov     [out_halted], A
        cmp     A, [X + configuration]
        jz      .set                    ; MODE_DISABLE is 0
        mov     A, MODE.ACK_OUT
.set:   iowr    IO.A2_MODE
        ret

; The standard requests for this endpoint. A halt does not drop a waiting packet.

get_out_status:
        mov     A, [out_halted]
        jmp     reply_word

set_out_halt:
        mov     A, IS_HALTED
        mov     [out_halted], A
        call    stop_out
        jmp     accept_out

; stop_out may deliver one last packet, which has the old toggle. The endpoint is marked
; as halted meanwhile, so that release_out cannot admit another before the toggle is
; reset.
clear_out_halt:
        mov     A, IS_HALTED
        mov     [out_halted], A
        call    stop_out
        mov     A, 0
        mov     [out_halted], A
        mov     [out_toggle], A
        mov     A, MODE.NAK_OUT
        iowr    IO.A2_MODE
accept_out:
        call    resume_out
        jmp     acknowledge

; Returns Z if the request names this endpoint, and it exists.
names_endpoint_2:
        mov     A, [wIndex]
        xor     A, ENDPOINT_2_OUT
    IFDEF COMPOUND
        jnz     out_done
        mov     A, X
        xor     A, FUNCTION
    ENDIF
        jnz     out_done
        mov     A, [X + configuration]
        cmp     A, CONFIGURATION_VALUE
        ret
