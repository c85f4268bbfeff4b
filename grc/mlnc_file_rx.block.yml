id: mlnc_file_rx
label: MLNC File Rx
category: '[MLNC]'
flags: [python]

parameters:
- id: path
  label: File (fixed)
  dtype: file_save
  default: received.bin
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
- id: devices
  label: Antennas by Device (fixed)
  dtype: raw
  default: None
  hide: ${ 'none' if devices else 'part' }
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: sender
  label: Sender (0 to 255, fixed)
  dtype: raw
  default: None
  hide: ${ 'part' if sender is None else 'none' }
- id: ends_when_complete
  label: When Complete
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Go on, End the stream]
- id: sample_rate
  label: Sample Rate (0 = from tags)
  dtype: real
  default: '0'
  hide: part
- id: vector_input
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- id: offset
  label: Offset (symbol rates, fixed)
  dtype: real
  default: '0'
  hide: ${ 'none' if offset else 'part' }
- id: combining
  label: Combining
  dtype: enum
  default: auto
  options: [auto, noncoherent]
  option_labels: [Automatic, Non-coherent only]
  hide: part
- id: effort
  label: Effort
  dtype: enum
  default: live
  options: [live, full]
  option_labels: [Keep up with the radio, Try everything]
  hide: part
- id: radio
  label: Radio Block ID (fixed)
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ antennas if vector_input == 'True' else 1 }
  multiplicity: ${ 1 if vector_input == 'True' else min(antennas, 256) }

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
- ${ 1 <= antennas <= 256 }
- ${ devices is None or sum(devices) == antennas }
- ${ 1.6 <= sps <= 256 }
- ${ abs(offset) <= sps / 2 }
- ${ sample_rate >= 0 }
- ${ sender is None or sender in range(256) }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.or_exit(mlnc.file_rx)(${path}, ${constellation}, ${antennas}, ${sps}, sender=${sender},
        ends_when_complete=${ends_when_complete}, combining='${combining}', effort='${effort}',
        offset=${offset}, devices=${devices}, sample_rate=${sample_rate}, vector_input=${vector_input},
        radio=${ 'self.' + context.get('radio')() if context.get('radio')() else None })
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  An MLNC Packet Rx that puts together the file that MLNC File Tx, or `mlnc tx --input`, sends. It writes the file as soon as its SHA-256 holds. If the flowgraph stops before that, it writes the parts that have come, and the console says which bytes are missing.

  Sender: take only the packets of the sender with this number.

  When Complete: ending the stream also ends a flowgraph that has no window.

  In a Snippet, is_complete() says whether the file is right. The other parameters and the ports are those of MLNC Packet Rx.

file_format: 1
