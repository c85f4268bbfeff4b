"""Argument checks, whose errors name the argument, its value and what is allowed."""

import math
import numbers
import shlex
import sys
import sysconfig
from collections.abc import Collection
from pathlib import Path

import numpy as np

# For a table of points.
MAX_BLOCK_LEN = 8
MAX_BITS = 18
# For a constellation with no table.
MAX_RULE_BLOCK_LEN, MAX_RULE_BITS = 64, 633
MAX_ANTENNAS = 4096
MIN_SNR_DB, MAX_SNR_DB = -30.0, 60.0
COMBININGS = ("auto", "noncoherent")
EFFORTS = ("full", "live")
FADINGS = ("rayleigh", "steady")


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int. Whole floats pass, since Companion's sliders produce them."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        whole = int(value) if isinstance(value, numbers.Integral) else float(value)
        if low <= whole <= high and whole == int(whole):
            return int(whole)
    raise ValueError(f"{name} must be a whole number from {low} to {high}, not {shown(value)}")


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float from `low` to `high`."""
    result = _as_float(value)
    if math.isfinite(result) and low <= result <= high:
        return result
    bounds = f" from {low:g} to {high:g}" if math.isfinite(low) or math.isfinite(high) else ""
    raise ValueError(f"{name} must be a finite number{bounds}, not {shown(value)}")


def power(name: str, value: object) -> float:
    """Return a linear power, in the range that sums of squared float32 samples can hold."""
    result = _as_float(value)
    if 1e-30 <= result <= 1e30:
        return result
    raise ValueError(
        f"{name} must be a linear power (not dB) from 1e-30 to 1e30, not {shown(value)}"
    )


def choice(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {shown(value)}")


def antennas(value: object, most: int = MAX_ANTENNAS) -> int:
    return integer("antennas", value, 1, most)


def sample_rate(value: object) -> float:
    return number("the sample rate", value, 1e-3, 1e12)


def seed(value: object) -> int:
    return integer("seed", value, 0, 2**63 - 1)


def shown(value: object) -> str:
    """A value as an error message quotes it: never pages long."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def pip_command(package: str, action: str = "install") -> str:
    """How to add a package to this Python. Outside a venv, Debian's pip needs options."""
    options = ""
    if sys.prefix == sys.base_prefix:
        # Older pips, as on Ubuntu 22.04, have neither this marker nor the option that it needs.
        is_managed = Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
        options = "--user " * (action == "install") + "--break-system-packages " * is_managed
    return f"{shlex.quote(sys.executable)} -m pip {action} {options}{package}"


def _as_float(value: object) -> float:
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf


def devices(counts: object, total: int) -> list[int]:
    """How many of the `total` antennas share each oscillator. None is one for all."""
    if counts is None:
        return [total]
    if not isinstance(counts, list | tuple | np.ndarray):
        raise ValueError(f"devices must be a list such as [2, 2], not {shown(counts)}")
    checked = [integer("a device's antennas", each, 1, total) for each in counts]
    if sum(checked) != total:
        raise ValueError(f"devices must add up to the {total} antennas, not to {sum(checked)}")
    return checked
