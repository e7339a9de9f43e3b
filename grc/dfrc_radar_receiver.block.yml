id: dfrc_radar_receiver
label: Radar Receiver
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
- id: pfa
  label: Pfa (per cell)
  dtype: real
  default: 1e-6
- id: clutter_band
  label: Clutter Band (cycles/pulse)
  dtype: real
  default: '0.0'
- id: window
  label: Window
  dtype: enum
  default: "'chebyshev'"
  options: ["'chebyshev'", "'blackman-harris'", "'blackman'", "'hamming'", "'hann'", "'rectangular'"]
  option_labels: [Chebyshev 100 dB, Blackman-Harris, Blackman, Hamming, Hann, Rectangular]
  hide: part
- id: padding
  label: Padding (bins/pulse)
  dtype: real
  default: '1'
  hide: part
- id: cfar
  label: CFAR
  dtype: enum
  default: "'ca'"
  options: ["'ca'", "'go'", "'so'", "'os'"]
  option_labels: [Cell averaging, Greatest of, Smallest of, Ordered statistic]
  hide: part
- id: train
  label: Training (cells a side)
  dtype: real
  default: '0'
  hide: part
- id: guard
  label: Guard (cells a side)
  dtype: real
  default: '0'
  hide: part
- id: align
  label: Alignment
  dtype: enum
  default: "'none'"
  options: ["'none'", "'leakage'"]
  option_labels: [Starts on a frame, From the leakage]
  option_attributes:
    aligner: [0, 1]
- id: with_symbols
  label: Symbols Input
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', Decode the leakage]
  hide: part
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
- id: maps
  label: Map Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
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
- id: clutter_band_mps
  label: Clutter Band (m/s)
  dtype: real
  default: '0'
  hide: part
- id: channels
  label: Channels
  dtype: real
  default: '1'
  hide: ${ 'part' if channels == 1 else 'none' }
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
  hide: ${ 'none' if channels > 1 else 'part' }
- id: separate_clocks
  label: Separate Clocks
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if separate_clocks else 'part' }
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
  hide: ${ not (int(align.aligner) or separate_clocks) }

outputs:
- label: maps
  domain: stream
  dtype: float
  hide: ${ not maps }
- id: detections
  domain: message
  optional: true
- id: status
  domain: message
  optional: true
  hide: ${ not (int(align.aligner) or clutter_band or separate_clocks) }
- id: pdus
  domain: message
  optional: true
  hide: ${ not separate_clocks }

asserts:
- ${ hasattr(bank, 'pri') }
- ${ 2 <= pulses <= 16384 and pulses % 1 == 0 }
- ${ 1e-15 <= pfa <= 0.1 }
- ${ 0 <= clutter_band <= 0.45 }
- ${ 1 <= padding <= 16 and padding % 1 == 0 }
- ${ 0 <= train <= 256 and train % 1 == 0 }
- ${ guard >= 0 and guard % 1 == 0 }
- ${ sample_rate_hz >= 0 }
- ${ carrier_hz >= 0 }
- ${ pulses * padding * bank.pri <= 2**23 }
- ${ 2 * (train + guard) < bank.pri }
- ${ clutter_band == 0 or 8 <= pulses <= 2048 }
- ${ with_symbols or separate_clocks or int(align.aligner) }
- ${ 0 <= reach <= 32 and reach % 1 == 0 }
- ${ clutter_band_mps == 0 or (carrier_hz > 0 and 0 < clutter_band_mps <= 0.225 * 299792458 / carrier_hz * sample_rate_hz / bank.pri) }
- ${ channels in range(1, 9) }
- ${ -8 <= clutter_centre <= 8 }
- ${ clutter_centre_mps == 0 or (carrier_hz > 0 and abs(clutter_centre_mps) <= 4 * 299792458 / carrier_hz * sample_rate_hz / bank.pri) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.radar_receiver(
        bank=${bank},
        pulses=${pulses},
        pfa=${pfa},
        clutter_band=${clutter_band},
        window=${window},
        padding=${padding},
        cfar=${cfar},
        train=${train},
        guard=${guard},
        align=${align},
        with_symbols=${with_symbols},
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
        maps=${maps},
        reach=${reach},
        remove_tones=${remove_tones},
        blank_bursts=${blank_bursts},
        clutter_band_mps=${clutter_band_mps},
        channels=${channels},
        calibration=${calibration},
        separate_clocks=${separate_clocks},
        cancel_phase_noise=${cancel_phase_noise},
        clutter_centre=${clutter_centre},
        clutter_centre_mps=${clutter_centre_mps},
    )
  callbacks:
  - set_bank(${bank})
  - set_pfa(${pfa})
  - set_clutter_band(${clutter_band})
  - set_cfar(${cfar})
  - set_train(${train})
  - set_guard(${guard})
  - set_sample_rate_hz(${sample_rate_hz})
  - set_carrier_hz(${carrier_hz})
  - set_clutter_band_mps(${clutter_band_mps})
  - set_window(${window})
  - set_remove_tones(${remove_tones})
  - set_blank_bursts(${blank_bursts})
  - set_cancel_phase_noise(${cancel_phase_noise})
  - set_clutter_centre(${clutter_centre})
  - set_clutter_centre_mps(${clutter_centre_mps})

documentation: |-
  The whole radar receiver: Pulse Aligner, Clutter Canceller, Filter Bank, Doppler FFT and CFAR Detector.
  The Bank can change to other filters for the same waveforms while it runs; they take over between CPIs.

  Input:
    in: received samples.
    symbols: the symbols sent, from the Transmitter.
    async: a USRP Sink's messages, for the aligner.

  Output:
    maps: linear power, CPI x Padding rows of one PRI each, with Doppler ascending from -0.5.
    detections: one dictionary per CPI, with cpi, valid and a list of targets (range_bin, doppler, snr_db).
      With the aligner or the canceller it also has floor_db, and a warning if the floor is high.
    status: the aligner's state and the floor or, without the aligner, the canceller's floor.
    pdus: with separate clocks, the packets that the pulses carry.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    CPI: pulses in one map.
    Pfa: the chance that noise alone crosses the threshold in one cell.
    Clutter Band: the clutter's Doppler half-width. Above 0 it adds the canceller, and nothing inside is reported.
      Above 0, Clutter Band (m/s) takes its place. That needs the Sample Rate and the Carrier.
    Clutter Centre: the middle of that band, on a radar that moves. It is positive if the ground approaches.
      Unless it is 0, Clutter Centre (m/s) takes its place. That needs the Sample Rate and the Carrier.
      With a centre, what stands still at Doppler 0 is not reported either.
    Window: only Chebyshev and Blackman-Harris hold 70 dB of clutter in its band; they cost 3 dB.
    Padding: Doppler bins per pulse, by zero padding.
    CFAR: the statistic of the training cells, which lie along range.
    Training, Guard: cells on each side; 0 chooses them to suit the bank.
    Alignment: choose the leakage behind a real radio, whose delay is unknown.
    Symbols Input: without it, the aligner decodes the symbols from the leakage.
    Sample Rate, Carrier: they add range_m and velocity_mps to the reports; 0 if unknown.
    Map Output: adds the maps port.
    Reach: how far away the aligner or the canceller cancels still echoes.
    Remove Tones, Blank Bursts: take out other people's steady tones and bursts. The status says what went.
    Channels: the antennas of a line array. Targets are detected on all of them, and gain phase_differences_deg.
    Calibration: a file from 'dfrc calibrate', which adds angle_deg.
    Separate Clocks: the transmitter is another radio. It aligns on the direct path, and takes no symbols.
    Cancel Phase Noise: read the oscillators' phase noise from the leakage, and take it out. A weak target within
      about a range bin of 0 may then have direction_known false. The status gives the phase noise either way.

  While it runs, only these can change: Bank, Pfa, Clutter Band, Clutter Centre, Window, CFAR, Training, Guard,
  Sample Rate, Carrier, Remove Tones, Blank Bursts, Cancel Phase Noise.

file_format: 1
