id: dfrc_radar_channel
label: Radar Channel
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: source
  label: Scene From
  dtype: enum
  default: parameters
  options: [parameters, file]
  option_labels: [Parameters, Scene file]
  hide: part
- id: scene
  label: Scene File
  dtype: file_open
  default: ''
  hide: ${ 'none' if source == 'file' else 'all' }
- id: range_bins
  label: Ranges (bins)
  dtype: raw
  default: '[120, 300.5]'
  hide: ${ 'all' if source == 'file' else 'none' }
- id: dopplers
  label: Dopplers (cycles/pulse)
  dtype: raw
  default: '[0.3, -0.2]'
  hide: ${ 'all' if source == 'file' else 'none' }
- id: snrs_db
  label: SNRs (dB)
  dtype: raw
  default: '[0, -5]'
  hide: ${ 'all' if source == 'file' else 'none' }
- id: range_rates
  label: Range Rates (bins/pulse)
  dtype: raw
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: doppler_rates
  label: Doppler Rates (cycles/pulse^2)
  dtype: raw
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: range_accelerations
  label: Range Accelerations (bins/pulse^2)
  dtype: raw
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: swerling
  label: Swerling Cases (0 to 4)
  dtype: raw
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: cnr_db
  label: CNR (dB, or None)
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' else 'none' }
- id: clutter_band
  label: Clutter Band (cycles/pulse)
  dtype: real
  default: '0.1'
  hide: ${ 'all' if source == 'file' else 'part' if cnr_db is None else 'none' }
- id: clutter_shape
  label: Clutter Shape (K, or None)
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' else 'part' }
- id: leakage_db
  label: Leakage (dB, or None)
  dtype: raw
  default: None
  hide: ${ 'all' if source == 'file' else 'part' if leakage_db is None else 'none' }
- id: leakage_bin
  label: Leakage Delay (bins)
  dtype: real
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: noise_db
  label: Noise Power (dB)
  dtype: real
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: frozen
  label: During a Pulse
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Moving, Frozen]
  hide: ${ 'all' if source == 'file' else 'part' }
- id: pulses
  label: CPI (pulses)
  dtype: real
  default: '50'
  hide: ${ 'all' if source == 'file' else 'part' }
- id: seed
  label: Seed
  dtype: real
  default: '0'
  hide: ${ 'all' if source == 'file' else 'part' }

inputs:
- label: tx
  domain: stream
  dtype: complex
- id: scene
  domain: message
  optional: true

outputs:
- label: rx
  domain: stream
  dtype: complex

asserts:
- ${ hasattr(bank, 'pri') }
- ${ source != 'file' or len(scene) > 0 }
- ${ source == 'file' or (hasattr(range_bins, '__len__') and len(range_bins) == 0) or len({len(v) for v in (range_bins, dopplers, snrs_db, range_rates, swerling, doppler_rates, range_accelerations) if hasattr(v, '__len__') and len(v) != 1} | {len(range_bins) if hasattr(range_bins, '__len__') else 1}) == 1 }
- ${ source == 'file' or all(0 <= r <= 2**20 for r in (range_bins if hasattr(range_bins, '__len__') else [range_bins])) }
- ${ source == 'file' or all(abs(d) <= 1e6 for d in (dopplers if hasattr(dopplers, '__len__') else [dopplers])) }
- ${ source == 'file' or all(abs(s) <= 200 for s in (snrs_db if hasattr(snrs_db, '__len__') else [snrs_db])) }
- ${ source == 'file' or all(abs(r) <= 2**20 for r in (range_rates if hasattr(range_rates, '__len__') else [range_rates])) }
- ${ source == 'file' or all(abs(d) <= 1 for d in (doppler_rates if hasattr(doppler_rates, '__len__') else [doppler_rates])) }
- ${ source == 'file' or all(abs(r or 0) <= 2**20 for r in (range_accelerations if hasattr(range_accelerations, '__len__') else [range_accelerations])) }
- ${ source == 'file' or clutter_shape is None or 0.01 <= clutter_shape <= 1e6 }
- ${ source == 'file' or all(s in range(5) for s in (swerling if hasattr(swerling, '__len__') else [swerling])) }
- ${ source == 'file' or cnr_db is None or -200 <= cnr_db <= 200 }
- ${ source == 'file' or 0 <= clutter_band <= 0.5 }
- ${ source == 'file' or leakage_db is None or -200 <= leakage_db <= 200 }
- ${ source == 'file' or 0 <= leakage_bin <= 2**20 }
- ${ source == 'file' or -200 <= noise_db <= 100 }
- ${ source == 'file' or (1 <= pulses <= 2**40 and pulses == int(pulses)) }
- ${ source == 'file' or (seed >= 0 and seed == int(seed)) }

templates:
  imports: from gnuradio import dfrc
  # The brackets let a list be typed bare, as 1, 2.
  make: |-
    dfrc.radar_channel(
        bank=${bank},
    % if source == 'file':
        scene=${scene},
    % else:
        range_bins=(${range_bins}),
        dopplers=(${dopplers}),
        snrs_db=(${snrs_db}),
        range_rates=(${range_rates}),
        swerling=(${swerling}),
        doppler_rates=(${doppler_rates}),
        range_accelerations=(${range_accelerations}),
        cnr_db=${cnr_db},
        clutter_band=${clutter_band},
        clutter_shape=${clutter_shape},
        leakage_db=${leakage_db},
        leakage_bin=${leakage_bin},
        noise_db=${noise_db},
        frozen=${frozen},
        pulses=${pulses},
        seed=${seed},
    % endif
    )
  callbacks:  # GRC cannot leave one out, so with a scene file each reloads it
  - |-
    % if source == 'file':
    set_scene(${scene})\
    % else:
    set_targets((${range_bins}), (${dopplers}), (${snrs_db}), (${range_rates}), (${swerling}), (${doppler_rates}), (${range_accelerations}))\
    % endif
  - |-
    % if source == 'file':
    set_scene(${scene})\
    % else:
    set_cnr_db(${cnr_db})\
    % endif
  - |-
    % if source == 'file':
    set_scene(${scene})\
    % else:
    set_clutter_band(${clutter_band})\
    % endif
  - |-
    % if source == 'file':
    set_scene(${scene})\
    % else:
    set_clutter_shape(${clutter_shape})\
    % endif
  - |-
    % if source == 'file':
    set_scene(${scene})\
    % else:
    set_leakage(${leakage_db}, ${leakage_bin})\
    % endif
  - |-
    % if source == 'file':
    set_scene(${scene})\
    % else:
    set_noise_db(${noise_db})\
    % endif

documentation: |-
  Simulates the echoes of targets and clutter, the direct leakage and noise.

  Levels are power per sample over the noise, before compression, for pulses of peak amplitude 1. The echoes follow the amplitude sent, and the noise does not. Targets and levels can be tied to sliders; a change takes effect at the start of the next CPI, with no jump in phase.

  Input:
    tx: the transmitted samples, starting on a frame.
    scene (optional): a dictionary or a (key . value) pair of changes, such as {"index": 0, "range_bin": 200} or {"cnr_db": 50}. docs/scenes.md lists the keys.

  Output:
    rx: one received sample for each sample sent, with no added delay.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    Scene From: the parameters below, or a TOML file, which can also hold SI units, the radar equation, several patches of clutter and a measured scene.
    Ranges: each target's round-trip delay in samples. It may be a fraction, or exceed the PRI. [] is no target.
    Dopplers, SNRs, Range Rates, Swerling Cases: one value for each target, or one for all. An approaching target has a positive Doppler and a negative range rate. Swerling 0 is steady.
    Doppler Rates, Range Accelerations: by how much each target's Doppler and range rate grow in a pulse, given likewise.
    CNR: clutter in every gate whose echo ends within the PRI. None is no clutter.
    Clutter Band: the half-width of its flat Doppler spectrum; 0 is still. Give the receiver the same band.
    Clutter Shape: None is Gaussian clutter. A number makes it K-distributed: 10 is nearly Gaussian, and 0.1 very spiky.
    Leakage, Leakage Delay: the direct path from the transmitter. None is no leakage.
    Noise Power: per complex sample; 0 dB is 1. The other levels move with it.
    During a Pulse: whether scatterers keep moving, or are frozen as in the paper.
    CPI: the receiver's. Changes, and Swerling 1 and 3 fading, fall on its boundaries.
    Seed: the same seed gives the same samples.

  While it runs, only these can change: Scene File, Ranges, Dopplers, SNRs, Range Rates, Doppler Rates, Range
  Accelerations, Swerling Cases, CNR, Clutter Band, Clutter Shape, Leakage, Leakage Delay, Noise Power.

file_format: 1
