id: dfrc_range_doppler_display
label: Range-Doppler Display
category: '[DFRC]'
flags: [python, need_qt_gui]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: pulses
  label: CPI (pulses)
  dtype: real
  default: '50'
- id: padding
  label: Padding (bins/pulse)
  dtype: real
  default: '1'
  hide: part
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
- id: floor_db
  label: Floor (dB)
  dtype: raw
  default: None
  hide: part
- id: span_db
  label: Span (dB)
  dtype: real
  default: '60'
  hide: part
- id: refresh_hz
  label: Refresh (Hz)
  dtype: real
  default: '20'
  hide: part
- id: pointer
  label: Pointer Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: title
  label: Title
  dtype: string
  default: Range-Doppler map
  hide: part
- id: max_range
  label: Range Limit
  dtype: raw
  default: None
  hide: part
- id: max_speed
  label: Speed Limit
  dtype: raw
  default: None
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- label: maps
  domain: stream
  dtype: float
- id: detections
  domain: message
  optional: true
- id: tracks
  domain: message
  optional: true

outputs:
- id: status
  domain: message
  optional: true
- id: pointer
  domain: message
  optional: true
  hide: ${ not pointer }

asserts:
- ${ hasattr(bank, 'pri') }
- ${ 2 <= pulses <= 16384 and pulses % 1 == 0 }
- ${ sample_rate_hz >= 0 }
- ${ carrier_hz >= 0 }
- ${ 1 <= padding <= 16 and padding % 1 == 0 }
- ${ pulses * padding * bank.pri <= 2**23 }
- ${ floor_db is None or -300 <= floor_db <= 300 }
- ${ 1 <= span_db <= 300 }
- ${ 0.1 <= refresh_hz <= 100 }
- ${ (max_range is None or max_range >= 1e-9) and (max_speed is None or max_speed >= 1e-9) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.range_doppler_display(
        bank=${bank},
        pulses=${pulses},
        padding=${padding},
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
        floor_db=${floor_db},
        span_db=${span_db},
        refresh_hz=${refresh_hz},
        pointer=${pointer},
        title=${title},
        max_range=${max_range},
        max_speed=${max_speed},
    )
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - set_floor_db(${floor_db})
  - set_span_db(${span_db})
  - set_max_range(${max_range})
  - set_max_speed(${max_speed})

documentation: |-
  Shows the newest map in dB, with circles on its detections and numbered trails for tracks. A detection whose direction is not known has a diamond at both signs, and such a track a ? after its number. It skips maps when it must, and never holds up the radar. The wheel zooms, dragging pans, and the button in the corner shows the whole map again.

  Input:
    maps: linear power, from a Radar Receiver with its Map Output on, or from a Doppler FFT set to power.
    detections: from the same receiver.
    tracks: from a Tracker.

  Output:
    status: the counts of frames shown and dropped, for a Status Panel.
    pointer: the range_bin and doppler of each click or drag with the left button.

  Parameters:
    Bank, CPI, Padding: as in the block that makes the maps. If they differ, it warns and follows the stream.
    Sample Rate, Carrier: they put the axes in metres and m/s. With 0 it takes the Radar Receiver's.
    Floor: the bottom of the colour scale. None follows the map's median.
    Span: the height of the colour scale.
    Refresh: the most maps drawn in a second.
    Pointer Output: the left button points instead of panning. The middle button still pans.
    Title: the heading.
    Range Limit, Speed Limit: where the axes end, in their own units. None shows the whole map.
    GUI Hint: its place in the window, as for any QT GUI block.

  While it runs, only these can change: Floor, Span, Range Limit, Speed Limit.

file_format: 1
