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
from ..files import check_outputs, data_input, data_output
from ..link.header import CODES, MAX_PAYLOAD_BYTES
from ..recordings.writer import Plan
from ..simulation.fading import measured_vectors
from .common import CONSTELLATION_HELP, FADING, FILE, aligned, warn_unused

_RANDOM_BYTES = 30_000


@click.command("loopback")
@click.option("--input", "source", type=FILE, help="File to carry.  [default: random bytes]")
@click.option("--output", type=FILE, help="Where to write what arrives.")
@click.option("--constellation", "stored", help=f"{CONSTELLATION_HELP}  [default: design one]")
@click.option("--block-len", default=2, help="K of the constellation to design.")
@click.option("--bits", default=6, help="Bits a block of the constellation to design.")
@click.option("--antennas", type=int, help="[default: 64, or all that --channels has]")
@click.option("--snr-db", default=14.0, help="SNR at each antenna.")
@click.option("--fading", type=FADING, help="[default: the constellation's]")
@click.option(
    "--channels", type=FILE, help="Replay channel vectors (snapshots, antennas) from .npy."
)
@click.option(
    "--packet-size", type=click.IntRange(1, MAX_PAYLOAD_BYTES), default=256, help="Payload bytes."
)
@click.option("--fec", type=click.Choice(CODES), default="none")
@click.option("--sps", type=click.IntRange(2, 16), default=4, help="Samples a symbol.")
@click.option("--record", type=FILE, help="Keep the antennas' samples, best as NAME.sigmf-meta.")
@click.option("--symbols", is_flag=True, help="Run the paper's bare symbol loop, with no packets.")
@click.option("--seed", default=0)
def command(
    source: Path | None,
    output: Path | None,
    stored: str | None,
    block_len: int,
    bits: int,
    symbols: bool,
    **air: Any,
) -> None:
    """Carry data through a simulated channel in GNU Radio, and report what arrived."""
    from . import loopback_packets, loopback_symbols

    link = {name: air.pop(name) for name in ("packet_size", "fec", "sps", "record")}
    if symbols:
        warn_unused("with --symbols", "--packet-size", "--fec", "--sps", "--record")
    if str(link["record"]) == "-":
        raise ValueError("--record needs a file's name here")
    recorded = Plan.checked(link["record"], 1).files if link["record"] else []
    check_outputs([output, *recorded], [source, air["channels"], Path(stored) if stored else None])
    if stored:
        warn_unused("with --constellation", "--block-len", "--bits")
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
        if size and symbols:
            report |= loopback_symbols.carry(constellation, sent, received, air)
        elif size:
            report |= loopback_packets.carry(constellation, sent, received, air, **link)
        identical = filecmp.cmp(sent, received, shallow=False)
        share = f"{received.stat().st_size:,} of " * (received.stat().st_size != size)
        report["Data"] = f"{share}{size:,} bytes in {time.perf_counter() - started:.1f} s, " + (
            "identical" if identical else "NOT identical; try more SNR or antennas, or fewer bits"
        )
        with data_output(output) as stream, received.open("rb") as arrived:
            shutil.copyfileobj(arrived, stream)
    click.echo(aligned(report), err=str(output) == "-")
    sys.exit(0 if identical else 1)


def _stage(source: Path | None, sent: Path, seed: int) -> None:
    """Copy the input, which may be a pipe, to where it can be read twice."""
    if source is None:
        sent.write_bytes(np.random.default_rng(seed).bytes(_RANDOM_BYTES))
        return
    with data_input(source) as stream, sent.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
