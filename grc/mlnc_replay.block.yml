id: mlnc_replay
label: MLNC Replay
category: '[MLNC]'
flags: [python]

parameters:
- id: path
  label: File (fixed)
  dtype: file_open
  default: capture.sigmf-meta
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
- id: sample_format
  label: Sample Format (fixed)
  dtype: string
  default: ''
  hide: part
- id: layout
  label: Raw Channel Layout
  dtype: enum
  default: None
  options: [None, "'interleaved'", "'sequential'"]
  option_labels: [Tell by the samples, Interleaved, One after another]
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
  make: mlnc.or_exit(mlnc.replay)(${path}, ${antennas}, sample_format=${sample_format}, layout=${layout})

documentation: |-
  Plays a recording once, as fast as it is taken, with one output per antenna and the time tags that a USRP would give. Put a Throttle after it to watch it in real time. A recording that was retuned keeps its first centre, wherever its band holds that.

  File: a SigMF recording, collection or archive, a WAV, .npy, .npz or .mat file, a File Meta Sink's file, or a raw file that holds all the antennas. To make one with no radio: mlnc loopback --record capture.sigmf-meta

  Antennas: must be the recording's.

  Sample Format: cf32, cf64, ci16, ci8 or cu8, with _be for big-endian. Empty takes the header's, or goes by the suffix, or else takes cf32.

file_format: 1
