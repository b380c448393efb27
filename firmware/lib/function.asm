; Included with COMPOUND or NO_HUB. It runs the function, which is the program's own USB
; device, on the chip's device address A.
;
; The program lists the function's descriptors in its `directory` under FUNCTION,
; and supplies three routines. Each is entered with FUNCTION in X and may destroy A.
;
;   function_request  Handles non-standard requests, and GET_DESCRIPTOR for an
;                     interface. It must end as control.asm describes.
;   function_report   Called when endpoint 1 may be free for a packet: see
;                     can_report and offer_report in report.asm. Keeps X.
;   function_tick     Called every 1.024 ms, unless the chip is suspended.

function_control_interrupt:
        push    A
        push    X
        mov     X, FUNCTION
        jmp     control_interrupt

; Each NAK causes an interrupt, and a host may poll a bulk endpoint without pause. So this
; handler must take less time than a NAK does on the bus, or the main loop would never
; run.
function_report_interrupt:
        push    A
        iord    IO.A1_MODE
        and     A, GOT_ACK
        jnz     .sent
        pop     A
        reti
.sent:  push    X
        mov     X, FUNCTION
        jmp     report_interrupt

; Returns NZ if the request to device X is for function_request. Destroys A.
is_for_function:
    IFDEF COMPOUND
        mov     A, X
        mov     [serving_device], A
        cmp     A, HUB
        jz      .done
    ENDIF
        mov     A, [bmRequestType]
        and     A, KIND_MASK
        jnz     .done
        mov     A, [bRequest]
        xor     A, GET_DESCRIPTOR
        mov     A, 0
        jnz     .test
        mov     A, [bmRequestType]
.test:  and     A, FOR_INTERFACE
.done:  ret
