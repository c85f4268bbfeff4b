"""Blind estimates of gain and noise from a window of blocks, by expectation-maximisation (EM).

For the direction sent, vᴴGv has mean M(σ² + g‖s‖²), and the rest of tr G has mean M(K−1)σ².
Each round guesses every block's energy, then fits g and σ² to those two means: the E and M steps
of Dempster, Laird and Rubin, the second by weighted least squares.
"""

import math
from typing import NamedTuple

import numpy as np

from ..constellation import geometry
from ..kernels.likelihood import log_likelihood
from .rule_search import RuleSearch
from .search import Search

# float32 Gram terms resolve no more than this, and a gain 50 dB under the noise is no signal.
MAX_SNR, MIN_SNR = 1e7, 1e-5
_MOST_ROUNDS, _DECISION_ROUNDS = 20, 3
# A relative change of 0.01 dB, a tenth of the gain error that the K=2 presets tolerate.
_SETTLED = 2e-3
# 20 dB over the ninth decile of the blocks' energies, which no level reaches.
_SPIKE = 100
# The bias of a fit with the wrong fading model, as a share of one block's spread in gain.
_MISFIT_BIAS = 0.2
_NEAR_THRESHOLD_SHARE = 0.002
# With more levels than this, a block is given to its best level and not shared among them.
_MOST_SHARED_LEVELS = 64


class Estimate(NamedTuple):
    gain: float
    noise_var: float


def usable_blocks(terms: np.ndarray, block_len: int) -> np.ndarray:
    """The Gram terms (K², blocks) less silent blocks, NaN, and spikes that no level explains."""
    terms = terms[:, np.isfinite(terms).all(axis=0)]
    totals = terms[:block_len].sum(axis=0, dtype=float)
    if not totals.any():
        return terms[:, :0]
    strong = np.quantile(totals[totals > 0], 0.9)
    return terms[:, (totals > 0) & (totals < _SPIKE * strong)]


def by_moments(
    search: RuleSearch,
    antennas: int,
    terms: np.ndarray,
    gain: float | None,
    noise_var: float | None,
) -> Estimate:
    """For long blocks, whose energies vary little. The gain or the noise may be known."""
    block_len = search.rule.block_len
    totals = terms[:block_len].sum(axis=0, dtype=float)
    power = float(totals.mean()) / antennas

    def with_noise(found: float) -> Estimate:
        found = noise_var or max(found, power / MAX_SNR)
        return Estimate(gain or max(power - block_len * found, found * MIN_SNR), found)

    if antennas > 1:
        # Outside the dominant eigenvector there is only noise.
        rest = float(totals.mean() - geometry.energies(search.streams_in(terms)).mean()) / block_len
        return with_noise(rest / (antennas - 1))
    estimate = with_noise(0.01 * power / block_len)
    for _ in range(_DECISION_ROUNDS):
        along = search.decide(terms, search.state(1, estimate.noise_var, estimate.gain))[1]
        estimate = with_noise(float(np.mean(totals - along)) / (block_len - 1))
    return estimate


class Window:
    """Usable Gram terms (K², blocks), and the gain or noise where one of them is known."""

    def __init__(
        self,
        search: Search,
        antennas: int,
        terms: np.ndarray,
        known_gain: float | None = None,
        known_noise_var: float | None = None,
    ) -> None:
        self._search, self._antennas, self._terms = search, antennas, terms
        self._known_gain, self._known_noise_var = known_gain, known_noise_var
        self._block_len = search.constellation.block_len
        self._totals = terms[: self._block_len].sum(axis=0, dtype=float)
        self._power = float(self._totals.mean()) / antennas
        codebook = search.codebook
        self._shared = codebook.split and len(codebook.energies) <= _MOST_SHARED_LEVELS
        if self._shared:
            # The best direction does not depend on the estimates, so it is found once.
            guess = search.state(antennas, self._power, self._power)
            self._projections = search.decide(terms, guess)[1].astype(float)

    def fit(self, previous: Estimate | None = None) -> tuple[Estimate, float]:
        """The most likely estimate and its log-likelihood, from several starts."""
        starts = self._moment_starts() + ([self._bounded(*previous)] if previous else [])
        estimate, likelihood = max(map(self._climb, starts), key=lambda found: found[1])
        return self._anchored(estimate), likelihood

    def likelihood(self, estimate: Estimate) -> float:
        return self._round(estimate)[1]

    def _moment_starts(self) -> list[Estimate]:
        """Guesses that assume equally likely labels."""
        power, energies = self._power, self._search.label_energies
        if self._known_noise_var is not None:
            noise_vars = [self._known_noise_var]
        elif self._block_len > 1:
            rough = self._bounded(0.9 * power, 0.1 * power / self._block_len)
            noise_vars = [self._round(rough)[0].noise_var]
        else:
            # The quietest blocks hold only noise where levels are distinct. Where they overlap,
            # the spread of the blocks' energies tells signal from noise.
            ordered = np.sort(self._totals) / self._antennas
            fading = 0 if self._search.steady else 1 / self._antennas
            excess = max(ordered.var() - power**2 / self._antennas, 0)
            gain = math.sqrt(excess / (energies.var() * (1 + fading)))
            quietest = ordered[: max(1, len(ordered) // len(energies))].mean()
            noise_vars = [quietest, max(power - gain, quietest)]
        gains = [max(power - self._block_len * noise, power / 1000) for noise in noise_vars]
        starts = list(map(self._bounded, gains, noise_vars))
        # Where energies vary much, their mean is too uncertain to start on the right level.
        spread = math.exp(1.5 * energies.std() / math.sqrt(len(self._totals)))
        if spread > 1.03 and self._known_gain is None:
            starts += [
                self._bounded(gains[0] * step, noise_vars[0]) for step in (spread, 1 / spread)
            ]
        return starts

    def _climb(self, estimate: Estimate) -> tuple[Estimate, float]:
        for _ in range(_MOST_ROUNDS):
            last = estimate
            estimate, likelihood = self._round(last)
            if all(abs(new / old - 1) < _SETTLED for new, old in zip(estimate, last, strict=True)):
                break
        return estimate, likelihood

    def _anchored(self, estimate: Estimate) -> Estimate:
        """Lean on the mean power where many blocks lie near a threshold between levels.

        On real channels a faded block then passes for a lower level, so the fit misses the fades
        and comes out high. The mean power is noisier, but has no such bias.
        """
        gain, noise_var = estimate

        def labels_at(factor: float) -> np.ndarray:
            state = self._search.state(self._antennas, noise_var, gain * factor)
            return self._search.decide(self._terms, state)[0]

        labels = labels_at(1)
        signal = self._search.label_energies[labels] * (gain / noise_var)
        information = self._antennas * np.mean(self._weights(signal) * signal**2)
        bias_variance = _MISFIT_BIAS**2 / (information + 1e-9)
        if np.mean(labels != labels_at(1 + math.sqrt(bias_variance))) < _NEAR_THRESHOLD_SHARE:
            return estimate
        mean_variance = self._totals.var() / len(labels) / (self._antennas * gain) ** 2
        gap = (self._power - self._block_len * noise_var) / gain - 1
        if gap**2 > 9 * (bias_variance + mean_variance):
            # The labels are not equally likely, so the mean power says little.
            return estimate
        share = bias_variance / (bias_variance + mean_variance)
        return self._bounded(gain * (1 + share * gap), noise_var)

    def _weights(self, signal: np.ndarray) -> np.ndarray:
        """One over the variance of one antenna's share of vᴴGv/σ², given g‖s‖²/σ²."""
        return 1 / (1 + 2 * signal) if self._search.steady else 1 / (1 + signal) ** 2

    def _round(self, estimate: Estimate) -> tuple[Estimate, float]:
        """A better estimate, and the log-likelihood of the one given."""
        gain, noise_var = estimate
        search, antennas = self._search, self._antennas
        if self._shared:
            projections, energies = self._projections, search.codebook.energies
            scores = log_likelihood(
                projections / noise_var,
                energies[:, None] * (gain / noise_var),
                antennas,
                search.steady,
            )
            best = scores.max(axis=0)
            shares = np.exp(scores - best)
            total = shares.sum(axis=0)
            shares /= total
            counts, sums, best = shares.sum(axis=1), shares @ projections, best + np.log(total)
        else:
            labels, chosen = search.decide(self._terms, search.state(antennas, noise_var, gain))
            sums = projections = chosen.astype(float)
            energies, counts = search.label_energies[labels].astype(float), np.ones(len(labels))
            best = log_likelihood(
                projections / noise_var, energies * (gain / noise_var), antennas, search.steady
            )
        samples = len(projections) * antennas * self._block_len
        likelihood = best.sum() - self._totals.sum() / noise_var - samples * math.log(noise_var)
        leftover = max(self._totals.sum() - projections.sum(), 0) / antennas
        return self._regress(estimate, energies, counts, sums / antennas, leftover), likelihood

    def _regress(
        self,
        estimate: Estimate,
        energies: np.ndarray,
        counts: np.ndarray,
        sums: np.ndarray,
        leftover: float,
    ) -> Estimate:
        """Weighted least squares for the factors by which the gain and the noise should change."""
        gain, noise_var = estimate
        signal = energies * (gain / noise_var)
        weights = self._weights(signal)
        spare_symbols = len(self._totals) * (self._block_len - 1)
        gain_gain = (weights * counts) @ signal**2 + 1e-9
        gain_noise = (weights * counts) @ signal
        noise_noise = weights @ counts + spare_symbols + 1e-9
        gain_target = (weights * sums) @ signal / noise_var + 1e-9
        noise_target = (weights @ sums + leftover) / noise_var + 1e-9
        noise_factor = 1.0
        if self._known_noise_var is None:
            if self._known_gain is None:
                coupling = gain_noise / gain_gain * (1 - 1e-9)
                noise_target -= coupling * gain_target
                noise_noise -= coupling * gain_noise
            else:
                noise_target -= gain_noise
            noise_factor = noise_target / noise_noise
            # With K=1 the noise is an extrapolation, which can come out negative.
            noise_factor = max(noise_factor, 0.25 if self._block_len == 1 else 0)
        gain_factor = (gain_target - gain_noise * noise_factor) / gain_gain
        return self._bounded(gain * max(gain_factor, 0.1), noise_var * noise_factor)

    def _bounded(self, gain: float, noise_var: float) -> Estimate:
        noise_var = self._known_noise_var or max(noise_var, self._power / MAX_SNR)
        return Estimate(float(self._known_gain or max(gain, noise_var * MIN_SNR)), float(noise_var))
