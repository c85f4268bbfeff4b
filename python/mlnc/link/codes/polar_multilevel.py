"""Multilevel coding: a polar code for each bit of a set partition. See docs/polar.md."""

import functools
import json
from dataclasses import dataclass

import numpy as np

from ... import checks
from ...constellation.bitstream import scrambling_bits
from ...constellation.labels import labels_from_bits
from ...constellation.partition import (
    BIT_INTERLEAVED,
    FORMS,
    MULTILEVEL,
    NO_PARTITION,
    RATES,
    SetPartition,
)
from ...constellation.rule import Rule
from ...constellation.value import Constellation, checked, with_partition
from ...design import partitions, rules
from ...kernels.twins.polar import PolarLevels
from . import polar_nr
from .interface import Labelling


@dataclass(frozen=True, eq=False)
class Partition:
    """A constellation in the order of its set partition.

    Attributes:
        labels: (points,) the label of each index. Level i is the index's bit i.
        shares: by code rate, each level's part of the information, as whole numbers.
    """

    labels: np.ndarray
    shares: dict[str, tuple[int, ...]]


def partition_of(constellation: Labelling) -> Partition | None:
    """Its own, or else the one that the format lists for it. With None it is coded on one level."""
    return _partition(constellation)


def with_coding(constellation: Constellation, form: str = MULTILEVEL) -> Constellation:
    """The same points, with the form that the polar codes take on them.

    It has another fingerprint unless it had that form already, so save it, and give both ends the
    file. Presets and rules are multilevel, and any other table starts as bit-interleaved.

    Args:
        form: "multilevel" computes a set partition, for up to 13 bits, and needs 1 to 3 dB less
            than "bit-interleaved".
    """
    if form_of(checked(constellation)) == checks.choice("form", form, FORMS):
        return constellation
    plain = with_partition(constellation, None)
    if form_of(plain) == form:
        return plain
    if form == BIT_INTERLEAVED:
        return with_partition(plain, NO_PARTITION)
    if plain.rule:
        return with_partition(plain, rules.partition_for(plain.rule))
    if plain.bits > partitions.MAX_BITS:
        raise ValueError(f"multilevel coding takes up to {partitions.MAX_BITS} bits in a block")
    return with_partition(plain, partitions.partition_for(plain))


def form_of(constellation: Labelling) -> str:
    return MULTILEVEL if partition_of(constellation) else BIT_INTERLEAVED


@functools.lru_cache(maxsize=256)
def _partition(constellation: Labelling) -> Partition | None:
    own, path = (
        constellation.partition,
        polar_nr.DATA / "partitions" / f"{constellation.fingerprint}.json",
    )
    if own is None and path.is_file():
        own = SetPartition.from_document(json.loads(path.read_text()), constellation.bits)
    if own is None or not own.labels:
        return None
    return Partition(np.array(own.labels, np.int32), dict(zip(RATES, own.shares, strict=True)))


def allotted(count: int, lengths: list[int], shares: tuple[int, ...]) -> list[int]:
    """`count` information bits by level. From the top down, each takes its share of the rest."""
    weights = [length * share for length, share in zip(lengths, shares, strict=True)]
    counts, left = [], sum(weights)
    for level, weight in reversed(list(enumerate(weights))):
        fair = (2 * count * weight + left) // (2 * left) if left else 0
        counts.append(min(lengths[level], max(fair, count - sum(lengths[:level]))))
        count, left = count - counts[-1], left - weight
    return counts[::-1]


@functools.lru_cache(maxsize=256)
def multilevel_code(count: int, blocks: int, shares: tuple[int, ...]) -> PolarLevels:
    return _code(count, np.ones((len(shares), blocks), bool), shares)


@functools.lru_cache(maxsize=256)
def rule_code(
    count: int, first: int, units: int, rule: Rule, shares: tuple[int, ...]
) -> PolarLevels:
    """On `units` fields from a block's `first` on. A narrower one has no bit on some levels."""
    fields, levels = (first + np.arange(units)) % len(rule.widths), np.arange(rule.depth)[:, None]
    lowest = rule.shifts[fields]
    return _code(count, (lowest <= levels) & (levels < lowest + rule.widths[fields]), shares)


def _code(count: int, is_sent: np.ndarray, shares: tuple[int, ...]) -> PolarLevels:
    """The scrambling makes frozen levels use all of the constellation, and so keeps its power."""
    scrambling = labels_from_bits(scrambling_bits(0, is_sent.size), len(shares))
    counts = allotted(count, is_sent.sum(axis=1).tolist(), shares)
    return polar_nr.levels_of(counts, scrambling, is_sent)
