"""The receiver that users call: the physical layer, with the transport above it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks, kernels
from ..constellation.value import Constellation
from ..kernels.arguments import Streams
from ..link.catalogue import Catalogue
from ..link.codes.convolutional import Viterbi
from ..link.frames import Frame
from ..link.receiver import MAX_ANTENNAS, PhysicalReceiver
from ..link.transmitter import MAX_SPS, MIN_SPS
from .senders import Senders


class Receiver:
    """Finds and decodes frames. What it gives does not depend on how the stream is cut into calls.

    Args:
        constellation: one, or a list from which each header picks.
        antennas: M, 1 to 256.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        combining: "noncoherent" is the paper's receiver and nothing else. "auto" starts as that
            does. Where a frame calls for it, it adds a linear step before the Gram terms, and
            subtracts the good frames that overlap it.
        effort: "full" tries all that may help. "live" keeps within a budget, so as to keep up with
            a radio, and counts the work that it sheds.
        sample_rate: samples per second, which set the budget of "live".
        offset: where the signal lies in the samples, in symbol rates from their centre.
        fading: the detector's model within a frame: "steady", or "rayleigh".
        viterbi: a decoder for the convolutional code in place of our own, such as `mlnc.viterbi`.
        backend: "auto", "native" or "numpy".
        control_frames: also return the frames that describe a transfer or a plan.

    Attributes:
        counters: a dict of counts; docs/link.md lists them.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        antennas: int,
        sps: float = 4,
        combining: str = "auto",
        *,
        effort: str = "full",
        sample_rate: float | None = None,
        offset: float = 0,
        fading: str = "steady",
        viterbi: Viterbi | None = None,
        backend: str = "auto",
        control_frames: bool = False,
    ) -> None:
        catalogue = Catalogue(constellation, fading, backend, viterbi)
        self.antennas = checks.antennas(antennas, MAX_ANTENNAS)
        self.sps = checks.number("sps", sps, MIN_SPS, MAX_SPS)
        self.combining = checks.choice("combining", combining, checks.COMBININGS)
        self.effort = checks.choice("effort", effort, checks.EFFORTS)
        centre = checks.number("offset", offset, -self.sps / 2, self.sps / 2) / self.sps
        self._senders = Senders(self.sps, control_frames, self._notice_copy)
        self.counters = self._senders.counters
        self._link = PhysicalReceiver(
            *(catalogue, self.antennas, self.sps, combining == "auto", effort, centre),
            *(kernels.select(backend), self.counters, self._senders.add),
        )
        self.set_sample_rate(sample_rate)

    @property
    def position(self) -> int:
        """Samples taken so far, on each antenna."""
        return self._link.history.received

    @property
    def channel_lags(self) -> list[int]:
        """Samples by which each channel has been found later than the earliest."""
        return list(self._link.history.lags)

    @property
    def inverted_channels(self) -> list[int]:
        """The channels whose spectrum has been found mirrored, while others' is not."""
        return [place for place, mirrored in enumerate(self._link.history.conjugated) if mirrored]

    @property
    def senders(self) -> dict[int | None, dict[str, Any]]:
        """Each sender's counts, by its number; under None, those of the frames that name none."""
        by_name = sorted(self._senders.by_name.items(), key=lambda pair: (pair[0] is None, pair[0]))
        return {name: sender.summary() for name, sender in by_name if sender.packets_ok}

    def set_sample_rate(self, sample_rate: float | None) -> None:
        rate = None if sample_rate is None else checks.sample_rate(sample_rate)
        for budget in self._link.budgets:
            budget.follow(rate)

    def process(self, samples: Streams) -> list[Frame]:
        """Take (antennas, n) complex samples, and return the frames that they complete."""
        if len(samples) != self.antennas or np.ndim(samples[0]) != 1:
            raise ValueError(f"samples must have the shape ({self.antennas} antennas, n)")
        self._link.process(samples)
        self._senders.release(self._link.settled)
        return self._senders.take()

    def overflow(self, lost: int | None = None) -> list[Frame]:
        """Say that samples were lost here.

        Args:
            lost: how many, by the radio's time stamps. Those can be wrong, so a frame that spans
                the place is still decoded, and counts as cut only if its CRC fails. With None the
                loss is sure, and the frame that it cuts short is returned now.
        """
        self.counters["overflows"] += 1
        if lost is not None:
            self._link.overflow(lost)
            return []
        frames = self.finish()
        for sender in self._senders.by_name.values():
            sender.ledger.lose_time()
        return frames

    def finish(self) -> list[Frame]:
        """Say that the stream has ended. Returns the frames that were waiting, or are cut short."""
        self._link.finish()
        self._senders.release(math.inf)
        return self._senders.take()

    def _notice_copy(self, first_arrival: float, copy: Frame) -> None:
        if self._link.aligner:
            self._link.aligner.notice_copy(first_arrival, copy)
