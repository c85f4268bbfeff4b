id: mlnc_packet_rx
label: MLNC Packet Rx
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: sample_rate
  label: Sample Rate (0 = from tags)
  dtype: real
  default: '0'
  hide: part
- id: vector_input
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- id: fading
  label: Detector's Fading
  dtype: enum
  default: steady
  options: [steady, rayleigh]
  option_labels: [Steady, Rayleigh]
  hide: part
- id: radio
  label: Radio Block ID (fixed)
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_input == 'True' else 1 }
  multiplicity: ${ 1 if vector_input == 'True' else min(antennas, 256) }

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: reports
  optional: true
- domain: message
  id: monitor
  optional: true

asserts:
- ${ hasattr(constellation, 'block_len') or hasattr(constellation[0], 'block_len') }
- ${ 1 <= antennas <= 256 }
- ${ 1.6 <= sps <= 256 }
- ${ sample_rate >= 0 }
- ${ sample_rate > 0 or not radio }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.packet_rx(${constellation}, ${antennas}, sps=${sps}, sample_rate=${sample_rate}, fading='${fading}', vector_input=${vector_input}${ ', radio=self.' + str(radio).strip('\'"') if str(radio).strip('\'"') else '' })
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  Finds and decodes frames over all antennas, with no channel estimate. It needs no gain control, filter or synchroniser before it. The carrier may be off by 10% of the symbol rate.

  Constellation(s): one, or a list. Each header names its constellation, length and code.

  Samples a Symbol: need not be whole.

  Sample Rate: only for times and offsets in Hz. A USRP's tags give it too.

  pdus: each payload whose CRC holds, with its sequence number, SNR, carrier offset and arrival time.

  reports: the same measurements for every good header, for MLNC Rate Control.

  monitor: for MLNC Live View. In a Snippet, counters() gives the totals.

file_format: 1
