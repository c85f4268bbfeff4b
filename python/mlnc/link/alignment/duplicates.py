"""A frame must be delivered once, however many unaligned channels bring it."""

import collections

import numpy as np

from ..formats import Header
from ..frames import Frame

# Enough of the shortest frames to span 50,000 samples at 4 per symbol.
_REMEMBERED_FRAMES = 128


class Duplicates:
    """Tells a frame that comes again on other antennas from one that was sent again."""

    def __init__(self) -> None:
        self._recent: collections.OrderedDict[Header, Frame] = collections.OrderedDict()

    def has(self, frame: Frame) -> bool:
        if earlier := self._recent.get(frame.header):
            then, now = (np.maximum(each.antenna_snr, 0) for each in (earlier, frame))
            # Each estimate of an antenna that hears nothing is up to 0.2.
            shared = np.maximum(np.minimum(then, now) - 0.2, 0).sum()
            is_same = frame.outcome != "ok" or frame.content == earlier.content
            if (
                is_same
                and shared < 0.02 * min(then.sum(), now.sum())
                and min(then.max(), now.max()) > 1.5
            ):
                return True
        if frame.outcome == "ok":
            self._recent[frame.header] = frame
            if len(self._recent) > _REMEMBERED_FRAMES:
                self._recent.popitem(last=False)
        return False
