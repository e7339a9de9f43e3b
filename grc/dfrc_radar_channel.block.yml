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
  options: [parameters, si, file]
  option_labels: [Parameters, Parameters in metres and m/s, Scene file]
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
  hide: ${ 'all' if source != 'parameters' else 'none' }
- id: dopplers
  label: Dopplers (cycles/pulse)
  dtype: raw
  default: '[0.3, -0.2]'
  hide: ${ 'all' if source != 'parameters' else 'none' }
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: 2e6
  hide: ${ 'none' if source == 'si' else 'all' }
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 5.8e9
  hide: ${ 'none' if source == 'si' else 'all' }
- id: ranges_m
  label: Ranges (m)
  dtype: raw
  default: '[300, 900]'
  hide: ${ 'none' if source == 'si' else 'all' }
- id: velocities_mps
  label: Velocities (m/s)
  dtype: raw
  default: '[15, -25]'
  hide: ${ 'none' if source == 'si' else 'all' }
- id: accelerations_mps2
  label: Accelerations (m/s^2)
  dtype: raw
  default: '0'
  hide: ${ 'part' if source == 'si' else 'all' }
- id: objects
  label: Objects
  dtype: raw
  default: '[]'
  hide: ${ 'all' if source != 'si' else 'none' if objects else 'part' }
- id: levels
  label: Levels From
  dtype: enum
  default: snr
  options: [snr, rcs]
  option_labels: [SNRs, Radar equation]
  hide: ${ 'part' if source == 'si' else 'all' }
- id: rcs_m2
  label: Cross-sections (m^2)
  dtype: raw
  default: '10'
  hide: ${ 'none' if source == 'si' and levels == 'rcs' else 'all' }
- id: peak_power_w
  label: Peak Power (W)
  dtype: real
  default: '0.1'
  hide: ${ 'part' if source == 'si' and levels == 'rcs' else 'all' }
- id: gain_dbi
  label: Antenna Gain (dBi)
  dtype: real
  default: '12'
  hide: ${ 'part' if source == 'si' and levels == 'rcs' else 'all' }
- id: noise_figure_db
  label: Noise Figure (dB)
  dtype: real
  default: '6'
  hide: ${ 'part' if source == 'si' and levels == 'rcs' else 'all' }
- id: snrs_db
  label: SNRs (dB)
  dtype: raw
  default: '[0, -5]'
  hide: ${ 'all' if source == 'file' or (source == 'si' and levels == 'rcs') else 'none' }
- id: range_rates
  label: Range Rates (bins/pulse)
  dtype: raw
  default: '0'
  hide: ${ 'all' if source != 'parameters' else 'part' }
- id: doppler_rates
  label: Doppler Rates (cycles/pulse^2)
  dtype: raw
  default: '0'
  hide: ${ 'all' if source != 'parameters' else 'part' }
- id: range_accelerations
  label: Range Accelerations (bins/pulse^2)
  dtype: raw
  default: '0'
  hide: ${ 'all' if source != 'parameters' else 'part' }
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
  hide: ${ 'all' if source != 'parameters' else 'part' if cnr_db is None else 'none' }
- id: clutter_band_mps
  label: Clutter Band (m/s)
  dtype: real
  default: '1'
  hide: ${ 'all' if source != 'si' else 'part' if cnr_db is None else 'none' }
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
- ${ source != 'parameters' or (hasattr(range_bins, '__len__') and len(range_bins) == 0) or len({len(v) for v in (range_bins, dopplers, snrs_db, range_rates, swerling, doppler_rates, range_accelerations) if hasattr(v, '__len__') and len(v) != 1} | {len(range_bins) if hasattr(range_bins, '__len__') else 1}) == 1 }
- ${ source != 'parameters' or all(0 <= r <= 2**20 for r in (range_bins if hasattr(range_bins, '__len__') else [range_bins])) }
- ${ source != 'parameters' or all(abs(d) <= 1e6 for d in (dopplers if hasattr(dopplers, '__len__') else [dopplers])) }
- ${ source == 'file' or all(abs(s) <= 200 for s in (snrs_db if hasattr(snrs_db, '__len__') else [snrs_db])) }
- ${ source != 'parameters' or all(abs(r) <= 2**20 for r in (range_rates if hasattr(range_rates, '__len__') else [range_rates])) }
- ${ source != 'parameters' or all(abs(d) <= 1 for d in (doppler_rates if hasattr(doppler_rates, '__len__') else [doppler_rates])) }
- ${ source != 'parameters' or all(abs(r or 0) <= 2**20 for r in (range_accelerations if hasattr(range_accelerations, '__len__') else [range_accelerations])) }
- ${ source == 'file' or clutter_shape is None or 0.01 <= clutter_shape <= 1e6 }
- ${ source == 'file' or all(s in range(5) for s in (swerling if hasattr(swerling, '__len__') else [swerling])) }
- ${ source == 'file' or cnr_db is None or -200 <= cnr_db <= 200 }
- ${ source != 'parameters' or 0 <= clutter_band <= 0.5 }
- ${ source == 'file' or leakage_db is None or -200 <= leakage_db <= 200 }
- ${ source == 'file' or 0 <= leakage_bin <= 2**20 }
- ${ source == 'file' or -200 <= noise_db <= 100 }
- ${ source == 'file' or (1 <= pulses <= 2**40 and pulses == int(pulses)) }
- ${ source == 'file' or (seed >= 0 and seed == int(seed)) }
- ${ source != 'si' or (100 <= sample_rate_hz <= 1e16 and 100 <= carrier_hz <= 1e16) }
- ${ source != 'si' or len((ranges_m if hasattr(ranges_m, '__len__') else [ranges_m])) == 0 or {len(v) for v in (velocities_mps, accelerations_mps2, swerling, rcs_m2 if levels == 'rcs' else snrs_db) if hasattr(v, '__len__')} <= {1, len((ranges_m if hasattr(ranges_m, '__len__') else [ranges_m]))} }
- ${ source != 'si' or 0 <= min([0, *(ranges_m if hasattr(ranges_m, '__len__') else [ranges_m])]) and max([0, *(ranges_m if hasattr(ranges_m, '__len__') else [ranges_m])]) * sample_rate_hz <= 2**20 * 149896229 }
- ${ source != 'si' or 0 <= clutter_band_mps * carrier_hz * bank.pri <= 0.45 * 149896229 * sample_rate_hz }
- ${ source != 'si' or all(hasattr(o, 'waypoints') for o in (objects if hasattr(objects, '__len__') else [objects])) }
- ${ source != 'si' or levels == 'rcs' or all(o.snr_db is not None for o in (objects if hasattr(objects, '__len__') else [objects])) }
- ${ source != 'si' or levels != 'rcs' or all(1e-20 <= s <= 1e20 for s in (rcs_m2 if hasattr(rcs_m2, '__len__') else [rcs_m2])) }
- ${ source != 'si' or levels != 'rcs' or (1e-20 <= peak_power_w <= 1e20 and abs(gain_dbi) <= 200 and 0 <= noise_figure_db <= 200) }

templates:
  imports: from gnuradio import dfrc
  # The brackets let a list be typed bare, as 1, 2.
  make: |-
    dfrc.radar_channel(
        bank=${bank},
    % if source == 'file':
        scene=${scene},
    % elif source == 'si':
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
        ranges_m=(${ranges_m}),
        velocities_mps=(${velocities_mps}),
        accelerations_mps2=(${accelerations_mps2}),
        objects=(${objects}),
        % if levels == 'rcs':
        rcs_m2=(${rcs_m2}),
        radar=dfrc.sim.Radar(${peak_power_w}, ${gain_dbi}, ${gain_dbi}, ${noise_figure_db}),
        % else:
        snrs_db=(${snrs_db}),
        % endif
        clutter_band_mps=${clutter_band_mps},
    % else:
        range_bins=(${range_bins}),
        dopplers=(${dopplers}),
        snrs_db=(${snrs_db}),
        range_rates=(${range_rates}),
        doppler_rates=(${doppler_rates}),
        range_accelerations=(${range_accelerations}),
        clutter_band=${clutter_band},
    % endif
    % if source != 'file':
        swerling=(${swerling}),
        cnr_db=${cnr_db},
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
    % elif source == 'si' and levels == 'rcs':
    set_targets_si((${ranges_m}), (${velocities_mps}), 0, (${rcs_m2}), (${swerling}), (${accelerations_mps2}))\
    % elif source == 'si':
    set_targets_si((${ranges_m}), (${velocities_mps}), (${snrs_db}), None, (${swerling}), (${accelerations_mps2}))\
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
    % elif source == 'si':
    set_clutter_band_mps(${clutter_band_mps})\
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
  - |-
    % if source == 'file':
    set_scene(${scene})\
    % elif source == 'si':
    set_objects((${objects}))\
    % else:
    set_objects([])\
    % endif

documentation: |-
  Simulates the echoes of targets, people, cars, drones and clutter, the direct leakage and noise.

  Levels are power per sample over the noise, before compression, for pulses of peak amplitude 1. The echoes follow the amplitude sent, and the noise does not. Targets and levels can be tied to sliders; a change takes effect at the start of the next CPI, with no jump in phase.

  Input:
    tx: the transmitted samples, starting on a frame.
    scene (optional): a dictionary or a (key . value) pair of changes, such as {"index": 0, "range_bin": 200} or {"cnr_db": 50}. docs/scenes.md lists the keys.

  Output:
    rx: one received sample for each sample sent, with no added delay.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    Scene From: the parameters below, in bins and cycles or in metres and m/s, or a TOML file, which can also hold trees in the wind, several patches of clutter and a measured scene.
    Sample Rate, Carrier: they turn metres and m/s into delay and Doppler. Give the receiver the same.
    Ranges: each point target's round-trip delay in samples, or its range in metres. It may be a fraction of a bin, or exceed the PRI. [] is no target.
    Dopplers, SNRs, Range Rates, Swerling Cases: one value for each target, or one for all. An approaching target has a positive Doppler and a negative range rate. Swerling 0 is steady.
    Doppler Rates, Range Accelerations: by how much each target's Doppler and range rate grow in a pulse, given likewise.
    Velocities, Accelerations: given likewise, and positive when approaching. The range follows them.
    Objects: things with moving parts, such as [dfrc.sim.Walker(40, 1.4), dfrc.sim.Car(200, -14)], each with its range in metres and its velocity. There are also Multirotor, Vibrator and Lamp; docs/scenes.md lists their keys. With levels from SNRs, give each an snr_db.
    Levels From: the SNRs, or the radar equation at each present range.
    Cross-sections, Peak Power, Antenna Gain, Noise Figure: its terms. The gain is that of each antenna.
    CNR: clutter in every gate whose echo ends within the PRI. None is no clutter.
    Clutter Band: the half-width of its flat Doppler spectrum; 0 is still. Give the receiver the same band.
    Clutter Shape: None is Gaussian clutter. A number makes it K-distributed: 10 is nearly Gaussian, and 0.1 very spiky.
    Leakage, Leakage Delay: the direct path from the transmitter. None is no leakage.
    Noise Power: per complex sample; 0 dB is 1. The other levels move with it.
    During a Pulse: whether scatterers keep moving, or are frozen as in the paper.
    CPI: the receiver's. Changes, and Swerling 1 and 3 fading, fall on its boundaries.
    Seed: the same seed gives the same samples.

  While it runs, only these can change: Scene File, Ranges, Dopplers, SNRs, Range Rates, Doppler Rates, Range
  Accelerations, Velocities, Accelerations, Objects, Cross-sections, Swerling Cases, CNR, Clutter Band, Clutter Shape, Leakage, Leakage Delay, Noise Power.

file_format: 1
