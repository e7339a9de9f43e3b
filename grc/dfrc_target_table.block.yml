id: dfrc_target_table
label: Target Table
category: '[DFRC]'
flags: [python, need_qt_gui]

parameters:
- id: refresh_hz
  label: Refresh (Hz)
  dtype: real
  default: '4'
  hide: part
- id: title
  label: Title
  dtype: string
  default: Targets
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- id: reports
  domain: message

asserts:
- ${ 0.1 <= refresh_hz <= 100 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.target_table(refresh_hz=${refresh_hz}, title=${title})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Lists the targets of the newest CPI, in metres and m/s if the reports hold them. A coasting track is grey.
  A target whose direction is not known has ± before its speed, and ? after its angle and acceleration.

  Input:
    reports: the detections of a Radar Receiver or a CFAR Detector, or the tracks of a Tracker.

  Output:
    None.

  Parameters:
    Refresh: updates in a second.
    Title: the heading.
    GUI Hint: its place in the window, as for any QT GUI block.

  No parameter can change while it runs.

file_format: 1
