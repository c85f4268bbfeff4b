"""Whether a raw file holds its channels interleaved, or one after another.

Antennas hear the same signal at the same time. So if the channels lie one after another, the
file's equal parts are coherent with each other, and its neighbouring samples are alike at every
place. Interleaved, they are alike in a way that depends on which two channels they belong to.
"""

from dataclasses import replace

import numpy as np

from .tracks import Run, Track

LAYOUTS = ("interleaved", "sequential")

_WINDOW, _MOST_WINDOWS = 1024, 128
# The parts' squared coherence is (SNR/(1 + SNR))² over the band: 0.03 at −7 dB. By chance, and
# after a shift that keeps only tones coherent, it is under 0.005.
_LEAST_COHERENCE = 0.03
# Within a symbol, the correlation of neighbouring samples swings by under 0.1.
_MOST_SWING = 0.2
# Neighbouring samples lose 0.013 of their squared coherence at 16 samples per symbol.
_MARGIN = 0.01


def sequential_tracks(track: Track, channels: int) -> list[Track]:
    """A raw file's equal parts, as UHD's rx_to_file.py writes its channels."""
    size = track.runs[0].size
    if size is None:
        raise ValueError("a pipe cannot hold its channels one after another; save it to a file")
    if size % (channels * track.sample_format.size):
        raise ValueError(
            f"its {size:,} bytes are not {channels} equal channels of {track.sample_format.name}; "
            "check --antennas and --format"
        )
    part = size // channels
    return [
        replace(track, name=f"{track.name}[{n}]", channels=1, runs=[Run(n * part, part)])
        for n in range(channels)
    ]


def is_sequential(track: Track, channels: int) -> bool | None:
    """None where the samples fit both layouts."""
    windows = _windows(track, channels)
    if windows is None or (parts := _coherences(windows).max()) < _LEAST_COHERENCE:
        return False
    period = min(channels, _WINDOW // 4)
    flat = windows[0, :, : (_WINDOW - 1) // period * period + 1]
    here, after = (each.reshape(-1, period) for each in (flat[:, :-1], flat[:, 1:]))
    powers = np.sum(np.abs(here) ** 2, axis=0) * np.sum(np.abs(after) ** 2, axis=0)
    correlations = np.sum(after * here.conj(), axis=0) / np.sqrt(powers + 1e-300)
    if np.abs(correlations - correlations.mean()).max() > _MOST_SWING:
        return False
    # An interleaved signal that repeats has coherent parts too, but no more so than its channels.
    interleaved = np.moveaxis(here.reshape(len(flat), -1, period), 2, 0)[: len(windows)]
    neighbours = _coherences(interleaved).max()
    if parts > neighbours + _MARGIN:
        return True
    return None if parts > neighbours / 4 else False


def coherence_of_parts(track: Track, channels: int) -> float:
    """The best squared coherence between two neighbours among the file's equal parts."""
    windows = _windows(track, channels)
    return 0.0 if windows is None else float(np.diagonal(_coherences(windows), 1).max())


def _windows(track: Track, channels: int) -> np.ndarray | None:
    """(parts, windows, samples) from the same places in each part; None if there can be none."""
    size, sample_size = track.runs[0].size or 0, track.sample_format.size
    length = size // sample_size // channels
    if size % (channels * sample_size) or length < _WINDOW + channels:
        return None
    count = min(_MOST_WINDOWS, length // _WINDOW)
    places = np.linspace(0, length - _WINDOW - channels, count).astype(int) // channels * channels
    rows = []
    with track.open() as stream:
        for part in range(min(channels, 4)):
            for place in part * length + places:
                stream.seek(place * sample_size)
                rows.append(track.sample_format.decode(stream.read(_WINDOW * sample_size)))
    with np.errstate(all="ignore"):
        windows = np.nan_to_num(np.array(rows, complex), posinf=0, neginf=0)
    windows = windows.reshape(-1, count, _WINDOW)
    return windows - windows.mean(axis=2, keepdims=True) if windows.any() else None


def _coherences(windows: np.ndarray) -> np.ndarray:
    """The squared coherence of each two parts, less what they keep when one is shifted."""
    energies = np.sum(np.abs(windows) ** 2, axis=2)

    def between(others: np.ndarray) -> np.ndarray:
        products = np.einsum("awn,bwn->abw", windows, others.conj())
        return np.sum(np.abs(products) ** 2, axis=2) / (energies @ energies.T + 1e-300)

    excess = between(windows) - between(np.roll(windows, windows.shape[2] // 3, axis=2))
    return np.triu(excess, 1)
