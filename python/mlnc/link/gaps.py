"""Where a radio's time stamps say that samples were lost, and on which side each frame lies."""

import bisect
from collections.abc import Sequence

from .frames import Frame
from .header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS


def heard_at(frame: Frame, lags: Sequence[int]) -> float:
    """The sample of the input that says on which side of a gap a frame lies.

    It is the header's middle, as a frame can outlive its preamble. It is on the strongest channel,
    as near a gap a late channel, once aligned, brings other frames than the rest do.
    """
    middle = (PREAMBLE_SYMBOLS + TRAINING_SYMBOLS) / 2 * frame.sps
    return frame.arrival_sample + middle + lags[int(frame.antenna_snr.argmax())]


class Gaps:
    """Places count the input's samples, which all channels lose at once."""

    def __init__(self) -> None:
        self._places: list[int] = []
        # The samples lost before the first place, and up to each.
        self._totals = [0]

    def add(self, place: int, lost: int) -> None:
        self._places.append(place)
        self._totals.append(self._totals[-1] + max(lost, 0))

    def forget(self, before: float) -> None:
        count = bisect.bisect(self._places, before)
        del self._places[:count], self._totals[:count]

    def lost_before(self, frame: Frame, lags: Sequence[int]) -> int:
        places = self._places
        return self._totals[bisect.bisect(places, heard_at(frame, lags)) if places else 0]

    def lie_between(self, first: float, end: float, lags: Sequence[int]) -> bool:
        """Whether any channel has one between these places of the earliest channel."""
        return any(first < place - lag < end for place in self._places for lag in set(lags))
