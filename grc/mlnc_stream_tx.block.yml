id: mlnc_stream_tx
label: MLNC Stream Tx
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: peak
  label: Peak (fixed)
  dtype: real
  default: '0.7'
  hide: part
- id: sample_rate
  label: Sample Rate (fixed)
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

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ hasattr(constellation, 'block_len') }
- ${ 1.6 <= sps <= 256 }
- ${ peak > 0 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.stream_tx(${constellation}, sps=${sps}, peak=${peak}, sample_rate=${sample_rate}${ ', radio=self.' + str(radio).strip('\'"') if str(radio).strip('\'"') else '' })

documentation: |-
  Puts MLNC Modulator's symbols on the air. It shapes the pulses, and adds a marker now and then for MLNC Stream Rx, which takes under 3% of the symbols. Nothing else that it sends is known.

  Its input must not pause, and tags are not carried.

  Radio Block ID: the ID of the USRP or Soapy Sink. With the Sample Rate that it was asked for, the symbol rate then stays right whatever rate it took. With a Sample Rate of 0, the radio gets a rate that suits it, and the symbol rate is 1e6 over Samples per Symbol.

file_format: 1
