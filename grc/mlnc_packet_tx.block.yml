id: mlnc_packet_tx
label: MLNC Packet Tx
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation(s)
  dtype: raw
  default: mlnc_constellation_0
- id: sps
  label: Samples a Symbol
  dtype: int
  default: '4'
- id: fec
  label: Code
  dtype: string
  default: none
  options: [none, conv]
  option_labels: [None, 'Convolutional, rate 1/2']
- id: peak
  label: Peak Amplitude
  dtype: real
  default: '0.7'
  hide: part
- id: padding
  label: Padding (symbols)
  dtype: int
  default: '2'
  hide: part
- id: length_tag
  label: Length Tag
  dtype: string
  default: packet_len
  hide: part
- id: queue_length
  label: Queue Length (PDUs)
  dtype: int
  default: '65536'
  hide: part

inputs:
- domain: message
  id: pdus
- domain: message
  id: select
  optional: true

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ hasattr(constellation, 'block_len') or hasattr(constellation[0], 'block_len') }
- ${ 2 <= sps <= 16 }
- ${ fec in ('none', 'conv') }
- ${ peak > 0 }
- ${ padding >= 2 }
- ${ queue_length >= 1 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.packet_tx(${constellation}, sps=${sps}, fec=${fec}, peak=${peak}, padding=${padding}, length_tag=${length_tag}, queue_length=${queue_length})
  callbacks:
  - set_fec(${fec})

documentation: |-
  PDUs of 1 to 4096 bytes in; one burst of shaped samples out for each, ready for a USRP Sink.

  Constellation(s): one, or a list. A place in the list, or a fingerprint, on the select port switches between frames. MLNC Rate Control sends those.

  Peak Amplitude: no sample is larger. The RMS is a quarter of it.

  Padding: symbols of zeros at each end of a burst, for the radio's transients.

  Length Tag: give the USRP Sink the same text as its TSB tag name. Bursts also have tx_sob and tx_eob, and the tx_time of their PDU.

  A malformed or oversized PDU, or one beyond the queue's length, is turned away with a message, and counted in counters().

file_format: 1
