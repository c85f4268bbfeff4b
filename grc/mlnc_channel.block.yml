id: mlnc_channel
label: MLNC Channel
category: '[MLNC]'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: vector_output
  label: Output
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [A stream an antenna, One vector stream]
  hide: part
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '14'
- id: block_len
  label: Block Length (K)
  dtype: int
  default: '2'
  hide: part
- id: fading
  label: Fading
  dtype: enum
  default: rayleigh
  options: [rayleigh, steady, measured]
  option_labels: [Rayleigh, Steady, Replay a file]
- id: channels
  label: Channel File (.npy)
  dtype: file_open
  default: ''
  hide: ${ 'none' if fading == 'measured' else 'all' }
- id: coherence_blocks
  label: Blocks a Fade (0 = all)
  dtype: int
  default: '1'
  hide: part
- id: gain
  label: Power Gain
  dtype: real
  default: '1'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_output == 'True' else 1 }
  multiplicity: ${ 1 if vector_output == 'True' else min(antennas, 256) }

asserts:
- ${ 1 <= antennas <= (4096 if vector_output == 'True' else 256) }
- ${ 1 <= block_len <= 8 }
- ${ coherence_blocks >= 0 }
- ${ gain > 0 }
- ${ seed >= 0 }
- ${ fading != 'measured' or len(channels) > 0 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.channel(
        ${antennas}, ${snr_db}, block_len=${block_len}, seed=${seed}, vector_output=${vector_output},
    % if fading == 'measured':
        channels=${channels},
    % else:
        fading='${fading}',
    % endif
        gain=${gain}, coherence_blocks=${coherence_blocks})
  callbacks:
  - set_snr_db(${snr_db})
  - set_gain(${gain})

documentation: |-
  A seeded channel from one antenna to many: Y = h s^T + N.

  SNR: the symbol energy over the noise density, at each antenna.

  Fading: Rayleigh is the paper's model. Steady draws only the direction of h, and keeps its total power. Replay loops over the rows of a complex array (snapshots, antennas), scaled to mean power 1.

  Power Gain: scales signal and noise alike, as a receiver's gain does.

file_format: 1
