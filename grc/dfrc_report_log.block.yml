id: dfrc_report_log
label: Report Log
category: '[DFRC]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: '-'

inputs:
- id: reports
  domain: message

asserts:
- ${ path == '-' or path.lower().endswith(('.jsonl', '.ndjson', '.json', '.csv')) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.report_log(path=${path})

documentation: |-
  Writes detections or tracks as they come, as JSON Lines or CSV. Each run replaces the file.

  Input:
    reports: the detections of a Radar Receiver or a CFAR Detector, or the tracks of a Tracker.

  Output:
    None but the file: a line of JSON for each CPI, or a row of CSV for each target.

  Parameters:
    File: its suffix, .jsonl or .csv, chooses the format. A dash prints JSON Lines to the console.

  No parameter can change while it runs.

file_format: 1
