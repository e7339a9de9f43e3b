id: dfrc_status_panel
label: Status Panel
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
  default: Status
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- id: pdus
  domain: message
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ 0.1 <= refresh_hz <= 100 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.status_panel(refresh_hz=${refresh_hz}, title=${title})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Shows the state of the alignment, the floor, the phase noise, the link and the display, and the text received.
  A lamp is red when its source is not locked, amber with a high floor, clipping or an invalid CPI, and green when
  all is well.

  Input:
    pdus: packets from a Data Receiver, shown as UTF-8 text.
    status: from any number of blocks with a status output. Each source gets a row.

  Output:
    None.

  Parameters:
    Refresh: updates in a second.
    Title: the heading.
    GUI Hint: its place in the window, as for any QT GUI block.

  No parameter can change while it runs.

file_format: 1
