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
  label: Scramble (fixed)
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: align_tag
  label: Align Tag (fixed)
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
  Packed bytes in; complex symbols out, one sample per symbol. Each label of the constellation's bits, top bit first, becomes a block of K symbols. The mean power is 1/K. A finite stream's last block is filled up with zero bits.

  It adds no pulse shape and no preamble: it is for simulations, before MLNC Channel and MLNC Demodulator. For a radio, use MLNC Packet Tx.

  Constellation: the ID of an MLNC Constellation block. It can change while running, to one of the same K and bits.

  Scramble: whitens the data, as a demodulator that estimates the gain needs.

  Align Tag: a byte with this tag starts a new block and restarts the scrambler.

  The first symbol has the tag mlnc_signal, from which the channel and the demodulator take their automatic settings.

file_format: 1
