id: mlnc_recorder
label: MLNC Recorder
category: '[MLNC]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: capture.sigmf-meta
- id: sample_format
  label: Sample Format
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [32-bit float, 16-bit integer, 8-bit integer]
- id: constellation
  label: Constellation(s)
  dtype: raw
  default: mlnc_constellation_0
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
- id: sps
  label: Samples a Symbol
  dtype: real
  default: '4'
- id: sample_rate
  label: Sample Rate (0 = from tags)
  dtype: real
  default: '0'
  hide: part
- id: frequency
  label: Frequency (0 = from tags)
  dtype: real
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ min(antennas, 256) }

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
- ${ 1.6 <= sps <= 256 }
- ${ sample_rate >= 0 }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.recorder(${path}, ${constellation}, ${antennas}, sps=${sps}, sample_rate=${sample_rate}, frequency=${frequency}, sample_format='${sample_format}')
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  An MLNC Packet Rx that also keeps its input. The files appear when the flowgraph stops, and then replace any of the same name.

  File: NAME.sigmf-meta, or NAME.sigmf for one archive, keeps the link's settings, the overflows, and an annotation for each frame, so `mlnc rx NAME` decodes it with no flags. NAME.npy and raw files keep only samples.

  Sample Format: integers clip at 1, as a radio's samples do. 16 bits keep all that a USRP gives.

file_format: 1
