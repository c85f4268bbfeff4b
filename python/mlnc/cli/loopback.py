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
from ..experiment.plan import MeasurementPlan
from ..files import check_outputs, data_input, data_output
from ..link.codes import CODES
from ..link.formats import MAX_PAYLOAD_BYTES
from ..link.transmitter import Transmitter
from ..radio.loopback import loopback
from ..radio.measuring import Measuring, measure
from ..radio.settings import DEFAULT_SPS, Radio
from ..recordings.writer import files_of
from ..simulation.channel_files import measured_vectors
from ..simulation.crowd import MAX_SENDERS
from ..wording import airtime, counted
from . import impairing, loopback_plan, plan_report, radios
from .common import (
    CONSTELLATION_HELP,
    FADING,
    FILE,
    aligned,
    combining_option,
    effort_option,
    given,
    say,
    slot_options,
    warn_unused,
)
from .status import showing
from .summary import level_lines, summary

_RANDOM_BYTES = 30_000
_DEVICE_START = 10_000
_SLOTS = "slots", "slot_period"
_RADIO_PRESET = "bench-4"
# The paper's design gains from levels only where many antennas meet a low SNR.
_DEMO = {"antennas": 256, "snr_db": 3.0, "bits": 6, "random_bytes": 8192}
_DEMO_FLAGS = ("--constellation", "--block-len", "--bits", "--antennas", "--snr-db", "--channels")
_SIMULATION_FLAGS = (
    "--snr-db",
    "--channels",
    "--impair",
    "--symbols",
    "--seed",
    "--devices",
    "--correlation",
    "--rician-db",
    "--normalise",
)
_PACKET_FLAGS = (
    "--input",
    "--output",
    "--constellation",
    "--packet-size",
    "--fec",
    "--combining",
    "--slots",
)
_NEXT = """
Try next:
  a file of your own    mlnc loopback --input FILE --output COPY
  what the levels win   mlnc simulate --method one-level --method kl --plot levels.png
  a link in Companion   mlnc companion loopback_qt
  a radio and a cable   mlnc loopback --usrp type=b200 --freq HERTZ   (with 30 dB of attenuation)"""


@click.command("loopback")
@click.option("--input", "source", type=FILE, help="File to carry.  [default: random bytes]")
@click.option("--output", type=FILE, help="Where to write what arrives.")
@click.option(
    "--constellation",
    "stored",
    help=f"{CONSTELLATION_HELP}  [default: design one; {_RADIO_PRESET} on a radio]",
)
@click.option("--block-len", default=2, help="K of the constellation to design.")
@click.option("--bits", default=6, help="Bits per block of the constellation to design.")
@click.option(
    "--antennas", type=int, help="[default: 64, all that --channels has, or 2 on a radio]"
)
@click.option("--snr-db", default=14.0, help="SNR at each antenna; with --plan, at full power.")
@click.option("--fading", type=FADING, help="[default: the constellation's]")
@click.option("--channels", type=FILE, help="Replay channel vectors (snapshots, antennas).")
@impairing.normalise_option
@impairing.fading_options
@impairing.option
@click.option(
    "--packet-size", type=click.IntRange(1, MAX_PAYLOAD_BYTES), default=256, help="Payload bytes."
)
@click.option(
    "--packets",
    type=click.IntRange(1),
    help="Test packets.  [default: 500 on a radio; 100 from each of --senders]",
)
@click.option("--fec", type=click.Choice(list(CODES)), default="none", help="The channel code.")
@slot_options
@click.option("--sps", type=float, help="Samples per symbol, 1.6 to 256.  [default: 4]")
@click.option("--record", type=FILE, help="Keep the antennas' samples, best as NAME.sigmf-meta.")
@click.option("--symbols", is_flag=True, help="Run the paper's bare symbol loop, with no packets.")
@click.option("--seed", default=0)
@click.option(
    "--senders", type=click.IntRange(1, MAX_SENDERS), help="Simulate this many that share the air."
)
@click.option("--load", type=float, help="Their mean number of frames on the air.  [default: 0.5]")
@click.option("--near-far-db", default=0.0, help="The nearest sender's power over the farthest's.")
@click.option(
    "--devices",
    type=impairing.DEVICES,
    help="Simulate radios with crystals of their own: 4x2 or 2,2,4 antennas.",
)
@combining_option
@effort_option
@plan_report.options
@radios.options
@click.option("--tx-gain", type=radios.GAIN, help="--gain is the receiver's.  [default: 70%]")
@click.option("--tx-port", help="The transmitter's connector; --port is the receiver's.")
def command(source: Path | None, **options: Any) -> None:
    """Carry data through a simulated channel, or through one radio, and report what arrived.

    With no option that sets the channel or the constellation, it shows the paper's case: 256
    antennas at 3 dB, and a constellation with levels.
    """
    radio, options["impair"] = radios.radio_of(options), impairing.gathered(options)
    sps = radios.given_sps(options, radio.nominal_rate) if radio else options["sps"]
    sps = DEFAULT_SPS if sps is None else sps
    options["sps"] = checks.number("--sps", sps, 1.6, 256)
    options["receiver"] = {"combining": options["combining"]}
    options["receiver"] |= {"effort": options["effort"]} if options["effort"] else {}
    if str(options["record"]) == "-":
        raise ValueError("--record needs a file's name here")
    stored = Path(options["stored"]) if options["stored"] else None
    check_outputs(
        [
            options["output"],
            options["plot"],
            *options["results"],
            *files_of(options["record"]),
        ],
        [source, options["channels"], options["plan"], stored],
    )
    if not radio:
        warn_unused("without a radio", "--freq", "--rate", "--symbol-rate")
    else:
        warn_unused("with a radio", *_SIMULATION_FLAGS, "--block-len", "--bits", "--fading")
    if not radio:
        _add_devices(options)
    if not options["slots"]:
        warn_unused("without --slots", "--slot-period")
    if not options["senders"]:
        warn_unused("without --senders", "--load", "--near-far-db")
        if not radio:
            warn_unused("without a radio or --senders", "--packets")
    elif radio or given("--plan", "--symbols", "--input", "--output", "--slots"):
        raise ValueError(
            "--senders simulates test packets; leave out the radio, --plan, --symbols, --slots, "
            "--input and --output"
        )
    if options["plan"]:
        warn_unused("with a plan", *_PACKET_FLAGS)
        sys.exit(plan_report.report(_measure(radio, options), options))
    if options["results"] or options["plot"]:
        raise ValueError("--results and --plot need a --plan")
    is_demo = not (
        radio
        or given(*_DEMO_FLAGS, "--fading", "--input", "--symbols", "--correlation", "--rician-db")
    )
    is_demo &= not (options["senders"] or options["devices"])
    options |= _DEMO if is_demo else {"random_bytes": _RANDOM_BYTES}
    if radio:
        constellation = Constellation.load(options["stored"] or _RADIO_PRESET)
        lines, is_right = _through(radio, constellation, source, options)
    else:
        constellation = _constellation(options)
        lines, is_right = _simulate(constellation, source, options)
    if not options["symbols"]:
        link = Transmitter(constellation, fec=options["fec"], sender=options["senders"] and 0)
        size, symbol_rate = (
            options["packet_size"],
            radio.nominal_rate / options["sps"] if radio else None,
        )
        symbols = link.airtime(size, *(options[name] for name in _SLOTS))
        lines["Each packet"] = airtime(size, symbols, symbol_rate)
    click.echo(aligned(_described(constellation) | lines), err=str(options["output"]) == "-")
    if is_demo:
        say(_NEXT)
    sys.exit(0 if is_right else 1)


def _add_devices(options: dict[str, Any]) -> None:
    devices = options["devices"] = options["devices"] or options["impair"].get("devices")
    if devices is None:
        return
    if options["symbols"] or (options["senders"] and options["record"]):
        raise ValueError("--devices cannot go with --symbols, or with both --senders and --record")
    if options["antennas"] is None and isinstance(devices, list):
        options["antennas"] = sum(devices)
    options["impair"] = {"devices": devices, "device_start": _DEVICE_START} | options["impair"]


def _on_radio(radio: Radio, options: dict[str, Any], **arguments: Any) -> Any:
    arguments |= {n: options[n] for n in ("sps", "antennas", "tx_gain", "tx_port", "record")}
    with showing() as show:
        return loopback(radio, on_status=show, **arguments)


def _measure(radio: Radio | None, options: dict[str, Any]) -> Measuring:
    plan = MeasurementPlan.load(options["plan"])
    files = {name: options[name] for name in ("results", "plot")}
    if radio:
        job: Measuring = _on_radio(radio, options, plan=plan, **files)
        return job
    with showing() as show:
        source = loopback_plan.simulated(plan, options)
        return measure(source, plan, record=options["record"], on_status=show, **files)


def _through(
    radio: Radio, constellation: Constellation, source: Path | None, options: dict[str, Any]
) -> tuple[dict[str, str], bool]:
    arguments = {
        n: options[n] for n in ("output", "packet_size", "fec", "packets", *_SLOTS) if options[n]
    }
    arguments |= {"constellation": constellation, "file": source, **options["receiver"]}
    job = _on_radio(radio, options, **arguments)
    for message in [*["Interrupted."] * job.interrupted, *job.notes()]:
        say(message)
    stats, link = job.stats(), f"of {options['packet_size']} bytes, code {options['fec']}"
    packets = "packets" if job.packets_sent is None else counted(job.packets_sent, "packet")
    is_right = job.is_right and job.packets_sent is not None
    return {"Link": f"{packets} {link}"} | summary(stats) | level_lines(stats), is_right


def _constellation(options: dict[str, Any]) -> Constellation:
    if options["stored"]:
        warn_unused("with --constellation", "--block-len", "--bits")
        return Constellation.load(options["stored"])
    snr_db = float(np.clip(options["snr_db"], checks.MIN_SNR_DB, checks.MAX_SNR_DB))
    fading = options["fading"] or "rayleigh"
    return design_constellation(options["block_len"], options["bits"], snr_db, fading=fading)


def _described(constellation: Constellation) -> dict[str, str]:
    lines = {"Constellation": repr(constellation).removeprefix("<Constellation ").rstrip(">")}
    amplitudes, directions = constellation.amplitudes, constellation.directions
    if amplitudes is not None and directions is not None and 1 < len(amplitudes) <= 8:
        norms = ", ".join(f"{amplitude:.3f}" for amplitude in amplitudes)
        lines["Levels"] = f"‖s‖ = {norms}, each with {len(directions)} directions"
    return lines


def _simulate(
    constellation: Constellation, source: Path | None, options: dict[str, Any]
) -> tuple[dict[str, str], bool]:
    from . import loopback_crowd, loopback_direct, loopback_packets, loopback_symbols

    if options["symbols"]:
        warn_unused(
            "with --symbols",
            "--packet-size",
            "--fec",
            "--sps",
            "--record",
            "--combining",
            "--slots",
        )
    air = {name: options[name] for name in ("antennas", "snr_db", "channels", "seed")}
    air["fading"] = options["fading"] or constellation.fading
    model = f"replayed from {air['channels']}" if air["channels"] else f"{air['fading']} fading"
    if air["channels"]:
        air["channels"] = measured_vectors(air["channels"], air["antennas"])
        air["antennas"] = air["channels"].shape[1]
    air["antennas"] = checks.antennas(64 if air["antennas"] is None else air["antennas"])
    impairments = ({} if options["symbols"] else impairing.BENCH_FAULTS) | options["impair"]
    report = {
        "Channel": f"{air['antennas']} antennas, {air['snr_db']:g} dB, {model}",
        "Impairments": impairing.described(impairments),
        "Back end": kernels.name_of(kernels.select()),
    }
    if options["senders"]:
        lines, is_whole = loopback_crowd.carry(constellation, air | impairments, options)
        return report | lines, is_whole
    with tempfile.TemporaryDirectory(prefix="mlnc-") as folder:
        sent, received = Path(folder, "sent"), Path(folder, "received")
        _stage(source, sent, options)
        size = sent.stat().st_size
        received.touch()
        started = time.perf_counter()
        if size and options["symbols"]:
            report |= loopback_symbols.carry(constellation, sent, received, air | impairments)
        elif size:
            is_direct = options["devices"] or options["slots"]
            report |= (loopback_direct if is_direct else loopback_packets).carry(
                constellation, sent, received, air | impairments, options
            )
        identical = filecmp.cmp(sent, received, shallow=False)
        share = f"{received.stat().st_size:,} of " * (received.stat().st_size != size)
        report["Data"] = f"{share}{size:,} bytes in {time.perf_counter() - started:.1f} s, " + (
            "identical" if identical else "NOT identical; try more SNR or antennas, or fewer bits"
        )
        with (
            data_output(options["output"], keep_if_empty=not identical) as stream,
            received.open("rb") as arrived,
        ):
            shutil.copyfileobj(arrived, stream)
    return report, identical


def _stage(source: Path | None, sent: Path, options: dict[str, Any]) -> None:
    """Copy the input, which may be a pipe, to where it can be read twice."""
    if source is None:
        rng = np.random.default_rng(checks.seed(options["seed"]))
        sent.write_bytes(rng.bytes(options["random_bytes"]))
        return
    with data_input(source) as stream, sent.open("wb") as copy:
        shutil.copyfileobj(stream, copy)
