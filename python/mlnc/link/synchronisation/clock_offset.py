"""Estimators of the sample clock offset within one frame."""

import numpy as np
from scipy import fft

from ...constellation import geometry
from ..header import TRAINING_SYMBOLS
from .sync import TIMING_ANCHOR

# Two crystals that are each 60 ppm off.
USUAL = 120e-6
# Two radios that each take the nearest rate that their master clock gives, with room to spare.
WIDEST = 2500e-6
# A timing offset, in symbols, that leaves intersymbol interference 27 dB down.
HARMLESS_SYMBOLS = 0.04
# The usual offset moves a longer frame's end by a quarter of a symbol.
LONG_FRAME_SYMBOLS = 2000
# It moves a shorter frame's end by under 0.08, which decisions survive.
SHORT_FRAME_SYMBOLS = 700

# At the widest offset, the timing moves by 0.08 symbols in a segment.
_SEGMENT_SYMBOLS = 32
_THIRD_TURNS = np.exp(-2j * np.pi * np.arange(3) / 3)


class ExpectedOffset:
    """The offset that earlier frames have shown. One short frame may be wrong, so it takes two."""

    def __init__(self) -> None:
        self.offset = self._last_change = 0.0

    def learn(self, offset: float, symbols: int) -> None:
        """From a good frame of this length."""
        change = offset - self.offset
        change *= abs(change) * symbols > HARMLESS_SYMBOLS
        if change * self._last_change > 0 or (change and symbols > LONG_FRAME_SYMBOLS):
            self.offset, change = offset, 0.0
        self._last_change = change


def from_power(thirds: np.ndarray) -> float:
    """How far the clock is off, from a frame's power (3·symbols,) at three instants per symbol.

    Power peaks at the symbols' centres, whatever the data, so this works at any length and SNR.
    It is the square-law timing estimator of Oerder and Meyr (IEEE Trans. Commun., 1988), with a
    search for the rate at which its phase turns.

    The offset lies within ±USUAL, unless one within ±WIDEST is better by 2.5 deviations.
    """
    lines = thirds.reshape(-1, 3) @ _THIRD_TURNS
    count = len(lines) // _SEGMENT_SYMBOLS
    sums = lines[-count * _SEGMENT_SYMBOLS :].reshape(count, -1).sum(axis=1)
    first = len(lines) - TIMING_ANCHOR - _SEGMENT_SYMBOLS * (count - 0.5)
    size = max(1024, 1 << (64 * count).bit_length())
    reach = int(WIDEST * _SEGMENT_SYMBOLS * size)
    bins = np.arange(-reach, reach + 1)
    offsets = bins / (_SEGMENT_SYMBOLS * size)
    metric = (fft.ifft(sums, size)[bins] * size * np.exp(2j * np.pi * first * offsets)).real
    wide, usual = metric.argmax(), np.where(np.abs(offsets) <= USUAL, metric, -np.inf).argmax()
    steps = np.diff(sums)
    deviation = np.sqrt(np.vdot(steps, steps).real / 4)
    is_wide = metric[wide] > metric[usual] + 2.5 * deviation
    return float(offsets[wide if is_wide else usual])


def from_cyclic_covariance(thirds: np.ndarray) -> float:
    """The same from white beams (beams, 3·symbols), where echoes or an interferer hide the timing.

    Every product of two beams has a line at the symbol rate, each with a phase of its own (Gardner,
    IEEE Trans. Commun., 1986). Only the rate at which they turn is used, so the frame must be long.
    """
    count = thirds.shape[1] // (3 * _SEGMENT_SYMBOLS)
    pieces = (
        thirds[:, : count * 3 * _SEGMENT_SYMBOLS].reshape(len(thirds), count, -1).transpose(1, 0, 2)
    )
    lines = (pieces * np.tile(_THIRD_TURNS, _SEGMENT_SYMBOLS)) @ pieces.conj().transpose(0, 2, 1)
    size = 1 << (32 * count).bit_length()
    reach = int(WIDEST * _SEGMENT_SYMBOLS * size)
    bins = np.arange(-reach, reach + 1)
    spectra = fft.ifft(lines.reshape(count, -1), size, axis=0)[bins]
    return float(bins[geometry.energies(spectra).argmax()] / (_SEGMENT_SYMBOLS * size))


def from_decisions(
    terms: np.ndarray, blocks: np.ndarray, slopes: np.ndarray, gains: np.ndarray, noise: float
) -> tuple[float, float]:
    """By how many symbols per symbol the sampling runs late, given the blocks that were decided.

    Returns that and its standard error.

    Sampled ε late, a block s becomes s + ε·slope, and this is the least-squares fit of ε to a
    line in time. `blocks` and `slopes` are (n, K); `gains` (n,) and `noise` are summed over the
    antennas, as the Gram `terms` (K², n) are.
    """
    forms = geometry.outer_terms(blocks + slopes, 2) - geometry.outer_terms(blocks - slopes, 2)
    overlap = np.einsum("nk,nk->n", slopes.conj(), blocks)
    energies = geometry.energies(blocks)
    excess = np.einsum("nt,tn->n", forms, terms) / 4 - (noise + gains * energies) * overlap.real
    response = gains * (geometry.energies(slopes) * energies + (overlap**2).real)
    times = TRAINING_SYMBOLS - TIMING_ANCHOR + blocks.shape[1] * (np.arange(len(blocks)) + 0.5)
    information = float(response @ times**2) + 1e-30
    error = float(excess @ times) / information
    return error, float(np.linalg.norm((excess - error * response * times) * times)) / information
