"""The DC offset under a signal that never pauses.

The conditioner relies on pauses. Without them its short windows leave an error 30 dB below the
signal, and the mean of all the samples does better.
"""

import numpy as np

from ..conditioning.interference import Interference
from ..conditioning.window import Window

# In symbols: what the conditioner's estimate counts for, and the longest mean, which leaves −48 dB.
_START, _MEMORY = 2048, 1 << 16
# A change of this share of the signal's power is the radio's, and no error of the mean's.
_JUMP = 0.02


class RunningDc:
    def __init__(self) -> None:
        self._offsets: np.ndarray | None = None
        self._symbols = 0.0

    def within(self, known: Interference) -> Interference:
        """The conditioner's estimate, with ours for its DC offset."""
        if self._offsets is None or not _is_dc_alone(known):
            return known
        return known._replace(amplitudes=self._offsets)

    def forget(self) -> None:
        self._offsets = None

    def learn(self, window: Window, sps: float, known: Interference) -> None:
        samples = window.samples
        if not (_is_dc_alone(known) and samples.size):
            return self.forget()
        # At a stream's start the conditioner's estimate rests on less, and is soon bettered.
        if self._offsets is None and window.end - known.origin < _START * sps:
            return
        latest = samples[:, -256:]
        power = np.vdot(latest, latest).real / latest.shape[1]
        offsets, count = self._offsets, samples.shape[1]
        if offsets is None or np.linalg.norm(offsets - known.amplitudes) ** 2 > _JUMP * power:
            offsets, self._symbols = known.amplitudes, _START
        self._symbols = min(self._symbols, _MEMORY) + count / sps
        mean = samples @ np.full(count, 1 / count, np.complex64)
        self._offsets = offsets + (mean - offsets) * np.float32(count / sps / self._symbols)


def _is_dc_alone(known: Interference) -> bool:
    return len(known.frequencies) == 1 and not known.has_tones
