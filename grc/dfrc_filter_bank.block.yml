id: dfrc_filter_bank
label: Filter Bank
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank

inputs:
- label: in
  domain: stream
  dtype: complex
- label: symbols
  domain: stream
  dtype: byte

outputs:
- label: profiles
  domain: stream
  dtype: complex

asserts:
- ${ hasattr(bank, 'pri') }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.filter_bank(
        bank=${bank},
    )

documentation: |-
  Compresses each frame with the filter of the waveform that it carries.

  Input:
    in: received samples, starting on a frame.
    symbols: the symbol sent in each frame.

  Output:
    profiles: one PRI of range bins per pulse. Bin r is a round-trip delay of r samples.

  Parameters:
    Bank: the Bank variable that the transmitter uses.

  No parameter can change while it runs.

file_format: 1
