"""The time of each sample, kept from a radio's time stamps."""

import collections
import math

# Whole seconds and a fraction, as UHD has it: one float would round a 1970-based time to 0.2 µs.
Time = tuple[int, float]

# UHD rounds its stamps to its clock's ticks, and an overflow lasts milliseconds.
_SLACK_SAMPLES = 1.5
# A frame is reported after its end, so the stamps that came during it are kept.
_KEPT_STAMPS = 1024


class Clock:
    """Until a stamp comes, sample 0 is at time 0. `rate` is in samples a second, or None."""

    def __init__(self, rate: float | None) -> None:
        self.rate = rate
        self._stamps: collections.deque[tuple[int, Time]] = collections.deque(maxlen=_KEPT_STAMPS)

    @property
    def is_stamped(self) -> bool:
        return bool(self._stamps)

    def stamp(self, place: int, time: Time) -> int:
        """Take the time of a sample. Return the samples lost before it; negative if time fell.

        A radio also stamps its stream when it is retuned, with no gap.
        """
        expected = self.time_of(place) if self._stamps else None
        self._stamps.append((place, time))
        if expected is None or self.rate is None:
            return 0
        lost = (time[0] - expected[0] + (time[1] - expected[1])) * self.rate
        return round(lost) if abs(lost) > _SLACK_SAMPLES else 0

    def time_of(self, place: float, beside: float | None = None) -> Time | None:
        """By the last stamp before `place`, or before the sample `beside` if that is given."""
        if self.rate is None:
            return None
        earliest = self._stamps[0] if self._stamps else (0, (0, 0.0))
        beside = place if beside is None else beside
        before = (stamp for stamp in reversed(self._stamps) if stamp[0] <= beside)
        stamped, (seconds, fraction) = next(before, earliest)
        fraction += (place - stamped) / self.rate
        whole = math.floor(fraction)
        return seconds + whole, fraction - whole
