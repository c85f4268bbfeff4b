"""`mlnc loopback`."""

import filecmp
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import checks, kernels
from ..constellation.value import Constellation
from ..design.methods import design_constellation
from ..simulation.fading import measured_vectors
from .common import FADING, FILE, check_outputs, data_input, data_output

_RANDOM_BYTES = 30_000


@click.command("loopback")
@click.option("--input", "source", type=FILE, help="File to carry.  [default: random bytes]")
@click.option("--output", type=FILE, help="Where to write what arrives.")
@click.option("--constellation", "stored", help="Constellation file.  [default: design one]")
@click.option("--block-len", default=2, help="K of the constellation to design.")
@click.option("--bits", default=6, help="Bits a block of the constellation to design.")
@click.option("--antennas", type=int, help="[default: 64, or all that --channels has]")
@click.option("--snr-db", default=14.0, help="SNR at each antenna.")
@click.option("--fading", type=FADING, help="[default: the constellation's]")
@click.option(
    "--channels", type=FILE, help="Replay channel vectors (snapshots, antennas) from .npy."
)
@click.option("--seed", default=0)
def command(
    source: Path | None,
    output: Path | None,
    stored: str | None,
    block_len: int,
    bits: int,
    **air: Any,
) -> None:
    """Carry data through a simulated channel in GNU Radio, and report what arrived."""
    from . import loopback_symbols

    check_outputs([output], [source, air["channels"], Path(stored) if stored else None])
    if stored:
        constellation = Constellation.load(stored)
    else:
        design_snr_db = np.clip(air["snr_db"], checks.MIN_SNR_DB, checks.MAX_SNR_DB)
        fading = air["fading"] or "rayleigh"
        constellation = design_constellation(block_len, bits, float(design_snr_db), fading=fading)
    air["fading"] = air["fading"] or constellation.fading
    model = f"replayed from {air['channels']}" if air["channels"] else f"{air['fading']} fading"
    if air["channels"]:
        air["channels"] = measured_vectors(air["channels"], air["antennas"])
        air["antennas"] = air["channels"].shape[1]
    air["antennas"] = checks.antennas(64 if air["antennas"] is None else air["antennas"])
    report = {
        "Constellation": repr(constellation).removeprefix("<Constellation ").rstrip(">"),
        "Channel": f"{air['antennas']} antennas, {air['snr_db']:g} dB, {model}",
        "Back end": kernels.name_of(kernels.select()),
    }
    with tempfile.TemporaryDirectory(prefix="mlnc-") as folder:
        sent, received = Path(folder, "sent"), Path(folder, "received")
        _stage(source, sent, checks.seed(air["seed"]))
        size = sent.stat().st_size
        received.touch()
        started = time.perf_counter()
        if size:
            report |= loopback_symbols.carry(constellation, sent, received, air)
        identical = filecmp.cmp(sent, received, shallow=False)
        report["Data"] = f"{size:,} bytes in {time.perf_counter() - started:.1f} s, " + (
            "identical" if identical else "NOT identical; try more SNR or antennas, or fewer bits"
        )
        with data_output(output) as stream, received.open("rb") as arrived:
            shutil.copyfileobj(arrived, stream)
    for name, value in report.items():
        click.echo(f"{name + ':':15} {value}", err=str(output) == "-")
    sys.exit(0 if identical else 1)


def _stage(source: Path | None, sent: Path, seed: int) -> None:
    """Copy the input, which may be a pipe, to where it can be read twice."""
    if source is None:
        sent.write_bytes(np.random.default_rng(seed).bytes(_RANDOM_BYTES))
        return
    with data_input(source) as stream, sent.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
