id: mlnc_replay
label: MLNC Replay
category: '[MLNC]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: capture.sigmf-meta
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
- id: sample_format
  label: Raw Sample Format
  dtype: string
  default: ''
  hide: part

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ min(antennas, 256) }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.replay(${path}, ${antennas}, sample_format=${sample_format})

documentation: |-
  Plays a recording once, as fast as it is taken, with the time tags that a USRP would give.

  File: a SigMF recording, collection or archive, a .npy array, or a raw file with the antennas interleaved.

  Raw Sample Format: cf32, cf64, ci16, ci8 or cu8, with _be for big-endian. Empty goes by the suffix, or else takes cf32.

file_format: 1
