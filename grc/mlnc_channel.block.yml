id: mlnc_channel
label: MLNC Channel
category: '[MLNC]'
flags: [python]

parameters:
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
- id: vector_output
  label: Output
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- id: snr_db
  label: SNR (Es/N0, dB)
  dtype: real
  default: '22'
- id: sps
  label: Samples per Symbol (fixed)
  dtype: raw
  default: "'auto'"
  hide: ${ 'part' if sps == 'auto' else 'none' }
- id: block_len
  label: Block Length K (fixed)
  dtype: raw
  default: "'auto'"
  hide: part
- id: fading
  label: Fading
  dtype: enum
  default: auto
  options: [auto, rayleigh, steady, measured]
  option_labels: [The constellation's, Rayleigh, Steady, Replay a file]
- id: channels
  label: Channel File (fixed)
  dtype: file_open
  default: ''
  hide: ${ 'none' if fading == 'measured' else 'all' }
- id: normalise
  label: Equal Power for Each (fixed)
  dtype: bool
  default: 'False'
  hide: ${ 'part' if fading == 'measured' else 'all' }
- id: correlation
  label: Antenna Correlation (fixed)
  dtype: raw
  default: None
  hide: ${ 'all' if fading == 'measured' else 'part' if correlation is None else 'none' }
- id: rician_db
  label: Rician Factor (dB, fixed)
  dtype: raw
  default: None
  hide: ${ 'all' if fading == 'measured' else 'part' if rician_db is None else 'none' }
- id: coherence_blocks
  label: Blocks per Fade (0 = all, fixed)
  dtype: raw
  default: None
  hide: part
- id: fade_tag
  label: New Fade at Tag (fixed)
  dtype: string
  default: ''
  hide: part
- id: signal_power
  label: Signal Power (fixed)
  dtype: raw
  default: None
  hide: part
- id: senders
  label: Senders (fixed)
  dtype: int
  default: '1'
  hide: ${ 'none' if senders > 1 else 'part' }
- id: load
  label: Load (fixed)
  dtype: raw
  default: None
  hide: ${ 'none' if senders > 1 else 'part' }
- id: near_far_db
  label: Near over Far (dB, fixed)
  dtype: real
  default: '0'
  hide: ${ 'part' if senders > 1 else 'all' }
- id: gain
  label: Power Gain
  dtype: real
  default: '1'
  hide: part
- id: seed
  label: Seed (fixed)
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
  label: Delay (samples, fixed)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: clock_ppm
  label: Sample Clock Offset (ppm, fixed)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: skew
  label: Skew (symbols, fixed)
  category: Radio
  dtype: real
  default: '0'
  hide: part
- id: lag
  label: Channel Lag (samples, fixed)
  category: Radio
  dtype: int
  default: '0'
  hide: part
- id: phase_noise
  label: Phase Noise (rad per symbol)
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
- id: inverted
  label: Inverted Channels
  category: Radio
  dtype: int
  default: '0'
  hide: part
- id: devices
  label: Antennas by Device (fixed)
  category: Devices
  dtype: raw
  default: None
  hide: ${ 'none' if devices else 'part' }
- id: device_ppm
  label: Crystal Error (ppm, fixed)
  category: Devices
  dtype: real
  default: '20'
  hide: part
- id: device_drift
  label: Drift (ppm per million symbols, fixed)
  category: Devices
  dtype: real
  default: '0'
  hide: part
- id: device_start
  label: Start Spread (symbols, fixed)
  category: Devices
  dtype: real
  default: '0'
  hide: part
- id: carrier_ratio
  label: Carrier over Symbol Rate (fixed)
  category: Devices
  dtype: real
  default: '3660'
  hide: part
- id: doppler
  label: Doppler (symbol rates)
  category: Path
  dtype: real
  default: '0'
  hide: part
- id: echo_db
  label: Echo (dB)
  category: Path
  dtype: raw
  default: 'None'
  hide: part
- id: echo_delay
  label: Echo Delay (symbols, fixed)
  category: Path
  dtype: real
  default: '1'
  hide: part
- id: tdl
  label: 3GPP Delay Line, A to D (fixed)
  category: Path
  dtype: string
  default: ''
  hide: part
- id: delay_spread
  label: Its Delay Spread (symbols, fixed)
  category: Path
  dtype: real
  default: '0.5'
  hide: part
- id: impulse_responses
  label: Impulse Response File (fixed)
  category: Path
  dtype: file_open
  default: ''
  hide: part
- id: tone_db
  label: Tone (dB)
  category: Interference
  dtype: raw
  default: 'None'
  hide: part
- id: tone_frequency
  label: Tone Frequency (symbol rates)
  category: Interference
  dtype: real
  default: '0.2'
  hide: part
- id: interferer_db
  label: Interferer (dB)
  category: Interference
  dtype: raw
  default: 'None'
  hide: part
- id: interferers
  label: Interferers (fixed)
  category: Interference
  dtype: int
  default: '1'
  hide: part
- id: interferer
  label: Interferer Recording (fixed)
  category: Interference
  dtype: file_open
  default: ''
  hide: part
- id: interferer_bandwidth
  label: Interferer Bandwidth (symbol rates, fixed)
  category: Interference
  dtype: real
  default: '1.35'
  hide: part
- id: interferer_frequency
  label: Interferer Frequency (symbol rates)
  category: Interference
  dtype: real
  default: '0'
  hide: part
- id: interferer_duty
  label: Interferer Duty Cycle
  category: Interference
  dtype: real
  default: '1'
  hide: part
- id: interferer_period
  label: Interferer Period (symbols)
  category: Interference
  dtype: real
  default: '1000'
  hide: part
- id: dc_db
  label: DC Offset (dB)
  category: Front End
  dtype: raw
  default: 'None'
  hide: part
- id: leakage_db
  label: Carrier Leakage (dB)
  category: Front End
  dtype: raw
  default: 'None'
  hide: part
- id: backoff_db
  label: Amplifier Back-off (dB)
  category: Front End
  dtype: raw
  default: 'None'
  hide: part
- id: iq_image_db
  label: IQ Image (dB)
  category: Front End
  dtype: raw
  default: 'None'
  hide: part
- id: gain_spread_db
  label: Gain Spread (dB)
  category: Front End
  dtype: real
  default: '0'
  hide: part
- id: noise_spread_db
  label: Noise Spread (dB)
  category: Front End
  dtype: real
  default: '0'
  hide: part
- id: saturated
  label: Saturated Antennas
  category: Front End
  dtype: int
  default: '0'
  hide: part
- id: adc_bits
  label: ADC Bits (0 = ideal)
  category: Front End
  dtype: int
  default: '0'
  hide: part
- id: adc_headroom_db
  label: ADC Headroom (dB)
  category: Front End
  dtype: real
  default: '12'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ min(senders, 64) }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_output == 'True' else 1 }
  multiplicity: ${ 1 if vector_output == 'True' else min(antennas, 256) }

asserts:
- ${ 1 <= antennas <= (4096 if vector_output == 'True' else 256) }
- ${ block_len == 'auto' or 1 <= block_len <= 64 }
- ${ coherence_blocks is None or coherence_blocks >= 0 }
- ${ sps == 'auto' or sps > 1 or sps == 1 and not (delay or clock_ppm or skew) and echo_db is None }
- ${ 0 <= dead <= antennas and 0 <= saturated <= antennas }
- ${ 1 <= senders <= 64 and (load is None or 0.001 <= load <= senders) }
- ${ devices is None or sum(devices) == antennas }
- ${ gain > 0 }
- ${ seed >= 0 }
- ${ fading != 'measured' or len(channels) > 0 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.or_exit(mlnc.channel)(
        ${antennas}, ${snr_db}, block_len=${block_len}, seed=${seed}, vector_output=${vector_output},
    % if fading == 'measured':
        channels=${channels}, normalise=${normalise},
    % else:
        fading='${fading}', correlation=${correlation}, rician_db=${rician_db},
    % endif
        gain=${gain}, coherence_blocks=${coherence_blocks}, fade_tag=${fade_tag}, sps=${sps}, signal_power=${signal_power},
        senders=${senders}, load=${load}, near_far_db=${near_far_db},
        carrier_offset=${carrier_offset}, delay=${delay}, clock_ppm=${clock_ppm}, skew=${skew},
        lag=${lag}, phase_noise=${phase_noise}, dead=${dead}, inverted=${inverted},
        doppler=${doppler}, echo_db=${echo_db}, echo_delay=${echo_delay}, tdl=${tdl} or None,
        delay_spread=${delay_spread}, impulse_responses=${impulse_responses} or None,
        tone_db=${tone_db}, tone_frequency=${tone_frequency}, interferer_db=${interferer_db},
        interferers=${interferers}, interferer=${interferer} or None,
        interferer_bandwidth=${interferer_bandwidth}, interferer_frequency=${interferer_frequency},
        interferer_duty=${interferer_duty}, interferer_period=${interferer_period}, dc_db=${dc_db},
        leakage_db=${leakage_db}, backoff_db=${backoff_db}, iq_image_db=${iq_image_db},
        gain_spread_db=${gain_spread_db}, noise_spread_db=${noise_spread_db},
        saturated=${saturated}, adc_bits=${adc_bits}, adc_headroom_db=${adc_headroom_db},
        devices=${devices}, device_ppm=${device_ppm}, device_drift=${device_drift}, device_start=${device_start}, carrier_ratio=${carrier_ratio})
  callbacks:
  - set_snr_db(${snr_db})
  - set_gain(${gain})
  - set_carrier_offset(${carrier_offset})
  - set_impairment('phase_noise', ${phase_noise})
  - set_impairment('dead', ${dead})
  - set_impairment('inverted', ${inverted})
  - set_impairment('doppler', ${doppler})
  - set_impairment('echo_db', ${echo_db})
  - set_impairment('tone_db', ${tone_db})
  - set_impairment('tone_frequency', ${tone_frequency})
  - set_impairment('interferer_db', ${interferer_db})
  - set_impairment('interferer_frequency', ${interferer_frequency})
  - set_impairment('interferer_duty', ${interferer_duty})
  - set_impairment('interferer_period', ${interferer_period})
  - set_impairment('dc_db', ${dc_db})
  - set_impairment('leakage_db', ${leakage_db})
  - set_impairment('backoff_db', ${backoff_db})
  - set_impairment('iq_image_db', ${iq_image_db})
  - set_impairment('gain_spread_db', ${gain_spread_db})
  - set_impairment('noise_spread_db', ${noise_spread_db})
  - set_impairment('saturated', ${saturated})
  - set_impairment('adc_bits', ${adc_bits})
  - set_impairment('adc_headroom_db', ${adc_headroom_db})

documentation: |-
  A seeded channel from one antenna to many: Y = h s^T + N. Connect MLNC Modulator or MLNC Packet Tx to it, and each output to a receiver with as many antennas.

  SNR: Es/N0 at each antenna.

  Samples per Symbol, Block Length K, Fading: by default those of the transmitter, which it reads from the stream's tags. After any other source they are 1, 2 and Rayleigh, so set them. The log says if they contradict the transmitter's.

  Fading: Rayleigh is the paper's model. Steady draws only the direction of h, and keeps its total power. Replay loops over measured vectors (snapshots, antennas) from a .npy, .npz or .mat file, scaled to mean power 1.

  Antenna Correlation: a number such as 0.9 for the exponential model; 'scattering:30:10' for a linear array whose waves come from 30 degrees with a spread of 10; or a matrix. Rician Factor: a line of sight's power over the scattered waves'.

  Blocks per Fade: with None, a fade lasts one block after the modulator, and for ever after the packet transmitter. Set New Fade at Tag to packet_len for a new channel in each burst.

  Signal Power: the input's mean power, to which the SNR refers. None takes the transmitter's.

  Senders: each input gets a fading, and a carrier offset within 1%, of its own. The output runs only while all of them send. Load is the mean number of frames on the air: each burst gets a random pause before it, as in pure ALOHA. None leaves the timing as it is. The first sender has the SNR, and the last is stronger by Near over Far.

  Power Gain: scales signal and noise alike, as a receiver's gain does.

  The other tabs have what real radios and paths add. Frequencies are fractions of the symbol rate. Levels in dB are against the signal, and None is off. Spreads, skew and lag run from the first antenna to the last. Delays, echoes and the clock offset need shaped samples.

  Path: with Doppler, the scattered waves move with Clarke's spectrum; steady fading still keeps its total power. Give only one of an echo or skew, a tapped delay line of 3GPP TR 38.901, and a .npy file of impulse responses (antennas, taps).

  Devices: radios that share no clock, such as [2, 2]. Each crystal sets its radio's sample rate and carrier. Give MLNC Packet Rx the same list. The outputs end together, so a device that started early loses the end of the stream.

  Interference: each interferer comes from a direction of its own. It is Gaussian noise, unless you name a recording.

  A parameter that is not marked "fixed" follows a slider.

file_format: 1
