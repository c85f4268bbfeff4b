id: mlnc_node
label: MLNC Node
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
  default: '2'
- id: hub
  label: Hub (fixed)
  dtype: string
  default: 127.0.0.1:5590
- id: node_name
  label: Name (fixed)
  dtype: string
  default: ''
- id: keys
  label: Key Folder (fixed)
  dtype: string
  default: ''
  hide: part
- id: combining
  label: Sends
  dtype: enum
  default: noncoherent
  options: [noncoherent, auto]
  option_labels: [Gram terms, Symbols too]
- id: devices
  label: Antennas by Device (fixed)
  dtype: raw
  default: None
  hide: ${ 'none' if devices else 'part' }
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: sample_rate
  label: Sample Rate (0 = from tags)
  dtype: real
  default: '0'
  hide: part
- id: offset
  label: Offset (symbol rates, fixed)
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
  multiplicity: ${ min(antennas, 256) }

asserts:
- ${ hasattr(constellation, 'block_len') or hasattr(constellation[0], 'block_len') }
- ${ 1 <= antennas <= 256 }
- ${ devices is None or sum(devices) == antennas }
- ${ 1.6 <= sps <= 256 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.or_exit(mlnc.node)(${constellation}, ${antennas}, sps=${sps}, hub=${hub}, name=${node_name}, keys=${keys} or None, combining='${combining}', effort='live', offset=${offset}, devices=${devices}, sample_rate=${sample_rate}${ ', radio=self.' + str(radio).strip('\'"') if str(radio).strip('\'"') else '' })
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  One machine's part of an array. It finds the frames on its antennas, and sends what detection needs to an MLNC Hub, or to `mlnc hub`, over ZeroMQ. The nodes need share no clock, and may start in any order.

  Hub: its host and port.

  Name: for the hub's reports. Empty takes this host's.

  Key Folder: with node.key_secret and hub.key, from `mlnc hub --make-keys`. Without keys, anyone on the way can read the packets.

  Sends: Gram terms are for the paper's receiver, and their size does not grow with the antennas. Symbols let the hub null interferers too.

  The rest are as for MLNC Packet Rx. Give a simulation a Throttle: what the hub does not take within 2 s is dropped, and counted in counters().

file_format: 1
