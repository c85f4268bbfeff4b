"""When to search for late or mirrored channels, and which frames must wait for the answer."""

import collections
from typing import NamedTuple

import numpy as np

from ...kernels.arguments import AntennaWeights
from ..conditioning.history import History
from ..formats import SEQUENCE_NUMBERS, USER_KINDS, Header
from ..frames import Frame
from ..header import TRAINING_SYMBOLS
from ..sequences import SMALL_GAP
from ..synchronisation.sync import Sync
from . import lags

# A dead antenna looks like a late one, so each search that finds nothing doubles the pause, in
# suspicious frames, up to this. A search's 3 ms are then spread thin.
_LONGEST_PAUSE = 256
_REMEMBERED_CONTROL_FRAMES = 128


class _Probe(NamedTuple):
    sync: Sync
    training: np.ndarray
    reference: int


class Aligner:
    """Attributes:
    due: the sample at which the search in hand can be made; None if there is none.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        self.due: int | None = None
        self._pause = self._until_probe = 0
        self._known_busy: set[int] = set()
        self._is_urgent = False
        # A frame that has been gone back to is not probed again, or that might never end.
        self._probed_until = -np.inf
        self._expected: int | None = None
        self._control_headers: collections.deque[Header] = collections.deque(
            maxlen=_REMEMBERED_CONTROL_FRAMES
        )
        self._replay_end = -np.inf

    @property
    def needed_from(self) -> float:
        return self._probe.sync.arrival if self.due else np.inf

    def notice(self, sync: Sync, training: np.ndarray, weights: AntennaWeights) -> None:
        """Look at how each antenna heard a frame's training symbols."""
        busy = lags.busy_suspects(weights, sync.interference.floors)
        if busy is None or sync.arrival < self._probed_until:
            return
        if self.due is None:
            self._until_probe -= 1
            if self._until_probe >= 0 and self._known_busy.issuperset(busy):
                return
            reference = int(weights.antenna_snr.argmax())
            self._probe = _Probe(sync, training, reference)
            self.due = lags.probe_end(sync)
        self._known_busy.update(busy)
        self._is_urgent |= bool(busy)

    def must_wait(self, frame: Frame) -> bool:
        """With a channel out of step, only the next frame in sequence is sure to be in order."""
        if not self._is_urgent:
            return False
        is_next = frame.kind not in USER_KINDS or self._expected in (None, frame.sequence)
        return not (frame.outcome == "ok" and is_next)

    def is_new(self, frame: Frame) -> bool:
        """False for a frame that comes again, or too late, as the channels have been realigned."""
        is_users = not frame.header.kind or frame.kind in USER_KINDS
        if frame.arrival_sample < self._replay_end:
            behind = (self._expected or 0) - 1 - frame.sequence
            is_late = self._expected is not None and behind % SEQUENCE_NUMBERS < SMALL_GAP
            if is_late if is_users else frame.header in self._control_headers:
                return False
        if frame.outcome == "ok" and is_users:
            self._expected = (frame.header.sequence + 1) % SEQUENCE_NUMBERS
        elif frame.outcome == "ok":
            self._control_headers.append(frame.header)
        return True

    def resolve(self) -> float | None:
        """Search, and realign the history. Returns where to go back to, if anything changed."""
        assert self.due
        sync, training, reference = self._probe
        window = self._history.window(self._history.first, self.due)
        shifts, flips = lags.misalignments(window, sync, training, reference)
        self.due, self._is_urgent = None, False
        wanted = [lag + shift for lag, shift in zip(self._history.lags, shifts, strict=True)]
        if not (any(shifts) or any(flips)) or max(wanted) - min(wanted) > 2 * lags.MAX_LAG:
            self._until_probe = self._pause = min(2 * self._pause + 1, _LONGEST_PAUSE)
            return None
        self._until_probe = self._pause = 0
        self._known_busy.clear()
        place = float(sync.timing[reference]) + self._history.realign(shifts, flips)
        self._replay_end = place + 2 * lags.MAX_LAG
        self._probed_until = place + TRAINING_SYMBOLS * sync.sps
        return place
