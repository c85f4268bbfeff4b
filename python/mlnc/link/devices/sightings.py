"""Frames as landmarks: finding the same one in two streams."""

import collections
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...detection.search import AnySearch
from .. import payload
from ..conditioning.window import Window
from ..formats import Header
from ..header import TRAINING_SYMBOLS
from ..jobs import Job
from ..synchronisation.sync import TIMING_ANCHOR, matched
from .offsets import offsets_in

# The end of a payload that is compared: this many Gram terms, or blocks if that is more.
_LAST_TERMS, _LEAST_BLOCKS = 1024, 16
# Over n terms, other payloads agree by 1/√n RMS. The same one agrees by 0.5 at an Es/N0 of 3 dB,
# and by 0.2 where only a boosted header is read.
_DEVIATIONS, _LEAST_AGREEMENT, _ENOUGH_AGREEMENT = 4.5, 0.12, 0.3
# In dense traffic, one frame in this many is enough; in symbols, a pause after which it is not.
_EVERY, _PAUSE = 8, 2048
# Sightings with one header that are kept, and all that are kept of one stream.
_MOST_ALIKE, _MOST = 64, 1 << 14
# A header with a short sequence number comes again and again, so it takes this many matches.
_VOTES = 3
# In symbols. Two matches tell of the same offset if they are this near: the shortest frame, nearly.
_SAME_OFFSET = 64


class Sighting(NamedTuple):
    header: Header
    # The middle of its training, in the stream's nominal symbols; and radians a symbol, as sampled.
    place: float
    carrier: float
    inverted: bool
    place_variance: float
    carrier_variance: float
    # The Gram terms (K², blocks) of the payload's end, and how many blocks hold its CRC.
    terms: np.ndarray | None
    crc_blocks: int


def is_landmark(job: Job, since_last: float) -> bool:
    """Streams agree on these without a word between them. `since_last` is in symbols."""
    is_chosen = job.header.sequence % _EVERY == 0 or since_last > _PAUSE
    return is_chosen and may_be_landmark(job)


def may_be_landmark(job: Job) -> bool:
    # A transfer's announcements come twice running.
    return job.header.kind_name != "transfer"


def sighting_of(window: Window, job: Job) -> Sighting:
    sync, spec = job.sync.at(job.sync.arrival), job.spec
    symbols = matched(window, sync, TRAINING_SYMBOLS)
    found = offsets_in(symbols, job.training, np.array([len(symbols)]))
    timing, carrier, *variances = (float(each[0]) for each in found[:4])
    terms, crc_blocks = None, 0
    if spec:
        constellation, count = spec.search.constellation, spec.length - TRAINING_SYMBOLS
        blocks = max(_LAST_TERMS // spec.search.term_count, _LEAST_BLOCKS)
        count -= max(0, -(-count // constellation.block_len) - blocks) * constellation.block_len
        exact = sync.at(sync.arrival + timing * sync.sps)
        exact = exact._replace(cfo=sync.cfo + (-carrier if sync.inverted else carrier) / sync.sps)
        scales = window.kernels.training_weights(symbols, job.training)[0]
        last = matched(window, exact, count, 1, spec.length - count) * scales
        terms = spec.search.payload_terms(last.astype(np.complex64))
        terms, crc_blocks = spec.search.varying(terms), crc_columns(spec.search)
    place = sync.arrival / sync.sps + TIMING_ANCHOR + timing
    carrier = sync.cfo * sync.sps + (-carrier if sync.inverted else carrier)
    place_variance, carrier_variance = variances
    return Sighting(
        job.header,
        place,
        carrier,
        sync.inverted,
        place_variance,
        carrier_variance,
        terms,
        crc_blocks,
    )


def crc_columns(search: AnySearch) -> int:
    """How many of the last columns of `Search.varying` hold an uncoded payload's CRC."""
    c = search.constellation
    return math.ceil(8 * payload.CRC_BYTES / c.bits * (c.block_len if c.rule else 1))


def is_same_frame(one: Sighting, other: Sighting) -> bool:
    """For two with the same header. Payloads that differ only in their CRC must not pass."""
    if one.terms is None or other.terms is None:
        return True
    if one.terms.shape != other.terms.shape:
        return False
    whole = agreement(one.terms, other.terms)
    end = agreement(one.terms[:, -one.crc_blocks :], other.terms[:, -one.crc_blocks :])
    return whole > least_agreement(one.terms.size) and (
        end > whole / 2 or not one.header.format.trailer_bytes
    )


def least_agreement(terms: int) -> float:
    """Above which two payloads of this many Gram terms are the same."""
    return min(max(_DEVIATIONS / math.sqrt(terms), _LEAST_AGREEMENT), _ENOUGH_AGREEMENT)


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first.astype(float), second.astype(float)
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300))


class Sightings:
    """One stream's latest, in order."""

    def __init__(self) -> None:
        self._all: collections.deque[Sighting] = collections.deque()
        self._by_header: dict[Header, collections.deque[Sighting]] = {}

    def __contains__(self, header: Header) -> bool:
        return header in self._by_header

    def __iter__(self) -> Iterator[Sighting]:
        return iter(self._all)

    @property
    def first(self) -> Sighting | None:
        return self._all[0] if self._all else None

    def add(self, sighting: Sighting) -> None:
        self._all.append(sighting)
        self._by_header.setdefault(sighting.header, collections.deque()).append(sighting)
        self.forget(-math.inf)

    def alike(self, header: Header) -> Iterator[Sighting]:
        return itertools.islice(reversed(self._by_header.get(header, ())), _MOST_ALIKE)

    def forget(self, before: float) -> None:
        while self._all and (self._all[0].place < before or len(self._all) > _MOST):
            header = self._all.popleft().header
            self._by_header[header].popleft()
            if not self._by_header[header]:
                del self._by_header[header]


class Ballot:
    """Decides which pairs of sightings, in two streams, are of one frame."""

    def __init__(self) -> None:
        # By offset: the votes for it, and the first pair that gave one.
        self._votes: dict[int, tuple[int, tuple[Sighting, Sighting]]] = {}

    def cast(self, one: Sighting, other: Sighting) -> tuple[Sighting, Sighting] | None:
        """For two with the same header. Returns a pair that is sure, if there now is one."""
        is_same = is_same_frame(one, other)
        if not one.header.format.trailer_bytes:
            return (one, other) if is_same else None
        key = round((one.place - other.place) / _SAME_OFFSET)
        key = next((each for each in (key, key - 1, key + 1) if each in self._votes), key)
        votes, first = self._votes.pop(key, (0, (one, other)))
        if is_same and votes + 1 < _VOTES:
            self._votes[key] = votes + 1, first
            if len(self._votes) > _MOST_ALIKE:
                del self._votes[next(iter(self._votes))]
        return first if is_same and votes + 1 == _VOTES else None
