"""Coherent tests for the preamble, on matched-filter output at two samples per symbol.

A peak is (index, phase increment in radians per symbol, whether the spectrum is inverted, score).
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Peak = tuple[float, float, bool, float]

MOST_SURVEYED = 8
# Over 32 symbols, a phase increment that is half a step off costs 0.2 dB.
_STEP, _STEPS = 0.05, 10
# Up to six interferers pass this under once in 10¹⁰ times, by Beta(6, 26).
_LEAST_BEAM_SHARE = 0.75


def survey(filtered: np.ndarray, floors: np.ndarray, hops: int, hop: int, span: int) -> np.ndarray:
    """How windows of `span` samples, `hop` apart, differ from white noise: (hops, 3) float32.

    The columns are: the squared correlation coefficients of all pairs of antennas, summed; the
    largest power over its noise floor; and the imaginary part of the autocorrelation coefficient
    at lag 1, which is the spectrum's asymmetry. Only the first eight antennas are used.
    """
    rows = filtered[:MOST_SURVEYED].astype(complex)
    windows = sliding_window_view(rows, span + 1, axis=1)[:, : hops * hop : hop].transpose(1, 0, 2)
    now = windows[..., :-1]
    covariances = now @ now.conj().transpose(0, 2, 1)
    energies = np.einsum("hmm->hm", covariances).real + 1e-36
    squares = np.abs(covariances) ** 2 / (energies[:, :, None] * energies[:, None])
    columns = (
        np.tril(squares, -1).sum(axis=(1, 2)),
        np.max(energies / span / floors[:MOST_SURVEYED], axis=1),
        np.mean(np.sum(windows[..., 1:] * now.conj(), axis=2).imag / energies, axis=1),
    )
    return np.minimum(np.column_stack(columns), 1e38).astype(np.float32)


def best_match(filtered: np.ndarray, preamble: np.ndarray) -> Peak:
    """The likeliest place of `preamble` (32,) in (antennas, n > 64).

    The antennas are whitened by their own covariance, which brings an interferer of any strength
    down to the signal's level. They are correlated with the preamble at 32 carrier offsets within
    ±1/4 of the symbol rate, and their powers summed. The first and last place are left out.
    """
    white = _whitened(filtered, True)
    symbols = sliding_window_view(white, 2 * len(preamble) - 1, axis=1)[..., ::2]
    patterns = np.array([preamble.conj(), preamble])
    # Summing neighbours first halves the transform, and costs 0.4 dB at an offset of 10%.
    pairs = (symbols[:, 1:-1, None] * patterns).reshape(len(white), -1, 2, len(preamble) // 2, 2)
    powers = np.sum(np.abs(np.fft.fft(pairs.sum(axis=4), len(preamble))) ** 2, axis=0)
    scores = powers / (np.sum(np.abs(symbols[:, 1:-1]) ** 2, axis=(0, 2)) + 1e-12)[:, None, None]
    place, inverted, frequency = np.unravel_index(scores.argmax(), scores.shape)
    increment = math.pi * float(np.fft.fftfreq(len(preamble), 1.0)[frequency])
    wave = patterns[inverted] * np.exp(-1j * increment * np.arange(len(preamble)))
    shift = _vertex(np.linalg.norm(symbols[:, place : place + 3] @ wave, axis=0), 0.49)
    return float(place + 1 + shift), increment, bool(inverted), float(scores.max()) / len(preamble)


def coherence(filtered: np.ndarray, preamble: np.ndarray, peak: Peak, decorrelate: bool) -> Peak:
    """The peak with a finer phase increment, scored by how much of a beam the preamble explains.

    With `decorrelate` the beam is the least-squares one. That is the generalised likelihood ratio
    test for a known signal in Gaussian interference of unknown covariance (Kelly, IEEE Trans. AES,
    1986), and without a preamble the score is Beta(M, 32 − M). Without, it is the mean of each
    antenna's share, which is near Beta(M, 31·M) in white noise. An interferer would break that, so
    the score is 0 unless the preamble also fills most of the matched beam.
    """
    index, increment, inverted, _ = peak
    times, first = np.arange(len(preamble)), math.floor(index + 0.5)
    wave = (preamble if inverted else preamble.conj()) * np.exp(-1j * increment * times)
    rows = _whitened(filtered[:, first + 2 * times] * wave, decorrelate)
    matches = rows @ np.exp(-1j * _STEP * np.outer(times, np.arange(-_STEPS, _STEPS + 1)))
    powers = np.sum(np.abs(matches) ** 2, axis=0)
    top = 1 + int(powers[1:-1].argmax())
    beam = matches[:, top].conj() @ rows
    score = powers[top] ** 2 / (len(preamble) * (np.vdot(beam, beam).real + 1e-30))
    if not decorrelate:
        score = powers[top] / rows.size * (score > _LEAST_BEAM_SHARE)
    increment += _STEP * (top - _STEPS + _vertex(powers[top - 1 : top + 2], 1))
    return index, increment, inverted, float(score)


def _whitened(rows: np.ndarray, decorrelate: bool) -> np.ndarray:
    """Rows of energy 1; orthogonal too, by Gram-Schmidt, if asked. Rounding errors stay small."""
    white = rows.astype(complex)
    for place, row in enumerate(white):
        before = np.vdot(row, row).real
        for unit in white[: place * decorrelate]:
            row -= np.vdot(unit, row) * unit
        row /= math.sqrt(np.vdot(row, row).real + 1e-6 * before + 1e-36)
    return white


def _vertex(heights: np.ndarray, limit: float) -> float:
    """How far from the middle of three heights their parabola peaks."""
    before, here, after = heights.tolist()
    return min(max((after - before) / max(2 * (2 * here - before - after), 1e-30), -limit), limit)
