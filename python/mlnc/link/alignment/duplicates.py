"""A frame must be delivered once, however many unaligned channels bring it."""

import collections

import numpy as np

from ..formats import SEQUENCE_NUMBERS, Header
from ..frames import Frame
from .lags import MAX_ANTENNAS, MAX_LAG

# Enough of the shortest frames to span 50,000 samples at 4 per symbol.
_REMEMBERED_FRAMES = 128
# A frame is inside a run if one of this many before it was delivered.
_LOST_IN_A_RUN = 16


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
        # Each good frame, and whether it had been sent before.
        self._recent: collections.OrderedDict[Header, tuple[Frame, bool]]
        self._recent = collections.OrderedDict()
        self._last_sequence = 0

    def has(self, frame: Frame) -> bool:
        earlier, was_repeated = self._recent.get(frame.header, (None, False))
        is_same = False
        if earlier:
            is_same = frame.outcome != "ok" or frame.content == earlier.content
            if is_same and share_no_antenna(earlier.antenna_snr, frame.antenna_snr):
                return True
            if is_same and not was_repeated and self._is_overlaid(earlier, frame):
                return True
        if frame.outcome == "ok":
            self._recent[frame.header], self._last_sequence = (frame, is_same), frame.sequence
            if len(self._recent) > _REMEMBERED_FRAMES:
                self._recent.popitem(last=False)
        return False

    def _is_overlaid(self, earlier: Frame, frame: Frame) -> bool:
        """Whether a late channel has put this copy on top of another frame.

        All antennas then hear a preamble. But the other frame spoils their SNRs, or it takes a
        combiner to part the two; and the copy steps back into the middle of a run, where a looped
        recording goes back to its start.
        """
        then, now = (np.maximum(each.antenna_snr, 0) + 0.2 for each in (earlier, frame))
        is_spoilt = np.any(np.maximum(then, now) > 2 * np.minimum(then, now))
        before = (frame.sequence - 1) % SEQUENCE_NUMBERS
        return (
            len(frame.antenna_snr) > 1
            and abs(frame.arrival_sample - earlier.arrival_sample) <= 2 * MAX_LAG
            and (bool(is_spoilt) or {earlier.combiner, frame.combiner} != {"noncoherent"})
            and self._last_sequence != before
            and any(0 <= before - header.sequence < _LOST_IN_A_RUN for header in self._recent)
        )
