"""A least-squares space-time equaliser that learns from a frame's 92 training symbols."""

import numpy as np

from .least_squares import delayed_rows, explained_energies, gram_factor, regress

_COUNT = 92
# Echoes are fitted from this many symbols early to this many late, where no payload reaches.
_EARLY, _LATE = 4, 9
# The degrees of freedom that their fit leaves.
ECHO_FREEDOM = _COUNT - _EARLY - (_EARLY + 1 + _LATE)


def equalise_frames(
    beams: np.ndarray,
    firsts: np.ndarray,
    step: int,
    length: int,
    dc_increments: np.ndarray,
    trainings: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outputs (frames, length), their mean square errors, and the beams' `echo_energies`.

    Args:
        beams: (frames, beams, n), with `step` values a symbol.
        firsts: each tap's first value, the one with no delay first.
        dc_increments: (frames,) how the receiver's DC offset turns, in radians per symbol.
    """
    results, times = [], np.arange(length)
    for streams, dc_increment, training in zip(beams, dc_increments, trainings, strict=True):
        # The first two rows stand for a DC offset at the receiver, and for the sender's carrier.
        rows = delayed_rows(streams, firsts, step, length, 2)
        rows[0], rows[1] = np.exp(1j * dc_increment * times), 1
        factor = gram_factor(rows, _COUNT)
        output, error = regress(rows, factor, training)
        early, late = (output[:_COUNT] * training.conj()).reshape(2, -1).sum(axis=1)
        increment = np.angle(late * early.conj()) / (_COUNT // 2)
        # No filter can follow what is left of the CFO, so the target and the carrier must.
        carrier, leaks = np.exp(1j * increment * times), _has_leakage(rows[2, :_COUNT], training)
        target = training * carrier[:_COUNT]
        if leaks:
            rows[1] = carrier
            factor = gram_factor(rows, _COUNT)
        if leaks or (increment * _COUNT) ** 2 / 12 > error / 10:
            output, error = regress(rows, factor, target)
        energies = echo_energies(streams[:, firsts[0] :: step], target)
        results.append((output.astype(np.complex64), error, energies))
    outputs, errors, all_energies = map(np.array, zip(*results, strict=True))
    return outputs, errors, all_energies


def echo_energies(streams: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(streams, 2): the energy that delayed copies of the training explain, and the rest."""
    padded, columns = np.append(np.zeros(_LATE), training)[None], _COUNT - _EARLY
    echoes = delayed_rows(padded, np.arange(_EARLY + 1 + _LATE), 1, columns, 0)
    return explained_energies(echoes, streams[:, :columns].astype(complex))


def _has_leakage(heard: np.ndarray, training: np.ndarray) -> bool:
    """Whether the training leaves a constant in a beam. Noise passes once in e⁶ = 400 frames."""
    rest = heard - np.vdot(training, heard) / _COUNT * training
    return abs(rest.sum()) ** 2 > 6 * np.vdot(rest, rest).real
