id: dfrc_clutter_canceller
label: Clutter Canceller
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: pulses
  label: CPI (pulses)
  dtype: real
  default: '50'
- id: clutter_band
  label: Clutter Band (cycles/pulse)
  dtype: real
  default: '0.1'

inputs:
- label: in
  domain: stream
  dtype: complex
- label: symbols
  domain: stream
  dtype: byte

outputs:
- label: out
  domain: stream
  dtype: complex
- label: symbols
  domain: stream
  dtype: byte

asserts:
- ${ hasattr(bank, 'pri') }
- ${ 8 <= pulses <= 2048 and pulses % 1 == 0 }
- ${ 0 < clutter_band <= 0.45 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.clutter_canceller(
        bank=${bank},
        pulses=${pulses},
        clutter_band=${clutter_band},
    )

documentation: |-
  Goes before the Filter Bank. It removes what smears clutter over all Dopplers even with a coherent bank:
  motion during the pulse, and still echoes from up to two PRIs away. The clutter itself stays in its band.

  Input:
    in: received samples, starting on a frame.
    symbols: the symbol sent in each frame.

  Output:
    out: the cleaned samples.
    symbols: the same symbols, for the Filter Bank.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    CPI: the same as the Doppler FFT's.
    Clutter Band: the clutter's Doppler half-width. Use 0.001 for still clutter.

file_format: 1
