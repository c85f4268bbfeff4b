"""Several senders on one channel, each with a path of its own to the same antennas."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .. import checks
from .channel import ArrayChannel

MAX_SENDERS = 64
# The most samples of a pause that are made at once, on all antennas together.
_SAMPLES_AT_ONCE = 1 << 20


class Crowd:
    """The sum of one `ArrayChannel` for each sender, with one receiver's noise and faults.

    Each sender's samples wait here until all have got that far, so feed `next_sender`.

    Args:
        senders: 1 to 64.
        antennas, snr_db, seed, **options: as for `ArrayChannel`. The SNR is the farthest sender's.
        load: the mean number of bursts on the air, as in pure ALOHA. Each burst then gets an
            exponential pause before it. None leaves the senders' timing as it is.
        near_far_db: by how much the last sender is stronger than the first; the rest lie between.
        carrier_spread: each sender's carrier offset is drawn within this many symbol rates of
            `carrier_offset`.
    """

    def __init__(
        self,
        senders: int,
        antennas: int,
        snr_db: float,
        *,
        seed: int = 0,
        load: float | None = None,
        near_far_db: float = 0,
        carrier_spread: float = 0.01,
        **options: Any,
    ) -> None:
        self.senders = senders = checks.integer("senders", senders, 1, MAX_SENDERS)
        self._load = None if load is None else checks.number("load", load, 1e-3, senders)
        near_far_db = checks.number("near_far_db", near_far_db, 0, 100)
        spread = checks.number("carrier_spread", carrier_spread, 0, 0.5)
        self._rngs = [np.random.default_rng([checks.seed(seed), 6, n]) for n in range(senders)]
        self._channels = [
            ArrayChannel(antennas, snr_db, seed=int(rng.integers(1 << 62)), **options)
            for rng in self._rngs
        ]
        self.antennas = self._channels[0].antennas
        self._has_devices = options.get("devices") is not None
        self._levels = (10 ** (np.linspace(0, near_far_db, senders) / 20)).astype(np.float32)
        self._offsets = [rng.uniform(-spread, spread) for rng in self._rngs]
        self.set_carrier_offset(options.get("carrier_offset", 0))
        # Each sender's signal (n, antennas) that is not yet summed, and the pause that it owes.
        self._waiting = [np.zeros((0, self.antennas), np.complex64)] * senders
        self._pauses = [0] * senders

    @property
    def next_sender(self) -> int:
        """The one that is furthest behind."""
        return min(range(self.senders), key=lambda sender: len(self._waiting[sender]))

    def set_snr_db(self, snr_db: float) -> None:
        self._channels[0].set_snr_db(snr_db)

    def set_gain(self, gain: float) -> None:
        self._channels[0].set_gain(gain)

    def set_carrier_offset(self, carrier_offset: float) -> None:
        self.set_impairment("carrier_offset", carrier_offset)

    def set_impairment(self, name: str, value: float | None) -> None:
        """As for `ArrayChannel`."""
        for channel, offset in zip(self._channels, self._offsets, strict=True):
            channel.set_impairment(name, value)
            if name == "carrier_offset" and value is not None:
                channel.set_impairment(name, value + offset)

    def next_fade(self, sender: int) -> None:
        self._channels[sender].next_fade()

    def begin_burst(self, sender: int, length: int) -> None:
        """Draw the pause before a burst of this many samples."""
        if self._load:
            mean = length * (self.senders / self._load - 1)
            self._pauses[sender] += round(self._rngs[sender].exponential(mean))

    def is_pausing(self, sender: int) -> bool:
        return self._pauses[sender] > 0

    def pause(self, sender: int) -> np.ndarray:
        """As `process`, for some of the pause that the sender owes."""
        count = min(self._pauses[sender], _SAMPLES_AT_ONCE // self.antennas)
        self._pauses[sender] -= count
        return self.process(sender, np.zeros(count, np.complex64))

    def process(self, sender: int, samples: np.ndarray) -> np.ndarray:
        """Take one sender's (n,). Returns (antennas, m), as far as all the senders have got."""
        signal = self._channels[sender].arriving(samples) * self._levels[sender]
        self._waiting[sender] = np.vstack([self._waiting[sender], signal])
        count = min(map(len, self._waiting))
        total = sum((each[:count] for each in self._waiting[1:]), self._waiting[0][:count])
        self._waiting = [each[count:] for each in self._waiting]
        return self._channels[0].received(total)

    def heard(
        self, bursts: Sequence[Iterable[np.ndarray]], fades: bool = True
    ) -> Iterator[np.ndarray]:
        """Pieces (antennas, n) of the air on which each sender sends its bursts, to the last.

        Args:
            fades: whether each burst has a new channel.
        """
        sources, ends, position = list(map(iter, bursts)), [0] * self.senders, 0
        waiting: list[np.ndarray | None] = [None] * self.senders
        active, tail = set(range(self.senders)), np.zeros(1024, np.complex64)
        while active or position < max(ends):
            sender = self.next_sender
            if waiting[sender] is None and sender in active:
                if (burst := next(sources[sender], None)) is None:
                    active.remove(sender)
                    ends[sender] = position + len(self._waiting[sender]) + len(tail)
                else:
                    self.begin_burst(sender, len(burst))
                    waiting[sender] = burst
            if self.is_pausing(sender):
                piece = self.pause(sender)
            else:
                burst, waiting[sender] = waiting[sender], None
                if fades and burst is not None:
                    self.next_fade(sender)
                piece = self.process(sender, tail if burst is None else burst)
            position += piece.shape[1]
            if piece.shape[1]:
                yield piece
        if self._has_devices:
            yield from self._channels[0].tail()
