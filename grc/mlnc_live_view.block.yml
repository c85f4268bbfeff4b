id: mlnc_live_view
label: QT GUI MLNC Live View
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation (fixed)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: title
  label: Title (fixed)
  dtype: string
  default: ''
  hide: ${ 'none' if title else 'part' }
- id: update_seconds
  label: Update Period (s, fixed)
  dtype: real
  default: '0.2'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: monitor

asserts:
- ${ 0.05 <= update_seconds <= 60 }

templates:
  imports: from gnuradio import mlnc
  make: |-
    <% win = 'self._%s_win' % id %>\
    mlnc.live_view(${constellation}, title=${title}, update_seconds=${update_seconds})
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  Shows what a constellation plot cannot for this modulation. Connect a receiver's monitor port, and give the receiver's constellation, or its list of them.

  Top left, for K = 2: received blocks and the codewords on the Bloch sphere. For any other K: by how much each block's best codeword beats the next, and the bit error rate that this predicts.

  Below it: the blocks' amplitudes, with the levels. On the right: Es/N0 at each antenna.

  After MLNC Demodulator it adds one antenna's I and Q. Connect MLNC Error Rate's monitor port too, and wrong decisions get a red cross.

  After MLNC Packet Rx it adds the counters, the spectrum, and the packet error rate and the throughput of the last minute.

  Only the latest report is drawn, so a slow screen never holds the receiver back.

file_format: 1
