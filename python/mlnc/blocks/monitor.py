"""The `monitor` port, on which receivers feed the live view a few times per second."""

import time
from typing import Any

import pmt

from .outlets import Outlets

PORT = pmt.intern("monitor")
MOST_BLOCKS = 512
_SECONDS_BETWEEN = 0.1


class Monitor:
    def __init__(self, outlets: Outlets) -> None:
        self._outlets = outlets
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
        return self._outlets.is_heard(PORT)

    def publish(self, report: dict[str, Any]) -> None:
        self._outlets.publish(PORT, pmt.to_pmt(report))
