"""A window in which to type messages, and to read those that arrive."""

import collections
from typing import Any

import pmt
from gnuradio import gr

from .gateway import KeptAlive

PDUS = pmt.intern("pdus")
_MOST_LINES = 1000
_REFRESH_MS = 50


class chat(KeptAlive, gr.basic_block):
    """Each line typed goes out on `pdus` as UTF-8; each PDU that comes in is shown as text."""

    def __init__(self) -> None:
        from PyQt5 import QtCore, QtWidgets

        if QtWidgets.QApplication.instance() is None:
            raise RuntimeError("chat needs a QApplication; in Companion, generate as QT GUI")
        gr.basic_block.__init__(self, "mlnc_chat", [], [])
        # Qt's widgets may be touched only by its own thread, which empties this on a timer.
        self._unshown: collections.deque[str] = collections.deque(maxlen=_MOST_LINES)
        self._widget, self._entry = QtWidgets.QWidget(), QtWidgets.QLineEdit()
        self._transcript = QtWidgets.QPlainTextEdit()
        self._transcript.setReadOnly(True)
        self._transcript.setSizePolicy(*[QtWidgets.QSizePolicy.Ignored] * 2)
        self._transcript.setMinimumHeight(100)
        self._transcript.setMaximumBlockCount(_MOST_LINES)
        self._entry.setPlaceholderText("Type a message, and press Enter")
        self._entry.returnPressed.connect(self._send)
        layout = QtWidgets.QVBoxLayout(self._widget)
        layout.addWidget(self._transcript)
        layout.addWidget(self._entry)
        self._widget.setFocusProxy(self._entry)
        self._entry.setFocus()
        self._timer = QtCore.QTimer(self._widget)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(_REFRESH_MS)
        self.message_port_register_in(PDUS)
        self.message_port_register_out(PDUS)
        self.set_msg_handler(PDUS, self._receive)

    def qwidget(self) -> Any:
        """The QWidget to put in a layout."""
        return self._widget

    def _send(self) -> None:
        if text := self._entry.text():
            data = text.encode(errors="replace")
            self._unshown.append(f"sent: {text}")
            self.message_port_pub(
                PDUS, pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(data), list(data)))
            )
            self._entry.clear()

    def _receive(self, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            self._unshown.append("received a message that is no PDU of bytes")
            return
        text = bytes(pmt.u8vector_elements(pmt.cdr(message))).decode(errors="replace")
        self._unshown.append(f"received: {text}")

    def _refresh(self) -> None:
        while self._unshown:
            self._transcript.appendPlainText(self._unshown.popleft())
