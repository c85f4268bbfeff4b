id: mlnc_recorder
label: MLNC Recorder
category: '[MLNC]'
flags: [python]

parameters:
- id: path
  label: File (fixed)
  dtype: file_save
  default: capture.sigmf-meta
- id: sample_format
  label: Sample Format
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [32-bit float, 16-bit integer, 8-bit integer]
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: antennas
  label: Antennas (fixed)
  dtype: int
  default: '4'
- id: sps
  label: Samples per Symbol (fixed)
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
- ${ abs(offset) <= sps / 2 }
- ${ sample_rate >= 0 }
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.or_exit(mlnc.recorder)(${path}, ${constellation}, ${antennas}, sps=${sps}, combining='${combining}', effort='${effort}', offset=${offset}, sample_rate=${sample_rate}, frequency=${frequency}, sample_format='${sample_format}'${ ', radio=self.' + str(radio).strip('\'"') if str(radio).strip('\'"') else '' })
  callbacks:
  - set_sample_rate(${sample_rate})
  - set_frequency(${frequency})

documentation: |-
  An MLNC Packet Rx that also keeps its input. The recording opens at any time, even after a kill or on a full disk. It replaces any of the same name.

  File: NAME.sigmf-meta, or NAME.sigmf for one archive, keeps the link's settings, the overflows, and an annotation for each frame, so `mlnc rx NAME` decodes it with no flags. NAME.npy and raw files keep only samples.

  Sample Format: integers clip at 1, as a radio's samples do, and the log says if they did. 16 bits keep all that a USRP gives.

  Frequency: noted in the recording. A radio's rx_freq tag overrides it.

  The other parameters and the ports are those of MLNC Packet Rx.

file_format: 1
