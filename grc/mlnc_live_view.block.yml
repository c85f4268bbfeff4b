id: mlnc_live_view
label: QT GUI MLNC Live View
category: '[MLNC]'
flags: [python]

parameters:
- id: constellation
  label: Constellation(s)
  dtype: raw
  default: mlnc_constellation_0
  hide: part
- id: title
  label: Title
  dtype: string
  default: ''
  hide: ${ 'none' if title else 'part' }
- id: update_seconds
  label: Update Period (s)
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
  Shows what a constellation plot cannot for this modulation: received directions against the codebook, block amplitudes with the level thresholds, the SNR at each antenna, and the packet counters.

  Connect a receiver's monitor port, and give the receiver's constellation, or its list of them. Only the latest report is drawn, so a slow screen never holds the receiver back.

file_format: 1
