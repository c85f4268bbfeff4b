"""The option --impair, which takes every field of the channel's `Impairments`."""

import re
from dataclasses import fields
from typing import Any

import click

from ..simulation.impairments import Impairments
from . import numbers
from .common import with_options

# What two free-running radios on a bench might add.
BENCH_FAULTS: dict[str, Any] = {
    "carrier_offset": 0.03,
    "delay": 17.3,
    "clock_ppm": 10,
    "phase_noise": 0.002,
    "dc_db": -15,
}

_NAMES = [field.name for field in fields(Impairments)]


def _parsed(_context: Any, _option: Any, texts: tuple[str, ...]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    # A comma separates only where a name follows, so a file's name may have one.
    for text in (part for each in texts for part in re.split(r",\s*(?=[\w-]+=)", each)):
        name, _, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if name not in _NAMES or not value:
            raise click.BadParameter(f"{text!r} is not NAME=VALUE, with one of {', '.join(_NAMES)}")
        given[name] = _value(name, value)
    return given


def _value(name: str, text: str) -> Any:
    if text.lower() == "off":
        return getattr(Impairments, name)
    try:
        values = [numbers.parse(part, ("dB",)) for part in text.split(",")]
    except ValueError:
        return text
    plain = [int(value) if value == int(value) else float(value) for value in values]
    return plain[0] if len(plain) == 1 else plain


class _DevicesType(click.ParamType):
    name = "NxM|M,M"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[int]:
        parts = [re.fullmatch(r"\s*(?:(\d{1,3})[x×])?(\d{1,3})\s*", p) for p in value.split(",")]
        counts = [int(each[2]) for each in parts if each for _ in range(int(each[1] or 1))]
        if not (all(parts) and len(counts) > 1):
            self.fail(f"{value!r} is not two or more devices, such as 4x2 or 2,2,4", param, ctx)
        return counts


DEVICES = _DevicesType()

option = click.option(
    "--impair",
    multiple=True,
    callback=_parsed,
    metavar="NAME=VALUE",
    help="An impairment of the channel block, such as doppler=1e-4, or dc_db=off. May be repeated. "
    f"The names are {', '.join(_NAMES)}.",
)


def _correlation(_context: Any, _option: Any, text: str | None) -> float | str | None:
    return None if text is None else _value("correlation", text)


fading_options = with_options(
    click.option(
        "--correlation",
        callback=_correlation,
        metavar="RHO|MODEL|FILE",
        help="Of the antennas: a number, scattering:ANGLE:SPREAD in degrees, or a matrix's file.",
    ),
    click.option("--rician-db", type=float, help="A line of sight's power over the scattered."),
)
normalise_option = click.option(
    "--normalise", is_flag=True, help="Give each of --channels the same total power."
)


def gathered(options: dict[str, Any]) -> dict[str, Any]:
    """Takes --impair, and the flags that are impairments too, out of `options`."""
    own = {name: options.pop(name) for name in ("correlation", "rician_db", "normalise")}
    given = {name: value for name, value in own.items() if value is not None and value is not False}
    return given | options.pop("impair")


def described(impairments: dict[str, Any]) -> str:
    active = {k: v for k, v in impairments.items() if v != getattr(Impairments, k)}
    return ", ".join(f"{name}={value}" for name, value in active.items()) or "none"
