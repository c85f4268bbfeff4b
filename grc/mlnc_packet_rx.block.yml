id: mlnc_packet_rx
label: MLNC Packet Rx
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
- id: fading
  label: Detector's Fading
  dtype: enum
  default: steady
  options: [steady, rayleigh]
  option_labels: [Steady, Rayleigh]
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
- id: combiner
  label: Own Combiner (fixed)
  category: Advanced
  dtype: raw
  default: None
  hide: ${ 'part' if combiner is None else 'none' }
- id: detector
  label: Own Detector (fixed)
  category: Advanced
  dtype: raw
  default: None
  hide: ${ 'part' if detector is None else 'none' }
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

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.packet_rx(${constellation}, ${antennas}, sps=${sps}, combining='${combining}', effort='${effort}', offset=${offset}, devices=${devices}, sample_rate=${sample_rate}, fading='${fading}', combiner=${combiner}, detector=${detector}, vector_input=${vector_input}${ ', radio=self.' + str(radio).strip('\'"') if str(radio).strip('\'"') else '' })
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  One complex stream per antenna in; a PDU out for each frame of MLNC Packet Tx whose CRC holds. It needs no gain control, filter or synchroniser before it, and the antennas need no calibration.

  Constellation: the ID of an MLNC Constellation block, which may hold one or a list. Each header names its constellation, length and code.

  Antennas by Device: for radios that share no clock, how many inputs each one has, such as [2, 2]. The receiver then learns their starts, sample rates and carriers from the frames.

  Samples per Symbol: the sample rate over the transmitter's symbol rate. It need not be whole.

  Sample Rate: for times and offsets in Hz, and for the budget of Effort. 0 takes it from a radio's tags. After a decimating filter those are stale, so give it.

  Offset: where the signal lies in a wide capture, from its centre. Small carrier offsets are found by themselves.

  Combining: "Non-coherent only" is the paper's receiver. Automatic starts as that does, and adds a linear step for frames with an interferer, echoes, or a low SNR on many antennas. It also parts frames that collide.

  Effort: "Keep up with the radio" rations the retries by the Sample Rate, and counts those that it sheds. In a simulation of bad air, choose "Try everything".

  Radio Block ID: the ID of the USRP or Soapy Source. With the Sample Rate that it was asked for, the receiver then follows the rate that it really took. With a Sample Rate of 0, the radio gets a rate that suits it, and the symbol rate is 1e6 over Samples per Symbol.

  Own Combiner, Own Detector: functions of yours, such as from a Python Module block, in place of ours. The manual's page "Try your own ideas" has their signatures.

  pdus: each payload, with its sender, sequence number, SNR, carrier offset, arrival time and combiner. A PDU that the transmitter split comes out whole.

  reports: the same measurements for every good header, for MLNC Rate Control.

  monitor: for QT GUI MLNC Live View. In a Snippet, counters() gives the totals, and senders() each sender's.

file_format: 1
