id: dfrc_symbol_detector
label: Symbol Detector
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
- id: delay_spread_chips
  label: Delay Spread (chips)
  dtype: real
  default: '8'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: symbols
  domain: stream
  dtype: byte
- label: soft
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ bank.num_symbols >= 2 }
- ${ delay_spread_chips >= 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.symbol_detector(
        bank=${bank},
        rule=${rule},
        delay_spread_chips=${delay_spread_chips},
    )

documentation: |-
  Decides which waveform each frame holds, from the largest of K filter outputs.

  Input:
    in: frames of one PRI, each starting on its pulse. Behind a second radio, use a Synchroniser first.

  Output:
    symbols: one byte per pulse.
    soft: log2 K log-likelihood ratios per pulse, most significant bit first, positive for a 1.

  Parameters:
    Bank: the Bank variable. Both ends of a link need the same waveforms and PRI.
    Rule: matched filters need the least signal. The paper's rule uses the bank's own filters, and pays
      their SNR loss.
    Delay Spread: matched filters combine the echoes that are up to this late. 0 combines none.

  No parameter can change while it runs.

file_format: 1
