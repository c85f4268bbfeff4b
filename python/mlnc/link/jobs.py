"""What acquisition hands to decoding: a value for each frame whose header is good."""

import math
from typing import NamedTuple

import numpy as np

from ..detection.search import AnySearch
from .codes.interface import Code
from .formats import Header
from .header import TRAINING_SYMBOLS
from .synchronisation import clock_offset
from .synchronisation.sync import Sync

# Symbols read after the last one wanted. The rest of its pulse is 40 dB down.
TAIL_SYMBOLS = 4
# Symbols read before a frame's first, for its pulse and for an equaliser's taps.
LEAD_SYMBOLS = 32


class Shape(NamedTuple):
    """What all frames with one constellation, code and size share."""

    code: Code
    search: AnySearch
    # Symbols in the whole frame.
    length: int
    # Over the training's power: the payload's, and the whole frame's mean.
    payload_power: float
    mean_power: float
    # To demap and decode the payload once; see `budget`.
    operations: float


class FrameSpec(NamedTuple):
    """What a good header tells of its frame. After `training` come the fields of its `Shape`."""

    header: Header
    # The preamble and the header as sent, (92,).
    training: np.ndarray
    code: Code
    search: AnySearch
    length: int
    payload_power: float
    mean_power: float
    operations: float


class Job(NamedTuple):
    header: Header
    training: np.ndarray
    sync: Sync
    # None if this receiver lacks the frame's constellation or format.
    spec: FrameSpec | None
    # The samples that it took to find the frame, and those that it takes to decode it.
    found: int
    end: int


def end_of(sync: Sync, length: int = TRAINING_SYMBOLS) -> int:
    """The end of the samples that hold a frame's first `length` symbols."""
    last = (length - 1) * (1 + sync.clock_offset + clock_offset.USUAL)
    return math.ceil(sync.arrival + (last + TAIL_SYMBOLS) * sync.sps)
