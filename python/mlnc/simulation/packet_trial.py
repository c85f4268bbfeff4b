"""Whole packets, coded or not, on a channel that may move, with ideal timing and carrier.

Constellations and their rivals meet the same channel and the same codes here.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from .. import kernels
from ..constellation import geometry
from ..constellation.partition import SetPartition
from ..constellation.value import Constellation
from ..design import partitions
from ..design.levels import noise_var_at
from ..detection.search import search_for
from ..kernels.twins.search import tree_of
from ..link.codes import CODES
from ..link.codes.interface import Code, Evidence, Labelling, Scored, demapped
from ..link.payload import CRC_BYTES, sent_blocks, symbols_for
from ..parts import BlockDetector, scores_from
from .counts import Counts
from .fading import complex_normal
from .setting import Setting, in_batches

_SAMPLES_AT_ONCE = 1 << 19
# For a modem's partition. More antennas would hardly move its levels' rates.
_DRAWS, _MOST_ANTENNAS = 8192, 16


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
    """A modem's, in a constellation's place."""

    bits: int
    partition: SetPartition | None
    fingerprint: str = ""
    rule: None = None


@dataclass(frozen=True)
class PacketTrial:
    """Each packet has a channel of its own. Symbol errors count before decoding, bits after."""

    scheme: Constellation | Modem
    setting: Setting
    # A name in `CODES`, or a user's own.
    fec: str | Code
    detector: BlockDetector | None = None
    # A modem's, for multilevel coding.
    partition: SetPartition | None = None
    independent_symbols: ClassVar[bool] = False

    @property
    def size(self) -> int:
        """Bytes in a packet. The list decoder needs the link's CRC, so our codes pay for it."""
        return self.setting.packet_size + CRC_BYTES * (
            isinstance(self.fec, str) and self.fec != "none"
        )

    @property
    def code(self) -> Code:
        return CODES[self.fec] if isinstance(self.fec, str) else self.fec

    @property
    def labels_per_packet(self) -> int:
        return -(-self.code.coded_bits(self.size, self._labelling) // self.scheme.bits)

    @property
    def channel_uses(self) -> int:
        if isinstance(self.scheme, Constellation):
            return symbols_for(self.code.coded_bits(self.size, self.scheme), self.scheme)
        return self.scheme.symbol_count(self.labels_per_packet)

    @property
    def block_cost(self) -> float:
        return 2e5 + self.channel_uses * (2000 + 100 * self.setting.antennas)

    @property
    def _labelling(self) -> Labelling:
        scheme = self.scheme
        return (
            scheme if isinstance(scheme, Constellation) else _Labelling(scheme.bits, self.partition)
        )

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        code, counts = self.code, Counts()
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

    def _received(self, rng: np.random.Generator, sent: np.ndarray) -> Iterator[Evidence]:
        scheme, setting, chosen = self.scheme, self.setting, kernels.select()
        if not isinstance(scheme, Constellation):
            scores = scheme.scores(heard_in(setting, rng, scheme.modulate(sent)), setting)
            yield from (Scored(self._labelling, chosen, each) for each in scores)
            return
        block_len, noise_var = scheme.block_len, noise_var_at(setting.snr_db, scheme.block_len)
        search, root, count = (
            search_for(scheme, setting.fading),
            math.sqrt(block_len),
            self.channel_uses,
        )
        state = search.state(setting.antennas, noise_var_at(setting.snr_db, 1), float(block_len))
        symbols = np.array([sent_blocks(each, scheme, count).ravel()[:count] for each in sent])
        heard = heard_in(setting, rng, symbols * root)
        if self.detector:
            for y in heard:
                blocks = y.reshape(-1, block_len, setting.antennas).transpose(0, 2, 1) / root
                yield Scored(scheme, chosen, scores_from(self.detector, blocks, scheme, noise_var))
            return
        rows = (geometry.in_blocks(y.T, block_len).reshape(setting.antennas, -1) for y in heard)
        yield from demapped(search, list(map(search.gram, rows)), [state] * len(sent))


def heard_in(setting: Setting, rng: np.random.Generator, symbols: np.ndarray) -> np.ndarray:
    """(packets, n, antennas) from (packets, n)."""
    y = complex_normal(rng, *symbols.shape, setting.antennas)
    y *= 10 ** (-setting.snr_db / 20)
    y += setting.frames(rng, *symbols.shape) * symbols.astype(np.complex64)[..., None]
    return y


@functools.lru_cache(maxsize=64)
def modem_partition(modem: Modem, antennas: int) -> SetPartition:
    """From the modem's own scores on a still channel, in the way that a constellation gets one."""
    points = 1 << modem.bits
    sent = np.random.default_rng(0).permutation(np.arange(_DRAWS) % points).reshape(-1, 128)

    def scores(snr_db: float) -> np.ndarray:
        setting = Setting(min(antennas, _MOST_ANTENNAS), snr_db, "steady", 1, None, {})
        y = heard_in(setting, np.random.default_rng(1), modem.modulate(sent))
        return modem.scores(y, setting).reshape(-1, points).astype(float)

    def densities(order: np.ndarray, snr_db: float) -> np.ndarray:
        return partitions.densities_in(
            tree_of(scores(snr_db)[:, order])[0], np.argsort(order)[sent.ravel()]
        )

    def apart(snr_db: float) -> np.ndarray:
        """Half the Kullback-Leibler divergence, as for Gaussians."""
        drawn = scores(snr_db)
        means = np.array([drawn[sent.ravel() == label].mean(axis=0) for label in range(points)])
        divergences = means.diagonal()[:, None] - means
        return ((divergences + divergences.T) / 4).astype(np.float32)

    return partitions.designed(modem.bits, densities, apart)
