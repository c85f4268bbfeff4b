id: mlnc_file_tx
label: MLNC File Tx
category: '[MLNC]'
flags: [python]

parameters:
- id: path
  label: File (fixed)
  dtype: file_open
  default: ''
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: sps
  label: Samples per Symbol (fixed)
  dtype: real
  default: '4'
- id: fec
  label: Code (fixed)
  dtype: string
  default: none
  options: [none, conv, polar-1/2, polar-2/3, polar-3/4, polar-5/6, polar-11/12]
  option_labels: [None, 'Convolutional, rate 1/2', 'Polar, rate 1/2', 'Polar, rate 2/3', 'Polar, rate 3/4', 'Polar, rate 5/6', 'Polar, rate 11/12']
- id: packet_size
  label: Packet Size (fixed)
  dtype: int
  default: '48'
  hide: part
- id: repeat
  label: Passes (fixed)
  dtype: int
  default: '1'
- id: sender
  label: Sender (0 to 255, fixed)
  dtype: raw
  default: None
  hide: ${ 'part' if sender is None else 'none' }
- id: sample_rate
  label: Sample Rate (fixed)
  dtype: real
  default: 1e6
  hide: ${ 'none' if radio else 'part' }
- id: radio
  label: Radio Block ID (fixed)
  dtype: string
  default: ''
  hide: ${ 'none' if radio else 'part' }
- id: peak
  label: Peak Amplitude (fixed)
  dtype: real
  default: '0.7'
  hide: part

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ hasattr(constellation, 'block_len') or hasattr(constellation[0], 'block_len') }
- ${ 1.6 <= sps <= 256 }
- ${ 1 <= packet_size <= 4096 }
- ${ repeat >= 0 }
- ${ sender is None or sender in range(256) }
- ${ sample_rate >= 0 }
- ${ not radio or radio.isidentifier() }
- ${ peak > 0 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    mlnc.or_exit(mlnc.file_tx)(${path}, ${constellation}, ${sps}, ${fec}, packet_size=${packet_size},
        repeat=${repeat}, peak=${peak}, sender=${sender}, sample_rate=${sample_rate},
        radio=${ 'self.' + context.get('radio')() if context.get('radio')() else None })

documentation: |-
  Sends a file in packets, with its length and SHA-256, as one continuous stream that ends after the last. MLNC File Rx, or `mlnc rx --output`, receives it.

  Passes: how often to send it; 0 for no end. The receiver fills its holes from later passes, so it can start at any time.

  Sender: a number for each frame, where several senders share the air.

  Radio Block ID: the ID of the USRP or Soapy Sink. The symbol rate is then Sample Rate over Samples per Symbol, whatever rate the radio really takes, and the stream ends only once its airtime has passed. With a Sample Rate of 0, the radio gets a rate that suits it, and the symbol rate is 1e6 over Samples per Symbol. Leave the USRP Sink's TSB tag name empty.

file_format: 1
