; Included with CONTROL_WRITES: the data stage of a control write (USB 1.1, 8.5.2).
;
; To accept a write, function_request ends with RECEIVE_INTO. The program supplies one
; more routine, which is entered with FUNCTION in X and may destroy A:
;
;   function_written  Called when all the data has arrived, with the address after
;                     its end in A. It is not called if the host abandons the write.
;
; The chip has no mode that accepts data but NAKs the status stage. So a write can be
; refused only before its data. Also, a SETUP that follows a write too quickly could
; overwrite the last packet in the FIFO before it has been copied.

; Takes wLength bytes into RAM at `place`, or stalls if that is more than `room`.
MACRO RECEIVE_INTO place, room
        REQUIRE wLengthHigh, 0
        mov     A, room
        cmp     A, [wLength]
        jc      stall
        mov     A, place
        jmp     receive
ENDM

; This reuses the variables of a reply: reply_offset is where the next packet goes,
; reply_left counts the bytes to come, and reply_toggle is the expected toggle.
receive:
        mov     [X + reply_offset], A
        mov     A, [wLength]
        mov     [X + reply_left], A
        mov     A, COUNT_DATA1
        mov     [X + reply_toggle], A
        mov     A, STAGE_WRITING
        mov     [X + control_stage], A
        jmp     await_data

MACRO TAKE_DATA_BYTE offset
        mov     A, [A0_FIFO + offset]
        mov     [X + offset], A
ENDM

; serve_control jumps here after an ACK, with the mode register's value in scratch.
        ON_ONE_PAGE 100
take_data:
        mov     A, [scratch]
        and     A, MODE.BITS
        cmp     A, MODE.NAK_OUT_STATUS_IN
        jnz     end_write               ; the ACK was for the status stage
        iord    IO.A0_COUNT
        xor     A, [X + reply_toggle]
        asl     A                       ; COUNT_DATA1
        jc      accept_data             ; a repeat, from a host that missed the ACK (8.6.4)
        mov     A, [X + reply_left]
        cmp     A, 0
        jz      refuse_data
        cmp     A, PACKET_BYTES
        jc      .due
        mov     A, PACKET_BYTES
.due:   mov     [scratch], A
        iord    IO.A0_COUNT
        and     A, COUNT.BYTES
        sub     A, CRC_BYTES
        cmp     A, [scratch]
        jnz     refuse_data
        mov     X, [reply_offset + FUNCTION]
        mov     A, PACKET_BYTES
        sub     A, [scratch]
        asl     A
        asl     A
        jacc    .copy                   ; skip four bytes of code for each byte under 8
.copy:  TAKE_DATA_BYTE 7
        TAKE_DATA_BYTE 6
        TAKE_DATA_BYTE 5
        TAKE_DATA_BYTE 4
        TAKE_DATA_BYTE 3
        TAKE_DATA_BYTE 2
        TAKE_DATA_BYTE 1
        TAKE_DATA_BYTE 0
        mov     X, FUNCTION
        iord    IO.A0_MODE
        asl     A                       ; GOT_SETUP
        jc      data_done               ; a newer SETUP came, and has its own interrupt

        mov     A, [X + reply_offset]
        add     A, [scratch]
        mov     [X + reply_offset], A
        mov     A, [X + reply_left]
        sub     A, [scratch]
        mov     [X + reply_left], A
        mov     A, COUNT_DATA1
        xor     [X + reply_toggle], A
await_data:
        call    accept_data
        mov     A, [X + reply_left]
        cmp     A, 0
        mov     A, [X + reply_offset]
        jz      function_written
data_done:
        ret

; Accepts OUT data. This is needed after the last packet too, as the host may resend it.
accept_data:
        mov     A, MODE.ACK_OUT_STATUS_IN
        iowr    IO.A0_MODE
        ret

; The host has sent more or less than wLength promised.
refuse_data:
        mov     A, STAGE_DONE
        mov     [X + control_stage], A
        jmp     stall

end_write:
        mov     A, STAGE_DONE
        mov     [X + control_stage], A
        jmp     acknowledge
