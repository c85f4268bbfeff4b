"""The experiments of a campaign. Each is small enough to send to a worker, and counts errors."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from .. import checks
from ..constellation import cube_split, geometry
from ..constellation.labels import gray
from ..constellation.value import Constellation
from ..design.gram_draws import GramDraws
from ..design.levels import noise_var_at
from ..design.pilot_qam import qam
from ..detection.search import Search
from ..link.codes import CODES
from ..link.codes.convolutional import Viterbi
from ..link.markers.sending import SlotSender
from ..link.transmitter import Transmitter
from ..transport.known_packets import ErrorCounts, known_payload
from ..transport.receiver import Receiver
from .channel import ArrayChannel
from .counts import Counts
from .fading import complex_normal
from .setting import Setting, in_batches

_SYMBOLS_AT_ONCE, _SAMPLES_AT_ONCE = 1 << 13, 1 << 18

_SLOT_GAP = 12


class Trial(Protocol):
    # Whether each symbol has a channel of its own.
    independent_symbols: ClassVar[bool]

    @property
    def labels_per_packet(self) -> int: ...

    @property
    def block_cost(self) -> float:
        """Roughly, nanoseconds a block. It sizes the pieces of work, the same on every machine."""

    def run(self, rng: np.random.Generator, blocks: int) -> Counts: ...


@dataclass(frozen=True)
class GramTrial:
    """The paper's model: a new channel for each label, and a detector told the mean gain."""

    constellation: Constellation
    setting: Setting
    independent_symbols: ClassVar[bool] = True

    @property
    def labels_per_packet(self) -> int:
        return self.setting.label_count(self.constellation.bits)

    @property
    def block_cost(self) -> float:
        c = self.constellation
        searched = len(c.points) * 4 if c.directions is None else len(c.directions)
        return self.labels_per_packet * c.block_len**2 * (25 + searched / 40)

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        c, setting, antennas = self.constellation, self.setting, self.setting.antennas
        gain = 1 / noise_var_at(setting.snr_db, c.block_len)
        draws, search = GramDraws(c.points * math.sqrt(gain), antennas), Search(c, setting.fading)
        measured = None if setting.channels is None else geometry.energies(setting.channels)
        powers: Any = antennas if search.steady else None
        counts = Counts()
        for count in in_batches(blocks, _SYMBOLS_AT_ONCE // self.labels_per_packet):
            sent = rng.integers(len(c.points), size=(count, self.labels_per_packet), dtype=np.int32)
            if measured is not None:
                powers = rng.choice(measured, sent.size)
            decided = search.decide(
                draws.draw(rng, sent.ravel(), powers), search.state(antennas, 1.0, gain)
            )[0]
            counts = counts.plus(Counts.of_labels(sent, decided.reshape(sent.shape), c.bits))
        return counts


@dataclass(frozen=True)
class MovingTrial(GramTrial):
    """The same detector on a channel that moves from symbol to symbol, so Y is drawn whole."""

    independent_symbols: ClassVar[bool] = False

    @property
    def block_cost(self) -> float:
        samples = self.labels_per_packet * self.constellation.block_len * self.setting.antennas
        return super().block_cost + 60 * samples

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        c, setting = self.constellation, self.setting
        gain, search = 1 / noise_var_at(setting.snr_db, c.block_len), Search(c, setting.fading)
        points = (c.points * math.sqrt(gain)).astype(np.complex64)
        length, counts = self.labels_per_packet * c.block_len, Counts()
        for count in in_batches(blocks, _SAMPLES_AT_ONCE // (length * setting.antennas)):
            sent = rng.integers(len(points), size=(count, self.labels_per_packet), dtype=np.int32)
            y = complex_normal(rng, count, length, setting.antennas)
            y += setting.frames(rng, count, length) * points[sent].reshape(count, length, 1)
            terms = search.gram(y.reshape(-1, setting.antennas).T)
            decided = search.decide(terms, search.state(setting.antennas, 1.0, gain))[0]
            counts = counts.plus(Counts.of_labels(sent, decided.reshape(sent.shape), c.bits))
        return counts


@dataclass(frozen=True)
class CoherentQam:
    """A yardstick: QAM with maximum-ratio combining, and a channel of its own for each packet.

    Attributes:
        bits: in a symbol.
        pilots: symbols before each packet, from which the channel is estimated once; 0 for a
            receiver that knows the channel at every symbol. Their energy is not charged.
    """

    bits: int
    pilots: int = 0

    def __post_init__(self) -> None:
        checks.integer("bits", self.bits, 1, 16)
        checks.integer("pilots", self.pilots, 0, 4096)


@dataclass(frozen=True)
class CoherentTrial:
    scheme: CoherentQam
    setting: Setting
    independent_symbols: ClassVar[bool] = False

    @property
    def labels_per_packet(self) -> int:
        return self.setting.label_count(self.scheme.bits)

    @property
    def block_cost(self) -> float:
        return (self.labels_per_packet + self.scheme.pilots) * (100 + 30 * self.setting.antennas)

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        setting, pilots, bits = self.setting, self.scheme.pilots, self.scheme.bits
        points, noise = qam(bits)[:, 0], 10 ** (-setting.snr_db / 20)
        length, counts = pilots + self.labels_per_packet, Counts()
        for count in in_batches(blocks, _SAMPLES_AT_ONCE // (length * setting.antennas)):
            sent = rng.integers(len(points), size=(count, self.labels_per_packet), dtype=np.int32)
            h = np.broadcast_to(
                setting.frames(rng, count, length), (count, length, setting.antennas)
            )
            known = h
            if pilots:
                error = complex_normal(rng, count, 1, setting.antennas) * noise / math.sqrt(pilots)
                known = h[:, :pilots].mean(axis=1, keepdims=True) + error
            norms = geometry.energies(known)
            # Combining leaves one gain and one noise a symbol, so no more need be drawn.
            combined = np.sum(h[:, pilots:] * known.conj(), axis=2) * points[sent]
            combined += complex_normal(rng, *sent.shape) * (noise * np.sqrt(norms))
            # An estimate's own noise inflates its norm, which the receiver allows for.
            norms = np.maximum(
                norms - (setting.antennas * noise**2 / pilots if pilots else 0), norms / 100
            )
            counts = counts.plus(
                Counts.of_labels(sent, _nearest_qam(combined / norms, points), bits)
            )
        return counts


def _nearest_qam(received: np.ndarray, points: np.ndarray) -> np.ndarray:
    widths = cube_split.spread(len(points).bit_length() - 1, 2)
    spacing, labels = 2 * points.real.max() / (2 ** widths[0] - 1), 0
    for part, width in zip((received.real, received.imag), widths, strict=True):
        steps = np.floor(part / spacing + 2**width / 2).clip(0, 2**width - 1)
        labels = labels << width | gray(steps.astype(np.int32))
    return np.asarray(labels)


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
    """

    fec: str = "none"
    sps: int = 4
    viterbi: Viterbi | None = None
    combining: str = "auto"
    slots: bool = False

    def __post_init__(self) -> None:
        checks.integer("sps", self.sps, 2, 16)
        checks.choice("fec", self.fec, CODES)
        checks.choice("combining", self.combining, checks.COMBININGS)


@dataclass(frozen=True)
class LinkTrial(GramTrial):
    """Back-to-back packets, each with a channel of its own. A lost header counts no symbols."""

    link: Link
    independent_symbols: ClassVar[bool] = False

    @property
    def block_cost(self) -> float:
        symbols = 110 + self.labels_per_packet * self.constellation.block_len
        return super().block_cost + 3e5 + 15 * symbols * self.link.sps * self.setting.antennas

    def ends(self, rng: np.random.Generator) -> tuple[Transmitter, Receiver]:
        c, link = self.constellation, self.link
        transmitter = Transmitter(c, link.sps, link.fec)
        transmitter.sequence = int(rng.integers(1 << 16))
        options: dict[str, Any] = {"viterbi": link.viterbi, "combining": link.combining}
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
                channel.next_fade()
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
        setting, measured = self.setting, self.setting.channels
        if measured is not None:
            measured = np.random.default_rng(seed).permutation(measured)
        options: dict[str, Any] = {
            "channels": measured,
            "sps": self.link.sps,
            "signal_power": power,
        }
        return ArrayChannel(
            setting.antennas,
            setting.snr_db,
            1,
            setting.fading,
            seed,
            **options,
            **setting.impairments,
        )


@dataclass(frozen=True)
class FadedLinkTrial(LinkTrial):
    """The real link on the very channel that the rivals meet: fading and phase noise alone.

    Frames come after short, uneven gaps. Unlike `ArrayChannel`, it holds the total power of steady
    fading under Doppler too.
    """

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        setting, sps = self.setting, self.link.sps
        transmitter, receiver = self.ends(rng)
        slowing = {"doppler": 1 / sps, "phase_noise": sps**-0.5}
        per_sample = {name: value * slowing[name] for name, value in setting.impairments.items()}
        noise = math.sqrt(transmitter.power * sps * 10 ** (-setting.snr_db / 10))
        for _ in range(blocks):
            gap = np.zeros(rng.integers(24 * sps), np.complex64)
            burst = np.concatenate([gap, transmitter.burst(rng.bytes(setting.packet_size))])
            h = replace(setting, impairments=per_sample).frames(rng, 1, len(burst))[0]
            y = complex_normal(rng, setting.antennas, len(burst)) * noise
            receiver.process(y + h.T.astype(np.complex64) * burst)
        receiver.process(complex_normal(rng, setting.antennas, 80 * sps) * noise)
        receiver.finish()
        return Counts(blocks, blocks - receiver.counters["packets_ok"])
