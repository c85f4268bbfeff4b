"""Detecting one step's blocks, and the sums from which its row follows."""

import math
from typing import Any

import numpy as np

from ..detection.search import search_for
from ..simulation.counts import Counts
from .plan import Step

# The noise estimate follows a drift over this many frames.
_MEMORY_FRAMES = 16
# With fewer noise samples in a payload than this, the quiet symbols' estimate is the better.
_LEAST_NOISE_SAMPLES = 1024
# A gain from the payload is used where it is this exact (0.03 dB), or clearly not the pilots'.
_EXACT_ENOUGH = 0.007
SIGNIFICANT = 4.0


def decibels(ratio: float) -> float:
    return round(10 * math.log10(min(max(ratio, 1e-20), 1e20)), 3)


class StepTally:
    """The paper's detector on the rows of Y, with a gain and a noise measured from the signal.

    In each block, what is orthogonal to the known point is noise alone, and what is along it has
    the signal too. Neither needs the fading coefficients.

    Attributes:
        noise_samples, quiet_samples: how many the two estimates of the noise rest on.
    """

    def __init__(self, step: Step, antennas: int, fading: str) -> None:
        self.step, self._antennas, self._fading = step, antennas, fading
        self._search = search_for(step.constellation, fading)
        self.counts = Counts()
        self._level_errors = self._direction_errors = 0
        self._along = self._across = self._quiet = self._predicted = self._energy = 0.0
        self._rows = self.noise_samples = self.quiet_samples = 0
        self._noise_var = 0.0

    def add(
        self, y: np.ndarray, labels: np.ndarray, pilot_gain: float, quiet: np.ndarray, floor: float
    ) -> tuple[np.ndarray, float, float]:
        """Take a frame. Returns the labels decided, and the noise and gain that they rest on.

        Args:
            y: (blocks, antennas, K).
            pilot_gain: the pilots' power at one antenna.
            quiet: the frame's quiet symbols.
            floor: the noise power in recent frames' quiet symbols.
        """
        constellation = self.step.constellation
        block_len, points = constellation.block_len, constellation.blocks_of(labels)
        energies = np.sum(np.abs(points) ** 2, axis=1)
        # A point of no energy has no line, so any line will do.
        lines = np.where(energies[:, None] > 0, points, np.eye(block_len)[0])
        lines = (lines / np.linalg.norm(lines, axis=1, keepdims=True)).astype(np.complex64)
        along = _energy(np.einsum("bmk,bk->bm", y, lines.conj()))
        across, rows = max(_energy(y) - along, 0), y.shape[0] * y.shape[1]
        gain = pilot_gain * block_len * 10 ** (-self.step.backoff_db / 10)
        self._along += along
        self._across += across
        self._quiet += _energy(quiet)
        self._energy += self._antennas * float(energies.sum())
        self._predicted += gain * self._antennas * float(energies.sum())
        self._rows += rows
        self.noise_samples += rows * (block_len - 1)
        self.quiet_samples += quiet.size
        if rows * (block_len - 1) >= _LEAST_NOISE_SAMPLES:
            weight = 1 / min(self.counts.blocks + 1, _MEMORY_FRAMES) if self._noise_var else 1
            self._noise_var += weight * (across / (rows * (block_len - 1)) - self._noise_var)
            floor = self._noise_var
        return self._detect(y, labels, gain * self._gain_ratio(), floor)

    @property
    def noise_var(self) -> float:
        """Under the payload, where it can be measured there."""
        if self.noise_samples < self.quiet_samples:
            return self.quiet_var
        return max(self._across / self.noise_samples, 1e-30)

    @property
    def quiet_var(self) -> float:
        return max(self._quiet / self.quiet_samples, 1e-30)

    def linearity(self) -> tuple[float, float]:
        """The payload's gain over that predicted from the pilots, and its standard error."""
        noise, predicted = self._rows * self.noise_var, max(self._predicted, 1e-30)
        samples = max(self.noise_samples, self.quiet_samples)
        variance = self._along**2 / self._rows + noise**2 / samples
        return (self._along - noise) / predicted, math.sqrt(variance) / predicted

    def row(self) -> dict[str, Any]:
        c = self.step.constellation
        pilot_snr = self._predicted / max(self._energy, 1e-30) / (c.block_len * self.noise_var)
        # With no error there are no clusters to measure, and the bound is for the channels seen.
        is_independent = self._fading == "rayleigh" or not self.counts.errors
        rates = self.counts.rates(independent_symbols=is_independent)
        has_levels = c.level_bits is not None
        return {
            "scheme": self.step.scheme,
            "constellation": c.fingerprint,
            "block_len": c.block_len,
            "label_bits": c.bits,
            "level_bits": c.level_bits,
            "backoff_db": self.step.backoff_db,
            "snr_db": decibels(pilot_snr * self._gain_ratio()),
            "pilot_snr_db": decibels(pilot_snr),
            "antennas": self._antennas,
            "fading": self._fading,
            "frames": self.counts.blocks,
            **{
                name: each for name, each in rates.items() if not name.startswith(("block", "bler"))
            },
            "level_errors": self._level_errors if has_levels else None,
            "direction_errors": self._direction_errors if has_levels else None,
        }

    def _gain_ratio(self) -> float:
        ratio, error = self.linearity()
        is_known = error < _EXACT_ENOUGH * ratio or abs(ratio - 1) > SIGNIFICANT * error
        return max(ratio, 1e-3) if is_known else 1.0

    def _detect(
        self, y: np.ndarray, labels: np.ndarray, gain: float, noise_var: float
    ) -> tuple[np.ndarray, float, float]:
        constellation, search = self.step.constellation, self._search
        # In units of the noise, any radio's scale suits float32.
        noise_var = max(noise_var, gain * 1e-7, 1e-30)
        rows = (y / np.float32(math.sqrt(noise_var))).transpose(1, 0, 2).reshape(self._antennas, -1)
        state = search.state(self._antennas, 1.0, max(float(gain / noise_var), 1e-9))
        decided = search.decide(search.gram(np.ascontiguousarray(rows)), state)[0]
        self.counts = self.counts.plus(
            Counts.of_labels(labels[None], decided[None], constellation.bits)
        )
        direction_bits = constellation.bits - (constellation.level_bits or 0)
        wrong = labels ^ decided
        self._level_errors += int(np.count_nonzero(wrong >> direction_bits))
        self._direction_errors += int(np.count_nonzero(wrong & ((1 << direction_bits) - 1)))
        return decided, noise_var, gain


def _energy(samples: np.ndarray) -> float:
    return float(np.sum(samples.real**2 + samples.imag**2, dtype=float))
