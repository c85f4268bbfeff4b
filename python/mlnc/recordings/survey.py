"""What a recording's samples say of it, for advice when it does not decode as expected."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..spectra import periodograms
from .formats import SampleFormat
from .layout import coherence_of_parts
from .reader import Recording
from .tracks import Track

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
_FORMATS = "ci16", "ci16_be", "ci8", "cu8", "ci12", "ci12_be", "cu16", "ci32", "cf32", "cf32_be"
_PROBED_BYTES, _PROBES = 1 << 21, 8
# A multiple of every format's size.
_ANY_SAMPLE_BYTES = 48
# 3 dB. Misread bytes add white noise about as strong as the signal, or stronger.
_CLEARER = 2.0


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
    for piece, _ in itertools.islice(recording.pieces(), _MOST_PIECES * bool(recording.length)):
        spectra = periodograms(piece, _BINS).reshape(-1, _BINS)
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


def likely_format(recording: Recording) -> str | None:
    """A sample format in which the first file's spectrum is far less flat than as it is read."""
    track = recording.tracks[0]
    if not track.length:
        return None
    pieces = _probes(track)

    def contrast(sample_format: SampleFormat) -> float:
        """The spectrum's arithmetic mean over its geometric mean, without its tones."""
        first = [sample_format.decode(piece)[:: track.channels] for piece in pieces]
        with np.errstate(all="ignore"):
            parts = np.nan_to_num(np.concatenate(first).view(np.float32), posinf=0, neginf=0)
            # Limiting keeps a few absurd values from making the spectrum.
            limit = np.quantile(np.abs(parts), 0.99) if parts.size else 0
            samples = (parts.clip(-limit, limit) / (limit or 1)).view(np.complex64)
        samples -= samples.mean() if samples.size else 0
        density = ndimage.median_filter(periodograms(samples, 128).sum(axis=0), 5, mode="wrap")
        return (
            float(density.mean() / np.exp(np.log(density + 1e-30).mean())) if density.any() else 1
        )

    contrasts = {name: contrast(SampleFormat(name)) for name in _FORMATS}
    best = max(contrasts, key=contrasts.__getitem__)
    return best if contrasts[best] > _CLEARER * contrast(track.sample_format) else None


def _probes(track: Track) -> list[bytes]:
    """Whole samples, in any format, from places all over a track."""
    runs = track.runs[:: -(-len(track.runs) // _MOST_PIECES)]
    each = max(1, _PROBES // len(runs))
    length, pieces = _PROBED_BYTES // (each * len(runs)), []
    with track.open() as stream:
        for offset, size in ((run.offset, run.size or 0) for run in runs):
            unit = _ANY_SAMPLE_BYTES * track.channels
            for place in range(0, size, max(length, size // each) // unit * unit or unit):
                stream.seek(offset + place)
                pieces.append(stream.read(min(length, size - place)))
    return pieces


def stacked_antennas(recording: Recording) -> int | None:
    """For one raw file read as one antenna: how many equal parts of it hold the same signal."""
    if recording.antennas > 1 or not recording.raw_tracks:
        return None
    (track,) = recording.raw_tracks
    counts = range(_MOST_STACKED, 1, -1)
    return next((n for n in counts if coherence_of_parts(track, n) > _STACKED_COHERENCE), None)
