"""Radios that share no clock: each one's crystal sets its sample rate and its carrier."""

import math

import numpy as np

from .. import kernels
from ..link.pulse import NO_TONES
from ..mixer import phasors
from .impairments import Impairments
from .resampler import interpolator

# A crystal's error holds for this many samples. Over them, a drift moves the phase by 1e-4 radian.
_STEP = 2048


class Crystals:
    """A device with the error e takes sample n at n·(1 − e) − its start, and its LO is high by e.

    The errors and the starts run evenly from the first device to the last. Drifts alternate.
    """

    def __init__(self, sps: float, faults: Impairments) -> None:
        assert faults.devices
        if sps < 1.6:
            raise ValueError("devices need shaped samples; give sps")
        counts, self._bank, self._kernels = faults.devices, interpolator(sps), kernels.select()
        self._ends = np.cumsum([0, *counts]).tolist()
        self._errors = 1e-6 * faults.device_ppm * np.linspace(-1, 1, len(counts))
        self._drifts = 1e-12 * faults.device_drift / sps * (-1) ** np.arange(len(counts))
        self._starts = np.linspace(0, faults.device_start * sps, len(counts))
        self._cycles = faults.carrier_ratio / sps
        self._held = np.zeros((self._ends[-1], 0), np.complex64)
        self._first = self._end = self._made = self._origin = 0

    @property
    def delay(self) -> int:
        """Samples that have gone in, and have not come out of every device."""
        return math.ceil(self._end - self._times(self._made).min()) + self._bank.length

    def process(self, signal: np.ndarray) -> np.ndarray:
        """(n, antennas) in; (about n, antennas) out."""
        self._append(signal.T)
        parts = [np.zeros((len(self._held), 0), np.complex64)]
        while True:
            corner = self._made - self._made % _STEP
            start, end = self._times(corner), self._times(corner + _STEP)
            steps = (end - start) / _STEP
            whole = math.floor(((self._end - self._bank.length // 2 - 1 - start) / steps).min())
            stop = min(whole, _STEP)
            if (count := corner + stop - self._made) <= 0:
                break
            places = start + (self._made - corner) * steps
            parts.append(
                np.vstack([self._device(n, places[n], steps[n], count) for n in range(len(places))])
            )
            self._made += count
        self._first = max(
            self._first, math.floor(self._times(self._made).min()) - self._bank.length
        )
        return np.hstack(parts).T

    def _times(self, sample: int) -> np.ndarray:
        return sample * (1 - self._errors - self._drifts * sample / 2) - self._starts

    def _device(self, number: int, place: float, step: float, count: int) -> np.ndarray:
        rows = self._held[self._ends[number] : self._ends[number + 1], : self._end - self._origin]
        starts = np.full(len(rows), place - self._origin - self._bank.centre)
        made = self._kernels.filter_at(rows, self._bank.taps, starts, step, count, 0.0, *NO_TONES)
        gained = self._made - place - self._starts[number] + (1 - step) * np.arange(count)
        return made * phasors(-self._cycles * gained)

    def _append(self, rows: np.ndarray) -> None:
        """The buffer doubles, so that a late start costs no time in each call."""
        count = rows.shape[1]
        if self._end + count - self._origin > self._held.shape[1]:
            kept = self._held[:, self._first - self._origin : self._end - self._origin]
            self._held = np.pad(kept, [(0, 0), (0, kept.shape[1] + 2 * count)])
            self._origin = self._first
        self._held[:, self._end - self._origin :][:, :count] = rows
        self._end += count
