"""The way from the transmit antenna to each receive antenna: delays, paths and fading."""

import math
from dataclasses import replace

import numpy as np

from . import multipath
from .fading import BlockFading, DopplerFading, Fading
from .impairments import Impairments
from .resampler import Resampler

# Bounds the memory that moving paths take.
_GAINS_AT_ONCE = 1 << 20


class Propagation:
    """Flat fading with an optional echo, a tapped delay line, or given impulse responses.

    Args:
        hold: samples for which a draw of the channel holds; 0 until `next_fade`.
    """

    def __init__(
        self,
        model: Fading,
        sps: float,
        hold: int,
        rng: np.random.Generator,
        faults: Impairments,
    ) -> None:
        self._antennas, self._sps, self._rng = (antennas := model.antennas), sps, rng
        if sps == 1 and faults.shift_in_time:
            raise ValueError("delay, clock_ppm, skew and echoes need shaped samples; set sps")
        if faults.is_selective and (model.channels is not None or faults.rician_db is not None):
            raise ValueError(
                "channels and rician_db are flat fading; leave out tdl and impulse_responses"
            )
        if faults.impulse_responses is not None and faults.correlation is not None:
            raise ValueError("impulse_responses have a correlation of their own; give only one")
        self._is_selective, self._has_echo = faults.is_selective, faults.echo_db is not None
        self._profile = None
        if faults.tdl is not None:
            self._profile = multipath.tdl_profile(faults.tdl, faults.delay_spread)
            delays = sps * self._profile.delays
            self._still: BlockFading = multipath.PathFading(self._profile, model, hold, rng)
        else:
            if faults.impulse_responses is not None:
                responses = multipath.impulse_responses(faults.impulse_responses, antennas, sps)
                delays = np.arange(responses.shape[1])
                model = replace(model, channels=responses.reshape(len(responses), -1))
            else:
                delays = sps * faults.skew * np.linspace(0, 1, antennas if faults.skew else 1)
                late = [delays + sps * faults.echo_delay] * self._has_echo
                delays = np.concatenate([delays, *late])
            self._still = BlockFading(model, hold, rng)
        self._model = model
        ratio = 1 + faults.clock_ppm / 1e6
        self._resampler = (
            Resampler(faults.delay + delays, ratio, sps) if faults.shift_in_time else None
        )
        self._moving: DopplerFading | None = None
        self.follow(faults)

    def follow(self, faults: Impairments) -> None:
        """Take up the Doppler of these impairments, and check that their echo can be had."""
        if faults.doppler and self._model.channels is not None:
            raise ValueError("doppler and replayed channels are two kinds of fading; give only one")
        if faults.echo_db is not None and not self._has_echo:
            raise ValueError("an echo cannot be added later; start with echo_db=-100")
        doppler = faults.doppler / self._sps
        if not doppler:
            self._moving = None
        elif self._moving:
            self._moving.set_doppler(doppler)
        elif self._profile:
            self._moving = multipath.MovingPaths(self._profile, self._model, doppler, self._rng)
        else:
            self._moving = DopplerFading(self._antennas, doppler, self._rng)

    def next_fade(self) -> None:
        (self._moving or self._still).replace()

    def place_of(self, input_place: int) -> int:
        return self._resampler.place_of(input_place) if self._resampler else input_place

    def process(self, samples: np.ndarray, echo: np.ndarray | None) -> np.ndarray:
        """(n,) in; (about n, antennas) out. `echo` (antennas,) is the second path's amplitude."""
        fading = self._moving or self._still
        if not self._is_selective:
            paths = self._resampler.process(samples).T if self._resampler else samples[:, None]
            if self._has_echo:
                direct, late = np.hsplit(paths, 2)
                paths = (
                    direct if echo is None else (direct + echo * late) / math.hypot(1, abs(echo[0]))
                )
            h = fading.take(len(paths))
            return (self._model.shaped(h) if self._moving else h) * paths
        assert self._resampler
        step = max(256, _GAINS_AT_ONCE // (self._antennas * self._resampler.paths))
        pieces = [np.empty((0, self._antennas), np.complex64)]
        for first in range(0, len(samples), step):
            paths = self._resampler.process(samples[first : first + step]).T
            gains = fading.take(len(paths)).reshape(-1, paths.shape[1], self._antennas)
            pieces.append(
                paths @ gains[0] if len(gains) == 1 else np.einsum("np,npm->nm", paths, gains)
            )
        return np.vstack(pieces)
