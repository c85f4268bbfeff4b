id: mlnc_error_rate
label: MLNC Error Rate
category: '[MLNC]'
flags: [python]

parameters:
- id: bits
  label: Bits a Block
  dtype: int
  default: '6'
- id: window
  label: Window (blocks)
  dtype: int
  default: '100000'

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
  label: ser
  dtype: float
  optional: true

asserts:
- ${ 1 <= bits <= 18 }
- ${ window >= 10 }

templates:
  imports: from gnuradio import mlnc
  make: mlnc.error_rate(${bits}, window=${window})

documentation: |-
  Compares the packed bytes sent with those received. The outputs are the bit and the symbol error rate over the last window, ten times a window. A symbol is one block's label, as in the paper. To use ser, connect ber too.

  In a Snippet, counts() gives the totals, and reset() clears them.

file_format: 1
