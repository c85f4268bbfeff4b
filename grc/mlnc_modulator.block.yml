id: mlnc_modulator
label: MLNC Modulator
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation
  dtype: raw
  default: mlnc_constellation_0
- id: scramble
  label: Scramble
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: align_tag
  label: Align Tag
  dtype: string
  default: block_start
  hide: part

inputs:
- domain: stream
  dtype: byte

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ hasattr(constellation, 'block_len') }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.modulator(${constellation}, scramble=${scramble}, align_tag=${align_tag})
  callbacks:
  - set_constellation(${constellation})

documentation: |-
  Packed bytes in; K complex symbols out for each block's bits, top bit first. The mean power is 1/K. A finite stream's last block is filled up with zero bits.

  Constellation: the ID of an MLNC Constellation block.

  Scramble: whitens the data, as a demodulator that estimates the gain needs. Set it there too.

  Align Tag: a byte with this tag starts a new block and restarts the scrambler.

file_format: 1
