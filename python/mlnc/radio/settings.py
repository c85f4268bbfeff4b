"""What names and sets a radio."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from .. import checks

# With `sps`, it gives the symbol rate where no rate is given.
DEFAULT_RATE = 1e6
DEFAULT_SPS = 4


class Gain(NamedTuple):
    """In dB, or as a share of the device's range from 0 to 1."""

    value: float
    is_share: bool

    @classmethod
    def of(cls, gain: "float | str | Gain") -> "Gain":
        if isinstance(gain, Gain):
            return gain
        if not isinstance(gain, str):
            return cls(checks.number("gain", gain, -1000, 1000), False)
        if (match := re.fullmatch(r"\s*(\d+\.?\d*)\s*%\s*", gain)) and float(match[1]) <= 100:
            return cls(float(match[1]) / 100, True)
        raise ValueError(f'gain must be a number of dB, or from "0%" to "100%", not {gain!r}')


@dataclass(frozen=True)
class Radio:
    """A device and its settings. Nothing is opened until it is used. docs/radios.md says more.

    Attributes:
        usrp, soapy: one of them: the device's arguments, such as "type=b200"; "" takes any.
        freq: the carrier, in hertz.
        rate: samples per second. None takes one that suits the device, for the same symbol rate.
        symbol_rate: in place of samples per symbol.
        gain: in dB, or a share of the device's range such as "60%".
        port: the connector, such as "RX2"; or one for each channel, with commas between.
        device_channels: which of its channels, such as "0,2".
        subdev, clock_source, time_source: for all its boards; or one for each, with commas between.
        lo_offset: hertz by which to move the LO off the carrier; None for just outside the signal.
    """

    usrp: str | None = None
    soapy: str | None = None
    freq: float | None = None
    rate: float | None = None
    symbol_rate: float | None = None
    gain: float | str | Gain | None = None
    port: str | None = None
    device_channels: str | None = None
    subdev: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset: float | None = None

    def __post_init__(self) -> None:
        if (self.usrp is None) == (self.soapy is None):
            raise ValueError("give `usrp` or `soapy`, not both")
        if self.freq is None:
            raise ValueError("a radio needs `freq`, such as `freq` 2.45e9; there is no default")
        check_rates(self.freq, self.rate, self.symbol_rate)
        if self.lo_offset is not None:
            checks.number("lo_offset", self.lo_offset, -1e10, 1e10)
        if self.gain is not None:
            Gain.of(self.gain)
        if self.soapy is not None and self.subdev:
            raise ValueError("`subdev` is for USRPs")

    @property
    def nominal_rate(self) -> float:
        """The sample rate that samples per symbol refer to, before the device has had its say."""
        fits = not self.symbol_rate or 2 <= DEFAULT_RATE / self.symbol_rate <= 256
        return self.rate or (DEFAULT_RATE if fits else DEFAULT_SPS * (self.symbol_rate or 0))

    def sps(self, otherwise: float) -> float:
        """Samples per symbol at the nominal rate."""
        return sps_of(self.nominal_rate, self.symbol_rate) if self.symbol_rate else otherwise

    def channels(self, antennas: int | None) -> list[int]:
        if self.device_channels is None:
            return list(range(checks.antennas(1 if antennas is None else antennas, 256)))
        if not re.fullmatch(r"\s*\d{1,3}(\s*,\s*\d{1,3})*\s*", self.device_channels):
            raise ValueError("device_channels must be numbers with commas between, such as 0,2")
        channels = [int(number) for number in self.device_channels.split(",")]
        if antennas not in (None, len(channels)) or len(set(channels)) < len(channels):
            raise ValueError("device_channels must name one different channel for each antenna")
        if self.soapy is not None and channels != list(range(len(channels))):
            raise ValueError("gr-soapy can only use a device's first channels, in order")
        return channels


def check_rates(freq: float | None, rate: float | None, symbol_rate: float | None) -> None:
    for name, value, low in (
        ("freq", freq, 1),
        ("rate", rate, 1e-3),
        ("symbol_rate", symbol_rate, 1e-6),
    ):
        if value is not None:
            checks.number(name, value, low, 1e12)


def sps_of(rate: float, symbol_rate: float) -> float:
    return checks.number("`rate` over `symbol_rate`", rate / symbol_rate, 1.6, 256)


def one_each(name: str, text: str | None, count: int, noun: str) -> list[str]:
    """From one value for all, or one for each with commas between. "" leaves the device's own."""
    values = [each.strip() for each in (text or "").split(",")]
    if len(values) not in (1, count):
        raise ValueError(
            f"`{name}` has {len(values)} values; give one, or one for each {noun} ({count})"
        )
    return values * (count // len(values))
