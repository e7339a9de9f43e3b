id: dfrc_transmitter
label: Transmitter
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
- id: amplitude
  label: Amplitude (peak)
  dtype: real
  default: '1.0'
- id: idle
  label: Idle Symbols
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: fec
  label: Error Correction
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: queue_packets
  label: Queue (packets)
  dtype: real
  default: '256'
  hide: part
- id: seed
  label: Seed
  dtype: real
  default: '0'
  hide: part
- id: sample_rate_hz
  label: Sample Rate (Hz)
  dtype: real
  default: '2e6'
  hide: part

inputs:
- id: pdus
  domain: message
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
- label: symbols
  domain: stream
  dtype: byte
  optional: true
- id: status
  domain: message
  optional: true

asserts:
- ${ bank.num_symbols in (2, 4, 8, 16, 32, 64, 128, 256) }
- ${ amplitude >= 0 }
- ${ 1 <= queue_packets <= 65536 and queue_packets == int(queue_packets) }
- ${ seed >= 0 and seed == int(seed) }
- ${ sample_rate_hz >= 0 }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.transmitter(
        bank=${bank},
        amplitude=${amplitude},
        idle=${idle},
        fec=${fec},
        queue_packets=${queue_packets},
        seed=${seed},
        sample_rate_hz=${sample_rate_hz},
    )
  callbacks:
  - set_amplitude(${amplitude})

documentation: |-
  Sends messages as packets on the radar's pulses. It is a Framer and a Waveform Source.

  Input:
    pdus: a PDU of up to 4096 bytes, or a string. Each becomes one packet. pmt.PMT_EOF ends the stream once
      all are sent.

  Output:
    out: one PRI of samples per symbol: the pulse, then zeros.
    symbols: the symbol of each pulse, for the radar receiver.
    status: queued_packets, full, sent_packets and dropped_packets.

  Parameters:
    Bank: the Bank variable. Both ends of a link need the same waveforms and PRI.
    Amplitude: the largest magnitude of a sample. It can change while running.
    Idle Symbols: send random symbols whenever there is nothing else, so that the radar never stops.
    Error Correction: add Reed-Solomon parity, 32 bytes to every 223. It needs the reedsolo package. The
      receiver learns of it from the packet.
    Queue: how many packets may wait. Others are dropped, with a warning.
    Seed: of the idle symbols.
    Sample Rate: the radio's. With idle symbols the block stays a quarter of a second ahead, so that a pause of
      Python does not starve the radio. In a simulation use 0, and typed text goes out at once.

  While it runs, only these can change: Amplitude.

file_format: 1
