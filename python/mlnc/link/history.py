"""The recent samples of every antenna, addressed by their place in the whole stream."""

import math
from types import ModuleType

import numpy as np

from ..kernels.arguments import Streams
from .sync import Window

# Sums of squares of larger samples would overflow float32.
_LARGEST_SAMPLE = 1e15


class History:
    """Holds the samples from `first` up to `end`."""

    def __init__(self, antennas: int, kernels: ModuleType) -> None:
        self.antennas, self.kernels = antennas, kernels
        self._store = np.empty((antennas, 0), np.complex64)
        self._origin = self.first = self.end = 0

    def append(self, streams: Streams) -> int:
        """Add (antennas, n). NaN, infinite and absurd samples become 0; return their number."""
        count = len(streams[0])
        if self.end + count - self._origin > self._store.shape[1]:
            kept = self.between(self.first, self.end)
            needed = kept.shape[1] + count
            if not 2 * needed <= self._store.shape[1] <= 16 * needed + (1 << 16):
                # Rows that are no multiple of 4 KiB apart share the cache better.
                self._store = np.empty((self.antennas, 3 * needed // 512 * 512 + 584), np.complex64)
            self._store[:, : kept.shape[1]] = kept
            self._origin = self.first
        self.end += count
        target = self.between(self.end - count, self.end)
        return self.kernels.copy_bounded(streams, _LARGEST_SAMPLE, target)

    def forget(self, before: float) -> None:
        self.first = min(max(self.first, math.floor(before)), self.end)

    def between(self, first: int, last: int) -> np.ndarray:
        """What is held of these places, (antennas, n), with no copy."""
        first = max(first, self.first) - self._origin
        return self._store[:, first : max(first, min(last, self.end) - self._origin)]

    def window(self, first: int, last: int) -> Window:
        return Window(self.between(first, last), max(first, self.first), self.kernels)
