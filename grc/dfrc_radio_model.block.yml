id: dfrc_radio_model
label: Radio Model
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: scene
  label: Scene File
  dtype: file_open
  default: ''
  hide: ${ 'none' if scene else 'part' }
- id: preset
  label: Preset
  dtype: enum
  default: ideal
  options: [ideal, ordinary, ad936x]
  option_labels: [Ideal, Ordinary radio, AD936x radio]
- id: latency
  label: Latency (samples, or None)
  dtype: raw
  default: None
- id: leakage_db
  label: Leakage (dB, or None)
  dtype: raw
  default: '40'
- id: timestamps
  label: Time Stamps
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [None (Pluto), rx_time tags (USRP)]
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: 1e6
  hide: part
- id: faults
  label: Faults
  category: Flaws
  dtype: raw
  default: '[]'
  hide: ${ 'none' if faults else 'part' }
- id: fault_interval
  label: Fault Interval (samples)
  category: Flaws
  dtype: real
  default: '0'
  hide: ${ 'none' if fault_interval else 'part' }
- id: dc_offset_db
  label: DC Offset (dB, or None)
  category: Flaws
  dtype: raw
  default: None
  hide: part
- id: iq_gain_db
  label: IQ Gain Error (dB)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: iq_phase_deg
  label: IQ Phase Error (degrees)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: phase_noise_deg
  label: Phase Noise (degrees RMS)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: phase_noise_hz
  label: Phase Noise Corner (Hz)
  category: Flaws
  dtype: real
  default: 1e4
  hide: part
- id: full_scale_db
  label: Full Scale (dB, or None)
  category: Flaws
  dtype: raw
  default: None
  hide: part
- id: adc_bits
  label: ADC (bits)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: tx_cutoff_hz
  label: Transmit Cutoff (Hz, or None)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if tx_cutoff_hz is None else 'none' }
- id: rx_cutoff_hz
  label: Receive Cutoff (Hz, or None)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if rx_cutoff_hz is None else 'none' }
- id: tx_image_dbc
  label: Transmit Image (dBc, or None)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if tx_image_dbc is None else 'none' }
- id: feedthrough_dbc
  label: Feed-through (dBc, or None)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if feedthrough_dbc is None else 'none' }
- id: compression_db
  label: Compression (dB)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if compression_db is None else 'none' }
- id: am_pm_deg
  label: AM/PM (degrees)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if am_pm_deg is None else 'none' }
- id: amplifier_memory_s
  label: Amplifier Memory (s)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if amplifier_memory_s is None else 'none' }
- id: offset_hz
  label: Carrier Offset (Hz)
  category: Drift
  dtype: raw
  default: ''
  hide: ${ 'part' if offset_hz is None else 'none' }
- id: offset_drift_hz_per_s
  label: Offset Drift (Hz/s)
  category: Drift
  dtype: raw
  default: ''
  hide: ${ 'part' if offset_drift_hz_per_s is None else 'none' }
- id: gain_drift_db_per_s
  label: Gain Drift (dB/s)
  category: Drift
  dtype: raw
  default: ''
  hide: ${ 'part' if gain_drift_db_per_s is None else 'none' }
- id: phase_drift_deg_per_s
  label: Phase Drift (degrees/s)
  category: Drift
  dtype: raw
  default: ''
  hide: ${ 'part' if phase_drift_deg_per_s is None else 'none' }
- id: warm_up_s
  label: Warm-up (s, or None)
  category: Drift
  dtype: raw
  default: ''
  hide: ${ 'part' if warm_up_s is None else 'none' }
- id: gain_steps
  label: Gain Steps
  category: Drift
  dtype: raw
  default: ''
  hide: ${ 'part' if gain_steps is None else 'none' }
- id: seed
  label: Seed
  dtype: real
  default: '0'
  hide: part
- id: clock_offset_ppm
  label: Clock Offset (ppm)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: clock_drift_ppb_per_s
  label: Clock Drift (ppb/s)
  category: Flaws
  dtype: real
  default: '0'
  hide: part
- id: channels
  label: Channels
  dtype: real
  default: '1'
  hide: ${ 'part' if channels == 1 else 'none' }
- id: tx_phase_noise_deg
  label: Transmit PLL (degrees RMS)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if tx_phase_noise_deg is None else 'none' }
- id: rx_phase_noise_deg
  label: Receive PLL (degrees RMS)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if rx_phase_noise_deg is None else 'none' }
- id: pll_bandwidth_hz
  label: PLL Bandwidth (Hz)
  category: Analogue
  dtype: raw
  default: ''
  hide: ${ 'part' if pll_bandwidth_hz is None else 'none' }

inputs:
- label: tx
  domain: stream
  dtype: complex

outputs:
- label: rx
  domain: stream
  dtype: complex
  multiplicity: ${ int(channels) if channels in range(1, 9) else 1 }
- id: async_msgs
  domain: message
  optional: true

asserts:
- ${ hasattr(bank, 'pri') }
- ${ latency is None or abs(latency) <= 2**48 }
- ${ leakage_db is None or abs(leakage_db) <= 200 }
- ${ 1e-3 <= sample_rate_hz <= 1e16 }
- ${ all(len(fault) == 3 and fault[0] in ('overflow', 'underflow', 'slip') for fault in faults) }
- ${ fault_interval == 0 or 2 <= fault_interval <= 2**48 }
- ${ dc_offset_db is None or abs(dc_offset_db) <= 200 }
- ${ abs(iq_gain_db) <= 20 }
- ${ abs(iq_phase_deg) <= 45 }
- ${ 0 <= phase_noise_deg <= 180 }
- ${ phase_noise_hz > 0 }
- ${ full_scale_db is None or abs(full_scale_db) <= 200 }
- ${ 0 <= adc_bits <= 24 and adc_bits % 1 == 0 }
- ${ adc_bits == 0 or full_scale_db is not None }
- ${ tx_cutoff_hz is None or sample_rate_hz / 20 <= tx_cutoff_hz <= sample_rate_hz / 2 }
- ${ rx_cutoff_hz is None or sample_rate_hz / 20 <= rx_cutoff_hz <= sample_rate_hz / 2 }
- ${ tx_image_dbc is None or -200 <= tx_image_dbc <= 0 }
- ${ feedthrough_dbc is None or -200 <= feedthrough_dbc <= 0 }
- ${ compression_db is None or 0 <= compression_db <= 20 }
- ${ am_pm_deg is None or abs(am_pm_deg) <= 90 }
- ${ amplifier_memory_s is None or 0 <= amplifier_memory_s <= 1 }
- ${ offset_hz is None or abs(offset_hz) <= sample_rate_hz / 2 }
- ${ offset_drift_hz_per_s is None or abs(offset_drift_hz_per_s) <= 1e9 }
- ${ gain_drift_db_per_s is None or abs(gain_drift_db_per_s) <= 1e9 }
- ${ phase_drift_deg_per_s is None or abs(phase_drift_deg_per_s) <= 1e9 }
- ${ warm_up_s is None or 1e-6 <= warm_up_s <= 1e6 }
- ${ gain_steps is None or all(len(step) == 3 and step[0] >= 0 for step in gain_steps) }
- ${ seed >= 0 and seed % 1 == 0 }
- ${ channels in range(1, 9) }
- ${ abs(clock_offset_ppm) <= 1000 and abs(clock_drift_ppb_per_s) <= 1000 }
- ${ tx_phase_noise_deg in (None, 'typical') or 0 <= tx_phase_noise_deg <= 180 }
- ${ rx_phase_noise_deg in (None, 'typical') or 0 <= rx_phase_noise_deg <= 180 }
- ${ pll_bandwidth_hz is None or 1e-6 <= pll_bandwidth_hz <= 1e16 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.radio_model(
        bank=${bank},
        scene=${scene},
        preset='${preset}',
        latency=${latency},
        leakage_db=${leakage_db},
        timestamps=${timestamps},
        sample_rate_hz=${sample_rate_hz},
        faults=${faults},
        fault_interval=${fault_interval},
    % if dc_offset_db != 'None':
        dc_offset_db=${dc_offset_db},
    % endif
    % if iq_gain_db != '0':
        iq_gain_db=${iq_gain_db},
    % endif
    % if iq_phase_deg != '0':
        iq_phase_deg=${iq_phase_deg},
    % endif
        phase_noise_deg=${phase_noise_deg},
        phase_noise_hz=${phase_noise_hz},
        full_scale_db=${full_scale_db},
        adc_bits=${adc_bits},
    % if tx_cutoff_hz:
        tx_cutoff_hz=${tx_cutoff_hz},
    % endif
    % if rx_cutoff_hz:
        rx_cutoff_hz=${rx_cutoff_hz},
    % endif
    % if tx_image_dbc:
        tx_image_dbc=${tx_image_dbc},
    % endif
    % if feedthrough_dbc:
        feedthrough_dbc=${feedthrough_dbc},
    % endif
    % if compression_db:
        compression_db=${compression_db},
    % endif
    % if am_pm_deg:
        am_pm_deg=${am_pm_deg},
    % endif
    % if amplifier_memory_s:
        amplifier_memory_s=${amplifier_memory_s},
    % endif
    % if offset_hz:
        offset_hz=${offset_hz},
    % endif
    % if offset_drift_hz_per_s:
        offset_drift_hz_per_s=${offset_drift_hz_per_s},
    % endif
    % if gain_drift_db_per_s:
        gain_drift_db_per_s=${gain_drift_db_per_s},
    % endif
    % if phase_drift_deg_per_s:
        phase_drift_deg_per_s=${phase_drift_deg_per_s},
    % endif
    % if warm_up_s:
        warm_up_s=${warm_up_s},
    % endif
    % if gain_steps:
        gain_steps=${gain_steps},
    % endif
        seed=${seed},
        clock_offset_ppm=${clock_offset_ppm},
        clock_drift_ppb_per_s=${clock_drift_ppb_per_s},
        channels=${channels},
    % if tx_phase_noise_deg:
        tx_phase_noise_deg=${tx_phase_noise_deg},
    % endif
    % if rx_phase_noise_deg:
        rx_phase_noise_deg=${rx_phase_noise_deg},
    % endif
    % if pll_bandwidth_hz:
        pll_bandwidth_hz=${pll_bandwidth_hz},
    % endif
    )

documentation: |-
  Stands in for a radio's sink and source, so that a hardware flowgraph can be tried without one. It runs as
  fast as it can: put a Throttle before it. Levels are power per sample over the noise.

  Input:
    tx: the transmitted samples.

  Output:
    rx: the received samples, with rx_time and rx_rate tags if Time Stamps is on.
    async_msgs: underflow reports in a USRP Sink's format, if Time Stamps is on.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    Scene File: the targets and clutter, as TOML. Without one there is only the leakage and noise.
    Preset: Ideal has only the flaws that you enter. Ordinary radio has typical filters, compression, images,
      feed-through, DC, a 2 Hz offset and a slow warm-up, and no phase noise. AD936x radio adds a PLL for
      each side, as in a B210, a Pluto or a bladeRF 2. A field that you leave blank or at its default takes the
      preset's value, and anything else overrides it. To turn the preset's IQ errors off, write 0.0 in place
      of 0; for its DC Offset, write -200.
    Latency: from the first sample received to the first pulse. None draws up to 50 PRIs from the seed.
    Leakage: the direct path, for a scene that has none of its own.
    Time Stamps: behave as a USRP, which reports its faults and keeps its timing through an underflow.
    Sample Rate: scales the time stamps, and every field in hertz or seconds.
    Faults: a list of (kind, transmitted sample, count); the kinds are 'overflow', 'underflow' and 'slip'.
    Fault Interval: the mean distance between further, random faults. 0 gives none.
    DC Offset, IQ Gain Error, IQ Phase Error: the receive mixer's.
    Phase Noise: between the two oscillators, with a first-order spectrum. It is the same on every echo.
    Full Scale: where I and Q clip. The output is then scaled to 1, as a driver's is.
    ADC: its resolution; 0 does not quantise.
    Transmit Cutoff, Receive Cutoff: where each low-pass filter is 7 dB down; 0.05 to 0.5 of the sample rate.
    Transmit Image: the transmitter's IQ image, such as -35.
    Feed-through: the carrier that is sent all the time, relative to an amplitude of 1, such as -40.
    Compression, AM/PM: the gain that the amplifier has lost, and the phase it has gained, at an amplitude of 1.
    Amplifier Memory: the time constant with which a part of those two follows the power.
    Carrier Offset: the transmitter's frequency less the receiver's.
    Offset Drift, Gain Drift, Phase Drift: their rates at the start.
    Warm-up: the time constant with which the drifts die away. With None they go on.
    Gain Steps: a list of (transmitted sample, dB, degrees). Each changes the receiver's gain from there on.
    Seed: for the latency, the noise and the random faults.
    Clock Offset, Clock Drift: how fast the transmitter's clock is, as with two radios. The scene gives the carrier.
    Channels: those of the scene's array, or of a half-wave one. Each has its own noise, and a phase from the seed.
    Transmit PLL, Receive PLL: each synthesiser's phase noise. An echo carries the transmitter's with its own
      delay, and all channels share both. 'typical', as in the AD936x preset, is 0.4 up to a scene's carrier of
      2.45 GHz, rising to 0.7 at 5.8 GHz. We have not measured those figures.
    PLL Bandwidth: their spectrum is flat up to here, and falls 20 dB a decade beyond. Blank is 100e3.

  No parameter can change while it runs.

file_format: 1
