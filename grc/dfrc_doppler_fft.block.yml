id: dfrc_doppler_fft
label: Doppler FFT
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: pulses
  label: CPI (pulses)
  dtype: real
  default: '50'
- id: window
  label: Window
  dtype: enum
  default: "'chebyshev'"
  options: ["'chebyshev'", "'blackman-harris'", "'blackman'", "'hamming'", "'hann'", "'rectangular'"]
  option_labels: [Chebyshev 100 dB, Blackman-Harris, Blackman, Hamming, Hann, Rectangular]
  hide: part
- id: padding
  label: Padding (bins/pulse)
  dtype: real
  default: '1'
  hide: part
- id: output
  label: Output
  dtype: enum
  default: "'complex'"
  options: ["'complex'", "'power'"]
  option_labels: [Complex, Power]
  option_attributes:
    type: [complex, float]

inputs:
- label: profiles
  domain: stream
  dtype: complex

outputs:
- label: maps
  domain: stream
  dtype: ${ output.type }

asserts:
- ${ hasattr(bank, 'pri') }
- ${ 2 <= pulses <= 16384 and pulses % 1 == 0 }
- ${ 1 <= padding <= 16 and padding % 1 == 0 }
- ${ pulses * padding * bank.pri <= 2**23 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.doppler_fft(
        bank=${bank},
        pulses=${pulses},
        window=${window},
        padding=${padding},
        output=${output},
    )

documentation: |-
  Turns each CPI of range profiles into a range-Doppler map.

  Input:
    profiles: from the Filter Bank.

  Output:
    maps: CPI x Padding rows of one PRI each, with Doppler ascending from -0.5 cycles per pulse.

  Parameters:
    Bank: the Bank variable that the transmitter uses.
    CPI: pulses in one map.
    Window: only Chebyshev and Blackman-Harris hold 70 dB of clutter in its band; they cost 3 dB.
    Padding: Doppler bins per pulse, by zero padding.
    Output: complex for the CFAR Detector, or linear power for a display or a file.

  No parameter can change while it runs.

file_format: 1
