"""`mlnc design`."""

import math
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..constellation import presets
from ..constellation.directions import FAMILIES
from ..constellation.labels import gray
from ..constellation.value import Constellation
from ..design import allocation
from ..design.fastest import fastest_constellation
from ..design.levels import noise_var_at
from ..design.methods import METHODS, design_constellation
from ..design.prediction import Prediction
from ..files import check_outputs
from ..simulation import plots, theory
from .common import FADING, FILE, print_table, say, warn_unused

_MOST_LEVELS_SHOWN = 32
_PRESET_ERROR_RATE = 1e-4
_FEW_ANTENNAS = 32


@click.command("design")
@click.option("--block-len", default=2, help="K, the symbols in a block: 1 to 8.")
@click.option("--bits", type=int, help="Bits in a block: 1 to 18.  [default: 6]")
@click.option("--snr-db", default=14.0, help="SNR at each antenna to design for.")
@click.option(
    "--method",
    type=click.Choice(METHODS),
    help="[default: kl, the paper's; joint with --error-rate]",
)
@click.option("--directions", type=click.Choice(FAMILIES), default="packing")
@click.option("--level-bits", type=int, help="Bits in the level.  [default: the best number]")
@click.option("--antennas", type=int, help="Receive antennas to design for.")
@click.option("--fading", type=FADING, default="rayleigh", help="Use steady for a few antennas.")
@click.option("--error-rate", type=float, help="Find the most bits with this symbol error rate.")
@click.option("--gain-error-db", default=0.0, help="joint: the gain error to tolerate.")
@click.option("--carrier-offset", default=0.0, help="joint: the residual offset, in symbol rates.")
@click.option("--seed", default=0, help="joint: the optimiser's.")
@click.option(
    "--preset",
    type=click.Choice(presets.NAMES),
    metavar="NAME",
    help="Take a preset in place of designing.",
)
@click.option("--list-presets", is_flag=True, help="Show the presets, and the SNR that each needs.")
@click.option("--output", type=FILE, help="Save the constellation as JSON.")
@click.option("--plot", type=FILE, help="Save a picture: .png, .pdf or .svg.")
def command(
    output: Path | None, plot: Path | None, preset: str | None, list_presets: bool, **request: Any
) -> None:
    """Design a constellation, or find the fastest one for an error rate."""
    check_outputs([output, plot])
    if plot:
        plots.format_of(plot)
    if output and output.suffix.lower()[1:] in plots.FORMATS:
        raise ValueError(f"--output writes JSON; for a picture, give --plot {output}")
    antennas, snr_db = request["antennas"], request["snr_db"]
    if list_presets:
        _print_presets(antennas, request["error_rate"] or _PRESET_ERROR_RATE)
        return
    if preset:
        designing = "--block-len --bits --method --directions --level-bits --fading --error-rate"
        warn_unused("with --preset", *designing.split(), "--gain-error-db", "--carrier-offset")
    constellation = Constellation.load(preset) if preset else _design(**request)
    if "directions" in constellation.design:
        _print_allocations(constellation, snr_db, str(constellation.design["directions"]))
    _print_levels(constellation)
    click.echo(repr(constellation).strip("<>"))
    if antennas:
        prediction = Prediction(constellation, antennas)
        needs = ", ".join(
            f"{_decibels(prediction.required_snr_db(float(rate)))} for {rate}"
            for rate in ("1e-3", "1e-5")
        )
        bound = theory.union_bound(constellation, antennas, snr_db)
        click.echo(
            f"With M={antennas} at {snr_db:g} dB, the symbol error rate is at most {bound:.2g}."
        )
        click.echo(f"It needs about {needs}.")
    if output:
        constellation.save(output)
        say(f"Saved {output}")
    if plot:
        plots.save(plots.constellation_figure([constellation]), plot)
        say(f"Saved {plot}")


def _design(
    bits: int | None, method: str | None, error_rate: float | None, **request: Any
) -> Constellation:
    if error_rate is None:
        return design_constellation(
            bits=6 if bits is None else bits, method=method or "kl", **request
        )
    if bits is not None or request["antennas"] is None:
        raise ValueError("--error-rate chooses the bits; give it --antennas, and no --bits")
    found = fastest_constellation(error_rate=error_rate, method=method or "joint", **request)
    if request["fading"] != "steady" and (found is None or request["antennas"] <= _FEW_ANTENNAS):
        say("This is for a new fade in each block. If the total power holds, use --fading steady.")
    if found is None:
        say(f"Not even one bit a block reaches {error_rate:g}; try more SNR or antennas.")
        sys.exit(1)
    click.echo(
        f"The most is {found.bits} bits a block, or {found.bits / found.block_len:g} a symbol."
    )
    return found


def _decibels(snr_db: float) -> str:
    return f"{snr_db:.1f} dB" if math.isfinite(snr_db) else "more antennas"


def _print_presets(antennas: int | None, error_rate: float) -> None:
    for ladder, usual in (("bench", (2, 4, 8)), ("array", (64, 128, 256))):
        counts, rungs = usual if antennas is None else [antennas], presets.preset_ladder(ladder)
        print_table(
            f"SNR for a symbol error rate of {error_rate:g}, {rungs[0].fading} fading",
            ["preset", "fingerprint", "bits a symbol", *(f"M={count}" for count in counts)],
            (
                [c.design["preset"], c.fingerprint, f"{c.bits / c.block_len:g}"]
                + [_decibels(Prediction(c, count).required_snr_db(error_rate)) for count in counts]
                for c in rungs
            ),
        )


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
