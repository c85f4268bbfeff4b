"""Numbers as radio people type them: 2.45G, 250 kHz, 1e3, and ranges such as -4:8:2."""

import math
import re
from decimal import Decimal
from typing import Any

import click

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(.*)")
_EXPONENTS = {"": 0, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6}
_EXPONENTS |= {"G": 9, "g": 9, "T": 12}
MOST_IN_RANGE = 10_000


def parse(text: str, units: tuple[str, ...] = ()) -> Decimal:
    """The exact value of a number with an optional SI prefix and one of `units`, in any case."""
    if match := _NUMBER.fullmatch(text.strip().replace("−", "-").replace("_", "")):
        digits, suffix = match.groups()
        for unit in (*units, ""):
            prefix = suffix[: len(suffix) - len(unit)]
            if suffix.lower().endswith(unit.lower()) and prefix in _EXPONENTS:
                if prefix == "m" and "Hz" in units:
                    raise ValueError(f"{text!r} has m, which is milli; write M for mega")
                return Decimal(digits).scaleb(_EXPONENTS[prefix])
    unit = f", with or without {units[0]}" if units else ""
    raise ValueError(f"{text!r} is not a number such as 12.5, 1e3 or 250k{unit}")


class Quantity(click.ParamType):
    """A float, in one of `units` if it has any."""

    def __init__(self, name: str, *units: str) -> None:
        self.name, self._units = name, units

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        try:
            return float(parse(value, self._units) if isinstance(value, str) else value)
        except ValueError as error:
            self.fail(str(error), param, ctx)


class _Whole(click.ParamType):
    name = "integer"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        try:
            number = parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)
        if number != int(number):
            self.fail(f"{value!r} is not a whole number", param, ctx)
        return int(number)


class _WholeRange(click.IntRange):
    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        return super().convert(WHOLE.convert(value, param, ctx), param, ctx)


WHOLE = _Whole()
NUMBER = Quantity("number")
DECIBELS = Quantity("dB", "dB")
HERTZ = Quantity("Hz", "Hz")
RATE = Quantity("rate", "S/s", "sps", "Hz", "Bd", "baud", "sym/s", "symbols/s", "/s", "S")
SECONDS = Quantity("seconds", "s", "sec")


def accept_engineering_notation(command: click.Command) -> click.Command:
    """Let every plain int and float option of a command take prefixes and exponents."""
    for option in command.params:
        kind = option.type
        if type(kind) is click.IntRange:
            option.type = _WholeRange(kind.min, kind.max, kind.min_open, kind.max_open)
        elif kind is click.INT and not getattr(option, "count", False):
            option.type = WHOLE
        elif kind is click.FLOAT:
            option.type = DECIBELS if option.opts[0].endswith("-db") else NUMBER
    return command


def number_list(_context: Any, option: Any, texts: str | tuple[str, ...] | None) -> list[float]:
    """An option's callback: numbers with commas between, and ranges FIRST:LAST:STEP."""
    numbers: list[float] = []
    for each in [texts] if isinstance(texts, str) else texts or []:
        for text in each.split(","):
            numbers += _expanded(text, option.opts[0])
    return list(dict.fromkeys(numbers))


def _expanded(text: str, flag: str) -> list[float]:
    try:
        parts = [parse(part, ("dB",) * flag.endswith("-db")) for part in text.split(":")]
    except ValueError:
        parts = []
    if len(parts) == 1:
        return [float(parts[0])]
    first, last, step = [*parts, Decimal(1)][:3] if 2 <= len(parts) <= 3 else [Decimal(0)] * 3
    count, matlab_count = _count(first, last, step), _count(first, step, last) * (len(parts) == 3)
    reordered = f"{first:f}:{step:f}:{last:f}"
    if count > MOST_IN_RANGE:
        raise click.BadParameter(
            f"{text!r} has over {MOST_IN_RANGE:,} values, the limit; take larger steps"
        )
    if not count or (count == 1 and first != last):
        hint = (
            f"; for MATLAB's {text}, write {reordered}" if 1 < matlab_count <= MOST_IN_RANGE else ""
        )
        raise click.BadParameter(
            f"{text!r} is not a number, or a range FIRST:LAST:STEP such as -4:8:2{hint}"
        )
    # The likelier reading is the one that lands on its end, and then the one with more points.
    lands = (last - first) % step == 0
    if 2 < matlab_count <= MOST_IN_RANGE and ((step - first) % last == 0, matlab_count) > (
        lands,
        count,
    ):
        click.echo(
            f"Warning: {flag} {text} is FIRST:LAST:STEP, which gives {count} "
            f"value{'s' * (count > 1)}. For {first:f} to {step:f} in steps of {last:f}, "
            f"write {reordered}.",
            err=True,
        )
    return [float(first + step * place) for place in range(count)]


def _count(first: Decimal, last: Decimal, step: Decimal) -> int:
    steps = (last - first) / step if step else -1
    return math.floor(min(steps, MOST_IN_RANGE)) + 1 if steps >= 0 else 0
