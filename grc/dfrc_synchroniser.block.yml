id: dfrc_synchroniser
label: Synchroniser
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: output
  label: Output
  dtype: enum
  default: "'frames'"
  options: ["'frames'", "'soft'"]
  option_labels: [Frames, Soft bits]
  option_attributes:
    type: [complex, float]
- id: max_carrier_offset
  label: Max Carrier Offset (cycles/sample)
  dtype: real
  default: '0.025'
  hide: part
- id: max_clock_offset_ppm
  label: Max Clock Offset (ppm)
  dtype: real
  default: '50'
  hide: part
- id: delay_spread_chips
  label: Delay Spread (chips)
  dtype: real
  default: '8'
  hide: part
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: out
  domain: stream
  dtype: ${ output.type }
- id: status
  domain: message
  optional: true

asserts:
- ${ bank.num_symbols >= 2 }
- ${ 0 <= max_carrier_offset <= 0.25 }
- ${ 0 <= max_clock_offset_ppm <= 1000 }
- ${ delay_spread_chips >= 0 }
- ${ sample_rate_hz >= 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.synchroniser(
        bank=${bank},
        output=${output},
        max_carrier_offset=${max_carrier_offset},
        max_clock_offset_ppm=${max_clock_offset_ppm},
        delay_spread_chips=${delay_spread_chips},
        sample_rate_hz=${sample_rate_hz},
    )

documentation: |-
  Finds and tracks a transmitter's pulse timing, carrier offset and clock offset, and removes DC and
  narrowband interference. It locks again after a fade or lost samples.

  Input:
    in: raw samples at the transmitter's nominal rate, at any level.

  Output:
    out: one PRI of samples, or log2 K soft bits, per pulse. Nothing comes out while there is no signal.
    status: locked, snr_db (Es/N0), carrier_offset, clock_offset_ppm, pulses and lock_losses.

  Parameters:
    Bank: the Bank variable. Both ends of a link need the same waveforms and PRI.
    Output: frames for a Symbol Detector, or soft bits from matched filters, straight for a Deframer.
    Max Carrier Offset: how far to search. 0.025 is 2.5 % of the sample rate.
    Max Clock Offset: the largest difference expected between the two sample clocks.
    Delay Spread: matched filters combine the echoes that are up to this late. 0 combines none.
    Sample Rate: gives the status its carrier offset in Hz. 0 means unknown.

  No parameter can change while it runs.

file_format: 1
