id: dfrc_throttle
label: Sample Throttle
category: '[DFRC]'
flags: [throttle, python]

parameters:
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: 270e3

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ sample_rate_hz > 0 }

templates:
  imports: from gnuradio import blocks, gr
  make: blocks.throttle(gr.sizeof_gr_complex, ${sample_rate_hz})
  callbacks:
  - set_sample_rate(${sample_rate_hz})

documentation: |-
  GNU Radio's own throttle, for a flowgraph that must open in every GNU Radio 3.10. Its stock Throttle block is
  deprecated in 3.10.12, and the one that replaces it is missing from 3.10.5. Either does the same job as this.

  Input:
    in: complex samples.

  Output:
    out: the same samples, no faster on average than Sample Rate.

  Parameters:
    Sample Rate: samples a second, whatever any rx_rate tag says.

file_format: 1
