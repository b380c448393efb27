; Endpoint 0: takes setup packets and steps through a control transfer's stages
; (USB 1.1, 8.5.2). X is the device, HUB or FUNCTION, throughout.
;
; A request's handler ends by jumping, with the device in X, to acknowledge, to stall, or
; to a routine in reply.asm or write.asm. The host is NAKed until then.
;
; A new SETUP may arrive at any moment, and must not get the previous request's answer.
; The chip prevents that: after a SETUP it ignores writes to the endpoint until its
; registers have been read. So no code may read them between the check in take_setup and
; the answer.

    IFNDEF NO_HUB
hub_control_interrupt:
        push    A
        push    X
        mov     X, HUB
    ENDIF
control_interrupt:
        call    serve_control
        pop     X
        pop     A
        reti

; Handles an interrupt from endpoint 0. Destroys A and X.
serve_control:
        USB_READ B0_MODE
        asl     A                       ; GOT_SETUP
        jc      take_setup
        asr     A
        mov     [scratch], A
        and     A, GOT_ACK
        jz      .done                   ; a NAK or STALL interrupts too
        mov     A, [X + control_stage]
        cmp     A, STAGE_MORE_DATA
        jc      .done
        jz      .more_data
        cmp     A, STAGE_LAST_DATA
        jz      .end_data
    IFDEF CONTROL_WRITES
        cmp     A, STAGE_WRITING
        jz      take_data
    ENDIF

        mov     A, [X + new_address]    ; the status stage of SET_ADDRESS is over
        mov     [X + device_address], A
        or      A, ADDRESS_ENABLE
        USB_WRITE B_ADDRESS
        jmp     .finish

.more_data:
        mov     A, [scratch]
        and     A, GOT_OUT              ; a host may go to the status stage early
        jz      send_next_packet
.end_data:
        mov     A, MODE_STATUS_OUT
        USB_WRITE B0_MODE
.finish:
        mov     A, STAGE_DONE
        mov     [X + control_stage], A
.done:  ret

MACRO COPY_SETUP_BYTE offset
        mov     A, [X + B0_FIFO + offset]
        mov     [bmRequestType + offset], A
ENDM

take_setup:
        mov     A, STAGE_DONE           ; abandon any transfer in progress
        mov     [X + control_stage], A
        USB_READ B0_COUNT
        mov     [scratch], A
        mov     A, MODE_NAK             ; clears GOT_SETUP, which unlocks the FIFO
        USB_WRITE B0_MODE
        COPY_SETUP_BYTE 0
        COPY_SETUP_BYTE 1
        COPY_SETUP_BYTE 2
        COPY_SETUP_BYTE 3
        COPY_SETUP_BYTE 4
        COPY_SETUP_BYTE 5
        COPY_SETUP_BYTE 6
        COPY_SETUP_BYTE 7
        USB_READ B0_MODE
        asl     A                       ; GOT_SETUP
        jc      .overtaken              ; a newer SETUP came, and has its own interrupt
        REQUIRE scratch, COUNT_VALID | SETUP_BYTES + CRC_BYTES

        mov     A, [bmRequestType]
    IFDEF lib.function
        call    is_for_function
        jnz     function_request
        mov     A, [bmRequestType]
    ENDIF
        and     A, TO_HOST
        jnz     .dispatch
        or      A, [wLength]            ; no request that the library handles has OUT data
        or      A, [wLengthHigh]
        jnz     stall
.dispatch:
    IFDEF NO_HUB
        jmp     standard_request
    ELSE
        mov     A, [bmRequestType]
        and     A, KIND_MASK
        jz      standard_request
        jmp     class_request
    ENDIF
.overtaken:
        ret

; Refuses the request. Destroys A.
stall:
        mov     A, MODE_STALL
        USB_WRITE B0_MODE
        ret

; Completes a request that has no data stage. Destroys A.
acknowledge:
        mov     A, MODE_STATUS_IN
        USB_WRITE B0_MODE
        ret
