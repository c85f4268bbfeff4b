"""Free-running radios, simulated with none of the product's channel code."""

import numpy as np
from gnuradio import mlnc
from scipy import signal
from support import gaussian

# Cycles of the carrier in one sample: 915 MHz at 1 MS/s.
CARRIER = 915


def transmission(rng, constellation, count, lead=0):
    """The payloads, and their frames back to back at power 1."""
    transmitter, sent = mlnc.Transmitter(constellation), [rng.bytes(48) for _ in range(count)]
    samples = np.concatenate([np.zeros(lead), *map(transmitter.burst, sent), np.zeros(2000)])
    return sent, samples / transmitter.power**0.5


def sampled(fine, start, ppm, count, drift_ppm=0, step=1):
    """What a radio with this crystal takes of a signal (…, n) at 8 times the nominal rate.

    Its sample n is at the nominal sample start + n·step/(1 + ppm), and its LO is high by as much.
    """
    fast = 1e-6 * (ppm + drift_ppm * np.arange(count) / count)
    times = start + step * (np.cumsum(1 / (1 + fast)) - 1 / (1 + fast[0]))
    whole, part = np.divmod(8 * times, 1)
    rows = np.pad(fine, [(0, 0), (0, 2)]).take(
        np.minimum(np.add(whole, [[0], [1]]), fine.shape[1]).astype(int), axis=1
    )
    turns = CARRIER * step * np.cumsum(fast)
    return (rows[:, 0] * (1 - part) + rows[:, 1] * part) * np.exp(-2j * np.pi * turns)


def heard_by(rng, sent, devices, snr_db, starts, ppms, count=None, drift_ppm=0, steps=None):
    """Each device's (antennas, n), for a signal of power 1 at 4 samples per symbol."""
    fine, parts = (
        signal.resample_poly(sent.astype(np.complex64), 8, 1, window=("kaiser", 9))[None],
        [],
    )
    for number, (antennas, start, ppm) in enumerate(zip(devices, starts, ppms, strict=True)):
        step = steps[number] if steps else 1
        length = int((count or len(sent) - start) / step)
        own = sampled(fine, start, ppm, length, drift_ppm * (-1) ** number, step)
        gains = np.exp(2j * np.pi * rng.random((antennas, 1)))
        noise = gaussian(rng, antennas, length) * (4 / step * 10 ** (-snr_db / 10)) ** 0.5
        parts.append((0.05 * (gains * own + noise)).astype(np.complex64))
    return parts
