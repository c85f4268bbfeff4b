"""The channel from one transmit antenna to many."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..files import AnyPath
from ..link.transmitter import CREST_FACTOR, PEAK
from ..mixer import phasors
from ..parts import ChannelDraw
from . import front_ends
from .channel_files import given_channels
from .crystals import Crystals
from .fading import Fading, complex_normal
from .impairments import LIVE, Impairments
from .interferers import Interferers
from .propagation import Propagation

_TAIL_SAMPLES = 1 << 13


class ArrayChannel:
    """Y = √g·(h·sᵀ + N), seeded. The output does not depend on how the input is cut into calls.

    Args:
        antennas: M, 1 to 4,096.
        snr_db: Es/N0 at each antenna: 1/(K·σ²).
        block_len: K, the symbols in a block.
        fading: "rayleigh" draws h ~ CN(0, I); "steady" draws only its direction, with ‖h‖² = M.
        seed: the same seed gives the same fading and noise.
        gain: g, the receiver's power gain. It scales signal and noise alike.
        coherence_blocks: blocks for which each h holds; 0 until `next_fade`. The default is 1 for
            symbols, and 0 for shaped samples.
        channels: a file or an array (snapshots, antennas) of channel vectors to replay in a loop,
            scaled to mean power 1. Or a function (rng, count, antennas) that draws
            them. Either replaces `fading`.
        sps: samples per symbol: 1 after the modulator, or the packet transmitter's.
        signal_power: the input's mean power, which the SNR refers to. The default is the
            modulator's if `sps` is 1, and otherwise the packet transmitter's.
        impairments: the fields of `Impairments`.
    """

    def __init__(
        self,
        antennas: int,
        snr_db: float,
        block_len: int = 2,
        fading: str | Fading = "rayleigh",
        seed: int = 0,
        *,
        gain: float = 1.0,
        coherence_blocks: int | None = None,
        channels: AnyPath | ArrayLike | ChannelDraw | None = None,
        sps: float = 1,
        signal_power: float | None = None,
        **impairments: Any,
    ) -> None:
        self.antennas = antennas = checks.antennas(antennas)
        block_len = checks.integer("block_len", block_len, 1, checks.MAX_RULE_BLOCK_LEN)
        self._sps = sps = checks.number("sps", sps, 1, 256)
        if signal_power is None:
            signal_power = 1 / block_len if sps == 1 else (PEAK / CREST_FACTOR) ** 2
        self._signal_power = checks.power("signal_power", signal_power)
        self._faults = faults = Impairments.of(impairments).for_antennas(antennas)
        fading_rng, self._noise_rng, self._walk_rng, self._phase_rng, *rngs = (
            np.random.default_rng([checks.seed(seed), stream]) for stream in range(6)
        )
        blocks = int(sps == 1) if coherence_blocks is None else coherence_blocks
        hold = round(sps * block_len * checks.integer("coherence_blocks", blocks, 0, 2**40))
        if not isinstance(fading, Fading):
            vectors = given_channels(channels, antennas, faults.normalise)
            model = Fading.of(antennas, fading, vectors, faults.correlation, faults.rician_db)
            fading = dataclasses.replace(model, is_replayed=True)
        self._propagation = Propagation(fading, sps, hold, fading_rng, faults)
        self._receivers = front_ends.Receivers(antennas, int(faults.lag), rngs[0])
        self._interferers = Interferers(antennas, sps, faults, rngs[1])
        self._crystals = None if faults.devices is None else Crystals(sps, faults)
        self._rank = np.linspace(0, 1, antennas)
        self._phases: dict[str, np.ndarray] = {}
        self._walk = np.zeros((1, antennas))
        self._carrier = self._tone_phase = 0.0
        self._snr_db, self._gain = snr_db, gain
        self._set_levels()

    def set_snr_db(self, snr_db: float) -> None:
        self._snr_db = checks.number("snr_db", snr_db, -100, 200)
        self._set_levels()

    def set_gain(self, gain: float) -> None:
        self._gain = checks.power("gain", gain)
        self._set_levels()

    def set_carrier_offset(self, carrier_offset: float) -> None:
        self.set_impairment("carrier_offset", carrier_offset)

    def set_impairment(self, name: str, value: float | None) -> None:
        """Change one of `impairments.LIVE`, from the next sample on."""
        change: dict[str, Any] = {checks.choice("a live impairment", name, LIVE): value}
        faults = dataclasses.replace(self._faults, **change).for_antennas(self.antennas)
        self._propagation.follow(faults)
        self._faults = faults
        self._set_levels()

    def next_fade(self) -> None:
        """Replace the channel now, as between two frames."""
        self._propagation.next_fade()

    def next_scene(self) -> None:
        """As `next_fade`, and the interferers and the echo come from new directions too."""
        self.next_fade()
        self._interferers.move()
        self._phases.pop("echo_db", None)

    def tail(self) -> Iterator[np.ndarray]:
        """Pieces (antennas, n) of silence, which bring out what the devices still hold."""
        for _ in range(0, (self._crystals.delay if self._crystals else 0) + 1, _TAIL_SAMPLES):
            yield self.process(np.zeros(_TAIL_SAMPLES, np.complex64))
        yield self.process(np.zeros(_TAIL_SAMPLES, np.complex64))

    def place_of(self, input_place: int) -> int:
        """Where an input sample comes out."""
        return self._propagation.place_of(input_place)

    def process(self, samples: np.ndarray) -> np.ndarray:
        """(n,) complex in; (antennas, n) complex64 out, or about n if there is a shift in time."""
        return self.received(self.arriving(samples))

    def arriving(self, samples: np.ndarray) -> np.ndarray:
        """The first half of `process`: the signal at the antennas, (n, antennas)."""
        rms = math.sqrt(self._signal_power)
        with np.errstate(invalid="ignore", over="ignore"):
            sent = front_ends.transmitted(np.asarray(samples, np.complex64), rms, self._faults)
            return self._turned(self._propagation.process(sent, self._at_antennas("echo_db")))

    def received(self, signal: np.ndarray) -> np.ndarray:
        """The second half: with interference, noise and the receivers' faults, (antennas, n)."""
        faults, rms = self._faults, math.sqrt(self._signal_power)
        with np.errstate(invalid="ignore", over="ignore"):
            if faults.interferer_db is not None:
                level = np.float32(rms * 10 ** (faults.interferer_db / 20))
                signal = signal + level * self._interferers.take(len(signal), faults)
            signal = self._crystals.process(signal) if self._crystals else signal
            count, hearing = len(signal), self.antennas - int(faults.dead)
            received = complex_normal(self._noise_rng, count, self.antennas)
            received *= self._noise_scale
            received[:, :hearing] += signal[:, :hearing]
            if (dc := self._at_antennas("dc_db")) is not None:
                received += dc * rms
            if (tone := self._at_antennas("tone_db")) is not None:
                step = faults.tone_frequency / self._sps
                received += (
                    tone * rms * phasors(self._tone_phase + step * np.arange(count))[:, None]
                )
                self._tone_phase = (self._tone_phase + step * count) % 1
            received = self._receivers.process(received, rms, faults)
            received *= self._scale
        return received.T

    def _set_levels(self) -> None:
        faults, snr_db = self._faults, checks.number("snr_db", self._snr_db, -100, 200)
        noise_db = faults.noise_spread_db * self._rank - snr_db
        self._noise_scale = _amplitudes(self._signal_power * self._sps, noise_db)
        gain = checks.power("gain", self._gain)
        self._scale = _amplitudes(gain, -faults.gain_spread_db * self._rank)

    def _at_antennas(self, name: str) -> np.ndarray | None:
        """(antennas,) amplitudes for an impairment's level in dB, each with a phase of its own."""
        if (level_db := getattr(self._faults, name)) is None:
            return None
        if name not in self._phases:
            self._phases[name] = phasors(self._phase_rng.random(self.antennas))
        return self._phases[name] * 10 ** (level_db / 20)

    def _turned(self, signal: np.ndarray) -> np.ndarray:
        """(n, antennas), with the carrier frequency offset and the phase noise."""
        count, step = len(signal), self._faults.carrier_offset / self._sps
        if step:
            signal *= phasors(self._carrier + step * np.arange(count))[:, None]
            self._carrier = (self._carrier + step * count) % 1
        if self._faults.phase_noise and count:
            steps = self._walk_rng.standard_normal(signal.shape, np.float32)
            cycles = self._faults.phase_noise / (2 * math.pi * math.sqrt(self._sps))
            self._walk = self._walk[-1] + cycles * steps.cumsum(axis=0, dtype=float)
            signal *= phasors(self._walk)
        return signal


def _amplitudes(power: float, levels_db: np.ndarray) -> np.ndarray:
    return (math.sqrt(power) * 10 ** (levels_db / 20)).astype(np.float32)
