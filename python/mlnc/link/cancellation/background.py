"""What lies on a lone frame and is no other frame, so that it need not be searched every time."""

import collections
import math
from types import ModuleType

import numpy as np

from ...kernels.arguments import AntennaWeights
from ..header import TRAINING_SYMBOLS
from ..synchronisation.least_squares import whitener_of
from ..synchronisation.training_fit import TRAINING_FREEDOM, fit_training
from .overlap import OVER_FLOOR, RISE_SYMBOLS

# Searches in vain after which distortion is believed, and those that are remembered.
_LEAST_SEARCHES, _MOST_SEARCHES = 3, 16
# −8 dB. More than this of a frame's power is no fault of a working radio.
_MOST_DISTORTION = 0.16


class Background:
    """What searches in vain have shown: a steady interferer, or the radios' own distortion.

    That is a share of each frame's power, whatever its cause. Either may yet hide a frame, or be a
    very long one. So it is searched again after 16 frames for each search in vain, and forgotten
    once frames overlap.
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
        means = (sums[RISE_SYMBOLS:] - sums[:-RISE_SYMBOLS]) / RISE_SYMBOLS
        spread = 5 * math.sqrt((1 / RISE_SYMBOLS + 2 / TRAINING_SYMBOLS) / others)
        if not (others / (1 + spread) < means.min() and means.max() < others * (1 + spread)):
            self._whitener = None


def excess_share(weights: AntennaWeights, floors: np.ndarray) -> float:
    """The training's noise beyond the floors, over its signal, each summed over the antennas.

    It is infinite if no antenna has any. What lies on the frame is then in the floors, and so is
    not its own.
    """
    noises = weights.antenna_noise / floors
    if max(each := noises.tolist()) <= OVER_FLOOR:
        return math.inf
    return (sum(each) - len(each)) / max(float(noises @ weights.antenna_snr), 1e-30)
