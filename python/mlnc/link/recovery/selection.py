"""Leaving one antenna out, for a frame in the middle of which its channel has slipped or died.

A large array outvotes such an antenna, so this is for small ones.
"""

import dataclasses

import numpy as np

from ...kernels.arguments import AntennaWeights
from ..decoding import Attempt, Combined, Observation, weighted
from .evidence import Evidence

MOST_ANTENNAS = 4


def may_help(evidence: Evidence) -> bool:
    antennas = len(evidence.attempt.combined.symbols)
    return 1 < antennas <= MOST_ANTENNAS and evidence.changes and evidence.least_errors < 0.1


def without_one(observation: Observation, previous: Attempt | None) -> Combined | None:
    """Each round leaves the next one out."""
    symbols = observation.symbols
    last = int(previous.combined.observation.weights.scales.argmin()) if previous else -1
    if last + 1 == len(symbols):
        return None
    kept = np.arange(len(symbols)) != last + 1
    training = observation.spec.training
    some = AntennaWeights(*observation.window.kernels.training_weights(symbols[kept], training))
    scales = np.zeros_like(observation.weights.scales)
    scales[kept] = np.maximum(some.scales, 1e-30)
    weights = AntennaWeights(scales, *some[1:4], *observation.weights[4:])
    return weighted(dataclasses.replace(observation, weights=weights))
