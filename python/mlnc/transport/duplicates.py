"""The one rule against repeats.

A frame that is sent again comes after the first has ended, and reaches the same antennas. A late
channel's copy overlaps the first; or shares no antenna with it; or, soon after it, differs from it
in half of the antennas, where fading cannot be the cause. Nor is a sender on the air twice at once,
so it is a copy if it lies on its sender's later frames, or the first lay on earlier ones.
"""

import collections
from typing import NamedTuple

import numpy as np

from ..link.acquisition.finder import PAUSE_SYMBOLS
from ..link.alignment.lags import MAX_LAG
from ..link.formats import SEQUENCE_NUMBERS
from ..link.frames import Frame, antenna_set

# The shortest frames take 1.7 million samples for this many, at two samples per symbol.
_REMEMBERED_FRAMES = 8192
# Rayleigh fading takes an antenna from this Es/N0 to unheard once in 70 frames at the most.
_STRONG = 8
# What another frame leaves on the training of an antenna that lacks this one: four deviations.
_FAINT = 0.4
# A sender fits no more frames into `MAX_LAG`, at two samples per symbol.
_NEIGHBOURS = 40
# The frame in hand, and those before it that may still be on the air.
_MOST_ON_AIR = 5


class Sighting(NamedTuple):
    """As the fields of `Frame`."""

    arrival_sample: float
    missed_by: int
    antenna_snr: np.ndarray
    is_overlaid: bool
    # One of the frames that its sender numbered just before it was still on the air.
    is_early: bool


class Duplicates:
    def __init__(self) -> None:
        # By a good frame's CRC, which covers its header too, and its sequence number.
        self._recent: collections.OrderedDict[object, Sighting] = collections.OrderedDict()
        # The latest frames' senders, numbers and ends.
        self._latest = collections.deque[tuple[int | None, int, float]](maxlen=_MOST_ON_AIR)

    def earlier(self, frame: Frame) -> tuple[Sighting | None, bool]:
        """Take every frame. If it is good: when it was last heard, and whether this is a copy."""
        header = frame.header
        self._latest.append((header.sender, header.sequence, frame.arrival_sample + frame.duration))
        if frame.outcome != "ok":
            return None, False
        assert frame.decisions
        recent, key = self._recent, (frame.decisions.data[-4:], header.sequence)
        earlier = recent.pop(key, None)
        leads = self._leads(frame) if frame.is_overlaid else ()
        if earlier and _is_copy(earlier, frame, any(lead > 0 for lead in leads)):
            recent[key] = earlier._replace(missed_by=earlier.missed_by & frame.missed_by)
            return earlier, True
        is_early = bool(leads) and min(leads) < 0
        recent[key] = Sighting(
            frame.arrival_sample, frame.missed_by, frame.antenna_snr, frame.is_overlaid, is_early
        )
        if len(recent) > _REMEMBERED_FRAMES:
            recent.popitem(last=False)
        return earlier, False

    def _leads(self, frame: Frame) -> list[int]:
        """By how much the numbers of its sender's frames that are on the air are ahead of it."""
        leads = (
            (sequence - frame.sequence + _NEIGHBOURS) % SEQUENCE_NUMBERS - _NEIGHBOURS
            for sender, sequence, end in self._latest
            if sender == frame.sender and end > frame.arrival_sample
        )
        return [lead for lead in leads if lead <= _NEIGHBOURS]


def _is_copy(earlier: Sighting, frame: Frame, is_late: bool) -> bool:
    apart = abs(frame.arrival_sample - earlier.arrival_sample)
    if apart < frame.duration + PAUSE_SYMBOLS * frame.sps:
        return True
    if apart < MAX_LAG and (earlier.is_early or is_late):
        return True
    if earlier.missed_by == frame.missed_by:
        return False
    if not frame.heard_by & ~earlier.missed_by:
        return True
    is_strong = min(earlier.antenna_snr.max(), frame.antenna_snr.max()) > _STRONG
    if is_strong and not _surely_heard(earlier) & _surely_heard(frame):
        return True
    # The rest is a channel that has a stretch of the signal twice, which is never long.
    either = len(frame.antenna_snr) - (earlier.missed_by & frame.missed_by).bit_count()
    differing = _unfaded(earlier, frame) | _unfaded(frame, earlier)
    return apart < 2 * MAX_LAG and 2 * differing.bit_count() >= either


def _surely_heard(one: Sighting | Frame) -> int:
    """Under another frame, an antenna now and then seems to have a payload that it lacks."""
    return ~one.missed_by & antenna_set(one.antenna_snr > (_FAINT if one.is_overlaid else -np.inf))


def _unfaded(one: Sighting | Frame, other: Sighting | Frame) -> int:
    """The antennas that miss one and hear the other, and were strong or have another frame."""
    missed = one.missed_by & ~other.missed_by
    return missed if one.is_overlaid else missed & antenna_set(other.antenna_snr > _STRONG)
