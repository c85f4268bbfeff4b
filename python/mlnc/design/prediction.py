"""Quick predictions of a constellation's error rate, and of the SNR that it needs."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, gammaincinv, log_ndtr, logsumexp

from .. import checks
from ..constellation.value import Constellation
from . import rules
from .distances import Distances, neighbours_of
from .levels import noise_var_at

_MOST_PAIRS_SEARCHED = 1 << 22
_NEIGHBOURS_PER_SYMBOL = 32
_QUANTILES = expit(np.arange(-30, 8, 0.5))


class Prediction:
    """Q(z) summed over each point's neighbours. In a large set a sample of the points stands in."""

    def __init__(
        self,
        constellation: Constellation,
        antennas: int,
        fading: str | None = None,
        pairs: int = _MOST_PAIRS_SEARCHED,
    ) -> None:
        self._rule, self._antennas = constellation.rule, checks.antennas(antennas)
        fading = checks.choice("fading", fading or constellation.fading, checks.FADINGS)
        self._steady = fading == "steady"
        if self._rule:
            return
        self._points = constellation.points
        count, block_len = self._points.shape
        self._rows = np.random.default_rng(0).permutation(count)
        self._rows = self._rows[: max(64, pairs // count)]
        self._listed = _NEIGHBOURS_PER_SYMBOL * block_len
        self._list_neighbours(10.0)

    def log_error_rate(self, snr_db: float) -> float:
        if self._rule:
            # Rayleigh fading is averaged over quantiles of the total power.
            powers = gammaincinv(self._antennas, _QUANTILES)
            powers = np.full(len(powers), self._antennas) if self._steady else powers
            rates = rules.log_error_rates(self._rule, powers * 10 ** (snr_db / 10), self._antennas)
            return float(logsumexp(rates, b=np.gradient(_QUANTILES)))
        points = self._in_noise_units(snr_db)
        pairs = Distances(points[self._rows], points, self._near, self._antennas, self._steady)
        return float(logsumexp(log_ndtr(-np.sqrt(pairs.squared)))) - math.log(len(self._rows))

    def required_snr_db(self, error_rate: float) -> float:
        """The SNR for this block error rate; infinite if the rate floors above it."""
        target = math.log(checks.number("error_rate", error_rate, 1e-30, 0.4))
        low, high = checks.MIN_SNR_DB, checks.MAX_SNR_DB + 30
        for again in (True, False):
            if self.log_error_rate(high) > target:
                return math.inf
            if self.log_error_rate(low) < target:
                return low
            snr_db = brentq(lambda snr: self.log_error_rate(snr) - target, low, high, xtol=1e-3)
            if again and not self._rule:
                self._list_neighbours(snr_db)
        return float(snr_db)

    def _in_noise_units(self, snr_db: float) -> np.ndarray:
        return self._points / math.sqrt(noise_var_at(snr_db, self._points.shape[1]))

    def _list_neighbours(self, snr_db: float) -> None:
        points = self._in_noise_units(snr_db)
        self._near = neighbours_of(points, self._listed, self._steady, self._rows)
