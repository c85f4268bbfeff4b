"""What real radios and paths add to the paper's channel."""

from dataclasses import dataclass, fields
from typing import Any

from .. import checks

_RANGES = {
    "carrier_offset": (-0.5, 0.5),
    "delay": (0, 1e6),
    "clock_ppm": (-1e4, 1e4),
    "skew": (0, 8),
    "echo_db": (-100, 20),
    "echo_delay": (0, 64),
    "doppler": (0, 0.5),
    "phase_noise": (0, 3),
    "gain_spread_db": (0, 100),
    "noise_spread_db": (0, 100),
    "dc_db": (-100, 60),
    "tone_db": (-100, 60),
    "tone_frequency": (-128, 128),
}


@dataclass(frozen=True)
class Impairments:
    """Each is off by default. Frequencies are fractions of the symbol rate.

    Attributes:
        carrier_offset: the same at all antennas.
        delay: in samples; it need not be whole.
        clock_ppm: by how much the receiver's sample clock is the faster.
        skew: symbols by which the last antenna is later than the first.
        echo_db, echo_delay: a second path's power against the first, and its delay in symbols.
            It has a phase of its own at each antenna.
        doppler: the largest Doppler shift. Each antenna then has Rayleigh fading with Clarke's
            spectrum, in place of block fading.
        phase_noise: radians (RMS) by which each antenna's phase walks in a symbol.
        gain_spread_db: how much lower the last antenna's gain is, for signal and noise alike.
        noise_spread_db: how much higher the last antenna's noise floor is. The first has the SNR.
        dc_db: a DC offset's power against the signal's.
        tone_db, tone_frequency: the same for a tone, and its frequency.
        dead: how many of the last antennas hear noise alone.
        saturated: how many of the first antennas clip I and Q at their RMS value.
    """

    carrier_offset: float = 0
    delay: float = 0
    clock_ppm: float = 0
    skew: float = 0
    echo_db: float | None = None
    echo_delay: float = 1
    doppler: float = 0
    phase_noise: float = 0
    gain_spread_db: float = 0
    noise_spread_db: float = 0
    dc_db: float | None = None
    tone_db: float | None = None
    tone_frequency: float = 0.2
    dead: int = 0
    saturated: int = 0

    def __post_init__(self) -> None:
        for name, limits in _RANGES.items():
            if getattr(self, name) is not None or getattr(Impairments, name) is not None:
                checks.number(name, getattr(self, name), *limits)

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Impairments":
        known = [field.name for field in fields(cls)]
        return cls(**{checks.choice("an impairment", name, known): given[name] for name in given})

    @property
    def shift_in_time(self) -> bool:
        return bool(self.delay or self.clock_ppm or self.skew or self.echo_db is not None)
