"""What the benchmarks share: choosing parts, and printing the tables that the docs hold."""

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from gnuradio.mlnc.simulation.results import snr_for

Rows = Iterable[Sequence[object]]

_MOST_STEPS = 24


def main(description: str | None, *parts: Callable[[], Rows]) -> None:
    """Run the parts named on the command line, or all. Each yields its heading, then its rows."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(named)}")
    chosen = parser.parse_args().parts or list(named)
    if unknown := set(chosen) - set(named):
        parser.error(f"{unknown.pop()} is none of: {', '.join(named)}")
    for name in chosen:
        print(f"\n{named[name].__doc__}\n")
        for place, row in enumerate(named[name]()):
            print("| " + " | ".join(map(str, row)) + " |", flush=True)
            if place == 0:
                print("| --- " * len(row) + "|")


def measured(pattern: str) -> list[Path]:
    """Other people's data, from the folder that MLNC_MEASURED names; none if it is not set."""
    folder = os.environ.get("MLNC_MEASURED")
    return sorted(Path(folder).glob(pattern)) if folder else []


def decibels(value: float | None, digits: int = 1) -> str:
    return "–" if value is None else f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "−")


def rate(value: float) -> str:
    return f"{value:.1e}".replace("e-0", "e-").replace("e+00", "") if value else "0"


def needed_snrs(
    measure: Callable[[float], dict[str, Any]],
    start: float,
    targets: Sequence[float],
    key: str,
    step: float = 0.5,
) -> list[float | None]:
    """The SNR at which `measure(snr)[key]` falls to each target, from steps around `start`."""
    rows = [measure(start) | {"snr_db": start}]
    while rows[0][key] < max(targets) and len(rows) < _MOST_STEPS:
        snr_db = rows[0]["snr_db"] - step
        rows.insert(0, measure(snr_db) | {"snr_db": snr_db})
    while rows[-1][key] >= min(targets) and len(rows) < _MOST_STEPS:
        snr_db = rows[-1]["snr_db"] + step
        rows.append(measure(snr_db) | {"snr_db": snr_db})
    return [snr_for(rows, target, key) for target in targets]


def difference(first: float | None, second: float | None, digits: int = 1) -> str:
    return decibels(None if first is None or second is None else first - second, digits)
