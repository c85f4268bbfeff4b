"""The way from the transmit antenna to each receive antenna: delays, paths and fading."""

import math

import numpy as np

from . import multipath
from .fading import BlockFading, DopplerFading
from .impairments import Impairments
from .resampler import Resampler

# Bounds the memory that moving paths take.
_GAINS_AT_ONCE = 1 << 20


class Propagation:
    """Flat fading with an optional echo, a tapped delay line, or given impulse responses.

    Args:
        hold: samples for which a draw of the channel holds; 0 until `next_fade`.
        measured: channel vectors (snapshots, antennas) to replay.
    """

    def __init__(
        self,
        antennas: int,
        sps: float,
        fading: str,
        hold: int,
        rng: np.random.Generator,
        measured: np.ndarray | None,
        faults: Impairments,
    ) -> None:
        self._antennas, self._sps, self._rng = antennas, sps, rng
        if sps == 1 and faults.shift_in_time:
            raise ValueError("delay, clock_ppm, skew and echoes need shaped samples; set sps")
        if faults.is_selective and measured is not None:
            raise ValueError("channels is flat fading; leave it out, or tdl and impulse_responses")
        self._is_selective, self._has_echo = faults.is_selective, faults.echo_db is not None
        self._profile = None
        if faults.tdl is not None:
            self._profile = multipath.tdl_profile(faults.tdl, faults.delay_spread)
            delays = sps * self._profile.delays
            self._still: BlockFading = multipath.PathFading(
                self._profile, antennas, fading, hold, rng
            )
        else:
            if faults.impulse_responses is not None:
                responses = multipath.impulse_responses(faults.impulse_responses, antennas, sps)
                delays, measured = (
                    np.arange(responses.shape[1]),
                    responses.reshape(len(responses), -1),
                )
            else:
                delays = sps * faults.skew * np.linspace(0, 1, antennas if faults.skew else 1)
                late = [delays + sps * faults.echo_delay] * self._has_echo
                delays = np.concatenate([delays, *late])
            self._still = BlockFading(antennas, fading, hold, rng, measured)
        self._is_replayed = measured is not None
        ratio = 1 + faults.clock_ppm / 1e6
        self._resampler = (
            Resampler(faults.delay + delays, ratio, sps) if faults.shift_in_time else None
        )
        self._moving: DopplerFading | None = None
        self.follow(faults)

    def follow(self, faults: Impairments) -> None:
        """Take up the Doppler of these impairments, and check that their echo can be had."""
        if faults.doppler and self._is_replayed:
            raise ValueError("doppler and replayed channels are two kinds of fading; give only one")
        if faults.echo_db is not None and not self._has_echo:
            raise ValueError("an echo cannot be added later; start with echo_db=-100")
        doppler = faults.doppler / self._sps
        if not doppler:
            self._moving = None
        elif self._moving:
            self._moving.set_doppler(doppler)
        elif self._profile:
            self._moving = multipath.MovingPaths(self._profile, self._antennas, doppler, self._rng)
        else:
            self._moving = DopplerFading(self._antennas, doppler, self._rng)

    def next_fade(self) -> None:
        if not self._moving:
            self._still.replace()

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
            return fading.take(len(paths)) * paths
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
