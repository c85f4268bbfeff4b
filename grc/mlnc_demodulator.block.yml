id: mlnc_demodulator
label: MLNC Demodulator
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation
  dtype: raw
  default: mlnc_constellation_0
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
- id: antennas_in_use
  label: Antennas in Use
  dtype: raw
  default: None
  hide: ${ 'part' if antennas_in_use is None else 'none' }
- id: vector_input
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- id: output
  label: Output
  dtype: enum
  default: bytes
  options: [bytes, soft]
  option_labels: [Packed bytes, Soft bits]
- id: noise_var
  label: Noise Variance
  dtype: raw
  default: None
  hide: ${ 'part' if noise_var is None else 'none' }
- id: gain
  label: Power Gain
  dtype: raw
  default: None
  hide: ${ 'part' if gain is None else 'none' }
- id: fading
  label: Fading
  dtype: enum
  default: None
  options: [None, "'rayleigh'", "'steady'"]
  option_labels: [The constellation's, Rayleigh, Steady]
  hide: part
- id: covariance
  label: Covariance (fixed)
  dtype: raw
  default: None
  hide: ${ 'part' if covariance is None else 'none' }
- id: scramble
  label: Descramble (fixed)
  dtype: raw
  default: "'auto'"
  options: ["'auto'", 'False', 'True']
  option_labels: [As the modulator, 'No', 'Yes']
  hide: part
- id: align_tag
  label: Align Tag (fixed)
  dtype: string
  default: block_start
  hide: part
- id: search
  label: Search
  category: Advanced
  dtype: enum
  default: ml
  options: [ml, greedy]
  option_labels: [Maximum likelihood, Greedy (Cube-Split)]
  hide: part
- id: backend
  label: Back End
  category: Advanced
  dtype: enum
  default: auto
  options: [auto, native, numpy]
  option_labels: [Automatic, C++, NumPy]
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_input == 'True' else 1 }
  multiplicity: ${ 1 if vector_input == 'True' else min(antennas, 256) }

outputs:
- domain: stream
  dtype: ${ 'byte' if output == 'bytes' else 'float' }
- domain: message
  id: monitor
  optional: true

asserts:
- ${ hasattr(constellation, 'block_len') }
- ${ 1 <= antennas <= (4096 if vector_input == 'True' else 256) }
- ${ noise_var is None or noise_var > 0 }
- ${ antennas_in_use is None or 1 <= antennas_in_use <= antennas }
- ${ gain is None or gain > 0 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.demodulator(${constellation}, ${antennas}, noise_var=${noise_var}, gain=${gain}, fading=${fading}, output='${output}', vector_input=${vector_input}, scramble=${scramble}, align_tag=${align_tag}, backend='${backend}', search='${search}', covariance=${covariance}, antennas_in_use=${antennas_in_use})
  callbacks:
  - set_constellation(${constellation})
  - set_noise_var(${noise_var})
  - set_gain(${gain})
  - set_antennas_in_use(${antennas_in_use})

documentation: |-
  One complex stream per antenna in; packed bytes or soft bits out. It is the maximum-likelihood detector over all antennas, and needs no channel estimate. It takes one sample per symbol, starting on a block boundary, with no carrier offset. For a radio, use MLNC Packet Rx.

  Constellation: the ID of the modulator's MLNC Constellation block.

  Antennas: up to 256 streams, or 4096 in one vector stream, which is faster for large arrays.

  Antennas in Use: detect from the first ones alone, to see what each adds. None is all.

  Covariance: for correlated antennas in Rayleigh fading. 'learn' estimates it from the samples, and a matrix such as mlnc.covariance(0.9, 64) tells it.

  Output: soft bits are one log-likelihood ratio per bit, positive for 1, as FEC decoders expect.

  Noise Variance, Power Gain: linear, at each antenna. None estimates and tracks them, which needs scrambled or random data. The first 1024 blocks then wait for the first estimate.

  Descramble: "As the modulator" follows MLNC Modulator's tag, and means Yes where there is none, as after a file.

  Align Tag: a symbol with this tag starts a block and a byte, and restarts the scrambler.

  The monitor port feeds QT GUI MLNC Live View.

file_format: 1
