id: dfrc_tracker
label: Tracker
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
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
- id: confirm_hits
  label: Confirm (hits)
  dtype: real
  default: '3'
  hide: part
- id: confirm_cpis
  label: Confirm Within (CPIs)
  dtype: real
  default: '5'
  hide: part
- id: coast
  label: Coast (CPIs)
  dtype: real
  default: '8'
- id: agility
  label: Agility (cells/CPI^2)
  dtype: raw
  default: None
  hide: part

inputs:
- id: detections
  domain: message

outputs:
- id: tracks
  domain: message
  optional: true

asserts:
- ${ hasattr(bank, 'pri') }
- ${ 2 <= pulses <= 16384 and pulses % 1 == 0 }
- ${ sample_rate_hz >= 0 }
- ${ carrier_hz >= 0 }
- ${ 1 <= confirm_hits <= confirm_cpis <= 100 }
- ${ confirm_hits % 1 == 0 and confirm_cpis % 1 == 0 }
- ${ 0 <= coast <= 1000 and coast % 1 == 0 }
- ${ agility is None or 0 <= agility <= 10 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.tracker(
        bank=${bank},
        pulses=${pulses},
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
        confirm_hits=${confirm_hits},
        confirm_cpis=${confirm_cpis},
        coast=${coast},
        agility=${agility},
    )
  callbacks:
  - set_confirm_hits(${confirm_hits})
  - set_confirm_cpis(${confirm_cpis})
  - set_coast(${coast})
  - set_agility(${agility})

documentation: |-
  Turns detections into numbered tracks, one for each object. Limbs, wheels and rotors go with their body, and what only vibrates or flickers gets no track. A track keeps its number through missed detections, invalid CPIs, crossings and short stops.

  Input:
    detections: from the Radar Receiver or the CFAR Detector.

  Output:
    tracks: one dictionary per CPI, with cpi, valid and a list of tracks (id, range_bin, doppler, snr_db, bins_per_cpi, age_cpis, coasting, unfolded_doppler, doppler_spread). A track whose last detection had a doppler_rate has one too. One has direction_known false until a detection of known direction, or its range rate, settles the sign of its Doppler.

  Parameters:
    Bank, CPI: as in the receiver. They give the size of a resolution cell.
    Sample Rate, Carrier: they add range_m, velocity_mps and the other keys in SI units, let an aliased speed be unfolded, and tell the Tracker how people and cars move on this radar; 0 if unknown.
    Confirm, Confirm Within: a track gets its number after this many detections in its first so many CPIs. One that could be a part of a stronger object takes longer.
    Coast: valid CPIs in a row without a detection that a track outlives. Invalid CPIs do not count.
    Agility: leave it at None, and each track finds out whether it moves steadily, as a vehicle does or as a person does. A number is the RMS acceleration of every target, apart from what the detector measures.

  While it runs, only these can change: Confirm, Confirm Within, Coast, Agility.

file_format: 1
