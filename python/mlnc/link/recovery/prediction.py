"""Whether a payload can decode at a given SNR, so that no time goes on a retry that cannot."""

import functools
import math

import numpy as np
from scipy.special import erfc

from ...constellation import geometry
from ...constellation.value import Constellation
from ...design import rules
from .. import payload
from ..header import TRAINING_SYMBOLS
from ..jobs import FrameSpec

# With this many errors expected, one payload in e⁷ = 1,100 has none; and one in 20.
HOPELESS, NEAR_MISS = 7, 3

# The table has 90 steps of 1 dB.
_LEAST_SNR = 0.1
_SNRS = _LEAST_SNR * 10 ** (np.arange(90) / 10)
_PAIRS = 1 << 19
# 1.3 dB. Measured on 48 bytes, the polar codes lose 99% at 1.4 to 2.2 dB above the capacity below.
_CAPACITY_GAP = 1.35


def expected_errors(spec: FrameSpec, snr: float) -> float:
    """Wrong blocks in an uncoded payload, at the training's Es/N0 summed over the antennas.

    It takes the antennas as ideally combined, so it errs low. A coded payload has 0 if its rate
    is within reach, and infinity if not.
    """
    constellation, symbols = spec.search.constellation, spec.length - TRAINING_SYMBOLS
    block_len, snr = constellation.block_len, snr * spec.payload_power
    if spec.header.code:
        # The unknown phase costs one of a block's 2K real dimensions.
        rate = 8 * payload.size(spec.header) / symbols * block_len / (block_len - 0.5)
        # Long blocks come nearer to it.
        return (
            0.0 if snr > (1 if constellation.rule else _CAPACITY_GAP) * (2**rate - 1) else math.inf
        )
    rates = log_error_rates(constellation)
    place, share = divmod(min(10 * math.log10(max(snr / _LEAST_SNR, 1)), len(rates) - 1.5), 1)
    log_rate = rates[int(place)] * (1 - share) + rates[int(place) + 1] * share
    return symbols / block_len * math.exp(log_rate)


@functools.lru_cache(maxsize=256)
def log_error_rates(constellation: Constellation) -> list[float]:
    """By SNR, from the 4K nearest neighbours of a sample of the points, taken as independent."""
    if rule := constellation.rule:
        return rules.log_error_rates(rule, _SNRS, 1).clip(math.log(1e-15)).tolist()
    points, energies = constellation.points, geometry.energies(constellation.points)
    rows = np.random.default_rng(0).permutation(len(points))[
        : min(64, max(4, _PAIRS // len(points)))
    ]
    apart = energies[rows, None] + energies - 2 * np.abs(points[rows].conj() @ points.T)
    count = min(len(points) - 1, 4 * constellation.block_len)
    nearest = np.sort(np.partition(apart, count, axis=1)[:, : count + 1], axis=1)[:, 1:].clip(0)
    snrs = _SNRS[:, None, None] * constellation.block_len
    pairwise = erfc(np.sqrt(snrs * nearest / 4)) / 2
    return np.log(np.mean(1 - np.prod(1 - pairwise, axis=2), axis=1) + 1e-15).tolist()
