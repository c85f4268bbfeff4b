"""Whole packets, coded or not, on a channel that may move, with ideal timing and carrier.

Constellations and their rivals meet the same channel and the same codes here.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .. import kernels
from ..constellation.labels import labels_from_bits
from ..constellation.value import Constellation
from ..design.levels import noise_var_at
from ..detection.search import Search
from ..link.codes import CODES
from ..link.codes.interface import Demapper
from ..link.payload import CRC_BYTES
from .counts import Counts
from .fading import complex_normal
from .setting import Setting, in_batches

_SAMPLES_AT_ONCE = 1 << 19


class Modem(Protocol):
    """A modulation with a label in each data symbol, and a mean power of 1 in every symbol."""

    @property
    def bits(self) -> int: ...

    def symbol_count(self, labels: int) -> int:
        """With any reference symbols and pilots."""

    def modulate(self, labels: np.ndarray) -> np.ndarray:
        """Symbols (packets, symbol_count) from labels (packets, n)."""

    def scores(self, y: np.ndarray, setting: Setting) -> np.ndarray:
        """Each label's log-likelihood (packets, n, 2**bits), from (packets, symbols, antennas)."""


class _Labelling(NamedTuple):
    """All that a bit-interleaved code asks of a constellation."""

    bits: int
    fingerprint: str = ""


class _Decided(NamedTuple):
    """A modem's soft bits, in the place of a Demapper and its Search."""

    constellation: _Labelling
    kernels: Any
    soft_bits: np.ndarray

    @property
    def search(self) -> "_Decided":
        return self

    def llrs(self) -> np.ndarray:
        return self.soft_bits

    def labels(self) -> np.ndarray:
        return labels_from_bits(self.soft_bits > 0, self.constellation.bits)


@dataclass(frozen=True)
class PacketTrial:
    """Each packet has a channel of its own. Symbol errors count before decoding, bits after."""

    scheme: Constellation | Modem
    setting: Setting
    fec: str
    independent_symbols: ClassVar[bool] = False

    @property
    def size(self) -> int:
        """Bytes in a packet. The list decoder needs the link's CRC, so coded packets pay for it."""
        return self.setting.packet_size + CRC_BYTES * (self.fec != "none")

    @property
    def labels_per_packet(self) -> int:
        return CODES[self.fec].block_count(self.size, self._labelling)

    @property
    def channel_uses(self) -> int:
        if isinstance(self.scheme, Constellation):
            return self.labels_per_packet * self.scheme.block_len
        return self.scheme.symbol_count(self.labels_per_packet)

    @property
    def block_cost(self) -> float:
        return 2e5 + self.channel_uses * (2000 + 100 * self.setting.antennas)

    @property
    def _labelling(self) -> Any:
        scheme = self.scheme
        return scheme if isinstance(scheme, Constellation) else _Labelling(scheme.bits)

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        code, counts = CODES[self.fec], Counts()
        per_packet = self.channel_uses * max(self.setting.antennas, 32)
        for count in in_batches(blocks, _SAMPLES_AT_ONCE // per_packet):
            data = rng.integers(256, size=(count, self.size), dtype=np.uint8)
            sent = np.array([code.encode(row, self._labelling) for row in data])
            decoded = [
                code.decode(received, self.size, functools.partial(np.array_equal, row))
                for row, received in zip(data, self._received(rng, sent), strict=True)
            ]
            found, decided = map(np.array, zip(*decoded, strict=True))
            before = Counts.of_labels(sent, decided, self.scheme.bits)
            counts = counts.plus(
                Counts.of_labels(data, found, 8)._replace(
                    symbols=before.symbols,
                    errors=before.errors,
                    errors_squared=before.errors_squared,
                )
            )
        return counts

    def _received(self, rng: np.random.Generator, sent: np.ndarray) -> list[Any]:
        scheme, setting = self.scheme, self.setting
        if not isinstance(scheme, Constellation):
            llrs = max_log_llrs(scheme.scores(self._heard(rng, scheme.modulate(sent)), setting))
            return [_Decided(self._labelling, kernels.select(), each) for each in llrs]
        symbols = scheme.points[sent].reshape(len(sent), -1) * math.sqrt(scheme.block_len)
        search, gain = Search(scheme, setting.fading), float(scheme.block_len)
        state = search.state(setting.antennas, noise_var_at(setting.snr_db, 1), gain)
        return [Demapper(search, search.gram(y.T), state) for y in self._heard(rng, symbols)]

    def _heard(self, rng: np.random.Generator, symbols: np.ndarray) -> np.ndarray:
        y = complex_normal(rng, *symbols.shape, self.setting.antennas)
        y *= 10 ** (-self.setting.snr_db / 20)
        y += self.setting.frames(rng, *symbols.shape) * symbols.astype(np.complex64)[..., None]
        return y


def max_log_llrs(scores: np.ndarray) -> np.ndarray:
    """(..., bits) float32, top bit first and positive for 1, from scores (..., 2**bits)."""
    llrs, scores = [], np.ascontiguousarray(np.moveaxis(scores, -1, 0))
    while len(scores) > 1:
        zero, one = np.split(scores, 2)
        llrs.append(one.max(axis=0) - zero.max(axis=0))
        scores = np.maximum(zero, one)
    return np.stack(llrs, axis=-1).astype(np.float32)
