"""The live view block: it keeps the latest report, and its widget draws it on a timer."""

from collections.abc import Sequence
from typing import Any

import pmt
from gnuradio import gr

from .. import checks
from ..constellation.value import Constellation, as_list
from . import monitor
from .gateway import KeptAlive


class live_view(KeptAlive, gr.basic_block):
    """Shows a receiver's `monitor` messages: directions, levels and SNR.

    After `packet_rx` it also shows the counters, each sender's too, the spectrum, and the packet
    error rate and the throughput of the last minute.

    Only the latest message is kept, so a slow screen never holds the receiver back.

    Args:
        constellation: the receiver's constellation, or its list of them.
        title: text above the plots.
        update_seconds: time between redraws.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        title: str = "",
        update_seconds: float = 0.2,
    ) -> None:
        from PyQt5.QtWidgets import QApplication

        from .view_widget import ViewWidget

        if QApplication.instance() is None:
            raise RuntimeError("live_view needs a QApplication; in Companion, generate as QT GUI")
        gr.basic_block.__init__(self, "mlnc_live_view", [], [])
        self._latest: Any = None
        update_seconds = checks.number("update_seconds", update_seconds, 0.05, 60)
        self._widget = ViewWidget(as_list(constellation), str(title), update_seconds, self._fetch)
        self.message_port_register_in(monitor.PORT)
        self.set_msg_handler(monitor.PORT, self._keep)

    def qwidget(self) -> Any:
        """The QWidget to put in a layout."""
        return self._widget

    def _keep(self, message: Any) -> None:
        self._latest = message

    def _fetch(self) -> Any:
        message, self._latest = self._latest, None
        return None if message is None else pmt.to_python(message)
