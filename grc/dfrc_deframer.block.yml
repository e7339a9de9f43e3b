id: dfrc_deframer
label: Deframer
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: soft
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Symbols, Soft bits]
  option_attributes:
    type: [byte, float]

inputs:
- label: in
  domain: stream
  dtype: ${ soft.type }

outputs:
- id: pdus
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ bank.num_symbols in (2, 4, 8, 16, 32, 64, 128, 256) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.deframer(
        bank=${bank},
        soft=${soft},
    )

documentation: |-
  Finds the Framer's packets, corrects them if they carry parity, and checks them.

  Input:
    in: one symbol per pulse, or log2 K soft bits per pulse, positive for a 1.

  Output:
    pdus: each packet that passed its CRC, as a PDU of bytes.
    status: packets, bad_packets, missed_packets and corrected_bytes.

  Parameters:
    Bank: the Bank variable. Both ends of a link need the same waveforms and PRI.
    Input: soft bits find and mend more packets than symbols do.

  No parameter can change while it runs.

file_format: 1
