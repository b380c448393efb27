; The descriptors that all hubs built on this library share. Table and section numbers are
; those of USB 1.1.

configuration_descriptor:                       ; table 9-8
        DB      .interface - configuration_descriptor ; bLength
        DB      TYPE_CONFIGURATION              ; bDescriptorType
        DWL     .end - configuration_descriptor ; wTotalLength
        DB      1                               ; bNumInterfaces
        DB      CONFIGURATION_VALUE             ; bConfigurationValue
        DB      0                               ; iConfiguration
        DB      11100000b                       ; bmAttributes: self-powered, remote wake-up
        DB      (BOARD.CURRENT_MA + 1) / 2      ; MaxPower, in units of 2 mA
.interface:                                     ; table 9-9
        DB      .endpoint - .interface          ; bLength
        DB      TYPE_INTERFACE                  ; bDescriptorType
        DB      0                               ; bInterfaceNumber
        DB      0                               ; bAlternateSetting
        DB      1                               ; bNumEndpoints
        DB      CLASS_HUB                       ; bInterfaceClass
        DB      0                               ; bInterfaceSubClass
        DB      0                               ; bInterfaceProtocol
        DB      0                               ; iInterface
.endpoint:                                      ; table 9-10
        DB      .end - .endpoint                ; bLength
        DB      TYPE_ENDPOINT                   ; bDescriptorType
        DB      ENDPOINT_1_IN                   ; bEndpointAddress
        DB      3                               ; bmAttributes: interrupt
        DWL     1                               ; wMaxPacketSize
        DB      255                             ; bInterval, in ms
.end:

hub_descriptor:                                 ; section 11.15.2.1
        DB      .end - hub_descriptor           ; bDescLength
        DB      TYPE_HUB                        ; bDescriptorType
        DB      PORT_COUNT                      ; bNbrPorts
        DWL     HUB_CHARACTERISTICS             ; wHubCharacteristics: power and over-current by port
        DB      (BOARD.POWER_GOOD_MS + 1) / 2   ; bPwrOn2PwrGood, in units of 2 ms
        DB      BOARD.CURRENT_MA                ; bHubContrCurrent, in mA
        DB      FIXED_PORTS                     ; DeviceRemovable
        DB      FFh                             ; PortPwrCtrlMask
.end:

languages:
        DB      .end - languages, TYPE_STRING
        DWL     0409h                           ; English (United States)
.end:
