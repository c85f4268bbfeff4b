id: mlnc_packet_tx
label: MLNC Packet Tx
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: fec
  label: Code
  dtype: string
  default: none
  options: [none, conv, polar-1/2, polar-2/3, polar-3/4, polar-5/6, polar-11/12]
  option_labels: [None, 'Convolutional, rate 1/2', 'Polar, rate 1/2', 'Polar, rate 2/3', 'Polar, rate 3/4', 'Polar, rate 5/6', 'Polar, rate 11/12']
- id: sender
  label: Sender (0 to 255, fixed)
  dtype: raw
  default: None
  hide: ${ 'part' if sender is None else 'none' }
- id: stream_input
  label: Input
  dtype: enum
  default: none
  options: [none, bytes, tagged]
  option_labels: [Messages, Byte stream, Tagged stream]
- id: packet_size
  label: Packet Size (bytes, fixed)
  dtype: int
  default: '256'
  hide: ${ 'none' if stream_input == 'bytes' or slots == 'True' else 'all' }
- id: slots
  label: Packets As
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Frames, Slots]
  hide: ${ 'none' if slots == 'True' else 'part' }
- id: slot_period
  label: Slot Period (symbols, fixed)
  dtype: raw
  default: None
  hide: ${ 'none' if slots == 'True' else 'all' }
- id: input_tag
  label: Input Length Tag (fixed)
  dtype: string
  default: packet_len
  hide: ${ 'none' if stream_input == 'tagged' else 'all' }
- id: continuous
  label: Output
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Tagged bursts, Continuous]
- id: sample_rate
  label: Sample Rate (fixed)
  dtype: real
  default: 1e6
  hide: ${ 'none' if continuous == 'True' or radio else 'part' }
- id: latency
  label: Latency (s, fixed)
  dtype: real
  default: '0.05'
  hide: ${ 'part' if continuous == 'True' else 'all' }
- id: radio
  label: Radio Block ID (fixed)
  dtype: string
  default: ''
  hide: ${ 'none' if radio else 'part' }
- id: split
  label: Long PDUs
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Refuse, Split]
  hide: part
- id: peak
  label: Peak Amplitude (fixed)
  dtype: real
  default: '0.7'
  hide: part
- id: padding
  label: Padding (symbols, fixed)
  dtype: int
  default: '2'
  hide: part
- id: length_tag
  label: Length Tag (fixed)
  dtype: string
  default: packet_len
  hide: part
- id: queue_length
  label: Queue Length (PDUs, fixed)
  dtype: int
  default: '65536'
  hide: part

inputs:
- domain: stream
  dtype: byte
  multiplicity: ${ 0 if stream_input == 'none' else 1 }
  hide: ${ stream_input == 'none' }
- domain: message
  id: pdus
  optional: ${ stream_input != 'none' }
- domain: message
  id: select
  optional: true

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ hasattr(constellation, 'block_len') or hasattr(constellation[0], 'block_len') }
- ${ 1.6 <= sps <= 256 }
- ${ 1 <= packet_size <= 4096 }
- ${ sample_rate > 0 or (radio and sample_rate == 0) }
- ${ 0.005 <= latency <= 10 }
- ${ not radio or radio.isidentifier() }
- ${ sender is None or sender in range(256) }
- ${ peak > 0 }
- ${ padding >= 2 }
- ${ queue_length >= 1 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.packet_tx(${constellation}, sps=${sps}, fec=${fec}, peak=${peak}, padding=${padding},
        length_tag=${length_tag}, queue_length=${queue_length}, split=${split}, sender=${sender},
        stream_input='${stream_input}', packet_size=${packet_size}, input_tag=${input_tag},
        continuous=${continuous}, sample_rate=${sample_rate}, latency=${latency}, slots=${slots}, slot_period=${slot_period},
        radio=${ 'self.' + context.get('radio')() if context.get('radio')() else None })
  callbacks:
  - set_fec(${fec})

documentation: |-
  Sends each payload as one frame of shaped samples, for MLNC Channel or a radio's sink.

  Input: Messages are PDUs of 1 to 4096 bytes, or text (a PMT symbol), which goes as UTF-8. Messages that come faster than the link sends are queued, and then dropped. For a file, choose Byte stream, which is cut into packets of Packet Size, or Tagged stream. A stream holds its source back and loses nothing.

  Output: Continuous fills the pauses with zeros at Sample Rate, and suits every sink and channel model; a frame waits for Latency at most. Tagged bursts are for a USRP Sink whose TSB tag name is the Length Tag. They have tx_sob and tx_eob too, and the tx_time of their PDU. Give bursts a Padding of 250 microseconds, as a transmitter takes time to come up.

  Radio Block ID: the ID of the USRP or Soapy Sink. The symbol rate is then Sample Rate over Samples per Symbol, whatever rate the radio really takes, and tx_time is refused where the sink would ignore it. With a Sample Rate of 0, the radio gets a rate that suits it, and the symbol rate is 1e6 over Samples per Symbol.

  Constellation: one, or a list. A place in the list, or a fingerprint, on the select port switches between frames. MLNC Rate Control sends those.

  Sender: where several share the air, give each a number. Counts, rate control and the live view are then for each. It takes two bytes a frame.

  Packets As: Slots have no preamble each, which suits short packets. They are all of Packet Size, and a Slot Period of None puts them back to back. MLNC Packet Rx needs no setting for them.

  Long PDUs: Split sends up to 16 MiB in several frames, which MLNC Packet Rx joins.

  Peak Amplitude: no sample is larger. The RMS is a quarter of it.

  What is malformed, too long or beyond the queue's length is turned away with a message, and counted in counters().

file_format: 1
