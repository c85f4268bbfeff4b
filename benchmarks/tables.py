"""What the benchmarks share: choosing parts, and printing the tables that the docs hold."""

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

Rows = Iterable[Sequence[object]]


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
