; The standard requests (USB 1.1, 9.4), for a self-powered device with one configuration,
; one interface, one IN endpoint and an optional OUT endpoint. X is the device, HUB or
; FUNCTION.

; Puts device X in the default state, except for its address register. Destroys A.
reset_device:
        mov     A, 0
        mov     [X + device_address], A
        mov     [X + configuration], A
        mov     [X + remote_wakeup], A
        mov     [X + control_stage], A
        USB_READ B0_MODE                ; reading the register unlocks it
        call    stall                   ; stall everything except a SETUP
    IFDEF OUT_ENDPOINT
        call    restart_out
    ENDIF
        jmp     restart_reports

        ON_ONE_PAGE 40
standard_request:
        mov     A, [bRequest]
        cmp     A, SET_INTERFACE + 1
        jnc     stall
        asl     A
        jacc    .table
.table: jmp     get_status
        jmp     clear_feature
        jmp     stall
        jmp     set_feature
        jmp     stall
        jmp     set_address
        jmp     get_descriptor
        jmp     stall                   ; SET_DESCRIPTOR
        jmp     get_configuration
        jmp     set_configuration
        jmp     get_interface
        jmp     set_interface

get_status:
        mov     A, [wValue]
        or      A, [wValueHigh]
        or      A, [wIndexHigh]
        jnz     stall
        mov     A, [bmRequestType]
        cmp     A, TO_HOST | FOR_ENDPOINT
        jz      .endpoint
        cmp     A, TO_HOST | FOR_INTERFACE
        jz      .interface
        cmp     A, TO_HOST | FOR_DEVICE
        jnz     stall
        REQUIRE wIndex, 0
        mov     A, [X + remote_wakeup]
        or      A, IS_SELF_POWERED
        jmp     reply_word
.interface:
        call    names_interface
        jnz     stall
        jmp     .zero
.endpoint:
        call    names_endpoint_0
        jz      .zero
    IFDEF OUT_ENDPOINT
        call    names_endpoint_2
        jz      get_out_status
    ENDIF
        call    names_endpoint_1
        jnz     stall
        mov     A, [X + report_rest_mode]
        and     A, MODE_STALL_BIT
        jz      .zero
        mov     A, IS_HALTED
        jmp     reply_word
.zero:  mov     A, 0
        jmp     reply_word

clear_feature:
        call    names_wakeup
        jnz     .halt
        mov     A, 0
        mov     [X + remote_wakeup], A
        jmp     acknowledge
.halt:  call    names_halt
        jnz     stall
        call    names_endpoint_0        ; which is never halted
        jz      acknowledge
    IFDEF OUT_ENDPOINT
        call    names_endpoint_2
        jz      clear_out_halt
    ENDIF
        call    names_endpoint_1
        jnz     stall
        call    restart_reports
        jmp     acknowledge

set_feature:
        call    names_wakeup
        jnz     .halt
        mov     A, IS_WAKEUP_ENABLED
        mov     [X + remote_wakeup], A
        jmp     acknowledge
.halt:  call    names_halt
        jnz     stall
    IFDEF OUT_ENDPOINT
        call    names_endpoint_2
        jz      set_out_halt
    ENDIF
        call    names_endpoint_1
        jnz     stall
        call    halt_reports
        jmp     acknowledge

; The address changes only after the status stage, in serve_control.
set_address:
        mov     A, [wValue]
        and     A, ADDRESS_ENABLE       ; not 0 if the address is over 127
        or      A, [X + configuration]
        call    is_plain_write
        jnz     stall
        mov     A, [wValue]
        mov     [X + new_address], A
        mov     A, STAGE_NEW_ADDRESS
        mov     [X + control_stage], A
        jmp     acknowledge

; Searches the program's `directory` of descriptors. A string's language id is ignored.
get_descriptor:
        REQUIRE bmRequestType, TO_HOST | FOR_DEVICE
        mov     A, 0
.entry: mov     [scratch], A
        index   directory
        cmp     A, [wValueHigh]
        jnz     .next
        mov     A, [scratch]
        index   directory + 1
        cmp     A, [wValue]
    IFDEF COMPOUND
        jnz     .next
        mov     A, [scratch]
        index   directory + 2
        cmp     A, [serving_device]
    ENDIF
        jz      .found
.next:  mov     A, [scratch]
        add     A, DIRECTORY_ENTRY_BYTES
        cmp     A, directory_end - directory
        jc      .entry
        jmp     stall
.found: mov     A, [scratch]
        index   directory + 3
        mov     [X + reply_page], A
        mov     A, [scratch]
        index   directory + 4
        mov     [X + reply_offset], A
        jmp     reply_descriptor

get_configuration:
        mov     A, [bmRequestType]
        xor     A, TO_HOST | FOR_DEVICE
        or      A, [wValue]
        call    has_no_index
        jnz     stall
        mov     A, [X + configuration]
        jmp     reply_byte

; Setting any configuration, even the current one, turns a hub's ports off (11.5.1.2).
set_configuration:
        mov     A, [wValue]
        and     A, ~CONFIGURATION_VALUE
        call    is_plain_write
        jnz     stall
        mov     A, [wValue]
        mov     [X + configuration], A
    IFDEF COMPOUND
        mov     A, X
        cmp     A, HUB
        jnz     .endpoint
    ENDIF
    IFNDEF NO_HUB
        call    reset_ports
        mov     X, HUB
    ENDIF
.endpoint:
    IFDEF OUT_ENDPOINT
        call    restart_out
    ENDIF
        call    restart_reports
        jmp     acknowledge

get_interface:
        REQUIRE bmRequestType, TO_HOST | FOR_INTERFACE
        call    names_interface
        jnz     stall
        mov     A, 0
        jmp     reply_byte

set_interface:
        REQUIRE bmRequestType, FOR_INTERFACE
        call    names_interface
        jnz     stall
    IFDEF OUT_ENDPOINT
        call    restart_out
    ENDIF
        call    restart_reports
        jmp     acknowledge

; Tests of the setup packet. Each returns Z if the test holds, and destroys A.

names_wakeup:
        mov     A, [wValue]
        xor     A, DEVICE_REMOTE_WAKEUP
; Tests that A is 0, that this is a standard OUT request to the device, and has_no_index.
is_plain_write:
        or      A, [bmRequestType]
; Tests that A, wIndex and the high byte of wValue are all 0.
has_no_index:
        or      A, [wIndex]
        or      A, [wIndexHigh]
        or      A, [wValueHigh]
        ret

names_halt:
        mov     A, [bmRequestType]
        xor     A, FOR_ENDPOINT
        or      A, [wValue]             ; ENDPOINT_HALT is 0
        or      A, [wValueHigh]
        or      A, [wIndexHigh]
        ret

; The interface and endpoint 1 exist only while the device is configured.
names_interface:
        mov     A, [X + configuration]
        xor     A, CONFIGURATION_VALUE
        or      A, [wValue]
        jmp     has_no_index

names_endpoint_0:
        mov     A, [wIndex]
        and     A, ~TO_HOST
        ret

names_endpoint_1:
        mov     A, [X + configuration]
        cmp     A, CONFIGURATION_VALUE
        jnz     .done
        mov     A, [wIndex]
        cmp     A, ENDPOINT_1_IN
.done:  ret
