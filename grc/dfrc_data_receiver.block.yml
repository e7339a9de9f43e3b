id: dfrc_data_receiver
label: Data Receiver
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: rule
  label: Rule
  dtype: enum
  default: "'matched'"
  options: ["'matched'", "'bank'"]
  option_labels: [Matched filters, Bank's filters (paper)]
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
- id: pdus
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ bank.num_symbols in (2, 4, 8, 16, 32, 64, 128, 256) }
- ${ 0 <= max_carrier_offset <= 0.25 }
- ${ 0 <= max_clock_offset_ppm <= 1000 }
- ${ delay_spread_chips >= 0 }
- ${ sample_rate_hz >= 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.data_receiver(
        bank=${bank},
        rule=${rule},
        max_carrier_offset=${max_carrier_offset},
        max_clock_offset_ppm=${max_clock_offset_ppm},
        delay_spread_chips=${delay_spread_chips},
        sample_rate_hz=${sample_rate_hz},
    )

documentation: |-
  Recovers a Transmitter's packets at a radio that shares no clock with it. It is a Synchroniser, symbol
  detection and a Deframer.

  Input:
    in: raw samples at the transmitter's nominal rate, at any level.

  Output:
    pdus: each packet that passed its CRC, as a PDU of bytes.
    status: lock, Es/N0 and offsets from source "link", and packet counts from source "deframer".

  Parameters:
    Bank: the Bank variable. Both ends of a link need the same waveforms and PRI.
    Rule: matched filters need the least signal. The paper's rule uses the bank's own filters, and pays
      their SNR loss.
    Max Carrier Offset: how far to search. 0.025 is 2.5 % of the sample rate.
    Max Clock Offset: the largest difference expected between the two sample clocks.
    Delay Spread: matched filters combine the echoes that are up to this late. 0 combines none.
    Sample Rate: gives the status its carrier offset in Hz. 0 means unknown.

  No parameter can change while it runs.

file_format: 1
