"""A campaign's rows as files, and as the SNR that an error rate needs."""

import csv
import io
import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..files import write_text

Row = dict[str, Any]


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".json"):
        raise ValueError(f"cannot write {path}: the name of a results file ends in .csv or .json")


def as_json(rows: Sequence[Row]) -> str:
    return "[\n" + ",\n".join(f"  {json.dumps(row)}" for row in rows) + "\n]\n"


def save(rows: Sequence[Row], path: Path) -> None:
    check_name(path)
    if path.suffix.lower() == ".json":
        write_text(path, as_json(rows))
        return
    text = io.StringIO()
    table = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)))
    table.writeheader()
    table.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _inert(value: Any) -> Any:
    """A spreadsheet would run a name that starts like a formula."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@"))
        else value
    )


def curves(rows: Sequence[Row]) -> dict[tuple[str, int], list[Row]]:
    """The rows of each scheme and antenna count, by rising SNR."""
    grouped: dict[tuple[str, int], list[Row]] = {}
    for row in rows:
        grouped.setdefault((row["scheme"], row["antennas"]), []).append(row)
    return {key: sorted(curve, key=lambda row: row["snr_db"]) for key, curve in grouped.items()}


def channel_of(row: Row) -> str:
    if row["measured"] or "channel" in row:
        return str(
            row.get("channel", "normalised measured" if row.get("normalise") else "measured")
        )
    name = f"Rician ({row['rician_db']:g} dB)" if "rician_db" in row else row["fading"]
    return f"correlated ({row['correlation']}) {name}" if "correlation" in row else str(name)


def snr_for(curve: Sequence[Row], target: float, rate: str = "ser") -> float | None:
    """Where a curve first falls through `target`, on a straight line in log rate against dB."""
    for before, after in itertools.pairwise(row for row in curve if row[rate]):
        if before[rate] >= target > after[rate]:
            share = math.log(before[rate] / target) / math.log(before[rate] / after[rate])
            return before["snr_db"] + share * (after["snr_db"] - before["snr_db"])
    return None
