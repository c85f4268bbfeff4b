"""The time of each sample, kept from a radio's time stamps."""

import math

# Whole seconds and a fraction, as UHD has it: one float would round a 1970-based time to 0.2 µs.
Time = tuple[int, float]

# UHD rounds its stamps to its clock's ticks, and an overflow lasts milliseconds.
_SLACK_SAMPLES = 1.5


class Clock:
    """Until a stamp comes, sample 0 is at time 0. `rate` is in samples a second, or None."""

    def __init__(self, rate: float | None) -> None:
        self.rate = rate
        self._stamp: tuple[int, Time] | None = None

    @property
    def is_stamped(self) -> bool:
        return self._stamp is not None

    def stamp(self, place: int, time: Time) -> int:
        """Take the time of a sample. Return the samples lost before it; negative if time fell.

        A radio also stamps its stream when it is retuned, with no gap.
        """
        expected = self.time_of(place) if self._stamp else None
        self._stamp = place, time
        if expected is None or self.rate is None:
            return 0
        lost = (time[0] - expected[0] + (time[1] - expected[1])) * self.rate
        return round(lost) if abs(lost) > _SLACK_SAMPLES else 0

    def time_of(self, place: float) -> Time | None:
        if self.rate is None:
            return None
        stamped, (seconds, fraction) = self._stamp or (0, (0, 0.0))
        fraction += (place - stamped) / self.rate
        whole = math.floor(fraction)
        return seconds + whole, fraction - whole
