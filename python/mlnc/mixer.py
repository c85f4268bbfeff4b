"""Moving a stream in frequency."""

import math

import numpy as np

_TABLE_SAMPLES = 4096


def phasors(cycles: np.ndarray) -> np.ndarray:
    """exp(2πj·cycles), complex64. NumPy's float32 sine and cosine are far faster than its exp."""
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * math.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


class Mixer:
    """Moves samples up by `shift` cycles per sample.

    Each one's phase comes from its index alone, so no cut of the stream changes it.

    Attributes:
        position: the next sample's index.
    """

    def __init__(self, shift: float) -> None:
        self.shift, self.position = shift, 0
        self._table = np.exp(2j * np.pi * shift * np.arange(_TABLE_SAMPLES * bool(shift)))

    def mix(self, samples: np.ndarray) -> np.ndarray:
        """Change (…, n) complex64 in place, and return it."""
        count, (row, column) = samples.shape[-1], divmod(self.position, _TABLE_SAMPLES)
        self.position += count
        if self.shift:
            rows = row + np.arange((column + count) // _TABLE_SAMPLES + 1)
            starts = np.exp(2j * np.pi * (self.shift * _TABLE_SAMPLES * rows % 1))
            wave = np.outer(starts, self._table).ravel()
            samples *= wave[column : column + count].astype(np.complex64)
        return samples
