; Endpoint 1 IN, with its data toggle and its halt. A packet on it is called a report. On
; the hub it is the status change endpoint (USB 1.1, 11.13.4). X is the device, HUB or
; FUNCTION, and all routines destroy A.

    IFNDEF NO_HUB
hub_report_interrupt:
        push    A
        push    X
        mov     X, HUB
    ENDIF
report_interrupt:
        USB_READ B1_MODE
        and     A, GOT_ACK
        jz      leave_interrupt         ; a NAK interrupts too
        call    withdraw_report
        call    next_report
        jmp     leave_interrupt

; Clears the halt and the toggle, or turns the endpoint off if unconfigured.
restart_reports:
        mov     A, [X + configuration]
        cmp     A, 0
        jz      .have_mode              ; MODE_DISABLE is 0
        mov     A, MODE_NAK_IN
.have_mode:
        mov     [X + report_rest_mode], A
        USB_WRITE B1_MODE
        mov     A, 0
        mov     [X + report_toggle], A

; The endpoint is free, so let the device queue its next report.
next_report:
    IFDEF NO_HUB
        jmp     function_report
    ELSE
    IFDEF COMPOUND
        mov     A, X
        cmp     A, HUB
        jnz     function_report
    ENDIF

; Makes the hub's endpoint agree with change_bitmap. A change is reported at
; every poll until the host clears it, and never after. X is HUB.
report_changes:
        mov     A, [change_bitmap]
        cmp     A, 0
        jz      withdraw_report
        mov     [B1_FIFO], A            ; a single byte is safe to replace while it is queued
        mov     A, 1
    ENDIF

; Queues the first A bytes of the FIFO for the host, unless can_report returns NZ.
offer_report:
        mov     [scratch], A
        call    can_report
        jnz     .done
        mov     A, [scratch]
        or      A, [X + report_toggle]
        USB_WRITE B1_COUNT
        mov     A, MODE_ACK_IN
        USB_WRITE B1_MODE
.done:  ret

; Returns Z if the endpoint can take a report, and NZ if it is disabled, halted or still
; holds the last report. When the host has read that one, next_report is called.
can_report:
        USB_READ B1_MODE
        cmp     A, MODE_NAK_IN
        ret

halt_reports:
        mov     A, MODE_STALL_BIT | MODE_ACK_IN
        mov     [X + report_rest_mode], A

; Cancels any queued report. If the host has already ACKed it, flips the data toggle.
;
; Writing the mode register clears GOT_ACK, and this endpoint has no lock. So an ACK
; between the read and the write is missed, and the toggle is not flipped. The host then
; discards the next report as a repeat, and gets it at the following poll. The read and
; the write are therefore as close together as possible.
withdraw_report:
        mov     A, [X + report_rest_mode]
        push    X
    IFDEF COMPOUND
        swap    A, X
        cmp     A, HUB
        jz      .hub
        iord    B1_MODE - B_ADDRESS + A_ADDRESS
        swap    A, X
        iowr    B1_MODE - B_ADDRESS + A_ADDRESS
        jmp     .count
    ELSE
        mov     X, A
    ENDIF
.hub:   iord    B1_MODE - B_ADDRESS + lib.root_address
        swap    A, X
        iowr    B1_MODE - B_ADDRESS + lib.root_address
.count: mov     A, X
        pop     X
        and     A, GOT_ACK
        jz      .done
        mov     A, COUNT_DATA1
        xor     [X + report_toggle], A
.done:  ret
