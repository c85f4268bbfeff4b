"""One radio's samples, and resampling them to the array's time and carrier."""

import bisect
import functools
import math
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.special import i0

from .. import pulse
from ..alignment.history import History
from .clock import DeviceClock
from .scout import Scout
from .sightings import Ballot, Sightings

# In symbol rates: the band that is kept, which has room for a carrier that is 50% off.
_PASSBAND = 1.2
# Kaiser's window for 55 dB, and its length times the transition's width.
_KAISER, _KAISER_LENGTH = 5.1, 3.3
# A device's DC offset is the mean of about this many symbols, which leaves −42 dB of the signal.
_DC_SYMBOLS = 1 << 14


class Stretch(NamedTuple):
    """How the samples from the array's `time` on were made; see `DeviceClock`."""

    time: float
    place: float
    rate: float
    carrier: float


@functools.lru_cache(maxsize=16)
def interpolator(sps: float, array_sps: float) -> pulse.Bank:
    """A windowed sinc that passes the signal, and stops its images and what would alias on it."""
    lower = min(sps, array_sps)
    half_width = _KAISER_LENGTH * sps / (lower - 2 * min(_PASSBAND, 0.43 * lower)) / 2
    half_width = 4 * math.ceil(half_width / 4 - 0.1)

    def response(samples: np.ndarray) -> np.ndarray:
        window = i0(_KAISER * np.sqrt(np.maximum(1 - (samples / half_width) ** 2, 0))) / i0(_KAISER)
        return lower / sps * np.sinc(lower / sps * samples) * window

    return pulse.Bank(response, half_width, 1 << max(0, math.ceil(math.log2(512 / sps))))


@functools.cache
def _ones(bits: int) -> np.ndarray:
    """A product with these is several times faster than a sum."""
    return np.ones(1 << bits, np.complex64)


class Device:
    """Args:
        centre: where the signal lies, in cycles per sample.
        ppm: see `DeviceClock`.

    Attributes:
        visible: the samples that may be read, which grow in steps that no cut of the stream moves.
        clock: None until it is locked.
        scout: there while it is not locked, or has stopped hearing the array's frames.
        given: the place, in its nominal symbols, up to which the array has had its samples.
        hearing: the recent share of the array's frames that it has in the right place.
        is_waited_for: False once it has ended, or has fallen too far behind.
    """

    def __init__(
        self, antennas: int, sps: float, centre: float, ppm: float | None, kernels: ModuleType
    ) -> None:
        self.ppm = ppm
        self.antennas, self.sps, self.centre = antennas, sps, centre
        self.history, self.visible = History(antennas, kernels), 0
        self.frames_seen = self.jumps = 0
        self._dc, self._dc_symbols, self._phase = np.zeros((1, antennas), np.complex64), 0.0, 0.0
        self.restart()

    def restart(self) -> None:
        self.clock: DeviceClock | None = None
        self.scout: Scout | None = None
        self.sightings, self.ballot = Sightings(), Ballot()
        self.stretches: list[Stretch] = []
        self.given, self.hearing = self.history.end / self.sps, 1.0
        self.is_waited_for, self.has_ended = True, False
        self.history.forget(self.history.end)

    def backlog(self, time: float) -> float:
        """The symbols that it holds past the array's `time`."""
        assert self.clock
        return self.visible / self.sps - self.clock.place_at(time)

    def stretch_at(self, time: float) -> Stretch | None:
        place = bisect.bisect(self.stretches, time, key=lambda each: each.time)
        return self.stretches[place - 1] if place else None

    def resample(self, time: float, array_sps: float, output: np.ndarray) -> bool:
        """Fill (antennas, n) from the array's `time` on. Returns whether it had any samples.

        No sample is given twice, and what has not come is zero.
        """
        clock, sps, count = self.clock, self.sps, output.shape[1]
        if not clock:
            output[:] = 0
            return False
        place, step = clock.place_at(time) * sps, clock.rate * sps / array_sps
        self.stretches.append(Stretch(time, place / sps, clock.rate, clock.carrier))
        # An update may move the clock back by a fraction of a symbol.
        first = max(0, math.ceil(((self.given - 1) * sps - place) / step))
        end = min(count, math.floor((self.visible - place) / step))
        output[:, :first] = output[:, max(end, 0) :] = 0
        if first >= end:
            return False
        bank, start = interpolator(sps, array_sps), place + first * step
        last = min(place + end * step + bank.length, self.visible)
        window = self.history.window(start - bank.length, last)
        self._follow_dc(window.samples)
        carrier = 2 * math.pi * self.centre + clock.carrier / sps
        starts = np.full(self.antennas, start - window.first - bank.centre)
        # The kernel's oscillator starts at the window, and ours runs on from the last stretch.
        phase, target = carrier * (start - window.first) - self._phase, output[:, first:end]
        window.kernels.filter_into(
            window.samples, bank.taps, starts, step, carrier, np.zeros(1), self._dc, phase, target
        )
        if clock.is_mirrored:
            np.conjugate(output, out=output)
        self._phase = (self._phase + carrier * step * (end - first)) % (2 * math.pi)
        self.given = (place + end * step) / sps
        return True

    def _follow_dc(self, samples: np.ndarray) -> None:
        """Each device's would become a tone at a frequency of its own."""
        if symbols := samples.shape[1] / self.sps:
            self._dc_symbols = min(self._dc_symbols + symbols, max(_DC_SYMBOLS, symbols))
            mean = (
                samples
                @ _ones(samples.shape[1].bit_length())[: samples.shape[1]]
                / samples.shape[1]
            )
            self._dc += (mean - self._dc) * np.float32(symbols / self._dc_symbols)
