"""The receiver of the bare modem's stream."""

import math
from typing import Any

from ..constellation.value import Constellation, checked
from ..link.markers.stream import StreamReader, Stretch
from ..link.transmitter import Transmitter
from .receiver import Receiver


class StreamReceiver(Receiver):
    """A `Receiver` for the markers, whose `stretches` are what lies between them.

    Through a channel of gain 1, those are the modulator's symbols, with each block rotated.
    """

    def __init__(self, constellation: Constellation, antennas: int, **options: Any) -> None:
        super().__init__(checked(constellation), antennas, **options)
        self._block_len = constellation.block_len
        scale = 1 / math.sqrt(Transmitter(constellation).power * self._block_len)
        self._reader = self._link.reader = StreamReader(self._link.history, scale)
        self._position = 0
        self.counters |= dict.fromkeys(["symbols", "symbols_lost", "stream_restarts"], 0)

    @property
    def is_locked(self) -> bool:
        return bool(self._reader.runs)

    def stretches(self) -> list[Stretch]:
        """Those since the last call. Where one does not follow on, it starts on a byte."""
        found, self._reader.stretches = self._reader.stretches, []
        for position, symbols, _ in found:
            self.counters["symbols_lost"] += max(position - self._position, 0)
            self.counters["stream_restarts"] += position < self._position
            self.counters["symbols"] += symbols.shape[1]
            self._position = position + symbols.shape[1]
        return found
