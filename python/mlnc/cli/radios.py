"""The options that name and set a radio."""

import re
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import click

from .. import checks
from . import numbers
from .common import warn_unused, with_options

DEFAULT_RATE = 1e6
DEFAULT_SPS = 4

_DEVICE_FLAGS = (
    *("--gain", "--tx-gain", "--port", "--tx-port", "--device-channels", "--subdev"),
    *("--clock-source", "--time-source", "--lo-offset", "--seconds", "--packet-rate", "--bursts"),
)


class Gain(NamedTuple):
    """In dB, or as a share of the device's range from 0 to 1."""

    value: float
    is_share: bool


class _GainType(click.ParamType):
    name = "dB|%"

    def convert(self, value: Any, param: Any, ctx: Any) -> Gain:
        if isinstance(value, Gain):
            return value
        if not value.endswith("%"):
            return Gain(numbers.DECIBELS.convert(value, param, ctx), False)
        share = numbers.NUMBER.convert(value[:-1], param, ctx) / 100
        if not 0 <= share <= 1:
            self.fail(f"{value} is not from 0% to 100%", param, ctx)
        return Gain(share, True)


GAIN = _GainType()

options = with_options(
    click.option("--usrp", metavar="ARGS", help='Use a USRP, such as "type=b200"; "" takes any.'),
    click.option("--soapy", metavar="ARGS", help='Use a SoapySDR device, such as "driver=lime".'),
    click.option(
        "--freq", type=numbers.HERTZ, help="Carrier frequency, such as 2.45G. A radio needs it."
    ),
    click.option("--rate", type=numbers.RATE, help="Sample rate.  [default: 1M for a radio]"),
    click.option("--symbol-rate", type=numbers.RATE, help="Symbol rate, in place of --sps."),
    click.option(
        "--gain",
        type=GAIN,
        help="The radio's gain in dB, or as a share of its range.  "
        "[default: 70% to transmit, 50% to receive]",
    ),
    click.option("--port", help='Antenna connector, such as "RX2" or "TX/RX".'),
    click.option("--device-channels", metavar="0,1", help="Which of the radio's channels."),
    click.option("--subdev", help='USRP subdevice specification, such as "A:0 B:0".'),
    click.option("--clock-source", help="internal, external or gpsdo, for every device."),
    click.option("--time-source", help="internal, external or gpsdo, for every device."),
    click.option(
        "--lo-offset",
        type=numbers.HERTZ,
        help="How far to move the LO off the carrier.  [default: just outside the signal]",
    ),
)


@dataclass
class Radio:
    usrp: str | None
    soapy: str | None
    freq: float | None
    rate: float | None
    symbol_rate: float | None
    gain: Gain | None
    port: str | None
    device_channels: str | None
    subdev: str | None
    clock_source: str | None
    time_source: str | None
    lo_offset: float | None

    @classmethod
    def take_from(cls, arguments: dict[str, Any]) -> "Radio":
        radio = cls(**{field.name: arguments.pop(field.name) for field in fields(cls)})
        if not radio.is_named:
            warn_unused("without a radio", *_DEVICE_FLAGS)
        return radio

    def __post_init__(self) -> None:
        if self.usrp is not None and self.soapy is not None:
            raise ValueError("give --usrp or --soapy, not both")
        if self.is_named and self.freq is None:
            raise ValueError("a radio needs --freq, such as --freq 2.45G; there is no default")
        for name, value, low, high in (
            ("--freq", self.freq, 1, 1e12),
            ("--rate", self.rate, 1e-3, 1e12),
            ("--symbol-rate", self.symbol_rate, 1e-6, 1e12),
            ("--lo-offset", self.lo_offset, -1e10, 1e10),
        ):
            if value is not None:
                checks.number(name, value, low, high)
        if self.soapy is not None and self.subdev:
            raise ValueError("--subdev is for USRPs")
        if self.is_named and self.rate is None:
            fits = not self.symbol_rate or 2 <= DEFAULT_RATE / self.symbol_rate <= 256
            self.rate = DEFAULT_RATE if fits else DEFAULT_SPS * (self.symbol_rate or 0)

    @property
    def is_named(self) -> bool:
        return self.usrp is not None or self.soapy is not None

    def sps(self, given: float | None, file_rate: float | None = None) -> float | None:
        """What --sps or --symbol-rate asks for, before a device has coerced the rate."""
        if self.symbol_rate is None:
            return given
        rate = self.rate or file_rate
        if given is not None or rate is None:
            raise ValueError("--symbol-rate replaces --sps, and needs a sample rate (--rate)")
        return checks.number("--rate over --symbol-rate", rate / self.symbol_rate, 1.6, 256)

    def channels(self, antennas: int | None) -> list[int]:
        if self.device_channels is None:
            return list(range(checks.antennas(1 if antennas is None else antennas, 256)))
        if not re.fullmatch(r"\s*\d{1,3}(\s*,\s*\d{1,3})*\s*", self.device_channels):
            raise ValueError("--device-channels must be numbers with commas between, such as 0,2")
        channels = [int(number) for number in self.device_channels.split(",")]
        if antennas not in (None, len(channels)) or len(set(channels)) < len(channels):
            raise ValueError("--device-channels must name one different channel for each antenna")
        if self.soapy is not None and channels != list(range(len(channels))):
            raise ValueError("gr-soapy can only use a device's first channels, in order")
        return channels
