id: dfrc_micro_doppler_display
label: Micro-Doppler Display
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
- id: near
  label: Nearest Range
  dtype: real
  default: '0'
- id: far
  label: Farthest Range
  dtype: raw
  default: None
- id: max_speed
  label: Speed Limit
  dtype: raw
  default: None
- id: history
  label: History (CPIs)
  dtype: real
  default: '200'
  hide: part
- id: span_db
  label: Span (dB)
  dtype: real
  default: '40'
  hide: part
- id: title
  label: Title
  dtype: string
  default: Micro-Doppler
  hide: part
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: part
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: '0'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- label: maps
  domain: stream
  dtype: float

asserts:
- ${ hasattr(bank, 'pri') }
- ${ 2 <= pulses <= 16384 and pulses % 1 == 0 and pulses * bank.pri <= 2**23 }
- ${ 0 <= near <= 1e11 and (far is None or near <= far) }
- ${ max_speed is None or max_speed >= 1e-9 }
- ${ 2 <= history <= 4096 and history % 1 == 0 }
- ${ 1 <= span_db <= 300 }
- ${ sample_rate_hz >= 0 and carrier_hz >= 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.micro_doppler_display(
        bank=${bank},
        pulses=${pulses},
        near=${near},
        far=${far},
        max_speed=${max_speed},
        history=${history},
        span_db=${span_db},
        title=${title},
        sample_rate_hz=${sample_rate_hz},
        carrier_hz=${carrier_hz},
    )
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - set_near(${near})
  - set_far(${far})
  - set_max_speed(${max_speed})
  - set_span_db(${span_db})

documentation: |-
  A spectrogram of one interval of range, with a column for each CPI. At an SDR's bandwidth a walker stays in one range bin, and shows here first. It takes its units from the Radar Receiver: metres and m/s if that knows the rate and the carrier, and otherwise range bins and cycles per pulse.

  Input:
    maps: linear power, from a Radar Receiver with its Map Output on, or from a Doppler FFT set to power.

  Output:
    None.

  Parameters:
    Bank, CPI: as in the block that makes the maps. If they differ, it warns and follows the stream.
    Nearest Range, Farthest Range: the interval. None is the end of the map.
    Speed Limit: the ends of the vertical axis. None shows every speed.
    History: how many columns are kept.
    Span: the height of the colour scale, from the median up.
    Title: the heading.
    Sample Rate, Carrier: for metres and m/s behind a Doppler FFT, which does not know them. 0 takes the stream's.
    GUI Hint: its place in the window, as for any QT GUI block.

  While it runs, only these can change: Nearest Range, Farthest Range, Speed Limit, Span.

file_format: 1
