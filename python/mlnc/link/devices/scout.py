"""Reading headers in one device's own samples."""

import collections
import math
from types import ModuleType

from ...kernels.arguments import Streams, between
from ..acquisition.finder import Finder, window_start
from ..alignment.history import History
from ..budget import Budget
from ..catalogue import Catalogue
from ..conditioning.conditioner import Conditioner, News
from ..conditioning.interference import WINDOW_SYMBOLS
from ..jobs import LEAD_SYMBOLS, Job
from . import sightings
from .sightings import Sighting

# Each of a stream's first frames is a landmark, so that devices lock at once.
_FIRST_FRAMES = 8


class Scout:
    """The receiver's first two stages alone.

    Args:
        centre: where the signal lies, in cycles per sample.
        first: the index of the first sample that it will get.

    Attributes:
        end: the index of the next.
        frames: those whose headers it has read.
    """

    def __init__(
        self,
        antennas: int,
        sps: float,
        centre: float,
        catalogue: Catalogue,
        kernels: ModuleType,
        first: int = 0,
        effort: str = "live",
    ) -> None:
        self._sps, self._catalogue, self._first = sps, catalogue, first
        self._history, self._budget = (
            History(antennas, kernels, centre),
            Budget(effort, antennas, 1),
        )
        self._conditioner = Conditioner(self._history, sps, self._budget)
        self._finder: Finder | None = None
        self._waiting: collections.deque[Job] = collections.deque()
        self._latest, self._reviewed, self.frames = -math.inf, 0, 0

    @property
    def end(self) -> int:
        return self._first + self._history.end

    def process(self, samples: Streams) -> list[Sighting]:
        """The landmarks that (antennas, n) completes."""
        history, conditioner, found, done = self._history, self._conditioner, [], 0
        while done < len(samples[0]):
            end = min(len(samples[0]), done + conditioner.review_at - history.end)
            history.append(between(samples, done, end))
            found += self._scan()
            if history.end == conditioner.review_at:
                self._review()
            done = end
        return found

    def _scan(self) -> list[Sighting]:
        history, finder, known, sps = (
            self._history,
            self._finder,
            self._conditioner.interference,
            self._sps,
        )
        if finder and known:
            window = history.window(window_start(finder.cursor, sps), history.end)
            for job in finder.scan(window, history.end, known, 0.0):
                pause = (
                    math.inf
                    if self.frames < _FIRST_FRAMES
                    else (job.sync.arrival - self._latest) / sps
                )
                self._latest, self.frames = job.sync.arrival, self.frames + 1
                self._waiting += [job] * sightings.is_landmark(job, pause)
            finder.missed.clear()
        found = []
        while self._waiting and self._waiting[0].end <= history.end:
            job = self._waiting.popleft()
            sighting = sightings.sighting_of(history.window(history.first, job.end), job)
            found.append(sighting._replace(place=sighting.place + self._first / sps))
        return found

    def _review(self) -> None:
        conditioner, history, sps = self._conditioner, self._history, self._sps
        was_silent, self._reviewed, before = (
            not conditioner.interference,
            self.frames,
            self._reviewed,
        )
        conditioner.review(News(is_decoding=self.frames > before))
        if was_silent and conditioner.interference:
            start = math.floor(conditioner.origin - 2 * sps)
            self._finder = Finder(start, sps, self._catalogue, True, self._budget)
        waiting = (job.sync.arrival - LEAD_SYMBOLS * sps for job in self._waiting)
        history.forget(min([history.end - (WINDOW_SYMBOLS + 1) * sps, *waiting]))
