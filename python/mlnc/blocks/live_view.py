"""The live view block: it keeps the latest report, and its widget draws it on a timer."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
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

    After the demodulator it shows one antenna's samples. With `error_rate`'s `monitor` connected
    too, it marks the blocks that were decided wrongly.

    Only the latest messages are kept, so a slow screen never holds the receiver back.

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
        self._latest: collections.deque[Any] = collections.deque(maxlen=3)
        self._errors: Any = None
        update_seconds = checks.number("update_seconds", update_seconds, 0.05, 60)
        self._widget = ViewWidget(as_list(constellation), str(title), update_seconds, self._fetch)
        self.message_port_register_in(monitor.PORT)
        self.set_msg_handler(monitor.PORT, self._keep)

    def qwidget(self) -> Any:
        """The QWidget to put in a layout."""
        return self._widget

    def _keep(self, message: Any) -> None:
        if _field(message, "wrong_bits") is None:
            self._latest.append(message)
        else:
            self._errors = message

    def _fetch(self) -> Any:
        """The latest report, or else one a little older that an error counter has judged."""
        messages, errors = [self._latest.popleft() for _ in range(len(self._latest))], self._errors
        for message in reversed(messages if errors is not None else []):
            end, judged = (_field(each, "end_bit") for each in (message, errors))
            if end is not None and (later := pmt.to_python(judged) - pmt.to_python(end)) >= 0:
                bits = np.unpackbits(pmt.to_python(_field(errors, "wrong_bits")))
                return pmt.to_python(message) | {"wrong_bits": bits[: max(len(bits) - later, 0)]}
        return pmt.to_python(messages[-1]) if messages else None


def _field(message: Any, name: str) -> Any:
    try:
        value = pmt.dict_ref(message, pmt.intern(name), pmt.PMT_NIL)
    except (RuntimeError, TypeError, ValueError):
        return None
    return None if pmt.is_null(value) else value
