"""What a transmitter's and a receiver's analogue parts and converters do to samples."""

import math

import numpy as np

from ..mixer import phasors
from .impairments import Impairments

# A solid-state amplifier's knee, in Rapp's model (ESA SP-332, 1991).
_RAPP_SMOOTHNESS = 2


def transmitted(samples: np.ndarray, rms: float, faults: Impairments) -> np.ndarray:
    """Samples (n,) with that RMS value, after the modulator's leakage and the amplifier."""
    if faults.leakage_db is not None:
        samples = samples + (samples != 0) * np.float32(rms * 10 ** (faults.leakage_db / 20))
    if faults.backoff_db is not None:
        drive = np.abs(samples) / np.float32(rms * 10 ** (faults.backoff_db / 20))
        samples = samples / (1 + drive ** (2 * _RAPP_SMOOTHNESS)) ** (0.5 / _RAPP_SMOOTHNESS)
    return samples


class Receivers:
    """Each antenna's IQ mixer, converter and way to the host."""

    def __init__(self, antennas: int, lag: int, rng: np.random.Generator) -> None:
        self._image_phases = phasors(rng.random(antennas))
        self._lags = np.rint(np.linspace(0, lag, antennas)).astype(int).tolist()
        self._held = np.zeros((max(self._lags), antennas), np.complex64)

    def process(self, received: np.ndarray, rms: float, faults: Impairments) -> np.ndarray:
        """(n, antennas) in and out, where `rms` is the signal's. The input is changed."""
        if faults.iq_image_db is not None:
            received += received.conj() * (self._image_phases * 10 ** (faults.iq_image_db / 20))
        parts = received.view(np.float32)
        clipped = parts[:, : 2 * int(faults.saturated)]
        np.clip(clipped, -rms / math.sqrt(2), rms / math.sqrt(2), out=clipped)
        if faults.adc_bits:
            levels = 2 ** (int(faults.adc_bits) - 1)
            step = rms * 10 ** (faults.adc_headroom_db / 20) / levels
            parts[...] = np.rint(parts / step).clip(-levels, levels - 1) * step
        if faults.inverted:
            received[:, -int(faults.inverted) :].imag *= -1
        return self._delayed(received) if len(self._held) else received

    def _delayed(self, received: np.ndarray) -> np.ndarray:
        count, most = len(received), len(self._held)
        joined = np.vstack([self._held, received])
        self._held = joined[count:]
        for antenna, lag in enumerate(self._lags):
            received[:, antenna] = joined[most - lag : most - lag + count, antenna]
        return received
