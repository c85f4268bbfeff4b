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
- id: sps
  label: Samples a Symbol
  dtype: int
  default: '1'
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
  dtype: raw
  default: None
  hide: part
- id: fade_tag
  label: New Fade at Tag
  dtype: string
  default: ''
  hide: part
- id: signal_power
  label: Signal Power
  dtype: raw
  default: None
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
- id: carrier_offset
  label: Carrier Offset (symbol rates)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: delay
  label: Delay (samples)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: clock_ppm
  label: Clock Offset (ppm)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: skew
  label: Skew (symbols)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: phase_noise
  label: Phase Noise (rad a symbol)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: doppler
  label: Doppler (symbol rates)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: echo_db
  label: Echo (dB)
  category: Radio
  dtype: raw
  default: 'None'
  hide: part
- id: echo_delay
  label: Echo Delay (symbols)
  category: Radio
  dtype: real
  default: '1'
  hide: part
- id: dc_db
  label: DC Offset (dB)
  category: Radio
  dtype: raw
  default: 'None'
  hide: part
- id: tone_db
  label: Tone (dB)
  category: Radio
  dtype: raw
  default: 'None'
  hide: part
- id: tone_frequency
  label: Tone Frequency (symbol rates)
  category: Radio
  dtype: real
  default: '0.2'
  hide: part
- id: gain_spread_db
  label: Gain Spread (dB)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: noise_spread_db
  label: Noise Spread (dB)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: dead
  label: Dead Antennas
  category: Radio
  dtype: int
  default: '0'
  hide: part
- id: saturated
  label: Saturated Antennas
  category: Radio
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
- ${ coherence_blocks is None or coherence_blocks >= 0 }
- ${ sps >= 2 or sps == 1 and not (delay or clock_ppm or skew) and echo_db is None }
- ${ 0 <= dead <= antennas and 0 <= saturated <= antennas }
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
        gain=${gain}, coherence_blocks=${coherence_blocks}, fade_tag=${fade_tag}, sps=${sps}, signal_power=${signal_power},
        carrier_offset=${carrier_offset}, delay=${delay}, clock_ppm=${clock_ppm}, skew=${skew},
        phase_noise=${phase_noise}, doppler=${doppler}, echo_db=${echo_db}, echo_delay=${echo_delay},
        dc_db=${dc_db}, tone_db=${tone_db}, tone_frequency=${tone_frequency}, gain_spread_db=${gain_spread_db},
        noise_spread_db=${noise_spread_db}, dead=${dead}, saturated=${saturated})
  callbacks:
  - set_snr_db(${snr_db})
  - set_gain(${gain})
  - set_carrier_offset(${carrier_offset})

documentation: |-
  A seeded channel from one antenna to many: Y = h s^T + N.

  SNR: the symbol energy over the noise density, at each antenna.

  Fading: Rayleigh is the paper's model. Steady draws only the direction of h, and keeps its total power. Replay loops over the rows of a complex array (snapshots, antennas), scaled to mean power 1.

  Power Gain: scales signal and noise alike, as a receiver's gain does.

  Samples a Symbol: 1 after MLNC Modulator, or that of MLNC Packet Tx. With None, Signal Power is that block's, and a fade lasts one block of symbols, or for ever with shaped samples. Set New Fade at Tag to packet_len for a new channel in each burst.

  Radio: what real radios add. Levels in dB are against the signal, and None is off. Spreads run from the first antenna to the last.

file_format: 1
