id: dfrc_cfar_detector
label: CFAR Detector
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
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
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
- label: maps
  domain: stream
  dtype: complex

outputs:
- id: detections
  domain: message
  optional: true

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
- ${ -8 <= clutter_centre <= 8 }
- ${ clutter_centre_mps == 0 or (carrier_hz > 0 and abs(clutter_centre_mps) <= 4 * 299792458 / carrier_hz * sample_rate_hz / bank.pri) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.cfar_detector(
        bank=${bank},
        pulses=${pulses},
        pfa=${pfa},
        clutter_band=${clutter_band},
        window=${window},
        padding=${padding},
        cfar=${cfar},
        train=${train},
        guard=${guard},
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
        clutter_centre=${clutter_centre},
        clutter_centre_mps=${clutter_centre_mps},
    )
  callbacks:
  - set_pfa(${pfa})
  - set_clutter_band(${clutter_band})
  - set_cfar(${cfar})
  - set_train(${train})
  - set_guard(${guard})
  - set_sample_rate_hz(${sample_rate_hz})
  - set_carrier_hz(${carrier_hz})
  - set_clutter_centre(${clutter_centre})
  - set_clutter_centre_mps(${clutter_centre_mps})

documentation: |-
  Finds the targets on each map, and reports each once, finer than a bin.
  CPI, Window and Padding must be the Doppler FFT's.

  Input:
    maps: complex maps from the Doppler FFT.

  Output:
    detections: one dictionary per CPI, with cpi, valid and a list of targets (range_bin, doppler, snr_db).

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    CPI: pulses in one map.
    Pfa: the chance that noise alone crosses the threshold in one cell.
    Clutter Band: the clutter's Doppler half-width. Nothing inside it is reported.
    Clutter Centre: the middle of that band, on a radar that moves. It is positive if the ground approaches.
      Unless it is 0, Clutter Centre (m/s) takes its place. That needs the Sample Rate and the Carrier.
      With a centre, what stands still at Doppler 0 is not reported either.
    Window: only Chebyshev and Blackman-Harris hold 70 dB of clutter in its band; they cost 3 dB.
    Padding: Doppler bins per pulse, by zero padding.
    CFAR: the statistic of the training cells, which lie along range.
    Training, Guard: cells on each side; 0 chooses them to suit the bank.
    Sample Rate, Carrier: they add range_m and velocity_mps to the reports; 0 if unknown.

  While it runs, only these can change: Pfa, Clutter Band, Clutter Centre, CFAR, Training, Guard, Sample Rate, Carrier.

file_format: 1
