"""The options that name and set a radio."""

from dataclasses import fields
from typing import Any

import click

from ..radio.settings import Gain, Radio, check_rates, sps_of
from . import numbers
from .common import say, warn_unused, with_options

_KINDS = "usrp", "soapy"
_DEVICE_FLAGS = (
    *("--gain", "--tx-gain", "--port", "--tx-port", "--device-channels", "--subdev"),
    *("--clock-source", "--time-source", "--lo-offset", "--seconds", "--packet-rate", "--bursts"),
)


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
    click.option(
        "--usrp",
        metavar="ARGS",
        multiple=True,
        help='Use a USRP, such as "type=b200"; "" takes any. A receiver may have several.',
    ),
    click.option(
        "--soapy",
        metavar="ARGS",
        multiple=True,
        help='Use a SoapySDR device, such as "driver=lime". A receiver may have several.',
    ),
    click.option(
        "--freq", type=numbers.HERTZ, help="Carrier frequency, such as 2.45G. A radio needs it."
    ),
    click.option(
        "--rate", type=numbers.RATE, help="Sample rate.  [default: near 1M, to suit a radio]"
    ),
    click.option("--symbol-rate", type=numbers.RATE, help="Symbol rate, in place of --sps."),
    click.option(
        "--gain",
        type=GAIN,
        help="The radio's gain in dB, or as a share of its range.  "
        "[default: 70% to transmit, 50% to receive]",
    ),
    click.option(
        "--port", help="Antenna connector, such as RX2; or one for each channel: RX1,RX2."
    ),
    click.option("--device-channels", metavar="0,1", help="Which of the radio's channels."),
    click.option("--subdev", help='USRP subdevice specification, such as "A:0 B:0".'),
    click.option(
        "--clock-source", help="Such as external or gpsdo; or one for each board: internal,mimo."
    ),
    click.option(
        "--time-source", help="Such as external or gpsdo; or one for each board: none,mimo."
    ),
    click.option(
        "--lo-offset",
        type=numbers.HERTZ,
        help="How far to move the LO off the carrier.  [default: just outside the signal]",
    ),
)


def radios_of(options: dict[str, Any]) -> list[Radio]:
    """The USRPs, then the others. They share all their other settings."""
    named = [{kind: each} for kind in _KINDS for each in options[kind]]
    if not named:
        warn_unused("without a radio", *_DEVICE_FLAGS)
        check_rates(options["freq"], options["rate"], options["symbol_rate"])
    shared = {each.name: options[each.name] for each in fields(Radio) if each.name not in _KINDS}
    return [Radio(**shared, **each) for each in named]


def radio_of(options: dict[str, Any]) -> Radio | None:
    """For a command that transmits. Of a flag that is repeated, the last counts."""
    radios = radios_of(options)
    if options["usrp"] and options["soapy"]:
        raise ValueError("give one of --usrp and --soapy")
    if len(radios) > 1:
        say("Warning: only the last radio is used; `mlnc rx` takes several.")
    return radios[-1] if radios else None


def given_sps(options: dict[str, Any], rate: float | None) -> float | None:
    """What --sps or --symbol-rate asks for at this sample rate, if either is given."""
    sps: float | None = options["sps"]
    if options["symbol_rate"] is None:
        return sps
    if sps is not None or rate is None:
        raise ValueError("--symbol-rate replaces --sps, and needs a sample rate (--rate)")
    return sps_of(rate, options["symbol_rate"])
