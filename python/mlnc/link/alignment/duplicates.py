"""A frame must be delivered once, however many unaligned channels bring it."""

import collections

import numpy as np

from ..formats import Header
from ..frames import Frame
from .lags import MAX_ANTENNAS

# Enough of the shortest frames to span 50,000 samples at 4 per symbol.
_REMEMBERED_FRAMES = 128


def share_no_antenna(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two frames were heard on different antennas, by their (antennas,) linear SNRs."""
    first, second = np.maximum(first, 0), np.maximum(second, 0)
    # Each estimate of an antenna that hears nothing is up to 0.2.
    shared = np.maximum(np.minimum(first, second) - 0.2, 0).sum()
    # Echoes and interferers leave a frame that decodes with a low SNR on every antenna. On a large
    # array noise does too, and there the estimates tell nothing.
    weaker, stronger = sorted((first.max(), second.max()))
    is_telling = stronger > 1.5 or (weaker > 0.4 and len(first) <= MAX_ANTENNAS)
    return bool(is_telling and shared < 0.02 * min(first.sum(), second.sum()))


class Duplicates:
    """Tells a frame that comes again on other antennas from one that was sent again."""

    def __init__(self) -> None:
        self._recent: collections.OrderedDict[Header, Frame] = collections.OrderedDict()

    def has(self, frame: Frame) -> bool:
        if earlier := self._recent.get(frame.header):
            is_same = frame.outcome != "ok" or frame.content == earlier.content
            if is_same and share_no_antenna(earlier.antenna_snr, frame.antenna_snr):
                return True
        if frame.outcome == "ok":
            self._recent[frame.header] = frame
            if len(self._recent) > _REMEMBERED_FRAMES:
                self._recent.popitem(last=False)
        return False
