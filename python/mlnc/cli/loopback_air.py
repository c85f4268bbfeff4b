"""A simulated channel as a source of samples, for `mlnc loopback`."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..interruption import Guard
from ..radio.several import Several
from ..radio.sources import Pieces, Source
from ..simulation.channel import ArrayChannel


class _Simulated(Source):
    def __init__(self, heard: Iterable[np.ndarray], antennas: int, sps: float, advice: str) -> None:
        super().__init__(antennas, sps, None, None)
        self._heard, self._advice = heard, advice

    def _pieces(self, guard: Guard) -> Pieces:
        return guard.until_interrupted((samples, 0) for samples in self._heard)

    def why_no_frame(self) -> str:
        return f"No frame was found. {self._advice}"


class _Split(Several):
    def __init__(self, heard: Iterable[np.ndarray], members: Sequence[Source]) -> None:
        super().__init__(members)
        self._heard = heard

    def _pieces(self, guard: Guard) -> Pieces:
        ends = np.cumsum([each.antennas for each in self.members])[:-1]
        for samples in guard.until_interrupted(self._heard):
            for number, rows in enumerate(np.split(samples, ends) if samples.size else ()):
                yield rows, 0, number


def simulated(
    bursts: Iterable[np.ndarray],
    channel: ArrayChannel,
    sps: float,
    devices: Sequence[int] | None,
    advice: str,
    fades: bool,
) -> Source:
    """With `fades`, each burst has a new channel. `advice` is for when no frame is found."""

    def passed() -> Iterator[np.ndarray]:
        for burst in bursts:
            if fades:
                channel.next_fade()
            yield channel.process(burst)

    heard = itertools.chain(passed(), channel.tail())
    if not devices or len(devices) == 1:
        return _Simulated(heard, channel.antennas, sps, advice)
    return _Split(heard, [_Simulated((), count, sps, advice) for count in devices])
