"""Finding known symbols in each antenna alone, by normalised coherent correlation."""

import numpy as np
from scipy import fft

from ..conditioning.window import Window
from .sync import Sync, matched


def matches(filtered: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Squared correlation coefficients at each place of rows at two samples per symbol."""
    size = fft.next_fast_len(filtered.shape[1])
    pattern = np.zeros((2, size), complex)
    pattern[:, : 2 * len(known) : 2] = [known, np.ones(len(known))]
    rows = filtered.astype(complex)
    spectra = fft.fft([rows, np.abs(rows) ** 2], size) * fft.fft(pattern).conj()[:, None]
    sums, energies = fft.ifft(spectra)[..., : filtered.shape[1] - 2 * len(known) + 1]
    # The transform's rounding must not pass for a signal where there are only zeros.
    least = 1e-9 * energies.real.max(axis=1, keepdims=True) + 1e-60
    return np.abs(sums) ** 2 / (len(known) * np.maximum(energies.real, least))


def vertex(
    before: np.ndarray, here: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The place and the height of the peak of a parabola through values at −1, 0 and 1."""
    place = ((after - before) / np.maximum(2 * (2 * here - before - after), 1e-30)).clip(-1.5, 1.5)
    return place, here + (after - before) * place / 4


def located(
    window: Window, sync: Sync, known: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each antenna, the sample at which `known` starts, and its share of the energy there.

    It is sought within `reach` symbols of `sync`, to half a symbol and then by parabolas. A steady
    carrier beside it does no harm.
    """
    halves = matched(window, sync, 2 * (len(known) + 2 * reach), 0.5, -reach)
    peaks = matches(halves - halves.mean(axis=1, keepdims=True), known).argmax(axis=1)
    timing = sync.timing + (peaks / 2 - reach) * sync.sps
    for _ in range(2):
        quarters = matched(window, sync._replace(timing=timing), 4 * len(known), 0.25, -0.25)
        quarters = quarters.reshape(len(timing), -1, 4)
        quarters -= quarters.mean(axis=1, keepdims=True)
        place, height = vertex(*np.abs(known.conj() @ quarters).T[:3].astype(float))
        timing = timing + place * sync.sps / 4
    energies = np.sum(np.abs(quarters[..., 1]) ** 2, axis=1, dtype=float)
    return timing, height**2 / np.maximum(energies * len(known), 1e-60)
