id: dfrc_recording_source
label: Recording Source
category: '[DFRC]'
flags: [python]

parameters:
- id: path
  label: Recording
  dtype: file_open
  default: run.sigmf-meta
- id: bank
  label: Bank
  dtype: raw
  default: bank
  hide: part
- id: with_symbols
  label: Symbols Output
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: datatype
  label: Raw Sample Type
  dtype: string
  default: ''
  hide: part
- id: channel
  label: Channel
  dtype: real
  default: '0'
  hide: part
- id: channels
  label: Channels in File
  dtype: real
  default: '1'
  hide: part
- id: all_channels
  label: All Channels
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: variable
  label: MATLAB Variable
  dtype: string
  default: ''
  hide: part

outputs:
- label: samples
  domain: stream
  dtype: complex
  multiplicity: ${ int(channels) if all_channels and channels in range(1, 9) else 1 }
- label: symbols
  domain: stream
  dtype: byte
  hide: ${ not with_symbols }

asserts:
- ${ bank is None or hasattr(bank, "pri") }
- ${ len(path) > 0 }
- ${ 0 <= channel < 4096 and channel == int(channel) }
- ${ 1 <= channels <= 4096 and channels == int(channels) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.recording_source(
        path=${path},
        bank=${bank},
        datatype=${datatype},
        channel=${ "'all'" if all_channels == 'True' else channel },
        channels=${channels},
        variable=${variable},
        with_symbols=${with_symbols})

documentation: |-
  Replays a recording once, as fast as it is taken. For real time, add a Throttle.

  Input: none.

  Output:
    samples: complex, with integers scaled to ±1. The tags that a Recorder stored come back where they were. Samples that another tool lost become zeros, and their CPIs are marked invalid.
    symbols: the symbols that a Recorder or 'dfrc simulate' stored.

  Parameters:
    Recording: either file of a SigMF pair, an archive, a WAV, .npy, .mat, CSV or File Meta Sink file, or a raw .cf32, .ci16 or .cu8 file.
    Bank: gives the frame length for marking gaps; it may be None. The bank of a recorded run is NAME.dfrc-bank.npz, which a Bank block can load.
    Symbols Output: choose No for a recording that holds no symbols.
    Raw Sample Type: such as ci16 or cf32_be, where the end of a raw file's name does not tell.
    Channel: which channel, from 0.
    All Channels: gives an output for each instead.
    Channels in File: needed for a raw file that interleaves several, and for All Channels.
    MATLAB Variable: the array to read, if a .mat file has several.

  No parameter can change while it runs.

file_format: 1
