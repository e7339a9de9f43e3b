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
- id: seed
  label: Seed
  dtype: real
  default: '0'
  hide: part

inputs:
- label: tx
  domain: stream
  dtype: complex

outputs:
- label: rx
  domain: stream
  dtype: complex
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
- ${ seed >= 0 and seed % 1 == 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.radio_model(
        bank=${bank},
        scene=${scene},
        latency=${latency},
        leakage_db=${leakage_db},
        timestamps=${timestamps},
        sample_rate_hz=${sample_rate_hz},
        faults=${faults},
        fault_interval=${fault_interval},
        dc_offset_db=${dc_offset_db},
        iq_gain_db=${iq_gain_db},
        iq_phase_deg=${iq_phase_deg},
        phase_noise_deg=${phase_noise_deg},
        phase_noise_hz=${phase_noise_hz},
        full_scale_db=${full_scale_db},
        adc_bits=${adc_bits},
        seed=${seed},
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
    Latency: from the first sample received to the first pulse. None draws up to 50 PRIs from the seed.
    Leakage: the direct path, for a scene that has none of its own.
    Time Stamps: behave as a USRP, which reports its faults and keeps its timing through an underflow.
    Sample Rate: scales the time stamps and the phase noise.
    Faults: a list of (kind, transmitted sample, count); the kinds are 'overflow', 'underflow' and 'slip'.
    Fault Interval: the mean distance between further, random faults. 0 gives none.
    DC Offset, IQ Gain Error, IQ Phase Error: the receive mixer's.
    Phase Noise: between the two oscillators, with a first-order spectrum.
    Full Scale: where I and Q clip. The output is then scaled to 1, as a driver's is.
    ADC: its resolution; 0 does not quantise.
    Seed: for the latency, the noise and the random faults.

file_format: 1
