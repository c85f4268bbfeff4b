"""The coherent rival: QAM with pilots, Wiener interpolation and decision-directed tracking."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .. import checks
from ..constellation import geometry
from ..design.pilot_qam import qam
from .setting import Motion, Setting

# The channel is expanded in the eigenvectors of its covariance, but for those whose energy over the
# whole packet is under this share of one symbol's noise.
_NEGLIGIBLE = 0.02
# The smoother's time grows with the cube of a packet's length.
MOST_SYMBOLS = 4096


@dataclass(frozen=True)
class PilotQam:
    """Gray-labelled QAM with pilots of the same power, which count in its rate.

    A Wiener smoother that knows the channel's true statistics and SNR interpolates the pilots, as
    in Cavers's pilot-symbol-assisted modulation. Each later pass smooths again, with every other
    symbol's soft decision as a pilot. Detection allows for the estimate's error.

    Attributes:
        bits: per data symbol.
        spacing: symbols from one pilot to the next, at most. A packet starts and ends with one.
        passes: decision-directed passes; 0 for the pilots alone.
    """

    bits: int
    spacing: int = 16
    passes: int = 4

    def __post_init__(self) -> None:
        for name, low, high in (("bits", 1, 8), ("spacing", 2, MOST_SYMBOLS), ("passes", 0, 32)):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), low, high))

    def __str__(self) -> str:
        name = {1: "BPSK", 2: "QPSK"}.get(self.bits, f"{2**self.bits}-QAM")
        return f"{name}, a pilot in {self.spacing}" + ", no tracking" * (not self.passes)

    def symbol_count(self, labels: int) -> int:
        count = labels + -(-labels // (self.spacing - 1)) + 1
        if count > MOST_SYMBOLS:
            raise ValueError(
                f"pilot-aided QAM takes packets of up to {MOST_SYMBOLS} symbols, not {count}; "
                "lower packet_size"
            )
        return count

    def _is_data(self, count: int) -> np.ndarray:
        is_data = np.ones(count, bool)
        is_data[
            np.linspace(0, count - 1, -(-(count - 1) // self.spacing) + 1).round().astype(int)
        ] = 0
        return is_data

    def modulate(self, labels: np.ndarray) -> np.ndarray:
        symbols = np.ones((len(labels), self.symbol_count(labels.shape[1])), complex)
        symbols[:, self._is_data(symbols.shape[1])] = qam(self.bits)[labels, 0]
        return symbols

    def scores(self, y: np.ndarray, setting: Setting) -> np.ndarray:
        count, noise_var = y.shape[1], max(10 ** (-setting.snr_db / 10), 1e-5)
        basis, is_data = basis_for(setting.motion, count, noise_var), self._is_data(count)
        points = qam(self.bits).astype(np.complex64)[..., None]
        powers, heard = np.abs(points) ** 2, geometry.energies(y)[:, is_data]
        means = np.tile(~is_data, (len(y), 1)).astype(np.complex64)
        variances = np.zeros(means.shape, np.float32)
        for _ in range(self.passes + 1):
            matched, norms, errors = (
                each[:, is_data] for each in smoothed(y, means, noise_var + variances, basis)
            )
            spread = noise_var + errors * powers
            distances = heard - 2 * (matched * points.conj()).real + norms * powers
            scores = -distances / spread - setting.antennas * np.log(spread)
            posterior = np.exp(np.maximum(scores - scores.max(axis=0), -50))
            posterior /= posterior.sum(axis=0)
            means[:, is_data] = mean = (posterior * points).sum(axis=0)
            variances[:, is_data] = np.maximum((posterior * powers).sum(axis=0) - abs(mean) ** 2, 0)
        return np.moveaxis(scores, 0, -1)


def smoothed(
    y: np.ndarray, symbols: np.ndarray, noise_vars: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ĥᴴy, ‖ĥ‖² and each antenna's error variance, for the LMMSE ĥ from all other symbols.

    `y` is (packets, n, antennas). The rest, and the results, are (packets, n).
    """
    weights = np.abs(symbols) ** 2 / noise_vars
    covariances = np.linalg.inv((basis.T * weights[:, None]) @ basis + np.eye(basis.shape[1]))
    spreaders = basis @ covariances
    errors = np.einsum("pnr,nr->pn", spreaders, basis)
    evidence = (y * (symbols.conj() / noise_vars)[..., None]).view(np.float32)
    estimates = spreaders.astype(np.float32) @ (basis.T.astype(np.float32) @ evidence)
    # Leave each symbol out of its own estimate, or it would confirm its own decision.
    estimates -= errors.astype(np.float32)[..., None] * evidence
    scales = 1 / np.maximum(1 - errors * weights, 1e-6)
    matched = np.einsum("pnm,pnm->pn", y, estimates.view(np.complex64).conj()) * scales
    norms = np.einsum("pnm,pnm->pn", estimates, estimates) * scales**2
    return matched.astype(np.complex64), norms.astype(np.float32), (errors * scales).astype("f")


def basis_for(motion: Motion, count: int, noise_var: float) -> np.ndarray:
    """(count, modes), in which `smoothed` expands each antenna's channel."""
    energies, modes = _modes(motion, count)
    return modes[:, energies >= min(_NEGLIGIBLE * noise_var, energies[-1])]


@functools.lru_cache(maxsize=4)
def _modes(motion: Motion, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues, and B with B·Bᵀ the covariance of one antenna's channel over a packet."""
    energies, vectors = np.linalg.eigh(linalg.toeplitz(motion.autocorrelation(count)))
    return energies, vectors * np.sqrt(energies.clip(0))
