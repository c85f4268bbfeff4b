"""Learning which channels are late or mirrored. It only ever changes what is still to come."""

import math
from collections.abc import Callable

import numpy as np

from ..acquisition.finder import REACH_SYMBOLS
from ..budget import Budget
from ..frames import Frame
from ..jobs import Job
from ..transmitter import SYMBOLS_BETWEEN_FRAMES
from . import lags
from .history import History

# The longest delay line, in samples.
MAX_SLIP = 1 << 20
# A dead antenna looks like a late one, so the pause after a fruitless search doubles, from this
# many samples up to `MAX_SLIP`.
_FIRST_PAUSE = 1 << 12
# The least Es/N0, linear, at which one antenna can show where another's copy lies.
_LEAST_SNR = 1.5


class Aligner:
    """A lag is believed only where another channel has the same payload.

    One of up to `lags.MAX_LAG` is searched for when some antennas miss a frame. A longer one shows
    when two frames running each come twice, the same time apart.

    Attributes:
        needed_from: the first sample that the search in hand will read.
        due: the sample at which to call `switch`.
    """

    def __init__(self, history: History, budget: Budget, say: Callable[[str], None]) -> None:
        self._history, self._budget, self._say = history, budget, say
        self.needed_from = self.due = math.inf
        self._wanted: tuple[list[int], list[bool]] = [], []
        self._looks, self._was_missed, self._probe_is_split = 0, False, False
        self._probe: tuple[Job, int] | None = None
        self._pause, self._wariness, self._probe_after = _FIRST_PAUSE, 0, -math.inf
        # From where frames have the present alignment: in the array's time, and in the input's.
        self._aligned_from = self._settled_at = -math.inf
        self._apart, self._slip = 0.0, [0] * history.antennas

    def notice(self, job: Job, frame: Frame, is_missed: bool) -> None:
        """Take a frame, and whether any antenna lacks it at the time that the others have it."""
        # A fade seldom lasts for two frames.
        was_missed, self._was_missed = self._was_missed, is_missed
        if not (was_missed and is_missed):
            return
        if self._probe or job.sync.arrival <= self._probe_after:
            return
        if (snrs := frame.antenna_snr * self._members(frame.heard_by)).max() <= _LEAST_SNR:
            return
        # Echoes and fades hide an antenna now and then, and each search that they cause is dear.
        if (is_split := frame.is_split()) or job.sync.arrival > self._probe_after + self._wariness:
            self._probe, self._probe_is_split = (job, int(snrs.argmax())), is_split
            self.needed_from = job.sync.arrival - lags.MAX_LAG - 8 * job.sync.sps
            if not is_split:
                self._wariness = min(4 * self._wariness + _FIRST_PAUSE, MAX_SLIP)

    def is_pending(self, place: float) -> bool:
        """Whether the channels seem to be out of step at this sample."""
        is_probing = self._probe is not None and self._probe_is_split
        return is_probing or self.due < math.inf or place < self._aligned_from

    def notice_copy(self, first_arrival: float, copy: Frame) -> None:
        """Say that a frame has come again, on other antennas."""
        apart, before = copy.arrival_sample - first_arrival, self._apart
        if first_arrival > self._settled_at:
            self._apart = apart
            if abs(apart - before) < copy.sps / 2 < apart:
                self._slip = [round(apart) * each for each in self._members(copy.heard_by)]

    def review(self, is_final: bool = False) -> None:
        """Act on what has been noticed."""
        history = self._history
        if self.due < math.inf:
            return
        shifts, flips = self._slip, [False] * history.antennas
        if self._probe and not any(shifts):
            job, reference = self._probe
            if history.end < lags.probe_end(job.sync) and not is_final:
                return
            if self._budget.spend(lags.operations(history.antennas, job.sync.sps), may_borrow=True):
                window = history.window(self.needed_from, history.end)
                shifts, flips = lags.misalignments(window, job, reference)
            is_soon = job.sync.arrival < self._probe_after + 2 * self._pause
            self._pause = min(2 * self._pause, MAX_SLIP) if is_soon else _FIRST_PAUSE
            self._probe_after = history.end + self._pause
        self._probe, self.needed_from, self._slip = None, math.inf, [0] * history.antennas
        late = [lag + shift for lag, shift in zip(history.lags, shifts, strict=True)]
        late = [lag - min(late) for lag in late]
        if (late != history.lags or any(flips)) and max(late) <= MAX_SLIP:
            self._wanted, self.due, self._looks = (late, flips), history.end, 2

    def finish(self) -> None:
        """At the stream's end, find out what the samples so far can tell."""
        self.review(is_final=True)
        if self.due < math.inf:
            self._realign(*self._wanted)

    def switch(self, covered: float, sps: float) -> None:
        """Realign, or wait for a pause in which that cuts no frame.

        Args:
            covered: the last symbol of the frames found so far.
        """
        end, pause = self._history.end, covered + SYMBOLS_BETWEEN_FRAMES // 2 * sps
        if self._looks and pause > end:
            self.due, self._looks = math.ceil(pause), 0
        elif self._looks > 1:
            # A frame may have begun that is not yet found.
            self.due, self._looks = end + math.ceil(REACH_SYMBOLS * sps), 1
        else:
            self._realign(*self._wanted)

    def _members(self, antennas: int) -> list[int]:
        return [antennas >> place & 1 for place in range(self._history.antennas)]

    def _realign(self, late: list[int], flips: list[bool]) -> None:
        history, old = self._history, self._history.lags
        mirrored = [a != b for a, b in zip(history.conjugated, flips, strict=True)]
        history.realign(late, mirrored)
        self._pause, self._wariness = _FIRST_PAUSE, 0
        self._apart, self._slip = 0.0, [0] * history.antennas
        self._probe, self.needed_from, self.due = None, math.inf, math.inf
        self._probe_after = self._aligned_from = history.end + max(*late, *old)
        self._settled_at = history.input_place(self._probe_after)
        if late != old:
            self._say(_described(old, late))
        for channel in np.flatnonzero(np.logical_and(mirrored, flips)):
            self._say(f"channel {channel} has an inverted spectrum: are its I and Q swapped?")


def _described(old: list[int], new: list[int]) -> str:
    """Channels lose samples far more often than they gain any, so the one that lost is named."""
    changes = np.subtract(new, old)
    lost = changes.max() - changes
    slips = ", ".join(f"channel {m} by {lost[m]:,} samples" for m in np.flatnonzero(lost))
    return (
        f"the channels are late by {new} samples, and are now aligned; a slip, or a later start, "
        f"moved {slips}"
    )
