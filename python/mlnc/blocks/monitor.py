"""The `monitor` port, on which receivers feed the live view a few times per second."""

import time
from typing import Any

import pmt
from gnuradio import gr

PORT = pmt.intern("monitor")
MOST_BLOCKS = 512
_SECONDS_BETWEEN = 0.1


class Monitor:
    def __init__(self, block: gr.basic_block) -> None:
        self._gateway = block.gateway
        self._gateway.message_port_register_out(PORT)
        self._last = self._last_news = 0.0

    def note_news(self) -> None:
        """Make a report due, so that a lone packet is shown though no samples follow it."""
        if (now := time.monotonic()) - self._last_news > _SECONDS_BETWEEN:
            self._last = 0.0
        self._last_news = now

    def is_due(self) -> bool:
        """True about ten times per second, and only if something is listening."""
        now = time.monotonic()
        if now - self._last < _SECONDS_BETWEEN:
            return False
        self._last = now
        return not pmt.is_null(self._gateway.message_subscribers(PORT))

    def publish(self, report: dict[str, Any]) -> None:
        self._gateway.message_port_pub(PORT, pmt.to_pmt(report))
