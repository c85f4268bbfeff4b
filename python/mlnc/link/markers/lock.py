"""One sender's timing, carrier and levels, held from its markers and from the data between them.

No antenna's phase is estimated, so a channel that moves does no harm.
"""

import math

import numpy as np

from .. import pulse
from ..conditioning.conditioner import LIMITING
from ..conditioning.interference import Interference
from ..conditioning.window import Window
from ..decoding import Decoded
from ..devices.clock import DeviceClock, Reading
from ..header import TRAINING_SYMBOLS, training_symbols
from ..jobs import TAIL_SYMBOLS, FrameSpec
from ..synchronisation.carrier import block_increments
from ..synchronisation.sync import TIMING_ANCHOR, Sync, matched
from .dc import RunningDc

# Markers that may be absent in a row before the lock is given up.
MOST_MISSED = 3
# Symbols between two measurements on the data: at first, and at the most.
_FIRST_STEP, _LONGEST_STEP = 128, 2048
# Timing and carrier move so slowly that, with the markers, they need one only this often.
_LONGEST_UNFOLLOWED = 16384
# A deviation of the timing, in symbols, that costs 0.1 dB at an SNR of 15 dB.
_SURE = 0.03
# Symbols that a measurement is made on.
MEASURED_SYMBOLS = 256
# A marker is there if its steps correlate by this many deviations of what any other signal gives.
_PRESENT = 4.5
# Variances that distortion, skew and Doppler leave at any SNR: in symbols², and radians² a symbol².
_TIMING_FLOOR, _CARRIER_FLOOR = 1e-4, 1e-4
# The Oerder and Meyr estimate's variance for one symbol, as measured with our pulse: from the
# signal alone, from signal times noise, and from noise alone.
_SELF_NOISE, _CROSS_NOISE, _PURE_NOISE = 0.05, 0.7, 0.7
# Wrong decisions hide a part of the carrier's error, so they count for less than a marker.
_DECISION_PENALTY = 16
# The levels are means over about this many symbols.
_NOISE_MEMORY, _SIGNAL_MEMORY = 1000, 8000
_THIRD_TURNS = np.exp(2j * np.pi * np.arange(3) / 3)


class Lock:
    """Times are the sender's symbols, from the first symbol of the marker that it was made from.

    Attributes:
        scales: (antennas, 1). They give each antenna the noise power 1, or 0 if it adds nothing.
        antennas, snr: how many are then left, and their mean Es/N0.
        missed: the latest markers that were absent.
        step: the symbols until the next measurement on the data.
    """

    def __init__(self, spec: FrameSpec, marker: Decoded) -> None:
        self.spec, self.sps, self._inverted = spec, marker.sync.sps, marker.sync.inverted
        self.dc = RunningDc()
        self._skews = np.zeros(len(marker.heard))
        self._noise, self._signal = np.zeros((2, len(marker.heard)))
        self._noise_count = self._signal_count = 0.0
        self.missed, self.step, self._number = 0, _FIRST_STEP, spec.header.sequence
        self._follow_at = 0.0
        self._clock: DeviceClock = DeviceClock(self._reading(0, marker.sync, marker.heard), False)

    def place_of(self, time: float) -> float:
        """In samples."""
        return self._clock.place_at(time) * self.sps

    def time_of(self, place: float) -> float:
        return self._clock.time + (place / self.sps - self._clock.place) / self._clock.rate

    def end_of(self, time: float) -> int:
        """The end of the samples that hold the symbols before this time."""
        return math.ceil(self.place_of(time - 1 + TAIL_SYMBOLS))

    def is_unsure(self, time: float) -> bool:
        return self._clock.variance_at(time) > _SURE**2

    def is_due(self, time: float) -> bool:
        """Whether to `follow` the data that end at this time."""
        return time >= self._follow_at or self.missed > 0 or self.is_unsure(time)

    def is_absent(self, snr: float) -> bool:
        """Whether a mean Es/N0 is far below the sender's, and below what could be decoded."""
        return not snr > min(0.3 * self.snr, max(0.003 * self.snr, 0.5))

    def whitened(self, symbols: np.ndarray) -> np.ndarray:
        """(…, antennas, n) times `scales`, which is far quicker on the real parts."""
        return (symbols.view(np.float32) * self.scales).view(np.complex64)

    def sync(self, time: float, known: Interference) -> Sync:
        """For symbols from this time on."""
        offset = self._clock.rate - 1
        arrival = self.place_of(time) + offset * TIMING_ANCHOR * self.sps
        cfo = self._clock.carrier / self.sps
        return Sync(
            arrival,
            arrival + self._skews,
            self.sps,
            cfo,
            self._inverted,
            self.dc.within(known),
            offset,
        )

    def takes(self, spec: FrameSpec, marker: Decoded, time: float) -> bool:
        """Whether a marker that has been decoded is the one expected at this time."""
        sync, clock = marker.sync, self._clock
        is_alike = spec.search is self.spec.search and sync.inverted == self._inverted
        is_near = abs(sync.arrival - self.place_of(time)) < 0.25 * self.sps
        if not (is_alike and is_near and abs(sync.cfo * self.sps - clock.carrier) < 0.25):
            return False
        self.spec, self.missed, self._number = spec, 0, spec.header.sequence
        clock.update(self._reading(time, sync, marker.heard))
        return True

    def expect_marker(self, window: Window, time: float, known: Interference) -> None:
        """For one that has not been decoded. Its training is known from the last one's."""
        self._number += 1
        training = training_symbols(self.spec.header._replace(sequence=self._number))
        sync = self.sync(time, known)
        symbols = matched(window, sync, TRAINING_SYMBOLS)
        steps = window.kernels.summed_steps(symbols, known.floors, LIMITING).astype(complex)
        steps *= training[:-1] * training[1:].conj()
        self.missed += 1
        if steps.sum().real > _PRESENT * math.sqrt(np.vdot(steps, steps).real / 2 + 1e-300):
            self.spec, self.missed = self.spec._replace(training=training), 0
            self._clock.update(self._reading(time, sync, symbols))

    def follow(
        self, window: Window, time: float, count: int, known: Interference, turn: complex = 0
    ) -> None:
        """From `count` symbols of data at this time.

        The timing is Oerder and Meyr's (IEEE Trans. Commun., 1988), from the power at three
        instants in each symbol.

        Args:
            turn: what `turn_in` gives for them, if they have been decided.
        """
        thirds = matched(window, self.sync(time, known), 3 * count, 1 / 3)
        parts = self.whitened(thirds).view(np.float32)
        line = np.einsum("mn,mn->n", parts, parts).reshape(-1, 3, 2).sum(axis=(0, 2), dtype=float)
        if self.is_absent(line.sum() / (3 * count * self.antennas) - 1):
            return
        line, summed = complex(line @ _THIRD_TURNS), self.antennas * self.snr
        least = 3 * pulse.ROLL_OFF / 16 * count * summed
        late = math.atan2(line.imag, max(line.real, least)) / (2 * math.pi)
        variance = (_SELF_NOISE + (_CROSS_NOISE + _PURE_NOISE / self.snr) / summed) / count
        increment = math.atan2(turn.imag, turn.real) * (-1 if self._inverted else 1)
        spread = _DECISION_PENALTY * (_CARRIER_FLOOR + (1 + 1 / self.snr) / (summed * count))
        clock, middle = self._clock, time + count / 2
        if math.isfinite(late + increment):
            place, carrier = clock.place_at(middle) + late, clock.carrier + increment
            spread = spread if turn else 1e6
            clock.update(Reading(middle, place, carrier, variance + _TIMING_FLOOR, spread))
        self.step = min(_LONGEST_STEP, max(self.step, int(middle) // 4))
        self._follow_at = time + min(middle / 8, _LONGEST_UNFOLLOWED)

    def learn_levels(self, symbols: np.ndarray, blocks: np.ndarray) -> None:
        """From the symbols (antennas, n·K) received for blocks (n, K) that are sure."""
        count, block_len = blocks.shape
        present = (
            np.count_nonzero(symbols.any(axis=0))
            if self.spec.search.constellation.rule
            else blocks.size
        )
        energies = np.einsum("nk,nk->n", blocks, blocks.conj()).real
        directions = (blocks.conj() / np.sqrt(energies + 1e-30)[:, None]).astype(np.complex64)
        along = (symbols * directions.ravel()).reshape(-1, block_len) @ np.ones(block_len, "F")
        along, total = (
            np.square(each.view(np.float32).reshape(len(symbols), -1), dtype=float).sum(axis=1)
            for each in (along, symbols)
        )
        freedom = max(present - count, 0)
        noise = (total - along) / freedom if freedom else self._noise
        self._learn(
            noise, freedom, (along - count * noise) / (energies.sum() + 1e-30), max(present, 1)
        )

    def _reading(self, time: float, sync: Sync, symbols: np.ndarray) -> Reading:
        """From a marker's training, as `sync` has picked it out."""
        kernels, training = self.spec.search.kernels, self.spec.training
        snrs, noises = kernels.training_weights(symbols, training)[4:]
        signal = snrs * noises * self.spec.payload_power
        self._learn(noises, TRAINING_SYMBOLS / 1.5, signal, TRAINING_SYMBOLS)
        offsets, increment = kernels.training_offsets(symbols, training, pulse.SLOPE_TAPS)
        if rule := self.spec.search.constellation.rule:
            white = self.whitened(symbols)
            increment = block_increments(white[None], training[None], rule.block_len).item()
        sync = sync.corrected(offsets, increment)
        self._skews += (sync.timing - sync.arrival - self._skews) * (0.25 if time else 1)
        # Products of neighbours have this SNR, over the training and the antennas.
        snrs = np.maximum(snrs, 0)
        snr = TRAINING_SYMBOLS * float(snrs @ (snrs / (1 + 2 * snrs))) + 1e-3
        variances = 0.3 / snr + _TIMING_FLOOR, 0.5 / snr + _CARRIER_FLOOR
        if rule:
            # Its lags are longer by this factor.
            variances = variances[0], variances[1] / (rule.block_len / 2) ** 2
        place = sync.arrival / self.sps + TIMING_ANCHOR
        return Reading(time + TIMING_ANCHOR, place, sync.cfo * self.sps, *variances)

    def _learn(self, noise: np.ndarray, freedom: float, signal: np.ndarray, count: int) -> None:
        if not math.isfinite(noise.sum() + signal.sum()):
            return
        # A change of the radio's gain is far larger than an estimate's scatter.
        has_jumped = freedom > 40 and ((noise > 3 * self._noise) | (self._noise > 3 * noise)).any()
        self._noise_count = min(self._noise_count * (not has_jumped), _NOISE_MEMORY) + freedom
        self._noise += (noise - self._noise) * (freedom / self._noise_count)
        live = self._noise > 1e-50
        noise = _shrunk(self._noise, live, self._noise_count)
        weights = live / noise
        snr = max(float(signal @ weights), 1e-3)
        # A strong signal's power is known at once, and it may move.
        memory = _SIGNAL_MEMORY * min(1, 1 / snr) * (not has_jumped)
        self._signal_count = min(self._signal_count, memory) + count
        self._signal += (signal - self._signal) * (count / self._signal_count)
        self.scales = np.sqrt(weights).astype(np.float32)[:, None]
        self.antennas = max(1, np.count_nonzero(live))
        self.snr = max(float(self._signal @ weights) / self.antennas, 1e-3)


def _shrunk(noise: np.ndarray, live: np.ndarray, freedom: float) -> np.ndarray:
    """Estimates that differ by little more than chance lean to their mean, as James and Stein's."""
    mean = float(noise @ live) / max(np.count_nonzero(live), 1) + 1e-60
    apart = (noise / mean - 1) * live
    kept = max(0.0, 1 - 2 * (len(noise) - 1) / freedom / (float(apart @ apart) + 1e-30))
    # Of radios whose gains differ, a weak one must not lean to a strong one's noise.
    return mean * (1 + apart * (kept if np.abs(apart).max() < 0.7 else 1)) + 1e-60


def turn_in(symbols: np.ndarray, blocks: np.ndarray) -> complex:
    """Its angle is the phase increment inside the blocks (n, K), from (antennas, n·K) received."""
    steps = np.append((symbols[:, 1:] * symbols[:, :-1].conj()).sum(axis=0), 0).reshape(
        blocks.shape
    )
    return complex(np.vdot(blocks[:, 1:] * blocks[:, :-1].conj(), steps[:, :-1]))
