"""The rivals that need no pilots: DPSK, with or without decision feedback, and DAPSK."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .. import checks
from ..constellation import geometry
from ..constellation.labels import gray
from ..kernels.likelihood import log_likelihood
from .setting import Motion, Setting


def _steps(bits: int) -> np.ndarray:
    """By Gray label, how many steps round the circle or across the rings it stands for."""
    return np.argsort(gray(np.arange(2**bits)))


def _psk(bits: int) -> np.ndarray:
    return np.exp(2j * np.pi * _steps(bits) / 2**bits).astype(np.complex64)


def _after_reference(steps: np.ndarray) -> np.ndarray:
    return np.pad(steps, ((0, 0), (1, 0))).cumsum(axis=1)


@dataclass(frozen=True)
class Dpsk:
    """Differential PSK with Gray labels, summed over the antennas, after one reference symbol.

    Attributes:
        bits: per symbol.
        memory: the past symbols that make the phase reference. 1 is plain DPSK. More is
            decision-feedback DPSK (Schober, Gerstacker and Huber): they are rotated by the
            decisions, and weighed by the Wiener predictor of the true channel and SNR.
    """

    bits: int
    memory: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "bits", checks.integer("bits", self.bits, 1, 8))
        object.__setattr__(self, "memory", checks.integer("memory", self.memory, 1, 256))

    def __str__(self) -> str:
        name = {1: "DBPSK", 2: "DQPSK"}.get(self.bits, f"D{2**self.bits}PSK")
        return name if self.memory == 1 else f"DF-{name}, memory {self.memory}"

    def symbol_count(self, labels: int) -> int:
        return labels + 1

    def modulate(self, labels: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * _after_reference(_steps(self.bits)[labels]) / 2**self.bits)

    def scores(self, y: np.ndarray, setting: Setting) -> np.ndarray:
        points = _psk(self.bits)
        if self.memory == 1:
            products = np.einsum("pnm,pnm->pn", y[:, 1:], y[:, :-1].conj())
        else:
            products = self._with_feedback(
                y, _predictors(setting.motion, setting.snr_db, self.memory), points
            )
        return (products[..., None] * points.conj()).real

    def _with_feedback(
        self, y: np.ndarray, predictors: list[np.ndarray], points: np.ndarray
    ) -> np.ndarray:
        # Each symbol with its decided phase taken off, which leaves the channel and noise.
        channels = np.ascontiguousarray(y.transpose(1, 0, 2))
        parts = channels.view(np.float32).reshape(len(channels), -1)
        products, phases = np.empty(y.shape[:2], np.complex64), np.ones(len(y), np.complex64)
        for now in range(1, len(channels)):
            weights = predictors[min(now, self.memory) - 1]
            predicted = (weights @ parts[now - len(weights) : now]).view(np.complex64)
            product = np.einsum("pm,pm->p", channels[now], predicted.reshape(len(y), -1).conj())
            products[:, now] = product = product * phases.conj()
            phases = phases * points[(product[:, None] * points.conj()).real.argmax(axis=1)]
            channels[now] *= phases.conj()[:, None]
        return products[:, 1:]


@functools.lru_cache(maxsize=4)
def _predictors(motion: Motion, snr_db: float, memory: int) -> list[np.ndarray]:
    """Wiener's, of each order up to `memory`, with the oldest symbol's weight first."""
    correlation = motion.autocorrelation(memory + 1)
    # The floor keeps the equations regular at any SNR.
    noisy = linalg.toeplitz(correlation) + max(10 ** (-snr_db / 10), 1e-6) * np.eye(memory + 1)
    return [
        np.linalg.solve(noisy[:order, :order], correlation[order:0:-1]).astype(np.float32)
        for order in range(1, memory + 1)
    ]


@dataclass(frozen=True)
class Dapsk:
    """Differential amplitude and phase shift keying on rings, as in Rohling and Engels's DAPSK.

    A label's first bits step cyclically through the rings, and the rest turn the phase. The
    detector is ML over each two symbols and the earlier one's ring, told the gain and the noise.

    Attributes:
        bits: per symbol.
        ring_bits: those of them in the amplitude.
        ring_ratio: each ring's radius over the one inside it.
    """

    bits: int
    ring_bits: int = 1
    ring_ratio: float = 1.8

    def __post_init__(self) -> None:
        object.__setattr__(self, "bits", checks.integer("bits", self.bits, 2, 8))
        rings = checks.integer("ring_bits", self.ring_bits, 1, min(self.bits - 1, 3))
        object.__setattr__(self, "ring_bits", rings)
        checks.number("ring_ratio", self.ring_ratio, 1.01, 10)

    def __str__(self) -> str:
        return f"{2**self.bits}-DAPSK, {2**self.ring_bits} rings in the ratio {self.ring_ratio:g}"

    @property
    def radii(self) -> np.ndarray:
        radii = self.ring_ratio ** np.arange(2.0**self.ring_bits)
        return radii / np.sqrt(np.mean(radii**2))

    def symbol_count(self, labels: int) -> int:
        return labels + 1

    def modulate(self, labels: np.ndarray) -> np.ndarray:
        phase_bits = self.bits - self.ring_bits
        rings = _after_reference(_steps(self.ring_bits)[labels >> phase_bits])
        return self.radii.take(rings, mode="wrap") * Dpsk(phase_bits).modulate(
            labels % 2**phase_bits
        )

    def scores(self, y: np.ndarray, setting: Setting) -> np.ndarray:
        snr = 10 ** (setting.snr_db / 10)
        energies = geometry.energies(y)[..., None] * snr
        turned = Dpsk(self.bits - self.ring_bits).scores(y, setting) * snr

        def of_rings(before: float, after: float) -> np.ndarray:
            total = before**2 + after**2
            matched = before**2 * energies[:, :-1] + after**2 * energies[:, 1:]
            projections = (matched + 2 * before * after * turned) / total
            steady = setting.fading == "steady"
            return log_likelihood(projections, np.array(snr * total), setting.antennas, steady)

        return np.concatenate(
            [
                np.max(list(map(of_rings, self.radii, np.roll(self.radii, -step))), axis=0)
                for step in _steps(self.ring_bits)
            ],
            axis=-1,
        )
