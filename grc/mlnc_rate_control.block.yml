id: mlnc_rate_control
label: MLNC Rate Control
category: '[MLNC]'
flags: [python]

parameters:
- id: constellations
  label: Constellations (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
- id: margin_db
  label: Margin (dB)
  dtype: real
  default: '1'
- id: hysteresis_db
  label: Hysteresis (dB)
  dtype: real
  default: '1'
  hide: part
- id: doppler
  label: Doppler (symbol rates, fixed)
  dtype: real
  default: '0'
  hide: ${ 'none' if doppler else 'part' }
- id: phase_noise
  label: Phase Noise (rad per symbol, fixed)
  dtype: real
  default: '0'
  hide: ${ 'none' if phase_noise else 'part' }
- id: required_snr_db
  label: Required SNRs (dB, fixed)
  dtype: raw
  default: None
  hide: part

inputs:
- domain: message
  id: reports

outputs:
- domain: message
  id: select

asserts:
- ${ 1 <= antennas <= 256 }
- ${ hysteresis_db >= 0 }
- ${ required_snr_db is None or len(required_snr_db) > 0 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.rate_control(${constellations}, ${antennas}, margin_db=${margin_db}, hysteresis_db=${hysteresis_db}, required_snr_db=${required_snr_db}, doppler=${doppler}, phase_noise=${phase_noise})
  callbacks:
  - set_margin_db(${margin_db})
  - set_hysteresis_db(${hysteresis_db})

documentation: |-
  Turns MLNC Packet Rx's reports into MLNC Packet Tx's select messages. Give all three the same ladder or list of constellations. It falls at once, and climbs slowly.

  With a ladder whose name ends in -coded, it sets the constellation and the code: the fastest pair that loses 1% of packets or less.

  With other constellations it leaves the code alone, and picks the fastest whose uncoded block error rate is predicted to be 1e-4 or less with this many antennas.

  Doppler, Phase Noise: your channel's. With the ladder all-coded, it then picks long blocks where the channel holds for them, and short ones where it does not.

  Margin: SNR to keep in hand. For those other constellations under a fixed code, about -7.

  Required SNRs: a list of your own figures, one a rung, in place of ours.

file_format: 1
