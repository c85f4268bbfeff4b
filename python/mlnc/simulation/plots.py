"""Figures, drawn without a screen."""

import collections
import math
import textwrap
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..constellation import geometry
from ..constellation.labels import random_labels
from ..constellation.value import Constellation
from ..detection.snapshot import flattened
from ..files import AnyPath, atomic_writer
from ..link.codes import CODES
from ..link.payload import CRC_BYTES
from .results import Row, channel_of, curves

FORMATS = ("png", "pdf", "svg")
_RATE_NAMES = {"ser": "block error rate", "ber": "bit error rate", "bler": "packet error rate"}
_AXIS_NAMES = {
    "snr_db": "Es/N0 at each antenna, dB",
    "ebn0_db": "Eb/N0 at each antenna, dB",
    "antennas": "antennas",
}
_MOST_POINTS_DRAWN = 4096


def format_of(path: AnyPath) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise ValueError(f"cannot draw {path}: a picture's name ends in .png, .pdf or .svg")
    return suffix


def new_figure(width: float, height: float) -> Any:
    """Sizes are in inches. Matplotlib is slow to import, so it waits until here."""
    from matplotlib.figure import Figure

    return Figure((width, height), constrained_layout=True)


def save(figure: Any, path: AnyPath) -> None:
    with atomic_writer(path) as stream:
        figure.savefig(stream, format=format_of(path), dpi=110, bbox_inches="tight")


def constellation_figure(constellations: Sequence[Constellation]) -> Any:
    """A row for each: its directions, and the amplitudes of its points."""
    figure = new_figure(10, 3.6 * len(constellations))
    rows = figure.subplots(
        len(constellations), 2, squeeze=False, gridspec_kw={"width_ratios": [2, 1]}
    )
    for (left, right), constellation in zip(rows, constellations, strict=True):
        if constellation.rule:
            labels = random_labels(
                np.random.default_rng(0), constellation.bits, (_MOST_POINTS_DRAWN,)
            )
        points = constellation.blocks_of(labels) if constellation.rule else constellation.points
        amplitudes = np.sqrt(geometry.energies(points))
        drawn = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS_DRAWN]
        drawn = drawn[np.argsort(-amplitudes[drawn])]
        style = {"c": amplitudes[drawn], "vmin": 0, "vmax": 1.1 * amplitudes.max()}
        style["s"] = amplitudes[drawn] ** 2 * min(120, 6000 / len(drawn)) + 2
        _draw_directions(left, points[drawn], style)
        design = constellation.design
        left.set_title(
            f"{design.get('method', 'Own points')}: K={constellation.block_len}, "
            f"{constellation.bits} bits"
            + (f", for {design['snr_db']} dB" if "snr_db" in design else "")
        )
        ranks = np.argsort(np.argsort(amplitudes))
        right.scatter(ranks[drawn], amplitudes[drawn], **(style | {"s": 12}))
        right.set(xlabel="points, by amplitude", ylabel="amplitude ‖s‖", ylim=(0, style["vmax"]))
        right.grid(alpha=0.3)
    return figure


def _draw_directions(axes: Any, points: np.ndarray, style: dict[str, Any]) -> None:
    axes.set_aspect("equal")
    if points.shape[1] == 2:
        axes.scatter(
            *flattened(geometry.bloch_vectors(geometry.outer_terms(points, 1).T)).T, **style
        )
        turn = np.linspace(0, 2 * np.pi, 200)
        for centre, name in ((-1.1, "first symbol stronger"), (1.1, "second symbol stronger")):
            axes.plot(centre + np.cos(turn), np.sin(turn), color="grey", linewidth=0.7)
            axes.text(centre, -1.2, f"Bloch sphere, {name}", ha="center", fontsize=9)
        axes.axis("off")
    else:
        symbols = points[:, -1] * np.exp(-1j * np.angle(points[:, 0]))
        axes.scatter(symbols.real, symbols.imag, **style)
        axes.set(xlabel="last symbol, in phase with the first", ylabel="in quadrature")
        axes.set_aspect("equal", adjustable="datalim")


def rates_figure(rows: Sequence[Row], rate: str, across: str | None = None) -> Any:
    return plot_rates(rows, new_figure(8, 5.5).subplots(), rate, across).figure


def plot_rates(
    rows: Sequence[Row], axes: Any = None, rate: str | None = None, across: str | None = None
) -> Any:
    """Draw the rows of `simulate` or of a plan on Matplotlib axes, and return those.

    Bars are 95% intervals, triangles upper bounds where no error was seen, and dots theory. What
    all the rows share is in the title, and what tells them apart in the legend.

    Args:
        axes: None takes pyplot's current ones.
        rate: "ser" for blocks, "ber" for bits, or "bler" for packets. None is "bler" if any row
            has a code, and otherwise "ser".
        across: "snr_db", "ebn0_db" or "antennas". None is the SNR, unless only the antennas vary.
            Eb is for a bit of the payload. It pays for the CRC and pilots, but not for a preamble.
    """
    if not rows or not all(
        isinstance(row, dict) and {"snr_db", "ser"} <= row.keys() for row in rows
    ):
        raise ValueError("rows must be what `simulate` returns, or a results file's list")
    is_coded = any("fec" in row for row in rows)
    rate = checks.choice("rate", rate or ("bler" if is_coded else "ser"), _RATE_NAMES)
    across = across and checks.choice("across", across, _AXIS_NAMES)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.gca()
    notes = list(map(_notes, rows))
    shared = [note for note in notes[0] if all(note in each for each in notes)]
    labelled, seen = [], collections.Counter[tuple[Any, ...]]()
    for row, own in zip(rows, notes, strict=True):
        name = ", ".join([str(row["scheme"]), *(n for n in own if n not in shared)])
        # A point that comes again under one name is another curve's, as with two lambdas.
        seen[point := (name, row["antennas"], row["snr_db"])] += 1
        labelled.append(row | {"scheme": name + f" ({seen[point]})" * (seen[point] > 1)})
        if across == "ebn0_db":
            labelled[-1][across] = row["snr_db"] - 10 * math.log10(_payload_rate_of(row))
    draw_rates(axes, labelled, rate, across=across)
    if rate == "ser" and any(row.get("fec", "none") != "none" for row in rows):
        axes.set_ylabel(f"{_RATE_NAMES[rate]}, before decoding")
    one_array = [f"M={rows[0]['antennas']}"] * (len({row["antennas"] for row in rows}) == 1)
    axes.set_title(
        textwrap.fill(", ".join(one_array + shared), 80).replace("$", r"\$"), fontsize=10
    )
    return axes


def _notes(row: Row) -> list[str]:
    notes = [f"{channel_of(row)} channel"] if "measured" in row else []
    notes += [f"{name} {row[name]}" for name in ("detector", "combiner") if name in row]
    if "fec" in row:
        code = (
            "uncoded" if row["fec"] == "none" else f"{row['fec']} {row.get('coding', '')}".strip()
        )
        notes += [code, f"{row['packet_size']} bytes", f"{_rate_of(row):.2f} bits per symbol"]
    return notes


def _rate_of(row: Row) -> float:
    """Information bits in a symbol of the payload, with its CRC and any pilots."""
    fec = row.get("fec", "none")
    rate = (
        0.5 if fec == "conv" else Fraction(fec.partition("-")[2]) if fec.startswith("polar-") else 1
    )
    return float(row.get("bits_per_symbol") or rate * row["label_bits"] / row["block_len"])


def _payload_rate_of(row: Row) -> float:
    """Without the CRC, which a link and our codes send, and a user's code does not."""
    has_crc = "sps" in row or row.get("fec") in CODES.keys() - {"none"}
    return _rate_of(row) / (1 + CRC_BYTES / row["packet_size"] if has_crc else 1)


def draw_rates(
    axes: Any,
    rows: Sequence[Row],
    rate: str,
    styles: dict[str, Any] | None = None,
    across: str | None = None,
) -> None:
    """Bars are 95% intervals, triangles bounds where no error was seen, and dots theory."""
    several = len({row["antennas"] for row in rows}) > 1
    is_one_snr = len({row["snr_db"] for row in rows}) == 1
    across = across or ("antennas" if several and is_one_snr else "snr_db")
    lines: dict[str, list[Row]] = {}
    for (scheme, antennas), curve in curves(rows).items():
        name = f"{scheme}, M={antennas}" if several and across != "antennas" else scheme
        lines.setdefault(name, []).extend(row for row in curve if row[rate] is not None)
    handles, has_theory = [], False
    for place, (name, line) in enumerate(lines.items()):
        style = {"color": f"C{place % 10}", "marker": "osD^Xp*h<>"[place % 10]} | (
            styles or {}
        ).get(name, {})
        seen = sorted((row for row in line if row[rate]), key=lambda row: row[across])
        x, y, low, high = (
            np.array([row[key] for row in seen])
            for key in (across, rate, f"{rate}_low", f"{rate}_high")
        )
        handles.append(
            axes.errorbar(x, y, np.abs([y - low, high - y]), markersize=4, linewidth=1.2, **style)
        )
        for row in [row for row in line if not row[rate]]:
            axes.plot(row[across], row[f"{rate}_high"], "v", color=style["color"], fillstyle="none")
        theory = [(row[across], row.get("exact_ser", row.get("union_bound"))) for row in line]
        if rate == "ser" and (theory := sorted(pair for pair in theory if pair[1])):
            axes.plot(*zip(*theory, strict=True), ":", color=style["color"], linewidth=1)
            has_theory = True
    ends = [row[f"{rate}_high"] for row in rows if row[rate] is not None]
    axes.set(yscale="log", ylim=(min(ends, default=1) / 10, 1.2), ylabel=_RATE_NAMES[rate])
    axes.set_xlabel(_AXIS_NAMES[across])
    if across == "antennas":
        axes.set_xscale("log", base=2)
    axes.grid(alpha=0.3)
    names = [name.replace("$", r"\$").replace("_", "\u200b_", 1) for name in lines]
    axes.legend(handles, names, fontsize=8, title="dotted: theory" * has_theory, title_fontsize=8)
