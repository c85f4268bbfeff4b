id: mlnc_hub
label: MLNC Hub
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: listen
  label: Listen at (fixed)
  dtype: string
  default: 127.0.0.1:5590
- id: keys
  label: Key Folder (fixed)
  dtype: string
  default: ''
  hide: part
- id: nodes
  label: Nodes (0 = any, fixed)
  dtype: int
  default: '0'
- id: wait
  label: Wait (s, fixed)
  dtype: real
  default: '0.5'

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: reports
  optional: true
- domain: message
  id: monitor
  optional: true

asserts:
- ${ hasattr(constellation, 'block_len') or hasattr(constellation[0], 'block_len') }
- ${ 0 <= nodes <= 256 }
- ${ 0 <= wait <= 3600 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.or_exit(mlnc.hub)(${constellation}, ${listen}, keys=${keys} or None, nodes=${nodes} or None, wait=${wait})

documentation: |-
  Sums what each MLNC Node, or `mlnc node`, hears, and decodes it as one array. Its ports are those of MLNC Packet Rx.

  Listen at: for nodes on other machines, give this host's address, and keys.

  Key Folder: from `mlnc hub --make-keys`. Without keys, anyone who can reach the port can feed the hub false packets.

  Nodes: how many to expect at the start.

  Wait: the longest that a frame waits for a node. It is then decoded with what has come.

  In a Snippet, nodes() says who is there, late or missing.

file_format: 1
