"""Packets through the real transmitter, channel and receiver."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..link.codes import CODES
from ..link.codes.convolutional import Viterbi
from ..link.markers.sending import SlotSender
from ..link.transmitter import Transmitter
from ..parts import BlockDetector, Combiner, function
from ..transport.known_packets import ErrorCounts, known_payload
from ..transport.receiver import Receiver
from .channel import ArrayChannel
from .counts import Counts
from .trials import GramTrial

_SLOT_GAP = 12


def _with_markers_joined(pieces: Iterable[tuple[np.ndarray, bytes | None]]) -> Iterator[np.ndarray]:
    """Each then starts in a gap."""
    held = np.empty(0, np.complex64)
    for samples, data in pieces:
        held = np.concatenate([held, samples])
        if data:
            yield held
            held = held[:0]
    yield held


@dataclass(frozen=True)
class Link:
    """Send the packets through the real transmitter and receiver.

    Attributes:
        fec, sps, combining: as for `Transmitter` and `Receiver`.
        viterbi: a decoder for "conv" in place of the built-in one.
        slots: send them in slots. Those are 12 symbols apart, for each to have its own channel.
        combiner: a user's own, as for `Receiver`.
    """

    fec: str = "none"
    sps: int = 4
    viterbi: Viterbi | None = None
    combining: str = "auto"
    slots: bool = False
    combiner: Combiner | None = None

    def __post_init__(self) -> None:
        checks.integer("sps", self.sps, 2, 16)
        checks.choice("fec", self.fec, CODES)
        checks.choice("combining", self.combining, checks.COMBININGS)
        function("combiner", self.combiner)


@dataclass(frozen=True)
class LinkTrial(GramTrial):
    """Back-to-back packets, each with a channel of its own. A lost header counts no symbols."""

    link: Link
    detector: BlockDetector | None = None

    @property
    def independent_symbols(self) -> bool:
        return False

    @property
    def block_cost(self) -> float:
        symbols = 110 + self.labels_per_packet * self.constellation.block_len
        return super().block_cost + 3e5 + 15 * symbols * self.link.sps * self.setting.antennas

    def ends(self, rng: np.random.Generator) -> tuple[Transmitter, Receiver]:
        c, link = self.constellation, self.link
        transmitter = Transmitter(c, link.sps, link.fec)
        transmitter.sequence = int(rng.integers(1 << 16))
        options: dict[str, Any] = {"viterbi": link.viterbi, "combining": link.combining}
        options |= {"detector": self.detector, "combiner": link.combiner}
        return transmitter, Receiver(c, self.setting.antennas, link.sps, **options)

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        link = self.link
        transmitter, receiver = self.ends(rng)
        channel = self.channel(int(rng.integers(1 << 62)), transmitter.power)
        counts = Counts()
        for burst in itertools.chain(self._bursts(transmitter, blocks), [None]):
            if burst is None:
                tail = channel.process(np.zeros(80 * link.sps))
                frames = receiver.process(tail) + receiver.finish()
            else:
                channel.next_scene()
                frames = receiver.process(channel.process(burst))
            for frame in frames:
                (seen := ErrorCounts()).count(frame)
                wrong = seen["symbol_errors"], seen["bit_errors"]
                found = seen["symbols"], wrong[0], seen["bits"], wrong[1]
                counts = counts.plus(Counts(0, 0, *found, wrong[0] ** 2, wrong[1] ** 2))
        return counts._replace(blocks=blocks, block_errors=blocks - receiver.counters["packets_ok"])

    def _bursts(self, transmitter: Transmitter, count: int) -> Iterator[np.ndarray]:
        size, first = self.setting.packet_size, transmitter.sequence
        payloads = (known_payload(first + n, size) for n in range(count))
        if not self.link.slots:
            return map(transmitter.burst, payloads)
        slots = SlotSender(transmitter, size, SlotSender(transmitter, size).length + _SLOT_GAP)
        return _with_markers_joined(slots.pieces(payloads))

    def channel(self, seed: int, power: float) -> ArrayChannel:
        setting = self.setting
        options: dict[str, Any] = {"sps": self.link.sps, "signal_power": power}
        return ArrayChannel(
            setting.antennas,
            setting.snr_db,
            1,
            setting.model,
            seed,
            **options,
            **setting.impairments,
        )
