"""What a recording's samples say of it, for advice when it does not decode as expected."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .layout import coherence_of_parts
from .reader import Recording

_BINS = 2048
_MOST_PIECES = 256
# A band is at least 3 dB above the floor. Without noise, the floor is the pulse's side lobes.
_LEAST_RISE, _DEEPEST_FLOOR = 2.0, 1e-3
_TONE_BINS = 5
# With the smoothing over bins, noise then stays under half of the least rise.
_SPECTRA_IN_MOMENT = 16
# Frames of one length, back to back, share a preamble that is at most a fifth of their energy.
_STACKED_COHERENCE = 0.25
_MOST_STACKED = 16


class Band(NamedTuple):
    """A signal's centre and noise-equivalent width, in cycles per sample, and its density's rise.

    The width of a root-raised-cosine signal is its symbol rate.
    """

    centre: float
    width: float
    snr_db: float


def signals(recording: Recording) -> list[Band]:
    """The bands in the first 64 Mi samples, strongest first, by Welch's method. Tones are left out.

    If the mean shows none, the strongest moment may show a burst's. A pipe cannot be read again,
    and has none.
    """
    density, strongest = np.zeros(_BINS), np.zeros(_BINS)
    window = np.hanning(_BINS).astype(np.float32)
    for piece, _ in itertools.islice(recording.pieces(), _MOST_PIECES * bool(recording.length)):
        rows = piece[:, : piece.shape[1] // _BINS * _BINS].reshape(-1, _BINS)
        with np.errstate(all="ignore"):
            spectra = np.abs(np.fft.fft(rows * window)) ** 2
        spectra = spectra[np.isfinite(spectra).all(axis=1)]
        density += spectra.sum(axis=0)
        whole = len(spectra) - len(spectra) % _SPECTRA_IN_MOMENT
        moments = spectra[:whole].reshape(-1, _SPECTRA_IN_MOMENT, _BINS).sum(axis=1)
        strongest = max([strongest, *moments], key=np.sum)
    return _bands(density) or _bands(strongest)


def _bands(density: np.ndarray) -> list[Band]:
    density = ndimage.median_filter(np.fft.fftshift(density), 2 * _TONE_BINS - 1, mode="wrap")
    density = ndimage.uniform_filter1d(density, _TONE_BINS, mode="wrap")
    # The band's edges are left out of the floor, as a radio's filter falls off there.
    floor = max(np.quantile(density[_BINS // 8 : -_BINS // 8], 0.2), density.max() * _DEEPEST_FLOOR)
    bands = []
    for (span,) in ndimage.find_objects(ndimage.label(density > _LEAST_RISE * floor)[0]):
        excess = density[span] - floor
        if len(excess) > _TONE_BINS:
            centre = np.average(np.arange(_BINS)[span], weights=excess) / _BINS - 0.5
            top = np.median(excess[excess > excess.max() / 2])
            band = Band(
                float(centre), float(excess.sum() / top / _BINS), 10 * np.log10(top / floor)
            )
            bands.append(band)
    return sorted(bands, key=lambda band: -band.width * 10 ** (band.snr_db / 10))


def stacked_antennas(recording: Recording) -> int | None:
    """For one raw file read as one antenna: how many equal parts of it hold the same signal."""
    if recording.antennas > 1 or not recording.raw_tracks:
        return None
    (track,) = recording.raw_tracks
    counts = range(_MOST_STACKED, 1, -1)
    return next((n for n in counts if coherence_of_parts(track, n) > _STACKED_COHERENCE), None)
