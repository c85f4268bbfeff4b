"""A second pass over long blocks, for a channel that holds from one to the next.

The training and the blocks' references then give every block's phase, as pilots would.
"""

import math

import numpy as np

from ...detection.rule_search import RuleSearch
from .. import payload
from ..decoding import Attempt, Combined, Observation, weighted
from ..header import TRAINING_SYMBOLS
from .subspace import projected

# Radians per symbol: four deviations of what the training leaves at a summed Es/N0 of 3 dB.
_WIDEST = 0.008
# The phase is a mean over a triangle of twice this many symbols.
_REACH = 384


def coherent(observation: Observation, previous: Attempt | None) -> Combined | None:
    spec, search = observation.spec, observation.spec.search
    if previous or not isinstance(search, RuleSearch):
        return None
    combined, block_len = (
        projected(observation, None) or weighted(observation),
        search.rule.block_len,
    )
    stream, starts = combined.symbols[0], np.arange(TRAINING_SYMBOLS, spec.length, block_len)
    turns = payload.rotations(spec.header, len(starts) + 1)[1:].repeat(block_len)
    body = stream[TRAINING_SYMBOLS:] * turns[: spec.length - TRAINING_SYMBOLS].conj()
    # A reference's own magnitude stands for its level.
    references = body[::block_len] * (np.abs(body[::block_len]).mean() / math.sqrt(combined.power))
    known = np.append(stream[:TRAINING_SYMBOLS] * spec.training.conj(), references)
    phases = _phases(known, np.append(np.arange(TRAINING_SYMBOLS), starts), spec.length)
    return combined._replace(terms=search.coherent_terms(body * phases[TRAINING_SYMBOLS:].conj()))


def _phases(known: np.ndarray, times: np.ndarray, length: int) -> np.ndarray:
    """(length,) phasors: the best straight line in phase, and what departs slowly from it."""
    slopes = np.linspace(-_WIDEST, _WIDEST, 65 + min(length // 8, 512))
    slope = slopes[np.abs(np.exp(-1j * np.outer(slopes, times)) @ known).argmax()]
    line, left = np.exp(1j * slope * np.arange(length)), np.zeros(length, complex)
    left[times] = known * line[times].conj()
    sums = np.pad(left, (_REACH + 1, _REACH - 1)).cumsum().cumsum()
    smooth = sums[2 * _REACH :] - 2 * sums[_REACH:-_REACH] + sums[: -2 * _REACH]
    return line * smooth / (np.abs(smooth) + 1e-30)
