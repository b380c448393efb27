; The data stage of a control read. X is the device, HUB or FUNCTION, and all routines
; destroy A. A reply is at most 255 bytes long, and is cut to the host's wLength.

; Replies with the byte in A.
reply_byte:
        mov     [X + B0_FIFO], A
        mov     A, 1
        jmp     reply

; Replies with a word whose low byte is in A and whose high byte is 0.
reply_word:
        mov     [X + B0_FIFO], A
        mov     A, 0
        mov     [X + B0_FIFO + 1], A
        mov     A, 2
        jmp     reply

; Replies with the descriptor at reply_page and reply_offset, using its length field.
reply_descriptor:
        call    fill_fifo
        mov     A, [X + B0_FIFO + 1]    ; bDescriptorType
        cmp     A, TYPE_CONFIGURATION
        mov     A, [X + B0_FIFO]        ; bLength
        jnz     reply
        mov     A, [X + B0_FIFO + 2]    ; wTotalLength

; Replies with A bytes. The first packet must be in the FIFO already. Later packets are
; read from where fill_fifo stopped.
reply:
        mov     [X + reply_left], A
        mov     A, [wLengthHigh]
        cmp     A, 0
        jnz     .first_packet
        mov     A, [wLength]
        cmp     A, [X + reply_left]
        jnc     .first_packet
        mov     [X + reply_left], A
.first_packet:
        mov     A, COUNT_DATA1
        mov     [X + reply_toggle], A
        jmp     send_packet

send_next_packet:
        call    fill_fifo
        mov     A, COUNT_DATA1
        xor     [X + reply_toggle], A

; A short packet marks the end of the data, so an empty packet follows a full last one. A
; host that has received wLength bytes skips it and starts the status stage. If wLength is
; 0, the empty packet serves as the status stage.
send_packet:
        mov     A, [X + reply_left]
        sub     A, PACKET_BYTES
        jc      .short
        mov     [X + reply_left], A
        mov     A, STAGE_MORE_DATA
        mov     [X + control_stage], A
        mov     A, PACKET_BYTES
        jmp     .send
.short: mov     A, STAGE_LAST_DATA
        mov     [X + control_stage], A
        mov     A, [X + reply_left]
.send:  or      A, [X + reply_toggle]
        USB_WRITE B0_COUNT
        mov     A, MODE_ACK_IN_STATUS_OUT
        USB_WRITE B0_MODE
        ret

; INDEX takes its page from the instruction, so each page needs code of its own.
MACRO COPY_PROM_BYTE base, offset
        mov     A, [X + reply_offset]
        index   base + offset
        mov     [X + B0_FIFO + offset], A
ENDM

MACRO COPY_PROM_PACKET base
        COPY_PROM_BYTE base, 0
        COPY_PROM_BYTE base, 1
        COPY_PROM_BYTE base, 2
        COPY_PROM_BYTE base, 3
        COPY_PROM_BYTE base, 4
        COPY_PROM_BYTE base, 5
        COPY_PROM_BYTE base, 6
        COPY_PROM_BYTE base, 7
ENDM

; Copies 8 bytes from reply_page and reply_offset to the FIFO, and advances that address.
fill_fifo:
        mov     A, [X + reply_page]
        cmp     A, 1
        jc      .page_0
        jz      .page_1
    IFDEF RAM_DESCRIPTORS
        cmp     A, IN_RAM / 256
        jz      copy_ram_packet
    ENDIF
        COPY_PROM_PACKET 200h
        jmp     advance_reply
.page_1:
        COPY_PROM_PACKET 100h
        jmp     advance_reply
.page_0:
        COPY_PROM_PACKET 000h
advance_reply:
        mov     A, [X + reply_offset]
        add     A, PACKET_BYTES
        mov     [X + reply_offset], A
        jnc     .done
        inc     [X + reply_page]
.done:  ret

    IFDEF RAM_DESCRIPTORS
MACRO COPY_RAM_BYTE offset
        push    X
        mov     X, [scratch]
        mov     A, [X + offset]
        pop     X
        mov     [X + B0_FIFO + offset], A
ENDM

copy_ram_packet:
        mov     A, [X + reply_offset]
        mov     [scratch], A
        COPY_RAM_BYTE 0
        COPY_RAM_BYTE 1
        COPY_RAM_BYTE 2
        COPY_RAM_BYTE 3
        COPY_RAM_BYTE 4
        COPY_RAM_BYTE 5
        COPY_RAM_BYTE 6
        COPY_RAM_BYTE 7
        jmp     advance_reply
    ENDIF
