"""The slowest inputs that we can devise, for four antennas, `bench-6` and 4 samples per symbol."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.simulation.channel import ArrayChannel
from gnuradio.mlnc.simulation.crowd import Crowd
from gnuradio.mlnc.simulation.fading import complex_normal

BENCH = mlnc.Constellation.load("bench-6")
# Samples from a burst's start to its preamble's end, and to its header's.
PREAMBLE, HEADER = 4 * 40, 4 * 100


def _bursts(size: int | None, fec: str = "none", c: Any = BENCH) -> Iterator[np.ndarray]:
    """With no size, each has another."""
    sender, rng = mlnc.Transmitter(c, 4, fec), np.random.default_rng(0)
    while True:
        yield sender.burst(rng.bytes(size or int(rng.integers(1, 40))))


def _heard(
    bursts: Iterator[np.ndarray], count: int, snr_db: float = 25, **faults: Any
) -> np.ndarray:
    air, parts = ArrayChannel(4, snr_db, 1, "steady", sps=4, **faults), []
    while count > 0:
        air.next_fade()
        parts.append(air.process(next(bursts)))
        count -= parts[-1].shape[1]
    return np.hstack(parts)


def _cut(bursts: Iterator[np.ndarray], end: int) -> Iterator[np.ndarray]:
    return itertools.cycle([burst[24:end] for burst in itertools.islice(bursts, 64)])


def _spoilt(bursts: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """With a few symbols of each payload upside down, which no retry can mend."""
    for burst in bursts:
        burst[HEADER + 20 : HEADER + 32] *= -1
        yield burst


def _crowd(count: int) -> np.ndarray:
    pieces = Crowd(8, 4, 25, load=4, sps=4).heard([_bursts(32) for _ in range(8)])
    total = itertools.accumulate(pieces, lambda held, piece: [*held, piece], initial=[])
    return np.hstack(next(held for held in total if sum(p.shape[1] for p in held) >= count))


def _hopping_tones(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    steps = rng.uniform(-0.8, 0.8, (3, count // 3000 + 1)).repeat(3000, axis=1)[:, :count]
    tones = complex_normal(rng, 4, 3) @ np.exp(1j * steps.cumsum(axis=1))
    return _heard(_bursts(32), count)[:, :count] + 0.1 * tones


INPUTS: dict[str, Callable[[int], np.ndarray]] = {
    "Bare preambles": lambda n: _heard(_cut(_bursts(48), PREAMBLE), n),
    "Headers of 4,096 bytes, with no payloads": lambda n: _heard(_cut(_bursts(4096), HEADER), n),
    "Headers of 32 bytes, with no payloads": lambda n: _heard(_cut(_bursts(32), HEADER), n),
    "Headers of an unknown constellation": lambda n: _heard(
        _cut(_bursts(32, c=mlnc.Constellation.load("bench-4")), HEADER), n
    ),
    "Spoilt payloads of 1 to 39 bytes": lambda n: _heard(_spoilt(_bursts(None)), n),
    "Spoilt payloads of 4,096 bytes": lambda n: _heard(_spoilt(_bursts(4096)), n),
    "4,096 bytes under echoes, at 13 dB": lambda n: _heard(
        _bursts(4096), n, 13, tdl="C", delay_spread=1
    ),
    "4,096 bytes of `polar-1/2`, at 1 dB": lambda n: _heard(_bursts(4096, "polar-1/2"), n, 1),
    "48 bytes under echoes, at 14 dB": lambda n: _heard(
        _bursts(48), n, 14, tdl="C", delay_spread=1
    ),
    "Four interferers that come and go": lambda n: _heard(
        _bursts(48), n, interferer_db=5, interferers=4, interferer_duty=0.5, interferer_period=150
    ),
    "Eight senders at a load of 4": _crowd,
    "Three tones that hop": _hopping_tones,
    "Channels late by up to 30,000 samples": lambda n: _heard(_bursts(32), n, 14, lag=30_000),
    "Good frames of 1 to 39 bytes": lambda n: _heard(_bursts(None), n),
    "Good frames of 1 to 39 bytes, `polar-1/2`": lambda n: _heard(_bursts(None, "polar-1/2"), n),
}
