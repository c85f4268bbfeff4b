"""The CRC-aided polar code of 5G NR, for payloads of any size. docs/polar.md specifies it."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...constellation import geometry
from ...constellation.rule import Rule
from ...kernels.twins.polar import PolarLevels
from . import polar_nr
from .interface import Check, Evidence, Labelling, as_labels, hard_labels, rounded_up
from .polar_multilevel import Partition, multilevel_code, partition_of, rule_code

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

    def coded_bits(self, size: int, constellation: Labelling) -> int:
        return self._layout(size, constellation)[0]

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        sent = _encoded(np.unpackbits(data), self._layout(len(data), constellation)[1])
        if not (partition := partition_of(constellation)):
            return as_labels(sent, constellation)
        if rule := constellation.rule:
            return rule.labels_of(geometry.in_blocks(sent, len(rule.widths)))
        return partition.labels[sent]

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        constellation, kernels = blocks.constellation, blocks.kernels
        partition, segments = partition_of(constellation), self._layout(size, constellation)[1]
        if partition is None:
            llrs = blocks.llrs()
            lists = (
                kernels.polar_list_decode(llrs.ravel()[sent], code) for _, sent, code in segments
            )
            return _chosen(lists, len(segments), check), hard_labels(blocks, llrs)
        if constellation.rule:
            # Demapping is so quick that the list would set the pace, so one path is tried first
            # (Li, Shen and Tse, IEEE Commun. Lett., 2012).
            tail = polar_nr.CRC_BITS * (len(segments) > 1)
            found = [
                kernels.polar_decode(blocks.tree(partition.labels, sent)[0], code)
                for _, sent, code in segments
            ]
            data = np.packbits(np.concatenate([each[0, : each.size - tail] for each in found]))
            if check(data):
                return data, blocks.labels()
        likeliest = np.empty(segments[-1].sent.stop, np.intp)

        def paths(segment: Segment) -> np.ndarray:
            tree, likeliest[segment.sent] = blocks.tree(partition.labels, segment.sent)
            return kernels.polar_list_decode(tree, segment.code)

        data = _chosen(map(paths, segments), len(segments), check)
        return data, blocks.labels() if constellation.rule else partition.labels[likeliest]

    def _layout(self, size: int, c: Labelling) -> tuple[int, tuple[Segment, ...]]:
        return _layout(size, c.bits, self.rate, partition_of(c), c.rule)


@functools.lru_cache(maxsize=1024)
def _layout(
    size: int, bits: int, rate: str, partition: Partition | None, rule: Rule | None
) -> tuple[int, tuple[Segment, ...]]:
    """The coded bits that `size` bytes take, and the fewest segments that are each short enough.

    A segment is a run of units: bits; or in the multilevel form blocks, or a rule's fields.
    """
    most, count = _MOST_BLOCKS if partition and not rule else polar_nr.LONGEST, 1
    while True:
        crc_bits = polar_nr.CRC_BITS * (count > 1)
        coded = math.ceil((8 * size + count * crc_bits) / Fraction(rate))
        units = coded = rounded_up(coded, bits, rule)
        if partition and rule:
            units = coded // bits * len(rule.widths) + int(
                np.sum(rule.widths.cumsum() <= coded % bits)
            )
        elif partition:
            units = coded // bits
        if units <= count * most:
            break
        count = max(count + 1, units // most)
    segments = []
    for place in range(count):
        data, sent = (
            slice(place * total // count, (place + 1) * total // count)
            for total in (8 * size, units)
        )
        held = data.stop - data.start + crc_bits
        if partition and rule:
            code = rule_code(
                held,
                sent.start % len(rule.widths),
                sent.stop - sent.start,
                rule,
                partition.shares[rate],
            )
        elif partition:
            code = multilevel_code(held, sent.stop - sent.start, partition.shares[rate])
        else:
            code = _one_level(held, sent.stop - sent.start)
        segments.append(Segment(data, sent, code))
    return coded, tuple(segments)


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
