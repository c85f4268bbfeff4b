"""The channel from one transmit antenna to many."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..files import AnyPath
from ..link.transmitter import CREST_FACTOR, PEAK
from .fading import BlockFading, DopplerFading, complex_normal, measured_vectors, phasors
from .impairments import Impairments
from .resampler import Resampler


class Channel:
    """Y = √g·(h·sᵀ + N), seeded. The output does not depend on how the input is cut into calls.

    Args:
        antennas: M, 1 to 4,096.
        snr_db: the energy of a symbol over the noise density, at each antenna: 1/(K·σ²).
        block_len: K, the symbols in a block.
        fading: "rayleigh" draws h ~ CN(0, I); "steady" draws only its direction, with ‖h‖² = M.
        seed: the same seed gives the same fading and noise.
        gain: g, the receiver's power gain. It scales signal and noise alike.
        coherence_blocks: blocks for which each h holds; 0 until `next_fade`. The default is 1 for
            symbols, and 0 for shaped samples.
        channels: a .npy file or an array (snapshots, antennas) of channel vectors to replay in a
            loop, scaled to mean power 1. It replaces `fading`.
        sps: samples a symbol: 1 after the modulator, or the packet transmitter's.
        signal_power: the input's mean power, which the SNR refers to. The default is the
            modulator's if `sps` is 1, and otherwise the packet transmitter's.
        impairments: the fields of `Impairments`.
    """

    def __init__(
        self,
        antennas: int,
        snr_db: float,
        block_len: int = 2,
        fading: str = "rayleigh",
        seed: int = 0,
        *,
        gain: float = 1.0,
        coherence_blocks: int | None = None,
        channels: AnyPath | ArrayLike | None = None,
        sps: int = 1,
        signal_power: float | None = None,
        **impairments: Any,
    ) -> None:
        self.antennas = antennas = checks.antennas(antennas)
        block_len = checks.integer("block_len", block_len, 1, checks.MAX_BLOCK_LEN)
        self._sps = sps = checks.integer("sps", sps, 1, 256)
        if signal_power is None:
            signal_power = 1 / block_len if sps == 1 else (PEAK / CREST_FACTOR) ** 2
        self._signal_power = checks.power("signal_power", signal_power)
        self._faults = faults = Impairments.of(impairments)
        fading_rng, self._noise_rng, self._walk_rng, rng = (
            np.random.default_rng([checks.seed(seed), stream]) for stream in range(4)
        )
        blocks = int(sps == 1) if coherence_blocks is None else coherence_blocks
        hold = sps * block_len * checks.integer("coherence_blocks", blocks, 0, 2**40)
        measured = None if channels is None else measured_vectors(channels, antennas)
        self._fading: BlockFading | DopplerFading
        self._fading = BlockFading(antennas, fading, hold, fading_rng, measured)
        if faults.doppler and measured is not None:
            raise ValueError("doppler and channels are two kinds of fading; give only one")
        if faults.doppler:
            self._fading = DopplerFading(antennas, faults.doppler / sps, fading_rng)
        self._rank = np.linspace(0, 1, antennas)
        self._resampler = self._make_resampler() if faults.shift_in_time else None
        self._echo, self._dc, self._tone = (
            None if level is None else phasors(rng.random(antennas)) * 10 ** (level / 20)
            for level in (faults.echo_db, faults.dc_db, faults.tone_db)
        )
        self._hearing = antennas - checks.integer("dead", faults.dead, 0, antennas)
        self._clipping = checks.integer("saturated", faults.saturated, 0, antennas)
        self._walk = np.zeros((1, antennas))
        self._position, self._carrier = 0, 0.0
        self.set_snr_db(snr_db)
        self.set_gain(gain)
        self.set_carrier_offset(faults.carrier_offset)

    def set_snr_db(self, snr_db: float) -> None:
        levels_db = self._faults.noise_spread_db * self._rank
        levels_db = levels_db - checks.number("snr_db", snr_db, -100, 200)
        self._noise_scale = _amplitudes(self._signal_power * self._sps, levels_db)

    def set_gain(self, gain: float) -> None:
        levels_db = -self._faults.gain_spread_db * self._rank
        self._scale = _amplitudes(checks.power("gain", gain), levels_db)

    def set_carrier_offset(self, carrier_offset: float) -> None:
        self._turns_a_sample = Impairments(carrier_offset).carrier_offset / self._sps

    def next_fade(self) -> None:
        """Replace the channel vector now, as between two frames."""
        if isinstance(self._fading, BlockFading):
            self._fading.replace()

    def place_of(self, input_place: int) -> int:
        """Where an input sample comes out."""
        return self._resampler.place_of(input_place) if self._resampler else input_place

    def process(self, samples: np.ndarray) -> np.ndarray:
        """(n,) complex in; (antennas, n) complex64 out, or about n if there is a shift in time."""
        with np.errstate(invalid="ignore", over="ignore"):
            signal = self._arriving(np.asarray(samples, np.complex64))
            count = len(signal)
            received = complex_normal(self._noise_rng, count, self.antennas)
            received *= self._noise_scale
            received[:, : self._hearing] += signal[:, : self._hearing]
            rms = math.sqrt(self._signal_power)
            if self._dc is not None:
                received += self._dc * rms
            if self._tone is not None:
                places = self._position + np.arange(count)[:, None]
                received += (
                    self._tone * rms * phasors(places * self._faults.tone_frequency / self._sps)
                )
            parts = received[:, : self._clipping].view(np.float32)
            np.clip(parts, -rms / math.sqrt(2), rms / math.sqrt(2), out=parts)
            received *= self._scale
        self._position += count
        return received.T

    def _make_resampler(self) -> Resampler:
        faults = self._faults
        if self._sps == 1:
            raise ValueError("delay, clock_ppm, skew and echo need shaped samples; set sps")
        delays = faults.skew * (self._rank if faults.skew else np.zeros(1))
        if faults.echo_db is not None:
            delays = np.concatenate([delays, delays + faults.echo_delay])
        return Resampler(faults.delay + self._sps * delays, 1 + faults.clock_ppm / 1e6, self._sps)

    def _arriving(self, samples: np.ndarray) -> np.ndarray:
        """The signal at each antenna, (n, antennas)."""
        paths = self._resampler.process(samples).T if self._resampler else samples[:, None]
        count = len(paths)
        if self._echo is not None:
            direct, late = np.hsplit(paths, 2)
            paths = (direct + self._echo * late) / math.hypot(1, abs(self._echo[0]))
        if self._turns_a_sample:
            paths = (
                paths * phasors(self._carrier + self._turns_a_sample * np.arange(count))[:, None]
            )
            self._carrier = (self._carrier + self._turns_a_sample * count) % 1
        signal = self._fading.take(count) * paths
        if self._faults.phase_noise and count:
            steps = self._walk_rng.standard_normal(signal.shape, np.float32)
            turns_a_step = self._faults.phase_noise / (2 * math.pi * math.sqrt(self._sps))
            self._walk = self._walk[-1] + turns_a_step * steps.cumsum(axis=0, dtype=float)
            signal *= phasors(self._walk)
        return signal


def _amplitudes(power: float, levels_db: np.ndarray) -> np.ndarray:
    return (math.sqrt(power) * 10 ** (levels_db / 20)).astype(np.float32)
