id: mlnc_stream_rx
label: MLNC Stream Rx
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
- id: devices
  label: Antennas by Device (fixed)
  dtype: raw
  default: None
  hide: ${ 'none' if devices else 'part' }
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: vector_input
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- id: vector_output
  label: Output
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- id: offset
  label: Offset (symbol rates, fixed)
  dtype: real
  default: '0'
  hide: part
- id: sample_rate
  label: Sample Rate (fixed)
  dtype: real
  default: '0'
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
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_output == 'True' else 1 }
  multiplicity: ${ 1 if vector_output == 'True' else min(antennas, 256) }

asserts:
- ${ hasattr(constellation, 'block_len') }
- ${ 1 <= antennas <= 256 }
- ${ devices is None or sum(devices) == antennas }
- ${ 1.6 <= sps <= 256 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.stream_rx(${constellation}, ${antennas}, sps=${sps}, offset=${offset}, devices=${devices}, vector_input=${vector_input}, vector_output=${vector_output}, sample_rate=${sample_rate}${ ', radio=self.' + str(radio).strip('\'"') if str(radio).strip('\'"') else '' })

documentation: |-
  Gives MLNC Demodulator the symbols of MLNC Stream Tx, one stream for each antenna. It finds the timing, the carrier, the blocks and the scrambler's place, and never estimates the channel: this is the paper's receiver, over the air.

  It joins a running stream at a marker, and so it recovers from an overflow or a fade. The demodulator then tags its next byte with the number that were lost, which MLNC Error Rate follows.

  The other parameters are as for MLNC Packet Rx. In a Snippet, counters() gives the markers, and the symbols given and lost.

file_format: 1
