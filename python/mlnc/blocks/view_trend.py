"""The packet error rate and the throughput, second by second."""

import collections

import numpy as np

SECONDS_SHOWN = 60


class Trend:
    def __init__(self) -> None:
        self._totals: collections.deque[tuple[float, int, int, int]] = collections.deque()

    def add(self, now: float, packets_ok: int, packets_lost: int, payload_bytes: int) -> None:
        """Take the receiver's totals at the time `now`, in seconds."""
        if self._totals and now - self._totals[-1][0] < 1:
            return
        self._totals.append((now, packets_ok, packets_lost, payload_bytes))
        while now - self._totals[0][0] > SECONDS_SHOWN:
            self._totals.popleft()

    def series(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each interval's age in seconds, packet error rate (NaN with no packet), and bit rate."""
        totals = np.array(self._totals, float).reshape(-1, 4)
        seconds, good, lost, size = np.maximum(np.diff(totals, axis=0), 0).T
        with np.errstate(invalid="ignore"):
            return totals[-1:, 0] - totals[1:, 0], lost / (good + lost), 8 * size / seconds
