"""One device's start, sample rate and carrier against the array's, by Kalman filters."""

from typing import NamedTuple

# Two crystals of ±50 ppm differ by this much, RMS, or less.
_RATE_DEVIATION = 60e-6
# What each may wander by in one symbol, as a variance: 0.05 ppm and 30 Hz in a second at 250,000
# symbols a second, which follows a crystal that drifts by 1 ppm a minute at 2.4 GHz.
_RATE_WANDER, _CARRIER_WANDER = 1e-20, 2.3e-12


class Reading(NamedTuple):
    """Where a device had something that the array has at `time`. All are in symbols and radians."""

    time: float
    # The device's samples over its nominal samples per symbol.
    place: float
    # Per symbol: by how much the carrier is higher in the device than in the array.
    carrier: float
    place_variance: float
    carrier_variance: float


class DeviceClock:
    """place = `place` + `rate`·(t − `time`), at the array's time t.

    Args:
        is_mirrored: its spectrum is the mirror image of the array's.
        ppm: by how much its sample clock is the faster, if that is known to about 1 ppm.
    """

    def __init__(self, first: Reading, is_mirrored: bool, ppm: float | None = None) -> None:
        self.time, self.place, self.carrier, place_variance, self.carrier_variance = first
        self.rate, self.is_mirrored = 1 + 1e-6 * (ppm or 0), is_mirrored
        # The covariance of the place and the rate: the first's, the mixed term, and the second's.
        self._covariance = place_variance, 0.0, (_RATE_DEVIATION if ppm is None else 1e-6) ** 2

    def place_at(self, time: float) -> float:
        return self.place + self.rate * (time - self.time)

    def variance_at(self, time: float) -> float:
        return self._predicted(time)[0]

    def update(self, reading: Reading) -> None:
        own, mixed, rate = self._predicted(reading.time)
        error, total = reading.place - self.place_at(reading.time), own + reading.place_variance
        self.place = self.place_at(reading.time) + own / total * error
        self.rate += mixed / total * error
        left = reading.place_variance / total
        self._covariance = own * left, mixed * left, rate - mixed**2 / total
        variance = self.carrier_variance + _CARRIER_WANDER * abs(reading.time - self.time)
        gain = variance / (variance + reading.carrier_variance)
        self.carrier += gain * (reading.carrier - self.carrier)
        self.time, self.carrier_variance = reading.time, (1 - gain) * variance

    def jump(self, reading: Reading) -> None:
        """Samples were lost. The crystal is the same, so its rate holds."""
        self.time, self.place, self.carrier, place_variance, self.carrier_variance = reading
        self._covariance = place_variance, 0.0, self._covariance[2]

    def _predicted(self, time: float) -> tuple[float, float, float]:
        (own, mixed, rate), step = self._covariance, time - self.time
        wander = _RATE_WANDER * abs(step)
        return (
            own + 2 * step * mixed + step**2 * (rate + wander / 3),
            mixed + step * (rate + wander / 2),
            rate + wander,
        )
