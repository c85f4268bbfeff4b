"""Whether something else was on the air during a frame, from the energy that it leaves unexplained.

Only such a frame is subtracted and searched beneath, so a lone one costs nothing more.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.twins.equaliser import ECHO_FREEDOM
from ..header import TRAINING_SYMBOLS
from ..jobs import FrameSpec

# A rise is sought in stretches this long: a third of the shortest frame.
RISE_SYMBOLS = 32
# A frame's own distortion may leave this share of its power, −27 dB: what 50 ppm does to 256 bytes.
# Beyond the echoes that are fitted, a delay spread of one symbol leaves −20 dB.
DISTORTION, _FAR_ECHOES = 2e-3, 1e-2
# The training's noise scatters by 13%, and a floor by 10% and with the gain of a radio's filters.
OVER_FLOOR = 2.5
# 140 dB, which is past any converter's range.
_OVERLOAD = 1e14


class Overlap(NamedTuple):
    # The training has more noise than the floors.
    in_training: bool
    # Part of the payload has more noise than the training, and its end has.
    in_payload: bool
    at_end: bool
    # An antenna is so far above its noise that sums of squares would overflow.
    is_overloaded: bool = False

    @property
    def is_seen(self) -> bool:
        return self.in_training or self.in_payload


# Looking one up is far quicker than making it.
_OVERLAPS = {each: Overlap(*each) for each in itertools.product((False, True), repeat=4)}


def from_extremes(extremes: Sequence[float], rises: Sequence[bool]) -> Overlap:
    """From a frame's row of the kernel `gram_frames`, and of `payload_rises`."""
    # An antenna that misses the frame has no weight, so the Gram terms hide what it hears later.
    excess, is_louder, level = extremes[0], extremes[1] > 2, extremes[2]
    return _OVERLAPS[
        excess > OVER_FLOOR, rises[0] or is_louder, rises[1] or is_louder, not level <= _OVERLOAD
    ]


def payload_rises(
    spec: FrameSpec, terms: np.ndarray, labels: np.ndarray, levels: Iterable[Sequence[float]]
) -> list[tuple[bool, bool]]:
    """For each frame: is the residual five deviations over the training's anywhere, and at the end?

    `levels` holds each one's `antennas`, `noise_var` and `power`, as `Combined` has them.
    """
    search, others = spec.search, spec.search.constellation.block_len - 1
    if not others:
        # One symbol explains any block.
        return [(True, True)] * len(terms)
    window = min(max(1, RISE_SYMBOLS // (others + 1)), terms.shape[2])
    peaks = search.residual_peaks(terms, labels, window)
    spread = 5 * math.sqrt(1 / (window * others) + 1.5 / TRAINING_SYMBOLS)
    limits = (others * (n * (m + spread * m**0.5) + DISTORTION * m * s) for m, n, s in levels)
    return [(a > limit, b > limit) for (a, b), limit in zip(peaks.tolist(), limits, strict=True)]


def is_more_than_echoes(energies: np.ndarray, distortion: float = _FAR_ECHOES) -> np.ndarray:
    """From the kernel `echo_energies` (…, streams, 2) on streams whose noise floor is 1."""
    explained, rest = energies[..., 0], energies[..., 1]
    return (rest > OVER_FLOOR * ECHO_FREEDOM + distortion * explained).any(axis=-1)
