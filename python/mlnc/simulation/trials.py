"""The experiments of a campaign. Each is small enough to send to a worker, and counts errors."""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from .. import checks
from ..constellation import cube_split, geometry
from ..constellation.labels import gray, random_labels
from ..constellation.value import Constellation
from ..design.gram_draws import GramDraws
from ..design.levels import noise_var_at
from ..design.pilot_qam import qam
from ..detection.search import Search, search_for
from ..parts import BlockDetector, scores_from
from .counts import Counts
from .fading import complex_normal
from .setting import Setting, in_batches

_SYMBOLS_AT_ONCE, _SAMPLES_AT_ONCE = 1 << 13, 1 << 18


class Trial(Protocol):
    @property
    def independent_symbols(self) -> bool:
        """Whether each symbol has a channel of its own."""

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

    @property
    def independent_symbols(self) -> bool:
        """A user's function may give neighbouring blocks the same channel."""
        return not (self.setting.moves or callable(self.setting.channels))

    @property
    def labels_per_packet(self) -> int:
        return self.setting.label_count(self.constellation.bits)

    @property
    def block_cost(self) -> float:
        if rule := (c := self.constellation).rule:
            gains = 1 if self.setting.fading == "steady" else 13
            return self.labels_per_packet * c.block_len * (200 + (20 << rule.depth) * gains)
        searched = len(c.points) * 4 if c.directions is None else len(c.directions)
        return self.labels_per_packet * c.block_len**2 * (25 + searched / 40)

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        c, setting, antennas = self.constellation, self.setting, self.setting.antennas
        gain = 1 / noise_var_at(setting.snr_db, c.block_len)
        draws, search = GramDraws(c.points * math.sqrt(gain), antennas), Search(c, setting.fading)
        counts = Counts()
        for count in in_batches(blocks, _SYMBOLS_AT_ONCE // self.labels_per_packet):
            sent = rng.integers(len(c.points), size=(count, self.labels_per_packet), dtype=np.int32)
            powers = setting.model.powers(rng, sent.size)
            decided = search.decide(
                draws.draw(rng, sent.ravel(), powers), search.state(antennas, 1.0, gain)
            )[0]
            counts = counts.plus(Counts.of_labels(sent, decided.reshape(sent.shape), c.bits))
        return counts


@dataclass(frozen=True)
class BlockTrial(GramTrial):
    """The same with Y drawn whole: for a channel that moves, another detector, or a rule."""

    detector: BlockDetector | None = None

    @property
    def block_cost(self) -> float:
        c = self.constellation
        cost = c.block_len * self.setting.antennas * 60 + (
            30 * len(c.points) if self.detector else 0
        )
        return super().block_cost + self.labels_per_packet * cost

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        c, setting, antennas = self.constellation, self.setting, self.setting.antennas
        noise_var, search = noise_var_at(setting.snr_db, c.block_len), search_for(c, setting.fading)
        length = self.labels_per_packet * c.block_len
        size = max(
            length * antennas, self.labels_per_packet * len(c.points) // 8 if self.detector else 0
        )
        counts = Counts()
        for count in in_batches(blocks, _SAMPLES_AT_ONCE // size):
            sent = random_labels(rng, c.bits, (count, self.labels_per_packet))
            y = complex_normal(rng, count, length, antennas) * np.float32(math.sqrt(noise_var))
            if setting.moves:
                h = setting.frames(rng, count, length)
            else:
                h = setting.model.draw(rng, sent.size).repeat(c.block_len, axis=0).reshape(y.shape)
            y += h * c.blocks_of(sent.ravel()).astype(np.complex64).reshape(count, length, 1)
            if self.detector:
                received = y.reshape(-1, c.block_len, antennas).transpose(0, 2, 1)
                decided = scores_from(self.detector, received, c, noise_var).argmax(axis=1)
            else:
                terms = search.gram(y.reshape(-1, antennas).T)
                decided = search.decide(terms, search.state(antennas, noise_var, 1.0))[0]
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
