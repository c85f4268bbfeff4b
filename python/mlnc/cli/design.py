"""`mlnc design`."""

import math
import sys
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..constellation import catalogue, exchange, presets
from ..constellation.directions import FAMILIES
from ..constellation.labels import gray
from ..constellation.partition import FORMS
from ..constellation.value import Constellation
from ..design import allocation
from ..design.fastest import fastest_constellation
from ..design.levels import noise_var_at
from ..design.methods import METHODS, design_constellation
from ..design.prediction import Prediction
from ..files import check_outputs
from ..link.codes.polar_multilevel import with_coding
from ..simulation import advice, plots, theory
from ..transport.adaptation import rungs_of
from . import design_advice, impairing
from .common import FADING, FILE, print_table, say, warn_unused
from .design_advice import given

_MOST_LEVELS_SHOWN = 32
_PRESET_ERROR_RATE = 1e-4
_FEW_ANTENNAS = 32
_OF_THE_LINK = ("doppler", "phase_noise", "packet_size", "loss", "rician_db")
_DESIGNING = (
    "--block-len",
    "--bits",
    "--method",
    "--directions",
    "--level-bits",
    "--error-rate",
    "--gain-error-db",
    "--carrier-offset",
)


@click.command("design")
@click.option(
    "--block-len", default=2, help="K, the symbols in a block: 1 to 8; with no table, 64."
)
@click.option(
    "--bits", type=int, help="Bits in a block: 1 to 18; with no table, more.  [default: 6]"
)
@click.option("--snr-db", default=14.0, help="SNR at each antenna to design for.")
@click.option(
    "--method",
    type=click.Choice(METHODS),
    help="[default: kl, the paper's; joint with --error-rate]",
)
@click.option("--directions", type=click.Choice(FAMILIES), default="packing")
@click.option("--level-bits", type=int, help="Bits in the level.  [default: the best number]")
@click.option("--antennas", type=int, help="Receive antennas to design for.")
@click.option(
    "--fading",
    type=FADING,
    help="Use steady for a few antennas.  "
    "[default: rayleigh; for a link of up to 8 antennas with no Doppler, steady]",
)
@impairing.fading_options
@click.option("--doppler", type=float, help="The largest Doppler shift, in symbol rates.")
@click.option("--phase-noise", type=float, help="Each antenna's own, in radians per symbol.")
@click.option(
    "--packet-size", type=int, help="Payload bytes, to find a preset and code for.  [default: 48]"
)
@click.option("--loss", type=float, help="The share of them that may be lost.  [default: 0.01]")
@click.option(
    "--bits-per-symbol", type=float, help="Design for this rate, with the K that suits the channel."
)
@click.option("--error-rate", type=float, help="Find the most bits with this block error rate.")
@click.option("--gain-error-db", default=0.0, help="joint: the gain error to tolerate.")
@click.option("--carrier-offset", default=0.0, help="joint: the residual CFO, in symbol rates.")
@click.option("--seed", default=0, help="joint: the optimiser's.")
@click.option(
    "--preset",
    type=click.Choice(presets.NAMES),
    metavar="NAME",
    help="Take a preset in place of designing.",
)
@click.option("--constellation", "stored", type=FILE, help="Take a file in place of designing.")
@click.option(
    "--coding", type=click.Choice(FORMS), help="Keep this form of the polar codes in --output."
)
@click.option("--list-presets", is_flag=True, help="Show the presets, and the SNR that each needs.")
@click.option("--output", type=FILE, help="Save the constellation: .json, .npy, .mat or .csv.")
@click.option("--plot", type=FILE, help="Save a picture: .png, .pdf or .svg.")
def command(
    output: Path | None, plot: Path | None, preset: str | None, list_presets: bool, **request: Any
) -> None:
    """Design a constellation, or find the best constellation and code for your link.

    With --packet-size, --loss, --doppler or --phase-noise, it simulates the link at --antennas
    and --snr-db, and names the fastest preset and code. With --bits-per-symbol, it picks K for the
    Doppler and phase noise, and designs for that.
    """
    stored, coding = request.pop("stored"), request.pop("coding")
    if stored and preset:
        raise ValueError("give one of --preset and --constellation")
    preset = preset or (stored and str(stored))
    check_outputs([output, plot])
    if plot:
        plots.format_of(plot)
    if output and output.suffix.lower()[1:] in plots.FORMATS:
        raise ValueError(f"--output writes the points; for a picture, give --plot {output}")
    antennas, rate = request["antennas"], request.pop("bits_per_symbol")
    asked = {name: value for name in _OF_THE_LINK if (value := request.pop(name)) is not None}
    if asked and request["correlation"] is not None:
        asked["correlation"] = request["correlation"]
    if list_presets:
        _print_presets(antennas, request["error_rate"] or _PRESET_ERROR_RATE)
        return
    if asked or rate is not None:
        if antennas is None:
            raise ValueError("give --antennas, the number that the receiver has")
        request["fading"] = request["fading"] or advice.usual_fading(
            antennas, asked.get("doppler", 0)
        )
    if rate is not None:
        if preset or given("--block-len", "--bits", "--error-rate"):
            raise ValueError(
                "--bits-per-symbol chooses K and the bits; give no preset or other size"
            )
        request |= design_advice.sized(rate, request, asked)
        asked = asked if {"packet_size", "loss"} & asked.keys() else {}
    if preset:
        warn_unused(
            "with --constellation" if stored else "with --preset",
            *_DESIGNING,
            *["--fading"] * (not asked),
        )
        constellation = Constellation.load(preset)
    elif asked and rate is None and not given(*_DESIGNING):
        choices = advice.presets_for(request["antennas"])
        if output and exchange.handles(output):
            choices = [c for c in choices if not c.rule]
        _save(design_advice.recommended(choices, request, asked), output, plot)
        return
    else:
        request["fading"] = request["fading"] or "rayleigh"
        constellation = _design(**request)
    constellation = with_coding(constellation, coding) if coding else constellation
    _describe(constellation, None if request["correlation"] else antennas, request["snr_db"])
    _save(constellation, output, plot)
    if asked:
        design_advice.recommended([constellation], request, asked)


def _describe(constellation: Constellation, antennas: int | None, snr_db: float) -> None:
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
        if constellation.rule:
            click.echo(f"Uncoded, with M={antennas}, its block error rates need about {needs}.")
            return
        bound = theory.union_bound(constellation, antennas, snr_db)
        click.echo(
            f"With M={antennas} at {snr_db:g} dB, the block error rate is at most {bound:.2g}."
        )
        click.echo(f"It needs about {needs}.")


def _save(constellation: Constellation, output: Path | None, plot: Path | None) -> None:
    if output:
        constellation.save(output)
        say(f"Saved {output}")
    if plot:
        plots.save(plots.constellation_figure([constellation]), plot)
        say(f"Saved {plot}")


def _design(
    bits: int | None, method: str | None, error_rate: float | None, **request: Any
) -> Constellation:
    usual = "kl" if request["correlation"] is None else "joint"
    if error_rate is None:
        return design_constellation(
            bits=6 if bits is None else bits, method=method or usual, **request
        )
    if bits is not None or request["antennas"] is None:
        raise ValueError("--error-rate chooses the bits; give it --antennas, and no --bits")
    if request.pop("correlation") is not None:
        raise ValueError("--error-rate is for independent antennas; give --bits with --correlation")
    found = fastest_constellation(error_rate=error_rate, method=method or "joint", **request)
    if request["fading"] != "steady" and (found is None or request["antennas"] <= _FEW_ANTENNAS):
        say("This is for a new fade in each block. If the total power holds, use --fading steady.")
    if found is None:
        say(f"Not even one bit per block reaches {error_rate:g}; try more SNR or antennas.")
        sys.exit(1)
    click.echo(
        f"The most is {found.bits} bits per block, or {found.bits / found.block_len:g} per symbol."
    )
    return found


def _decibels(snr_db: float) -> str:
    return f"{snr_db:.1f} dB" if math.isfinite(snr_db) else "more antennas"


def _print_presets(antennas: int | None, error_rate: float) -> None:
    def needed(c: Constellation, count: int) -> str:
        # An eighth of the usual sample is good to 0.1 dB.
        return _decibels(Prediction(c, count, pairs=1 << 19).required_snr_db(error_rate))

    for ladder, usual in (("bench", (2, 4, 8)), ("array", (64, 128, 256))):
        counts = usual if antennas is None else [antennas]
        rungs = [Constellation.load(name) for name in presets.NAMES if name.startswith(ladder)]
        print_table(
            f"SNR for an uncoded block error rate of {error_rate:g}, {rungs[0].fading} fading",
            ["preset", "fingerprint", "bits per symbol", *(f"M={count}" for count in counts)],
            (
                [c.design["preset"], c.fingerprint, f"{c.bits / c.block_len:.3g}"]
                + [needed(c, count) for count in counts]
                for c in rungs
            ),
        )
    for name in catalogue.CODED_LADDERS:
        count = antennas or presets.CodedLadder(name).antennas
        print_table(
            f"Ladder {name}: 1% of 48-byte packets lost",
            ["preset", "code", "bits per symbol", f"M={count}"],
            (
                [
                    rung.constellation.design["preset"],
                    rung.fec,
                    f"{float(rung.bits_per_symbol):.3g}",
                    _decibels(rung.snr_db),
                ]
                for rung in rungs_of(presets.preset_ladder(name), count)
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
