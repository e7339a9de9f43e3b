id: dfrc_pulse_aligner
label: Pulse Aligner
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
- id: delay
  label: Fixed Delay (samples, or None)
  dtype: raw
  default: None
  hide: ${ 'part' if delay is None else 'none' }
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: part
- id: max_delay
  label: Longest Search (samples)
  dtype: real
  default: 2**21
  hide: part
- id: remove_leakage
  label: Remove Leakage
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: with_symbols
  label: Symbols Input
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', Decode the leakage]
  hide: part
- id: clutter_band
  label: Clutter Band (cycles/pulse)
  dtype: real
  default: '0.0'
  hide: ${ 'none' if clutter_band else 'part' }
- id: reach
  label: Reach (PRIs)
  dtype: real
  default: '4'
  hide: part
- id: remove_tones
  label: Remove Tones
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: blank_bursts
  label: Blank Bursts
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: channels
  label: Channels
  dtype: real
  default: '1'
  hide: ${ 'part' if channels == 1 else 'none' }
- id: separate_clocks
  label: Separate Clocks
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if separate_clocks else 'part' }
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
  hide: part
- id: cancel_phase_noise
  label: Cancel Phase Noise
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: clutter_centre
  label: Clutter Centre (cycles/pulse)
  dtype: real
  default: '0'
  hide: ${ 'none' if clutter_centre else 'part' }
- id: clutter_centre_mps
  label: Clutter Centre (m/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if clutter_centre_mps else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ int(channels) if channels in range(1, 9) else 1 }
- label: symbols
  domain: stream
  dtype: byte
  hide: ${ separate_clocks or not with_symbols }
- id: async
  domain: message
  optional: true

outputs:
- label: frames
  domain: stream
  dtype: complex
  multiplicity: ${ int(channels) if channels in range(1, 9) else 1 }
- label: symbols
  domain: stream
  dtype: byte
- id: status
  domain: message
  optional: true

asserts:
- ${ hasattr(bank, 'pri') }
- ${ pulses >= 1 and pulses % 1 == 0 }
- ${ pulses * bank.pri <= 2**23 }
- ${ delay is None or abs(delay) <= 2**48 }
- ${ delay is None or with_symbols }
- ${ sample_rate_hz >= 0 }
- ${ 0 <= max_delay <= 2**32 and max_delay % 1 == 0 }
- ${ 0 <= clutter_band <= 0.45 }
- ${ clutter_band == 0 or 8 <= pulses <= 2048 }
- ${ 0 <= reach <= 32 and reach % 1 == 0 }
- ${ channels in range(1, 9) }
- ${ carrier_hz >= 0 }
- ${ delay is None or (channels == 1 and not separate_clocks) }
- ${ -8 <= clutter_centre <= 8 }
- ${ clutter_centre_mps == 0 or (carrier_hz > 0 and abs(clutter_centre_mps) <= 4 * 299792458 / carrier_hz * sample_rate_hz / bank.pri) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.pulse_aligner(
        bank=${bank},
        pulses=${pulses},
        delay=${delay},
        sample_rate_hz=${sample_rate_hz},
        max_delay=${max_delay},
        remove_leakage=${remove_leakage},
        with_symbols=${with_symbols},
        clutter_band=${clutter_band},
        reach=${reach},
        remove_tones=${remove_tones},
        blank_bursts=${blank_bursts},
        channels=${channels},
        separate_clocks=${separate_clocks},
        carrier_hz=${carrier_hz},
        cancel_phase_noise=${cancel_phase_noise},
        clutter_centre=${clutter_centre},
        clutter_centre_mps=${clutter_centre_mps},
    )
  callbacks:
  - set_clutter_band(${clutter_band})
  - set_remove_tones(${remove_tones})
  - set_blank_bursts(${blank_bursts})
  - set_cancel_phase_noise(${cancel_phase_noise})
  - set_clutter_centre(${clutter_centre})
  - set_clutter_centre_mps(${clutter_centre_mps})

documentation: |-
  Lines a radio's received stream up with its own pulses. The direct leakage from the transmitter marks range 0,
  to a fraction of a sample, and is checked in every pulse. After an overflow, an underflow or a slip the
  CPIs that it touched are marked invalid, and the aligner locks again. It follows the carrier offset and
  the gain, corrects the receiver's image and DC, and does the Clutter Canceller's work.

  Input:
    in: the radio's samples. rx_time tags, where there are some, tell it how many were lost.
    symbols: the symbols sent, from the Transmitter.
    async: a USRP Sink's async_msgs.

  Output:
    frames: whole CPIs, a PRI a frame. An invalid CPI is zeros, with a dfrc_invalid tag that says why.
    symbols: one for each frame.
    status: a dictionary per CPI, with locked, delay_samples, leakage_db, clipping, floor_db, near_floor_db,
      carrier_offset, image_db, and a warning if the floor is high.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    CPI: the same as in the blocks that follow.
    Fixed Delay: from the first sample received to the first pulse. None takes it from the leakage.
    Sample Rate: turns rx_time tags into samples. 0 takes it from the rx_rate tags.
    Longest Search: how long to look for the leakage before reporting CPIs as invalid. The search goes on.
    Remove Leakage: take it off the map, so that it does not show as a target. Its distortion goes either way.
    Symbols Input: without it, the symbols are decoded from the leakage.
    Clutter Band: the clutter's Doppler half-width, as in the blocks that follow. 0 measures it.
    Clutter Centre: the middle of that band, on a radar that moves. It is positive if the ground approaches.
      Unless it is 0, Clutter Centre (m/s) takes its place. That needs the Sample Rate and the Carrier.
    Reach: how far away still echoes are cancelled.
    Remove Tones, Blank Bursts: take out other people's steady tones and bursts. The status says what went.
    Channels: the antennas of a line array. They share the alignment, and leave with phases relative to their leakage.
    Separate Clocks: the transmitter is another radio. Its carrier and sample rate are undone, and its symbols decoded.
    Carrier: with the Sample Rate, it widens the search for a separate clock beyond 0.08 cycles per sample.
    Cancel Phase Noise: read the oscillators' phase noise from the leakage, and take it out. A weak target within
      about a range bin of 0 may then have direction_known false. The status gives the phase noise either way.

  While it runs, only these can change: Clutter Band, Clutter Centre, Remove Tones, Blank Bursts, Cancel Phase Noise.

file_format: 1
