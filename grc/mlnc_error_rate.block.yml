id: mlnc_error_rate
label: MLNC Error Rate
category: '[MLNC]'
flags: [python]

parameters:
- id: bits
  label: Bits per Block (fixed)
  dtype: int
  default: '6'
- id: window
  label: Window (blocks, fixed)
  dtype: int
  default: '100000'
- id: period
  label: Data Repeats After (bytes, fixed)
  dtype: raw
  default: None
  hide: part

inputs:
- domain: stream
  label: sent
  dtype: byte
- domain: stream
  label: got
  dtype: byte

outputs:
- domain: stream
  label: ber
  dtype: float
  optional: true
- domain: stream
  label: bler
  dtype: float
  optional: true
- domain: message
  id: monitor
  optional: true

asserts:
- ${ 1 <= bits <= 633 }
- ${ window >= 10 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.error_rate(${bits}, window=${window}, period=${period})

documentation: |-
  Compares the packed bytes sent with those received. Connect the modulator's input to "sent", and the demodulator's output to "got".

  The outputs are the bit error rate (ber) and the block error rate (bler) over the last window, ten times per window. A block is K symbols, and the paper calls its error rate the SER. To use bler, connect ber too. Show them with a QT GUI Number Sink.

  Bits per Block: the constellation's, such as mlnc_constellation_0.bits. Only bler depends on it.

  After MLNC Stream Rx it skips the bytes that were lost on the air. Give "sent" a source of its own then, with the same data. If you say after how many bytes that repeats, it also follows a transmitter that starts again.

  monitor: connect it to QT GUI MLNC Live View beside the demodulator's, and the view marks the wrong decisions.

  In a Snippet, counts() and bytes_lost() give the totals, and reset() clears them.

file_format: 1
