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
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
  hide: part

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
- id: status
  domain: message
  optional: true

asserts:
- ${ hasattr(bank, 'pri') }
- ${ 8 <= pulses <= 2048 and pulses % 1 == 0 }
- ${ 0 < clutter_band <= 0.45 }
- ${ 0 <= reach <= 32 and reach % 1 == 0 }
- ${ -8 <= clutter_centre <= 8 }
- ${ clutter_centre_mps == 0 or (carrier_hz > 0 and abs(clutter_centre_mps) <= 4 * 299792458 / carrier_hz * sample_rate_hz / bank.pri) }
- ${ sample_rate_hz >= 0 }
- ${ carrier_hz >= 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.clutter_canceller(
        bank=${bank},
        pulses=${pulses},
        clutter_band=${clutter_band},
        reach=${reach},
        remove_tones=${remove_tones},
        blank_bursts=${blank_bursts},
        cancel_phase_noise=${cancel_phase_noise},
        clutter_centre=${clutter_centre},
        clutter_centre_mps=${clutter_centre_mps},
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
    )
  callbacks:
  - set_clutter_band(${clutter_band})
  - set_remove_tones(${remove_tones})
  - set_blank_bursts(${blank_bursts})
  - set_cancel_phase_noise(${cancel_phase_noise})
  - set_sample_rate_hz(${sample_rate_hz})
  - set_carrier_hz(${carrier_hz})
  - set_clutter_centre(${clutter_centre})
  - set_clutter_centre_mps(${clutter_centre_mps})

documentation: |-
  Goes before the Filter Bank. It removes what smears clutter over all Dopplers even with a coherent bank:
  motion during the pulse, the radio's distortion, and still echoes from beyond the frame. It learns them as it
  runs. The clutter itself stays in its band. CPIs that a Pulse Aligner has cancelled in this band pass through.

  Input:
    in: received samples, starting on a frame.
    symbols: the symbol sent in each frame.

  Output:
    out: the cleaned samples. A CPI for which it knew too little is tagged invalid, as still learning.
    symbols: the same symbols, for the Filter Bank.
    status: a dictionary for each CPI that it cleans, with floor_db, near_floor_db, image_db, and a warning
      if the floor is high.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    CPI: the same as the Doppler FFT's.
    Clutter Band: the clutter's Doppler half-width. Use 0.001 for still clutter.
    Clutter Centre: the middle of that band, on a radar that moves. It is positive if the ground approaches.
      Unless it is 0, Clutter Centre (m/s) takes its place. That needs the Sample Rate and the Carrier.
    Sample Rate, Carrier: for a Clutter Centre in m/s; 0 if unknown.
    Reach: how far away still echoes are cancelled.
    Remove Tones, Blank Bursts: take out other people's steady tones and bursts. The status says what went.
    Cancel Phase Noise: read the oscillators' phase noise from the leakage, and take it out. A weak target within
      about a range bin of 0 may then have direction_known false. The status gives the phase noise either way.

  While it runs, only these can change: Clutter Band, Clutter Centre, Sample Rate, Carrier, Remove Tones,
  Blank Bursts, Cancel Phase Noise.

file_format: 1
