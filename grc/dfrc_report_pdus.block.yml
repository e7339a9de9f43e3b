id: dfrc_report_pdus
label: Reports to JSON
category: '[DFRC]'
flags: [python]

parameters: []

inputs:
- id: reports
  domain: message

outputs:
- id: pdus
  domain: message

templates:
  imports: from gnuradio import dfrc
  make: dfrc.report_pdus()

documentation: |-
  Turns each report into a PDU, so that a Socket PDU or a ZMQ Message Sink can send it to another program.

  Input:
    reports: detections from a Radar Receiver or a CFAR Detector, or tracks from a Tracker.

  Output:
    pdus: the bytes of one line of JSON, as 'dfrc process --json' prints it.

  Parameters:
    None.

file_format: 1
