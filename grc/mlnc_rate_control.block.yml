id: mlnc_rate_control
label: MLNC Rate Control
category: '[MLNC]'
flags: [python]

parameters:
- id: constellations
  label: Constellations
  dtype: raw
  default: '[mlnc_constellation_0]'
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
- id: margin_db
  label: Margin (dB)
  dtype: real
  default: '1'
- id: hysteresis_db
  label: Hysteresis (dB)
  dtype: real
  default: '1'
  hide: part
- id: required_snr_db
  label: Required SNRs (dB)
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
- ${ required_snr_db is None or len(required_snr_db) == len(constellations) }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.rate_control(${constellations}, ${antennas}, margin_db=${margin_db}, hysteresis_db=${hysteresis_db}, required_snr_db=${required_snr_db})
  callbacks:
  - set_margin_db(${margin_db})

documentation: |-
  Turns MLNC Packet Rx's reports into MLNC Packet Tx's select messages. Give all three the same list of constellations. It falls at once, and climbs slowly.

  It picks the fastest constellation whose uncoded symbol error rate is predicted to be 1e-4 or less with this many antennas.

  Margin: SNR to keep in hand. For a coded link, about -7.

  Required SNRs: a list of your own figures, one a constellation, in place of the predictions.

file_format: 1
