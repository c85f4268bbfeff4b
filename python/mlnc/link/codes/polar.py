"""The CRC-aided polar code of 5G NR, for payloads of any size. docs/polar.md specifies it."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...constellation.labels import labels_from_bits
from ...kernels.twins.polar import PolarLevels
from . import polar_nr
from .interface import Check, Evidence, Labelling
from .polar_multilevel import Partition, multilevel_code, partition_of

# Blocks in a multilevel codeword, at most. Its likelihood tree then takes 2 MiB for 12 bits.
_MOST_BLOCKS = 256


class Segment(NamedTuple):
    """One codeword: the data bits that it holds, and the blocks or bits that it is sent as."""

    data: slice
    sent: slice
    code: PolarLevels


@dataclass(frozen=True)
class Polar:
    """Multilevel for a constellation with a set partition, and bit-interleaved for any other."""

    rate: str

    def block_count(self, size: int, constellation: Labelling) -> int:
        return _layout(size, constellation.bits, self.rate, partition_of(constellation))[0]

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        partition = partition_of(constellation)
        segments = _layout(len(data), constellation.bits, self.rate, partition)[1]
        sent = _encoded(np.unpackbits(data), segments)
        return partition.labels[sent] if partition else labels_from_bits(sent, constellation.bits)

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        constellation, kernels = blocks.constellation, blocks.kernels
        partition = partition_of(constellation)
        count, segments = _layout(size, constellation.bits, self.rate, partition)
        if partition is None:
            llrs = blocks.llrs()
            lists = (
                kernels.polar_list_decode(llrs.ravel()[sent], code) for _, sent, code in segments
            )
            return _chosen(lists, len(segments), check), labels_from_bits(llrs > 0, llrs.shape[1])
        likeliest = np.empty(count, np.intp)

        def paths(segment: Segment) -> np.ndarray:
            tree, likeliest[segment.sent] = blocks.tree(partition.labels, segment.sent)
            return kernels.polar_list_decode(tree, segment.code)

        return _chosen(map(paths, segments), len(segments), check), partition.labels[likeliest]


@functools.lru_cache(maxsize=1024)
def _layout(
    size: int, bits: int, rate: str, partition: Partition | None
) -> tuple[int, tuple[Segment, ...]]:
    """The blocks that `size` bytes take, and the fewest segments that are each short enough."""
    per_unit, most = (1, _MOST_BLOCKS) if partition else (bits, polar_nr.LONGEST)
    count = 1
    while True:
        crc_bits = polar_nr.CRC_BITS * (count > 1)
        blocks = -(-(8 * size + count * crc_bits) // (Fraction(rate) * bits))
        if blocks * per_unit <= count * most:
            break
        count = max(count + 1, blocks * per_unit // most)
    segments = []
    for place in range(count):
        data, sent = (
            slice(place * total // count, (place + 1) * total // count)
            for total in (8 * size, blocks * per_unit)
        )
        sizes = data.stop - data.start + crc_bits, sent.stop - sent.start
        code = multilevel_code(*sizes, partition.shares[rate]) if partition else _one_level(*sizes)
        segments.append(Segment(data, sent, code))
    return blocks, tuple(segments)


_one_level = functools.lru_cache(maxsize=256)(polar_nr.interleaved_code)


def _encoded(bits: np.ndarray, segments: tuple[Segment, ...]) -> np.ndarray:
    if len(segments) == 1:
        return polar_nr.encode(bits, segments[0].code)
    return np.concatenate(
        [
            polar_nr.encode(np.concatenate([bits[data], polar_nr.crc(bits[data])]), code)
            for data, _, code in segments
        ]
    )


def _chosen(lists: Iterable[np.ndarray], count: int, check: Check) -> np.ndarray:
    """The bytes of the likeliest path that passes: the frame's CRC, or else each segment's own."""
    if count == 1:
        guesses = np.packbits(next(iter(lists)), axis=1)
        return next(filter(check, guesses), guesses[0])
    parts = [
        paths[polar_nr.crc(paths).any(axis=1).argmin(), : -polar_nr.CRC_BITS] for paths in lists
    ]
    return np.packbits(np.concatenate(parts))
