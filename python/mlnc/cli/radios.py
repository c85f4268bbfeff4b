"""Opening and tuning a USRP or a SoapySDR device. Nothing here runs unless the user names one."""

import importlib
import re
import time
from dataclasses import dataclass, fields
from typing import Any

import click

from .. import checks
from .common import say, warn_unused, with_options

LENGTH_TAG = "packet_len"
DEFAULT_RATE = 1e6

_LOCK_SECONDS = 5
_DEVICE_FLAGS = (
    *("--gain", "--port", "--device-channels", "--subdev", "--clock-source", "--time-source"),
    *("--lo-offset", "--seconds", "--packet-rate"),
)

options = with_options(
    click.option("--usrp", metavar="ARGS", help='Use a USRP, such as "type=b200"; "" takes any.'),
    click.option("--soapy", metavar="ARGS", help='Use a SoapySDR device, such as "driver=lime".'),
    click.option("--freq", type=float, help="Carrier frequency in Hz. A radio needs it."),
    click.option("--rate", type=float, help="Samples a second.  [default: 1e6 for a radio]"),
    click.option("--gain", type=float, help="The radio's gain in dB.  [default: the device's]"),
    click.option("--port", help='Antenna connector, such as "RX2" or "TX/RX".'),
    click.option("--device-channels", metavar="0,1", help="Which of the radio's channels."),
    click.option("--subdev", help='USRP subdevice specification, such as "A:0 B:0".'),
    click.option("--clock-source", help="internal, external or gpsdo, for every device."),
    click.option("--time-source", help="internal, external or gpsdo, for every device."),
    click.option("--lo-offset", default=0.0, help="Hz by which to move the LO off the carrier."),
)


@dataclass
class Radio:
    usrp: str | None
    soapy: str | None
    freq: float | None
    rate: float | None
    gain: float | None
    port: str | None
    device_channels: str | None
    subdev: str | None
    clock_source: str | None
    time_source: str | None
    lo_offset: float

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
            raise ValueError("a radio needs --freq, such as --freq 2.45e9; there is no default")
        for name, value, low, high in (
            ("--freq", self.freq, 1, 1e12),
            ("--rate", self.rate, 1e-3, 1e12),
            ("--gain", self.gain, -100, 200),
            ("--lo-offset", self.lo_offset, -1e10, 1e10),
        ):
            if value is not None:
                checks.number(name, value, low, high)
        if self.soapy is not None and self.subdev:
            raise ValueError("--subdev is for USRPs")

    @property
    def is_named(self) -> bool:
        return self.usrp is not None or self.soapy is not None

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

    def open(self, direction: str, channels: list[int]) -> tuple[Any, float]:
        """A tuned "source" or "sink" block, and the sample rate that it really has."""
        library, arguments = ("uhd", self.usrp) if self.soapy is None else ("soapy", self.soapy)
        try:
            driver = importlib.import_module(f"gnuradio.{library}")
        except ImportError:
            raise ValueError(
                f"this GNU Radio has no gr-{library}; install that component"
            ) from None
        try:
            opener = self._open_usrp if library == "uhd" else self._open_soapy
            block, rate, frequency = opener(driver, direction, channels)
        except (RuntimeError, ValueError, IndexError, KeyError) as error:
            cause = " ".join(str(error).split())[:200]
            finder = "uhd_find_devices" if library == "uhd" else "SoapySDRUtil --find"
            raise ValueError(
                f"cannot use the radio {arguments!r}: {cause} (`{finder}` lists devices)"
            ) from None
        assert self.freq
        # A radio clips a frequency to its range without an error.
        if abs(frequency - self.freq) > rate / 100:
            raise ValueError(f"the radio cannot tune to {self.freq:g} Hz; it offers {frequency:g}")
        if abs(rate / (self.rate or DEFAULT_RATE) - 1) > 1e-6:
            say(f"The radio runs at {rate:.9g} samples a second, the nearest that it can.")
        return block, rate

    def _open_usrp(self, uhd: Any, direction: str, channels: list[int]) -> tuple[Any, float, float]:
        stream = uhd.stream_args(cpu_format="fc32", channels=channels)
        if direction == "source":
            block = uhd.usrp_source(self.usrp, stream)
        else:
            block = uhd.usrp_sink(self.usrp, stream, LENGTH_TAG)
        boards = range(block.get_num_mboards())
        if len(boards) > 1 and {self.clock_source, self.time_source} & {None, "internal"}:
            raise ValueError(
                "several devices must share 10 MHz and PPS; give --clock-source external "
                "--time-source external"
            )
        for board in boards:
            for setter, value in (
                (block.set_clock_source, self.clock_source),
                (block.set_time_source, self.time_source),
                (block.set_subdev_spec, self.subdev),
            ):
                if value:
                    setter(value, board)
            if self.clock_source not in (None, "internal"):
                _wait_for_reference(block, board)
        block.set_samp_rate(self.rate or DEFAULT_RATE)
        for place in range(len(channels)):
            block.set_center_freq(uhd.tune_request(self.freq, self.lo_offset), place)
            if self.gain is not None:
                block.set_gain(self.gain, place)
            if self.port:
                block.set_antenna(self.port, place)
        if len(channels) > 1 or self.time_source:
            block.set_time_unknown_pps(uhd.time_spec(0.0))
        return block, block.get_samp_rate(), block.get_center_freq(0)

    def _open_soapy(
        self, soapy: Any, direction: str, channels: list[int]
    ) -> tuple[Any, float, float]:
        tuning = [f"OFFSET={self.lo_offset}" if self.lo_offset else ""] * len(channels)
        block = getattr(soapy, direction)(
            self.soapy, "fc32", len(channels), "", "", tuning, [""] * len(channels)
        )
        if direction == "sink":
            block.set_length_tag_name(LENGTH_TAG)
        if self.clock_source:
            block.set_clock_source(self.clock_source)
        if self.time_source:
            block.set_time_source(self.time_source)
        for channel in channels:
            block.set_sample_rate(channel, self.rate or DEFAULT_RATE)
            block.set_frequency(channel, self.freq)
            if self.gain is not None:
                block.set_gain(channel, self.gain)
            if self.port:
                block.set_antenna(channel, self.port)
        return block, block.get_sample_rate(0), block.get_frequency(0)


def _wait_for_reference(block: Any, board: int) -> None:
    deadline = time.monotonic() + _LOCK_SECONDS
    while "ref_locked" in block.get_mboard_sensor_names(board):
        if block.get_mboard_sensor("ref_locked", board).to_bool():
            return
        if time.monotonic() > deadline:
            raise ValueError(
                f"device {board} does not lock to its 10 MHz reference; check the cable"
            )
        time.sleep(0.1)
