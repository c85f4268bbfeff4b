"""A radio path for the link's tests. It shares no code with the product's channel."""

import numpy as np
from gnuradio import mlnc
from scipy import signal
from support import gaussian

LEVELS = mlnc.design_constellation(2, 6, 5, level_bits=2)
FOUR_BITS = mlnc.design_constellation(2, 4, 10)
POWER = 0.175**2
RMS = POWER**0.5
BENCH = mlnc.Constellation.load("bench-6")


def payloads(rng, count, size=48):
    return [rng.bytes(size) for _ in range(count)]


def bursts(sent, constellation=LEVELS, sps=4, fec="none"):
    transmitter = mlnc.Transmitter(constellation, sps, fec)
    return [transmitter.burst(payload) for payload in sent]


def resampled(samples, delay=0.0, ppm=0.0):
    """By Fourier interpolation to 32 times the rate, then straight lines."""
    padded = np.pad(samples, 64)
    dense = signal.resample(padded, 32 * len(padded))
    places = (np.arange(len(samples) + int(delay) + 16) - delay) / (1 + ppm / 1e6) + 64
    return np.interp(32 * places, np.arange(len(dense)), dense, 0, 0)


def train(rng, count=60, size=48, constellation=BENCH, fec="none"):
    sent = payloads(rng, count, size)
    return sent, np.pad(np.concatenate(bursts(sent, constellation, 4, fec)), (50, 200))


def over_the_air(rng, samples, antennas, snr_db, sps=4, offset=0.0):
    """Equal gains and a phase for each antenna. `samples` is one row, or one an antenna."""
    samples = np.atleast_2d(samples)
    turn = np.exp(2j * np.pi * offset / sps * np.arange(samples.shape[1]))
    heard = np.exp(2j * np.pi * rng.random((antennas, 1))) * samples * turn
    noise = gaussian(rng, *heard.shape) * (POWER * sps * 10 ** (-snr_db / 10)) ** 0.5
    return (heard + noise).astype(np.complex64)


def receive(samples, constellation=LEVELS, sps=4, **options):
    receiver = mlnc.Receiver(constellation, len(samples), sps, **options)
    return receiver.process(samples) + receiver.finish(), receiver.counters


def delivered(frames):
    return [frame.payload for frame in frames if frame.payload is not None]
