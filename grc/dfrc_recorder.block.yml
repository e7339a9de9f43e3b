id: dfrc_recorder
label: Recorder
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: path
  label: Recording
  dtype: file_save
  default: run.sigmf-meta
- id: with_symbols
  label: Symbols Input
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: aligned
  label: Samples Are
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [Frame-aligned, Raw from a radio]
- id: pulses
  label: Pulses per CPI
  dtype: real
  default: '50'
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
- id: channels
  label: Channels
  dtype: real
  default: '1'
  hide: ${ 'part' if channels == 1 else 'none' }

inputs:
- label: samples
  domain: stream
  dtype: complex
  multiplicity: ${ int(channels) if channels in range(1, 9) else 1 }
- label: symbols
  domain: stream
  dtype: byte
  hide: ${ not with_symbols }

asserts:
- ${ hasattr(bank, "pri") }
- ${ len(path) > 0 }
- ${ pulses >= 1 and pulses == int(pulses) }
- ${ 0 <= sample_rate_hz <= 1e12 }
- ${ 0 <= carrier_hz <= 1e12 }
- ${ channels in range(1, 9) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.recorder(
        bank=${bank},
        path=${path},
        with_symbols=${with_symbols},
        aligned=${aligned},
        pulses=${pulses},
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
        channels=${channels},
    )

documentation: |-
  Stores a run as SigMF, with its symbols, bank and gaps, so that a replay gives the same detections. It replaces an older recording of that name. One that is cut short by a kill or a full disk still opens.

  Input:
    samples: received samples, from before or after the Pulse Aligner. Their rx_time and invalid tags are stored.
    symbols: the symbols sent, from the same side of the Pulse Aligner. They may run ahead of the samples or behind them.

  Output: none.

  Parameters:
    Bank: the bank in use.
    Recording: the name of the SigMF pair. A name that ends in .cf32 gets the samples alone.
    Symbols Input: choose No where the symbols are not known.
    Samples Are: frame-aligned after the Pulse Aligner or a Radar Channel; raw before the Pulse Aligner.
    Pulses per CPI: stored for the replay.
    Sample Rate, Carrier: stored for ranges and velocities; 0 is unknown.
    Channels: how many are interleaved in the one file.

  No parameter can change while it runs.

file_format: 1
