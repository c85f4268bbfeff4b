"""Multilevel coding: a polar code for each bit of a preset's set partition. See docs/polar.md."""

import functools
import json
from dataclasses import dataclass

import numpy as np

from ...constellation.bitstream import scrambling_bits
from ...constellation.labels import labels_from_bits
from ...constellation.value import Constellation
from ...detection.search import free_form
from ...kernels import twins
from ...kernels.arguments import Codebook
from ...kernels.tables import SearchTables
from ...kernels.twins.polar import PolarLevels
from . import polar_nr
from .interface import Demapper


@dataclass(frozen=True, eq=False)
class Partition:
    """A constellation in the order of its set partition.

    Attributes:
        labels: (points,) the label of each index. Level i is the index's bit i.
        shares: by code rate, each level's part of the information, as whole numbers.
        codebook, tables: for searching the points in that order.
    """

    labels: np.ndarray
    shares: dict[str, tuple[int, ...]]
    codebook: Codebook
    tables: SearchTables

    def likelihood_tree(self, blocks: Demapper, span: slice) -> tuple[np.ndarray, np.ndarray]:
        """The kernel of that name, for some of a payload's blocks."""
        channel = blocks.channel
        if isinstance(channel.gain, np.ndarray) and channel.gain.size > 1:
            channel = channel._replace(gain=channel.gain[span])
        # The C++ kernel takes whole groups of points.
        kernels = twins if self.tables.groups is None else blocks.search.kernels
        return kernels.likelihood_tree(blocks.terms[:, span], self.codebook, channel, self.tables)


def partition_of(constellation: Constellation) -> Partition | None:
    """None for a constellation that the format does not list, which is coded on one level."""
    return _partition(constellation) if constellation.fingerprint in _listed() else None


@functools.cache
def _listed() -> frozenset[str]:
    return frozenset(path.stem for path in (polar_nr.DATA / "partitions").glob("*.json"))


@functools.cache
def _partition(constellation: Constellation) -> Partition:
    path = polar_nr.DATA / "partitions" / f"{constellation.fingerprint}.json"
    stored = json.loads(path.read_text())
    labels = np.array(stored["labels"], np.int32)
    shares = {rate: tuple(parts) for rate, parts in stored["shares"].items()}
    return Partition(labels, shares, *free_form(constellation.points[labels]))


def allotted(count: int, blocks: int, shares: tuple[int, ...]) -> list[int]:
    """`count` information bits by level. From the top down, each takes its share of the rest."""
    counts, left = [], sum(shares)
    for level, share in reversed(list(enumerate(shares))):
        fair = (2 * count * share + left) // (2 * left) if left else 0
        counts.append(min(blocks, max(fair, count - level * blocks)))
        count, left = count - counts[-1], left - share
    return counts[::-1]


@functools.lru_cache(maxsize=256)
def multilevel_code(count: int, blocks: int, shares: tuple[int, ...]) -> PolarLevels:
    """The scrambling makes frozen levels use all of the constellation, and so keeps its power."""
    scrambling = labels_from_bits(scrambling_bits(0, blocks * len(shares)), len(shares))
    return polar_nr.levels_of(allotted(count, blocks, shares), scrambling)
