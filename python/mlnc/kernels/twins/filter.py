"""Filtering at arbitrary instants."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arguments import Streams

_TAPS_AT_ONCE = 1 << 17


def filter_at(
    streams: Streams,
    bank: np.ndarray,
    starts: np.ndarray,
    step: float,
    count: int,
    cfo: float,
    tone_frequencies: np.ndarray,
    tone_amplitudes: np.ndarray,
) -> np.ndarray:
    """Filter (antennas, n), which is zero outside those samples, into (antennas, count).

    First the tones, `tone_amplitudes` (tones, antennas) times exp(j·tone_frequencies·n), are
    subtracted, and sample n is rotated by exp(−j·cfo·n). Output i has its first tap at
    `starts[antenna]` + i·`step` samples. That place's fraction picks the nearest row of the
    polyphase `bank` (phases, taps, 2), which holds each tap twice. Frequencies are in radians per
    sample.
    """
    samples = np.asarray(streams, np.complex64)
    phases, taps, _ = bank.shape
    output = np.empty((len(samples), count), np.complex64)
    piece = max(1, _TAPS_AT_ONCE // taps)
    for done in range(0, count, piece):
        offsets = step * np.arange(done, min(count, done + piece))
        places = np.floor((np.reshape(starts, (-1, 1)) + offsets) * phases + 0.5).astype(int)
        places, rows = np.divmod(places, phases)
        first = places.min()
        run = np.zeros((len(samples), places.max() + taps - first), np.complex64)
        inside = np.arange(max(first, 0), min(first + run.shape[1], samples.shape[1]))
        if len(inside):
            clean = samples[:, inside[0] : inside[-1] + 1]
            for tone, amplitudes in zip(tone_frequencies, tone_amplitudes, strict=True):
                clean = clean - np.outer(amplitudes, np.exp(1j * tone * inside) if tone else 1)
            rotation = np.exp(-1j * cfo * inside) if cfo else 1
            run[:, inside[0] - first : inside[-1] + 1 - first] = clean * rotation
        for antenna, windows in enumerate(sliding_window_view(run, taps, axis=1)):
            parts = windows[places[antenna] - first].view(np.float32).reshape(-1, taps, 2)
            sums = bank[rows[antenna], None, :, 0] @ parts
            output[antenna, done : done + piece] = sums.view(np.complex64).ravel()
    return output


def filter_into(
    streams: Streams,
    bank: np.ndarray,
    starts: np.ndarray,
    step: float,
    cfo: float,
    tone_frequencies: np.ndarray,
    tone_amplitudes: np.ndarray,
    phase: float,
    target: np.ndarray,
) -> None:
    """As `filter_at`, times exp(j·`phase`), into `target` (antennas, count)."""
    tones = tone_frequencies, tone_amplitudes
    made = filter_at(streams, bank, starts, step, target.shape[1], cfo, *tones)
    np.multiply(made, np.complex64(np.exp(1j * phase)), out=target)


def scale_rows(streams: Streams, scales: np.ndarray) -> np.ndarray:
    """(antennas, n), with each row times its real scale."""
    parts = np.ascontiguousarray(streams, np.complex64).view(np.float32)
    return (parts * np.reshape(scales, (-1, 1)).astype(np.float32)).view(np.complex64)


def copy_bounded(streams: Streams, limit: float, target: np.ndarray) -> int:
    """Copy into `target`, with zero for samples with a part not below `limit`; count those."""
    target[...] = streams
    outside = ~((np.abs(target.real) < limit) & (np.abs(target.imag) < limit))
    target[outside] = 0
    return int(outside.sum())
