id: dfrc_plan_view
label: Plan View
category: '[DFRC]'
flags: [python, need_qt_gui]

parameters:
- id: max_range
  label: Range (m, or bins)
  dtype: real
  default: '0'
- id: refresh_hz
  label: Refresh (Hz)
  dtype: real
  default: '10'
  hide: part
- id: title
  label: Title
  dtype: string
  default: Plan view
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- id: reports
  domain: message

asserts:
- ${ max_range >= 0 }
- ${ 0.1 <= refresh_hz <= 100 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.plan_view(max_range=${max_range}, refresh_hz=${refresh_hz}, title=${title})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Shows the targets from above, by their range and angle. Tracks leave numbered trails.
  A diamond marks a target whose direction is not known, so that its angle may be wrong.

  Input:
    reports: the detections of a Radar Receiver that has a calibration, or the tracks of a Tracker.

  Output:
    None.

  Parameters:
    Range: how far to show; 0 grows to hold the farthest target.
    Refresh: updates in a second.
    Title: the heading.
    GUI Hint: its place in the window, as for any QT GUI block.

  No parameter can change while it runs.

file_format: 1
