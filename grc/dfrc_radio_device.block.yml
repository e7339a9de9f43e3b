id: dfrc_radio_device
label: Radio Device
category: '[DFRC]'
flags: [throttle, python]

parameters:
- id: driver
  label: Driver
  dtype: enum
  default: "'uhd'"
  options: ["'uhd'", "'soapy'", "'pluto'", "'wide_pluto'"]
  option_labels: [USRP, SoapySDR, Pluto, Pluto (70 MHz to 6 GHz)]
- id: device
  label: Device
  dtype: string
  default: ''
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 2.45e9
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: 2e6
- id: transmit
  label: Transmit
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: tx_gain_db
  label: TX Gain (dB)
  dtype: raw
  default: None
  hide: ${ 'none' if transmit else 'all' }
- id: rx_gain_db
  label: RX Gain (dB)
  dtype: real
  default: '20'
- id: tx_channel
  label: TX Channel
  dtype: real
  default: '0'
  hide: ${ 'part' if transmit else 'all' }
- id: rx_channel
  label: RX Channel
  dtype: real
  default: '0'
  hide: part
- id: tx_antenna
  label: TX Antenna
  dtype: string
  default: ''
  hide: ${ 'part' if transmit else 'all' }
- id: rx_antenna
  label: RX Antenna
  dtype: string
  default: ''
  hide: part
- id: receive
  label: Receive
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: channels
  label: Channels
  dtype: real
  default: '1'
  hide: ${ 'part' if channels == 1 else 'none' }

inputs:
- label: tx
  domain: stream
  dtype: complex
  hide: ${ not transmit }

outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ int(channels) if channels in range(1, 9) else 1 }
  hide: ${ not receive }
- id: async_msgs
  domain: message
  optional: true

asserts:
- ${ 1 <= carrier_hz <= 1e12 }
- ${ 1 <= sample_rate_hz <= 1e10 }
- ${ tx_gain_db is None or -200 <= tx_gain_db <= 200 }
- ${ -200 <= rx_gain_db <= 200 }
- ${ tx_channel in range(64) and rx_channel in range(64) }
- ${ channels in range(1, 9) }
- ${ transmit or receive }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.radio_device(
        driver=${driver},
        carrier_hz=${carrier_hz},
        sample_rate_hz=${sample_rate_hz},
        device=${device},
        tx_gain_db=${tx_gain_db},
        rx_gain_db=${rx_gain_db},
        tx_channel=${tx_channel},
        rx_channel=${rx_channel},
        tx_antenna=${tx_antenna},
        rx_antenna=${rx_antenna},
        transmit=${transmit},
        receive=${receive},
        channels=${channels},
    )
  callbacks:
  - set_tx_gain_db(${tx_gain_db})
  - set_rx_gain_db(${rx_gain_db})

documentation: |-
  A real radio's sink and source, set up for a radar: no AGC, no IQ or DC tracking, and a filter that passes the
  pulses. It refuses a setting that the radio cannot do, where the driver would clip it in silence. If no sample
  comes within a few seconds, it says so and stops the flowgraph. It has not been tried on hardware.

  For a timed start on a USRP, call self.<id>.arm() in a Python Snippet that runs after the initialisation.

  Input:
    tx: the samples to send, from the Transmitter.

  Output:
    rx: the samples received, for the Radar Receiver or the Data Receiver.
    async_msgs: a USRP's underflow reports, for the Radar Receiver's async.

  Parameters:
    Driver: gr-uhd, gr-soapy or gr-iio. Choose the last only for a Pluto that has been set to tune so far.
    Device: the driver's device arguments, such as driver=lime, or a Pluto's URI. Empty takes the first found.
    Carrier: a frequency that you may transmit on.
    Sample Rate: one that the radio can do exactly. If it cannot, the error names the nearest.
    Transmit: No opens the receiver alone.
    TX Gain, RX Gain: None is a low transmit gain. A Pluto's runs from -89.75 to 0. They can change while
      running; a gain out of range is then refused with a warning.
    TX Channel, RX Channel, TX Antenna, RX Antenna: not for a Pluto. An empty antenna is the driver's default.
    Receive: No opens the transmitter alone, as a HackRF needs.
    Channels: how many receivers, from RX Channel on. With two, a B210 also gets its second transmitter, which sends zeros.

  While it runs, only these can change: TX Gain, RX Gain.

file_format: 1
