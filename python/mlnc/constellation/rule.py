"""Constellations with no table: a rule from a label to its block. See docs/long-blocks.md.

A label is a row of *fields*: the level's Gray code, if it has bits, and then one for each *axis*,
which is the real or the imaginary part of a symbol after the first.
"""

import functools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import gammainc, ndtri

from .. import checks
from .labels import gray, label_bits, labels_from_bits

FAMILIES = REFERENCE_QAM, GRASS_LATTICE = "reference-qam", "grass-lattice"
MAX_AXIS_BITS, MAX_LEVEL_BITS = 5, 3
# With this margin an axis's points are evenly spaced, to one part in 10,000.
UNIFORM = 0.49
# Numbers are kept to this many decimals, so that a file and a fingerprint hold them exactly.
_DECIMALS = 4


@dataclass(frozen=True)
class Rule:
    """A reference symbol and then K − 1 symbols of QAM, in either of two families.

    In "reference-qam" the reference has one of the `levels`, and the QAM is sent as it is. In
    "grass-lattice" the block is mapped to a direction, as Cuevas, Álvarez-Vizoso, Beltrán,
    Santamaría, Tuček and Peters do, and multiplied by one of the `levels`.

    Attributes:
        margin: an axis's points are the Gaussian quantiles from `margin` to 1 − `margin`.
        levels: rising amplitudes. A reference's are against a QAM symbol's root mean square.
        plain_rate: bits per symbol, under which a frame's preamble and header are boosted.
    """

    family: str
    block_len: int
    bits: int
    margin: float
    levels: tuple[float, ...]
    plain_rate: float = 1.5

    def __post_init__(self) -> None:
        checks.choice("family", self.family, FAMILIES)
        if not isinstance(self.levels, list | tuple) or len(self.levels) not in (1, 2, 4, 8):
            raise ValueError("levels must be 1, 2, 4 or 8 amplitudes")
        levels = tuple(
            round(checks.number("a level", n, 1e-3, 1e3), _DECIMALS) for n in self.levels
        )
        if np.any(np.diff(levels) <= 0):
            raise ValueError("the levels must rise")
        block_len = checks.integer("block_len", self.block_len, 2, checks.MAX_RULE_BLOCK_LEN)
        allowed = bits_for(block_len, self.level_bits)
        vars(self).update(
            block_len=block_len,
            bits=checks.integer(f"with K={block_len}, bits", self.bits, allowed[0], allowed[-1]),
            margin=round(checks.number("margin", self.margin, 1e-3, UNIFORM), _DECIMALS),
            levels=levels,
            plain_rate=round(checks.number("plain_rate", self.plain_rate, 0, 16), _DECIMALS),
        )

    def as_document(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if k not in ("block_len", "bits")}

    @property
    def level_bits(self) -> int:
        return len(self.levels).bit_length() - 1

    @functools.cached_property
    def widths(self) -> np.ndarray:
        """(fields,) the bits of each. Wider axes are spread evenly among the rest."""
        axes = 2 * (self.block_len - 1)
        ends = -(-np.arange(axes + 1) * (self.bits - self.level_bits) // axes)
        return np.array([self.level_bits] * bool(self.level_bits) + np.diff(ends).tolist())

    @property
    def axis_widths(self) -> np.ndarray:
        return self.widths[bool(self.level_bits) :]

    @functools.cached_property
    def depth(self) -> int:
        """The levels of its multilevel code."""
        return int(self.widths.max())

    @functools.cached_property
    def shifts(self) -> np.ndarray:
        """(fields,) the code level of each one's lowest bit.

        A point's *index* is its rank from the lowest, shifted up by this. So all axes have their
        sign on the last level, and the block's level has its finest bit on the first.
        """
        shifts = self.depth - self.widths
        shifts[: bool(self.level_bits)] = 0
        return shifts

    @functools.cached_property
    def positions(self) -> np.ndarray:
        """(2**depth, axes): the amplitude for each index. In "reference-qam" their power is 1/2."""
        columns = {}
        for width in set(self.axis_widths.tolist()):
            points = ndtri(np.linspace(self.margin, 1 - self.margin, 1 << width))
            points /= math.sqrt(2 * np.mean(points**2)) if self.family == REFERENCE_QAM else 1
            columns[width] = points.repeat(1 << self.depth - width)
        return np.column_stack([columns[width] for width in self.axis_widths.tolist()])

    @functools.cached_property
    def amplitudes(self) -> np.ndarray:
        """The levels, scaled for a mean ‖s‖² of 1."""
        return np.array(self.levels) * self.scale

    @functools.cached_property
    def scale(self) -> float:
        rest = (self.block_len - 1) * (self.family == REFERENCE_QAM)
        return float(np.mean(np.square(self.levels)) + rest) ** -0.5

    @functools.cached_property
    def peak(self) -> float:
        """A bound on a symbol's magnitude."""
        corner = math.hypot(*np.sort(self.positions[-1])[-2:])
        if self.family == REFERENCE_QAM:
            return max(corner, self.levels[-1]) * self.scale
        # With every other axis at its least, in a block of any length.
        inner, bounds = np.abs(self.positions).min(axis=0) ** 2, []
        for count in range(1, self.block_len):
            least = inner[: 2 * count].sum()
            energies = np.linspace(least, max(least, count * corner**2), 256)
            share = data_share(energies, count)
            largest = np.minimum(corner**2, energies - least + 2 * inner.max()) * share / energies
            bounds.append(max(1 - share[0], largest.max()) * (count + 1) / self.block_len)
        return 1.01 * math.sqrt(max(bounds)) * float(self.amplitudes[-1])

    @functools.cached_property
    def bits_by_length(self) -> np.ndarray:
        """(K + 1,) the label's bits that a block of each length holds: its first."""
        held = self.level_bits + self.axis_widths.cumsum()[1::2]
        return np.concatenate([[0, 0], held])

    def symbols_for(self, bits: int) -> int:
        """The fewest that hold this many bits, where the last block may be shorter."""
        blocks, rest = divmod(bits, self.bits)
        return blocks * self.block_len + int(self.bits_by_length.searchsorted(rest))

    def bits_in(self, symbols: int) -> int:
        blocks, rest = divmod(symbols, self.block_len)
        return blocks * self.bits + int(self.bits_by_length[rest])

    @functools.cached_property
    def _codes(self) -> np.ndarray:
        """(fields, 2**depth): the Gray code for each index."""
        ranks = np.arange(1 << self.depth) >> self.shifts[:, None]
        return gray(ranks & (1 << self.widths[:, None]) - 1).astype(np.uint8)

    @functools.cached_property
    def _bit_places(self) -> np.ndarray:
        """(bits,): where each bit of a label lies, among the bits of one byte for each field."""
        return np.flatnonzero(np.arange(8) >= 8 - self.widths[:, None])

    @functools.cached_property
    def bit_table(self) -> tuple[np.ndarray, np.ndarray]:
        """For each bit of a label: its field (bits,), and its value by index (bits, 2**depth)."""
        return self._bit_places // 8, np.unpackbits(self._codes, axis=0)[self._bit_places]

    def labels_of(self, indices: np.ndarray) -> np.ndarray:
        """From (blocks, fields)."""
        codes = self._codes.take(
            indices + (np.arange(len(self.widths), dtype=np.int32) << self.depth)
        )
        bits = np.unpackbits(codes.ravel()).reshape(-1, 8 * len(self.widths))
        return labels_from_bits(bits.take(self._bit_places, axis=1), self.bits)

    def indices_of(self, labels: np.ndarray) -> np.ndarray:
        """(blocks, fields)."""
        bits = np.zeros((len(labels), 8 * len(self.widths)), np.uint8)
        bits[:, self._bit_places] = label_bits(labels, self.bits)
        return _RANKS.take(np.packbits(bits)).reshape(-1, len(self.widths)) << self.shifts

    def blocks_at(self, indices: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
        """(blocks, K) from (blocks, fields). One whose length is under K ends in zeros."""
        lengths = np.full(len(indices), self.block_len) if lengths is None else lengths
        axes = indices[:, bool(self.level_bits) :]
        blocks = np.empty((len(indices), self.block_len), complex)
        blocks[:, 1:] = self.positions[axes, np.arange(axes.shape[1])].copy().view(complex)
        blocks[np.arange(self.block_len) >= lengths[:, None]] = 0
        levels = self.amplitudes[indices[:, 0] % len(self.levels)]
        if self.family == REFERENCE_QAM:
            blocks[:, 0], blocks[:, 1:] = levels, blocks[:, 1:] * self.scale
            return blocks
        energies = np.sum(np.abs(blocks[:, 1:]) ** 2, axis=1) + 1e-30
        share = data_share(energies, np.maximum(lengths - 1, 1))
        blocks[:, 0], blocks[:, 1:] = (
            np.sqrt(1 - share),
            blocks[:, 1:] * np.sqrt(share / energies)[:, None],
        )
        return blocks * (levels * np.sqrt(lengths / self.block_len))[:, None]


def bits_for(block_len: int, level_bits: int = 0) -> range:
    """Each axis has at least one."""
    axes = 2 * (block_len - 1)
    return range(level_bits + axes, level_bits + MAX_AXIS_BITS * axes + 1)


def data_share(energies: np.ndarray, symbols: Any) -> np.ndarray:
    """Grass-Lattice's map: a direction's energy outside its first symbol, from its axes' energy."""
    return gammainc(symbols, energies / 2) ** (1 / symbols)


_RANKS = np.argsort(gray(np.arange(1 << MAX_AXIS_BITS)))
