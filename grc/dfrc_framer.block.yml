id: dfrc_framer
label: Framer
category: '[DFRC]'
flags: [python]

parameters:
- id: bank
  label: Bank
  dtype: raw
  default: bank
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

inputs:
- id: pdus
  domain: message
  optional: true

outputs:
- label: symbols
  domain: stream
  dtype: byte
- id: status
  domain: message
  optional: true

asserts:
- ${ bank.num_symbols in (2, 4, 8, 16, 32, 64, 128, 256) }
- ${ 1 <= queue_packets <= 65536 and queue_packets == int(queue_packets) }

templates:
  imports: from gnuradio import dfrc
  make: |-
    dfrc.framer(
        bank=${bank},
        fec=${fec},
        queue_packets=${queue_packets},
    )

documentation: |-
  Turns messages into packets: sync word, length, sequence number, CRC-32 and whitening.

  Input:
    pdus: a PDU of up to 4096 bytes, or a string. Each becomes one packet. pmt.PMT_EOF ends the stream once
      all are sent.

  Output:
    symbols: whole packets, for a Waveform Source. Nothing comes out while the queue is empty.
    status: queued_packets, full, sent_packets and dropped_packets.

  Parameters:
    Bank: the Bank variable. Both ends of a link need the same waveforms and PRI.
    Error Correction: add Reed-Solomon parity, 32 bytes to every 223. It needs the reedsolo package. The
      receiver learns of it from the packet.
    Queue: how many packets may wait. Others are dropped, with a warning.

  No parameter can change while it runs.

file_format: 1
