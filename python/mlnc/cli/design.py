"""`mlnc design`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from ..constellation.directions import FAMILIES
from ..constellation.labels import gray
from ..constellation.value import Constellation
from ..design import allocation
from ..design.levels import noise_var_at
from ..design.methods import METHODS, design_constellation
from ..simulation import plots
from .common import FADING, FILE, check_outputs, print_table, say

_MOST_LEVELS_SHOWN = 32


@click.command("design")
@click.option("--block-len", default=2, help="K, the symbols in a block: 1 to 8.")
@click.option("--bits", default=6, help="Bits in a block: 1 to 18.")
@click.option("--snr-db", default=14.0, help="SNR at each antenna to design for.")
@click.option("--method", type=click.Choice(METHODS), default="kl", help="kl is the paper's.")
@click.option("--directions", type=click.Choice(FAMILIES), default="packing")
@click.option("--level-bits", type=int, help="Bits in the level.  [default: the best number]")
@click.option("--antennas", type=int, help="Receive antennas to design for.")
@click.option("--fading", type=FADING, default="rayleigh")
@click.option("--output", type=FILE, help="Save the constellation as JSON.")
@click.option("--plot", type=FILE, help="Save a picture: .png, .pdf or .svg.")
def command(output: Path | None, plot: Path | None, **request: Any) -> None:
    """Design a constellation, and show its bit allocation and levels."""
    check_outputs([output, plot])
    if plot:
        plots.format_of(plot)
    constellation = design_constellation(**request)
    _print_allocations(constellation, request["snr_db"], request["directions"])
    _print_levels(constellation)
    click.echo(repr(constellation).strip("<>"))
    if output:
        constellation.save(output)
        say(f"Saved {output}")
    if plot:
        plots.save(plots.constellation_figure([constellation]), plot)
        say(f"Saved {plot}")


def _print_allocations(constellation: Constellation, snr_db: float, family: str) -> None:
    block_len, bits = constellation.block_len, constellation.bits
    rows = []
    for row in allocation.survey(block_len, bits, noise_var_at(snr_db, block_len), family):
        bound = "≤ " if row.is_bound else ""
        rows.append(
            [
                row.level_bits,
                bits - row.level_bits,
                f"{bound}{row.separation:.6g}",
                f"{bound}{row.levels.min_kl_distance:.6g}",
                "chosen" if row.level_bits == constellation.level_bits else "",
            ]
        )
    columns = ["level bits", "direction bits", "T_v", "least KL distance", ""]
    print_table(f"Bit allocations at {snr_db:g} dB", columns, rows)


def _print_levels(constellation: Constellation) -> None:
    amplitudes, level_bits = constellation.amplitudes, constellation.level_bits
    if amplitudes is None:
        return
    shown = np.unique(np.linspace(0, len(amplitudes) - 1, _MOST_LEVELS_SHOWN).round().astype(int))
    rows = [
        [level, f"{label:0{level_bits}b}" if level_bits else "-", f"{value:.6f}", f"{value**2:.6f}"]
        for level, label, value in zip(shown, gray(shown), amplitudes[shown], strict=True)
    ]
    title = "Levels" if len(shown) == len(amplitudes) else f"Levels ({len(shown)} of them)"
    print_table(title, ["level", "bits", "amplitude", "energy"], rows)
