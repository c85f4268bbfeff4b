"""Whether something else was on the air during a frame, from the energy that it leaves unexplained.

Only such a frame is subtracted and searched beneath, so a lone one costs nothing more.
"""

import collections
import itertools
import math
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ...kernels.arguments import AntennaWeights
from ...kernels.twins.equaliser import ECHO_FREEDOM
from ..header import TRAINING_SYMBOLS
from ..jobs import FrameSpec
from ..synchronisation.least_squares import whitener_of
from ..synchronisation.training_fit import TRAINING_FREEDOM, fit_training

# A rise is sought in stretches this long: a third of the shortest frame.
_WINDOW_SYMBOLS = 32
# A frame's own distortion may leave this share of its power, −27 dB: what 50 ppm does to 256 bytes.
# Beyond the echoes that are fitted, a delay spread of one symbol leaves −20 dB.
DISTORTION, _FAR_ECHOES = 2e-3, 1e-2
# The training's noise scatters by 13%, and a floor by 10% and with the gain of a radio's filters.
_OVER_FLOOR = 2.5
# Searches in vain after which distortion is believed, and those that are remembered.
_LEAST_SEARCHES, _MOST_SEARCHES = 3, 16
# −8 dB. More than this of a frame's power is no fault of a working radio.
_MOST_DISTORTION = 0.16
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
        excess > _OVER_FLOOR, rises[0] or is_louder, rises[1] or is_louder, not level <= _OVERLOAD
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
    window = min(max(1, _WINDOW_SYMBOLS // (others + 1)), terms.shape[2])
    peaks = search.residual_peaks(terms, labels, window)
    spread = 5 * math.sqrt(1 / (window * others) + 1.5 / TRAINING_SYMBOLS)
    limits = (others * (n * (m + spread * m**0.5) + DISTORTION * m * s) for m, n, s in levels)
    return [(a > limit, b > limit) for (a, b), limit in zip(peaks.tolist(), limits, strict=True)]


class Background:
    """What searches have shown to be no frame, so that it need not be searched every time.

    That is a steady interferer; or else a share of each frame's own power, which is the radios'
    distortion, whatever its cause. It may yet be a very long frame, or hide a weak one. So it is
    searched again after 16 frames for each search in vain, and forgotten once frames overlap.
    """

    def __init__(self, kernels: ModuleType) -> None:
        self._kernels = kernels
        self._shares: collections.deque[float] = collections.deque(maxlen=_MOST_SEARCHES)
        self.forget()

    def forget(self) -> None:
        self._whitener: np.ndarray | None = None
        self._searches = self._uses_left = 0
        self._shares.clear()

    def learn(self, share: float) -> None:
        """From the `excess_share` of a frame beneath which there was no other."""
        self._searches = min(self._searches + 1, _MOST_SEARCHES)
        self._uses_left = 16 * self._searches
        if share < _MOST_DISTORTION:
            self._shares.append(share)

    def learn_interferer(self, symbols: np.ndarray, training: np.ndarray) -> None:
        """From that frame's symbols (antennas, length)."""
        if 1 < len(symbols) <= TRAINING_FREEDOM // 2:
            whitener = whitener_of(fit_training(symbols, training)[1], self._kernels)
            # New symbols then come out with power 1, by the inverse Wishart distribution's mean.
            self._whitener = whitener * math.sqrt(TRAINING_FREEDOM - len(symbols))
            self._check_whitener(symbols, training)

    def is_distortion(self, share: float) -> bool:
        """Whether this `excess_share` is within 1.5 dB of one that was searched in vain."""
        shares = self._shares
        return len(shares) >= _LEAST_SEARCHES and share < 1.4 * max(shares) and self._use()

    def is_interferer(self, symbols: np.ndarray, training: np.ndarray) -> bool:
        """Whether a frame's symbols hold the same interferer throughout, and nothing else."""
        self._check_whitener(symbols, training)
        if self._whitener is None:
            return False
        # This test is the keener, as it also sees a frame that is weaker than the interferer.
        self._shares.clear()
        return self._use()

    def _use(self) -> bool:
        self._uses_left -= 1
        return self._uses_left >= 0

    def _check_whitener(self, symbols: np.ndarray, training: np.ndarray) -> None:
        """Drop it, unless it leaves white noise beside the frame's direction."""
        if self._whitener is None:
            return
        white, others = self._whitener @ symbols, len(symbols) - 1
        channel = white[:, :TRAINING_SYMBOLS] @ training.conj()
        along = np.abs(channel.conj() @ white) ** 2 / (np.vdot(channel, channel).real + 1e-300)
        sums = (np.einsum("mn,mn->n", white, white.conj()).real - along).cumsum()
        means = (sums[_WINDOW_SYMBOLS:] - sums[:-_WINDOW_SYMBOLS]) / _WINDOW_SYMBOLS
        spread = 5 * math.sqrt((1 / _WINDOW_SYMBOLS + 2 / TRAINING_SYMBOLS) / others)
        if not (others / (1 + spread) < means.min() and means.max() < others * (1 + spread)):
            self._whitener = None


def excess_share(weights: AntennaWeights, floors: np.ndarray) -> float:
    """The training's noise beyond the floors, over its signal, each summed over the antennas.

    It is infinite if no antenna has any. What lies on the frame is then in the floors, and so is
    not its own.
    """
    noises = weights.antenna_noise / floors
    if max(each := noises.tolist()) <= _OVER_FLOOR:
        return math.inf
    return (sum(each) - len(each)) / max(float(noises @ weights.antenna_snr), 1e-30)


def is_more_than_echoes(energies: np.ndarray, distortion: float = _FAR_ECHOES) -> np.ndarray:
    """From the kernel `echo_energies` (…, streams, 2) on streams whose noise floor is 1."""
    explained, rest = energies[..., 0], energies[..., 1]
    return (rest > _OVER_FLOOR * ECHO_FREEDOM + distortion * explained).any(axis=-1)
