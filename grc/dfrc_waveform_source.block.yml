id: dfrc_waveform_source
label: Waveform Source
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: amplitude
  label: Amplitude (peak)
  dtype: real
  default: '1.0'
- id: idle
  label: Idle Symbols
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: seed
  label: Seed
  dtype: real
  default: '0'
  hide: part
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: part

inputs:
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
  optional: true

asserts:
- ${ hasattr(bank, 'pri') }
- ${ amplitude >= 0 }
- ${ seed >= 0 and seed == int(seed) }
- ${ sample_rate_hz >= 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.waveform_source(
        bank=${bank},
        amplitude=${amplitude},
        idle=${idle},
        seed=${seed},
        sample_rate_hz=${sample_rate_hz},
    )
  callbacks:
  - set_amplitude(${amplitude})

documentation: |-
  Sends one of the bank's waveforms in each pulse.

  Input:
    symbols: one byte per pulse, from 0 to K - 1.

  Output:
    out: one PRI of samples per symbol: the pulse, then zeros.
    symbols: the symbol of each pulse, for the radar receiver.

  Parameters:
    Bank: the Bank variable. Both ends of a link need the same waveforms and PRI.
    Amplitude: the largest magnitude of a sample. It can change while running.
    Idle Symbols: send random symbols whenever there is nothing else, so that the radar never stops.
    Seed: of the idle symbols.
    Sample Rate: the radio's. With idle symbols the block stays a quarter of a second ahead, so that a pause of
      Python does not starve the radio. In a simulation use 0, and typed text goes out at once.

  While it runs, only these can change: Amplitude.

file_format: 1
