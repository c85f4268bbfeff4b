"""The recent samples of every antenna, tuned and aligned, addressed by their stream index."""

import math
from types import ModuleType

import numpy as np

from ...kernels.arguments import Streams
from .window import Window

# Sums of squares of larger samples would overflow float32.
_LARGEST_SAMPLE = 1e15
_OSCILLATOR_SAMPLES = 4096


class History:
    """Holds the samples from `first` up to `end`, indexed as the earliest channel has them.

    Args:
        centre: the frequency to move to zero, in cycles per sample.

    Attributes:
        received: samples taken on each antenna. The latest channel holds `end` back from it.
        lags: samples by which each channel is late.
        conjugated: whether each channel's spectrum is mirrored back.
    """

    def __init__(self, antennas: int, kernels: ModuleType, centre: float = 0) -> None:
        self.antennas, self.kernels, self._centre = antennas, kernels, centre
        self._oscillator = np.exp(-2j * np.pi * centre * np.arange(_OSCILLATOR_SAMPLES))
        self._store = np.empty((antennas, 0), np.complex64)
        self._origin = self.first = self.end = self.received = 0
        self.lags, self.conjugated = [0] * antennas, [False] * antennas
        self._latest = 0

    def append(self, streams: Streams) -> int:
        """Add (antennas, n). NaN, infinite and absurd samples become 0; return their number."""
        count = len(streams[0])
        if self.received + count - self._origin > self._store.shape[1]:
            self._make_room(count)
        column = self.received - self._origin
        is_plain = not (self._latest or any(self.conjugated))
        target = self._store[:, column : column + count]
        target = target if is_plain else np.empty_like(target)
        replaced = self.kernels.copy_bounded(streams, _LARGEST_SAMPLE, target)
        if self._centre:
            target *= self._carrier(count)
        if not is_plain:
            rows = zip(self._store, target, self.lags, self.conjugated, strict=True)
            for row, samples, lag, conjugated in rows:
                row[column - lag : column - lag + count] = samples.conj() if conjugated else samples
        self.received += count
        self.end = max(self.first, self.received - self._latest)
        return replaced

    def realign(self, shifts: list[int], flips: list[bool]) -> int:
        """Take each channel to be later by its shift, and conjugate it where flipped.

        Returns how far this moves the index of a channel that was not shifted.
        """
        lags = [lag + shift for lag, shift in zip(self.lags, shifts, strict=True)]
        moved = min(lags)
        lags = [lag - moved for lag in lags]
        origin = min(self._origin, self.received - max(lags))
        store = np.zeros((self.antennas, self.received - origin), np.complex64)
        for target, row, old, new, flip in zip(
            store, self._store, self.lags, lags, flips, strict=True
        ):
            room = self.received - new - origin
            held = row[: self.received - old - self._origin][::-1][:room][::-1]
            target[room - len(held) : room] = held.conj() if flip else held
        self._store, self._origin, self.lags, self._latest = store, origin, lags, max(lags)
        self.conjugated = [a != b for a, b in zip(self.conjugated, flips, strict=True)]
        self.end = max(self.first, self.received - self._latest)
        return moved

    def flush(self) -> None:
        """Stop waiting for the late channels: what they still lack counts as zero."""
        for row, lag in zip(self._store, self.lags, strict=True):
            row[self.received - lag - self._origin : self.received - self._origin] = 0
        self.end = self.received

    def forget(self, before: float) -> None:
        self.first = min(max(self.first, math.floor(before)), self.end)

    def between(self, first: int, last: int) -> np.ndarray:
        """What is held of these indices, (antennas, n), with no copy."""
        return self.window(first, last).samples

    def window(self, first: int, last: int) -> Window:
        first, origin = max(first, self.first), self._origin
        last = max(first, min(last, self.end))
        return Window(self._store[:, first - origin : last - origin], first, self.kernels)

    def _make_room(self, count: int) -> None:
        origin = min(self.first, self.received - self._latest)
        kept = self._store[:, origin - self._origin : self.received - self._origin]
        needed = kept.shape[1] + count
        if not 2 * needed <= self._store.shape[1] <= 16 * needed + (1 << 16):
            # Rows that are no multiple of 4 KiB apart share the cache better.
            self._store = np.empty((self.antennas, 3 * needed // 512 * 512 + 584), np.complex64)
        self._store[:, : kept.shape[1]] = kept
        self._origin = origin

    def _carrier(self, count: int) -> np.ndarray:
        """Each sample's phase comes from its index alone, so that no cut changes it."""
        row, column = divmod(self.received, _OSCILLATOR_SAMPLES)
        rows = row + np.arange((column + count) // _OSCILLATOR_SAMPLES + 1)
        starts = np.exp(-2j * np.pi * (self._centre * _OSCILLATOR_SAMPLES * rows % 1))
        wave = np.outer(starts, self._oscillator).ravel()
        return wave[column : column + count].astype(np.complex64)
