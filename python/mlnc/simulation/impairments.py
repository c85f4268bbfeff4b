"""What real radios and paths add to the paper's channel."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from .. import checks
from ..detection.covariance import Correlation
from ..files import AnyPath
from .multipath import tdl_name

_RANGES = {
    "carrier_offset": (-2, 2),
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
    "delay_spread": (0, 32),
    "interferer_db": (-100, 80),
    "interferer_bandwidth": (0.01, 256),
    "interferer_frequency": (-128, 128),
    "interferer_duty": (0, 1),
    "interferer_period": (1, 1e9),
    "leakage_db": (-100, 20),
    "backoff_db": (-20, 60),
    "iq_image_db": (-100, 0),
    "adc_headroom_db": (-20, 100),
    "device_ppm": (0, 1000),
    "device_drift": (0, 10),
    "device_start": (0, 1 << 20),
    "carrier_ratio": (0, 1e7),
    "rician_db": (-100, 100),
}
_COUNTS = {"interferers": (1, 64), "lag": (0, 1 << 16), "adc_bits": (0, 24)}
_ANTENNA_COUNTS = ("dead", "saturated", "inverted")
# Those that can change while a channel runs. The rest shape its filters and delay lines.
LIVE = (
    *("carrier_offset", "doppler", "phase_noise", "echo_db", "gain_spread_db", "noise_spread_db"),
    *("dc_db", "tone_db", "tone_frequency", "leakage_db", "backoff_db", "iq_image_db"),
    *("interferer_db", "interferer_frequency", "interferer_duty", "interferer_period"),
    *("adc_bits", "adc_headroom_db", *_ANTENNA_COUNTS),
)


@dataclass(frozen=True)
class Impairments:
    """Each is off by default. Frequencies are fractions of the symbol rate.

    Attributes:
        carrier_offset: the carrier frequency offset (CFO), the same at all antennas.
        delay: in samples; it need not be whole.
        clock_ppm: the sample clock offset: by how much the receiver's clock is the faster.
        skew: symbols by which the last antenna is later than the first.
        echo_db, echo_delay: a second path's power against the first, and its delay in symbols.
            It has a phase of its own at each antenna.
        doppler: the largest Doppler shift. The scattered waves then move with Clarke's spectrum,
            in place of block fading.
        phase_noise: radians (RMS) by which each antenna's phase walks in a symbol.
        gain_spread_db: how much lower the last antenna's gain is, for signal and noise alike.
        noise_spread_db: how much higher the last antenna's noise floor is. The first has the SNR.
        dc_db: a DC offset's power against the signal's.
        tone_db, tone_frequency: the same for a tone, and its frequency.
        dead: how many of the last antennas hear noise alone.
        saturated: how many of the first antennas clip I and Q at their RMS value.
        tdl, delay_spread: a tapped delay line of 3GPP TR 38.901, "A" to "D", independent at each
            antenna; and its RMS delay spread in symbols.
        impulse_responses: a .npy file or an array (antennas, taps) or (snapshots, antennas, taps),
            with up to 512 taps one sample apart. Each new fade takes the next snapshot.
        interferer_db: the power against the signal's of an interferer from one direction.
        interferer: a recording or an array for it to play in a loop, in place of Gaussian noise.
        interferers: how many there are, each with that power and a direction of its own.
        interferer_bandwidth, interferer_frequency: the noise's width, and the interferer's centre.
        interferer_duty, interferer_period: the share of each period, in symbols, that it is on.
        lag: whole samples by which the last channel is later than the first, noise and all.
        inverted: how many of the last channels have a mirrored spectrum.
        leakage_db: the transmitter's carrier against the signal, only while a burst is on.
        backoff_db: how far the amplifier's saturation is above the signal's mean power.
        iq_image_db: the image that each receiver's IQ imbalance makes, against the signal.
        adc_bits, adc_headroom_db: the converters' bits, or 0; and how far their full scale is
            above the signal's RMS value.
        devices: how many antennas, in order, share each crystal. None is one clock for all.
        device_ppm: the first crystal is slow by this much, and the last fast.
        device_drift: ppm by which each moves in a million symbols.
        device_start: symbols by which the last device starts before the first.
        carrier_ratio: the carrier's frequency over the symbol rate; 915 MHz over 250,000.
        correlation: of the antennas' fading; see `covariance`.
        rician_db: the K-factor: a line of sight's power over the scattered waves'.
        normalise: give each of the replayed `channels` the same total power.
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
    tdl: str | None = None
    delay_spread: float = 0.5
    impulse_responses: AnyPath | ArrayLike | None = None
    interferer_db: float | None = None
    interferer: AnyPath | ArrayLike | None = None
    interferers: int = 1
    interferer_bandwidth: float = 1.35
    interferer_frequency: float = 0
    interferer_duty: float = 1
    interferer_period: float = 1000
    lag: int = 0
    inverted: int = 0
    leakage_db: float | None = None
    backoff_db: float | None = None
    iq_image_db: float | None = None
    adc_bits: int = 0
    adc_headroom_db: float = 12
    devices: Sequence[int] | None = None
    device_ppm: float = 20
    device_drift: float = 0
    device_start: float = 0
    carrier_ratio: float = 3660
    correlation: Correlation | None = None
    rician_db: float | None = None
    normalise: bool = False

    def __post_init__(self) -> None:
        for name, limits in _RANGES.items():
            if getattr(self, name) is not None or getattr(Impairments, name) is not None:
                checks.number(name, getattr(self, name), *limits)
        for name, limits in _COUNTS.items():
            checks.integer(name, getattr(self, name), *limits)
        if self.tdl is not None:
            tdl_name(self.tdl)
        if self.interferer is not None and self.interferer_db is None:
            raise ValueError("interferer needs interferer_db, its power against the signal's")
        kinds = [self.tdl, self.impulse_responses, self.echo_db if not self.skew else self.skew]
        if sum(kind is not None for kind in kinds) > 1:
            raise ValueError("give only one of tdl, impulse_responses, and echo_db or skew")

    def for_antennas(self, antennas: int) -> "Impairments":
        """Itself, once its counts of antennas are checked."""
        for name in _ANTENNA_COUNTS:
            checks.integer(name, getattr(self, name), 0, antennas)
        checks.devices(self.devices, antennas)
        return self

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Impairments":
        known = [field.name for field in fields(cls)]
        return cls(**{checks.choice("an impairment", name, known): given[name] for name in given})

    @property
    def shift_in_time(self) -> bool:
        has_paths = self.is_selective or self.echo_db is not None
        return bool(self.delay or self.clock_ppm or self.skew or has_paths)

    @property
    def is_selective(self) -> bool:
        return self.tdl is not None or self.impulse_responses is not None
