"""Whole stages of the receiver, each on a batch of frames."""

import math
from collections.abc import Iterator

import numpy as np

from ..arguments import FrameBatch
from .filter import filter_at, scale_rows
from .gram import gram_streams
from .header import decode_header
from .synchronise import summed_steps
from .training import training_offsets, training_weights

_TRAINING_SYMBOLS = 92
# In S/(S + N). Over the preamble, noise scatters it by 0.13.
_WORSE_MATCH = 0.6


def filter_frames(streams: np.ndarray, batch: FrameBatch, count: int) -> np.ndarray:
    """The filter's output (frames, antennas, count), the right way up."""
    return np.array(list(_symbols(streams, batch, count)))


def read_headers(
    streams: np.ndarray,
    batch: FrameBatch,
    floors: np.ndarray,
    limiting: float,
    slope_taps: np.ndarray,
    *coding: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Each frame's header by differential detection, and the errors of its synchronisation.

    An antenna that matches the preamble far worse than the best one has something else, such as a
    late copy or another frame, and is left out.

    Returns what `decode_header` gives, (frames,) and (frames, 92), and then what
    `training_offsets` gives, (frames, antennas) and (frames,).
    """
    results = []
    for symbols in _symbols(streams, batch, _TRAINING_SYMBOLS):
        matches = 1 - 1 / (1 + training_weights(symbols, coding[-1])[4])
        kept = np.where(matches < matches.max() - _WORSE_MATCH, np.inf, floors)
        value, training = decode_header(summed_steps(symbols, kept, limiting), *coding)
        results.append((value, training, *training_offsets(symbols, training, slope_taps)))
    return tuple(map(np.array, zip(*results, strict=True)))


def gram_frames(
    streams: np.ndarray,
    batch: FrameBatch,
    trainings: np.ndarray,
    blocks: int,
    block_len: int,
    floors: np.ndarray,
    distortion: float,
    payload_power: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
    """The paper's combining, for frames of one length.

    Returns the symbols (frames, antennas, length); the payloads' Gram terms (frames, K², blocks);
    the antennas' extremes (frames, 4); and the fields of `AntennaWeights`, frames first. The
    extremes are the highest noise over its floor, less `distortion` times the signal; the highest
    payload power over what the training and `payload_power` foretell, among the antennas with an
    SNR under 1; the highest payload power over the noise; and the lowest SNR.
    """
    terms, extremes, weights = [], [], []
    heard = filter_frames(streams, batch, _TRAINING_SYMBOLS + blocks * block_len)
    for symbols, training in zip(heard, trainings, strict=True):
        weights.append(training_weights(symbols, training))
        payload, (scales, *_, snrs, noises) = symbols[:, _TRAINING_SYMBOLS:], weights[-1]
        levels = np.mean(np.abs(payload, dtype=float) ** 2, axis=1) / noises
        excesses = noises * (1 - distortion * snrs) / floors
        rises = levels / (1 + payload_power * np.maximum(snrs, 0)) * (snrs < 1)
        extremes.append((excesses.max(), rises.max(), levels.max(), snrs.min()))
        with np.errstate(over="ignore", invalid="ignore"):
            terms.append(gram_streams(scale_rows(payload, scales), block_len))
    fields = tuple(map(np.array, zip(*weights, strict=True)))
    return heard, np.array(terms), np.array(extremes), fields


def residual_peaks(
    terms: np.ndarray, labels: np.ndarray, directions: np.ndarray, window: int
) -> np.ndarray:
    """The energy that the labels (frames, blocks) leave unexplained in each block, tr G − vᴴGv.

    It is averaged over `window` blocks, or over all if there are fewer. Returns each frame's
    highest such mean and its last, (frames, 2). `directions` are a codebook's weights.
    """
    block_len, window = math.isqrt(terms.shape[1]), min(window, terms.shape[2])
    others = (np.arange(terms.shape[1]) < block_len) - directions[labels % len(directions)]
    with np.errstate(invalid="ignore"):
        sums = np.pad(np.einsum("fbt,ftb->fb", others, terms).cumsum(axis=1), ((0, 0), (1, 0)))
        means = (sums[:, window:] - sums[:, :-window]) / window
    return np.column_stack([means.max(axis=1), means[:, -1]])


def _symbols(streams: np.ndarray, batch: FrameBatch, count: int) -> Iterator[np.ndarray]:
    frames = zip(
        *map(np.asarray, (batch.timings, batch.ends, batch.cfos, batch.inverted)), strict=True
    )
    for timing, end, cfo, inverted in frames:
        timing = np.atleast_1d(timing)
        first = min(max(math.floor(timing[0]) - batch.lead, batch.origin), end)
        starts = np.broadcast_to(timing - first - batch.shift, len(streams))
        turns = np.exp(1j * batch.tone_frequencies * (first - batch.tone_origin))
        tones = batch.tone_frequencies, batch.tone_amplitudes * turns[:, None]
        excerpt = streams[:, max(first - batch.origin, 0) : max(end - batch.origin, 0)]
        symbols = filter_at(excerpt, batch.bank, starts, batch.step, count, cfo, *tones)
        yield symbols.conj() if inverted else symbols
