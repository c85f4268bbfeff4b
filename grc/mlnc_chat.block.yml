id: mlnc_chat
label: QT GUI MLNC Chat
category: '[MLNC]'
flags: [python]

parameters:
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: pdus
  optional: true

outputs:
- domain: message
  id: pdus
  optional: true

templates:
  imports: from gnuradio import mlnc
  make: |-
    <% win = 'self._%s_win' % id %>\
    mlnc.chat()
    ${win} = self.${id}.qwidget()
    ${gui_hint() % win}

documentation: |-
  A window in which to type messages and to read those that arrive.

  Each line that you type leaves as a PDU of UTF-8 bytes: connect the output to MLNC Packet Tx. Each PDU that comes in is shown as text: connect the input to MLNC Packet Rx.

file_format: 1
