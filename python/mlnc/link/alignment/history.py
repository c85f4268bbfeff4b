"""The recent samples of every antenna, tuned and aligned, addressed by the array's time."""

import math
from types import ModuleType

import numpy as np

from ...kernels.arguments import Streams
from ...mixer import Mixer
from ..conditioning.window import Window

# Sums of squares of larger samples would overflow float32.
_LARGEST_SAMPLE = 1e15
# Past this many samples on all antennas, the store keeps less room to spare.
_LARGE_STORE = 1 << 22


class History:
    """Holds the samples from `first` up to `end`.

    Each channel passes through a delay line that holds it back to the latest one. A change of the
    delays acts on new samples only, and never gives a sample twice: a line that grows gives zeros.

    Args:
        centre: the frequency to move to zero, in cycles per sample.

    Attributes:
        received: samples taken on each antenna.
        lags: samples by which each channel is later than the earliest.
        conjugated: whether each channel's spectrum is mirrored back.
    """

    def __init__(self, antennas: int, kernels: ModuleType, centre: float = 0) -> None:
        self.antennas, self.kernels, self._mixer = antennas, kernels, Mixer(-centre)
        self._store = np.empty((antennas, 0), np.complex64)
        self._origin = self.first = self.end = self.received = 0
        self.lags, self.conjugated = [0] * antennas, [False] * antennas
        self._longest, self._is_plain = 0, True
        # From which index on the array's time is how far past the earliest channel's.
        self._shifts = [(0, 0)]

    def append(self, streams: Streams) -> int:
        """Add (antennas, n). NaN, infinite and absurd samples become 0; return their number."""
        count = len(streams[0])
        self._make_room(count + self._longest)
        column = self.end - self._origin
        target = self._store[:, column : column + count]
        target = target if self._is_plain else np.empty_like(target)
        replaced = self.kernels.copy_bounded(streams, _LARGEST_SAMPLE, target)
        self._mixer.mix(target)
        if not self._is_plain:
            rows = zip(self._store, target, self.lags, self.conjugated, strict=True)
            for row, samples, lag, conjugated in rows:
                place = column + self._longest - lag
                row[place : place + count] = samples.conj() if conjugated else samples
        self.received += count
        self.end += count
        return replaced

    def begin_at(self, index: int) -> None:
        """Drop all that is held, and go on from this index. There must be no delay lines."""
        self._origin = self.first = self.end = self.received = index

    def realign(self, lags: list[int], conjugated: list[bool]) -> None:
        longest = max(lags)
        self._make_room(longest)
        column = self.end - self._origin
        for row, old, new in zip(self._store, self.lags, lags, strict=True):
            row[column + self._longest - old : column + longest - new] = 0
        self.lags, self.conjugated, self._longest = lags, conjugated, longest
        self._is_plain = not (longest or any(conjugated))
        self._shifts.append((self.end, self.end - self.received + longest))

    def flush(self) -> None:
        """Empty the delay lines: what the late channels still lack counts as zero."""
        if longest := self._longest:
            self._make_room(2 * longest)
            column = self.end - self._origin
            for row, lag in zip(self._store, self.lags, strict=True):
                row[column + longest - lag : column + 2 * longest] = 0
            self.end += longest
            self._shifts.append((self.end, self.end - self.received + longest))

    def input_place(self, place: float) -> float:
        """Where the earliest channel's input has what the array has at `place`."""
        for first, shift in reversed(self._shifts):
            if place >= first:
                return place - shift
        return place - self._shifts[0][1]

    def forget(self, before: float) -> None:
        self.first = min(max(self.first, math.floor(before)), self.end)
        while len(self._shifts) > 1 and self._shifts[1][0] <= self.first:
            del self._shifts[0]

    def window(self, first: float, end: float) -> Window:
        """What is held of these indices, with no copy. It holds until the next `append`."""
        first, origin = min(math.floor(max(first, self.first)), self.end), self._origin
        end = max(first, math.ceil(min(end, self.end)))
        return Window(self._store[:, first - origin : end - origin], first, self.kernels)

    def _make_room(self, count: int) -> None:
        """For this many samples past `end`."""
        old, start = self._store, self.first - self._origin
        if self.end + count - self._origin <= old.shape[1]:
            return
        kept = self.end + self._longest - self.first
        needed = self.end + max(count, self._longest) - self.first
        # Enough that moving what is kept costs little, and no more, so as to stay in the cache.
        spare = max(min(4 * kept + (1 << 12), _LARGE_STORE // self.antennas), kept // 2)
        if not needed + spare // 2 <= old.shape[1] <= 4 * (needed + spare) + (1 << 16):
            # Rows that are no multiple of 4 KiB apart share the cache better.
            self._store = np.empty((self.antennas, (needed + spare) // 512 * 512 + 584), old.dtype)
        held = old[:, start : start + kept]
        target = self._store[:, : held.shape[1]]
        if held.size and (start >= kept or self._store is not old):
            self.kernels.copy_bounded(held, np.inf, target)
        else:
            # Row by row, so that a move within the store needs no copy of it all.
            for row, samples in zip(target, held, strict=True):
                row[:] = samples
        self._origin = self.first
