"""`mlnc rx`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .. import checks
from ..constellation import presets
from ..experiment.plan import MeasurementPlan
from ..files import check_outputs
from ..recordings.reader import Recording
from ..recordings.settings import Settings
from . import levels, numbers, plan_job, radios, rx_files
from .common import CONSTELLATION_HELP, FADING, FILE, aligned, say, warn_unused
from .delivery import Delivery
from .packet_job import PacketJob, combining_option, effort_option
from .receiving import receive
from .sources import FileSource, RadioSource, Source
from .tally import summary


@click.command("rx")
@click.argument("paths", metavar="[RECORDING]...", nargs=-1, type=FILE)
@click.option(
    "--constellation",
    "stored",
    multiple=True,
    help=f"{CONSTELLATION_HELP} May be repeated, or name a ladder such as bench.  "
    "[default: the recording's]",
)
@click.option(
    "--sps", type=float, help="Samples per symbol, 1.6 to 256.  [default: the recording's, or 4]"
)
@click.option(
    "--offset",
    type=numbers.HERTZ,
    help="How far the signal is above the centre, such as -900k.  [default: the recording's, or 0]",
)
@click.option("--output", type=FILE, help='Write the good payloads; "-" is standard output.')
@click.option("--stats", "stats_path", type=FILE, help="Write the final statistics as JSON.")
@click.option("--log", type=FILE, help="Append the statistics each second, as JSON lines.")
@click.option("--test", is_flag=True, help="Count errors in the packets of `mlnc tx --test`.")
@click.option("--record", type=FILE, help="Also keep the samples, best as NAME.sigmf-meta.")
@click.option("--record-format", help="Sample format for --record, such as ci16.")
@click.option(
    "--format",
    "sample_format",
    help="cf32, ci16, ci8, cu8, ci16_be …  [default: by metadata or suffix, or cf32]",
)
@click.option("--antennas", type=int, help="A radio's channels, or those in one raw file.")
@click.option(
    "--layout",
    type=click.Choice(["interleaved", "sequential"]),
    help="How one raw file holds several channels.  [default: found from the samples]",
)
@click.option("--fading", type=FADING, default="steady", help="The detector's model.")
@combining_option
@effort_option
@click.option(
    "--sender", type=click.IntRange(0, 255), help="Write only the payloads of this sender."
)
@click.option("--seconds", type=numbers.SECONDS, help="Stop a radio after this long.")
@plan_job.options
@radios.options
def command(paths: tuple[Path, ...], **options: Any) -> None:
    """Receive from a radio, or from a recording: raw files, SigMF, WAV, .npy, .npz or .mat."""
    radio = radios.Radio.take_from(options)
    if radio.is_named == bool(paths):
        raise ValueError("give one source: a recording's files, --usrp ARGS or --soapy ARGS")
    if options["seconds"] is not None:
        checks.number("--seconds", options["seconds"], 0, 1e9)
    if not options["record"]:
        warn_unused("without --record", "--record-format")
    recording = None
    if paths:
        described = options["sample_format"], options["antennas"]
        recording = Recording(paths, *described, layout=options["layout"])
    plan = _plan(options, recording)
    settings = _settings(options, radio, recording, plan)
    _check_files(options, recording)
    source = _open(options, radio, recording, settings)
    if plan:
        sys.exit(plan_job.measure(source, plan, options))
    settings = replace(settings, sps=source.sps, offset=source.offset)
    sys.exit(_receive_packets(source, settings, options))


def _plan(options: dict[str, Any], recording: Recording | None) -> MeasurementPlan | None:
    kept = recording.settings.plan if recording and recording.settings else None
    if options["plan"]:
        plan = MeasurementPlan.load(options["plan"])
    elif kept:
        plan = MeasurementPlan.from_document(kept, "the recording's plan")
    elif options["results"] or options["plot"]:
        raise ValueError("--results and --plot need a --plan, or a recording that carries one")
    else:
        return None
    unused = "--constellation", "--output", "--test", "--fading", "--combining"
    warn_unused("with a plan", *unused, "--effort", "--sender")
    plan_job.report_of(options)
    return plan


def _settings(
    options: dict[str, Any],
    radio: radios.Radio,
    recording: Recording | None,
    plan: MeasurementPlan | None,
) -> Settings:
    kept = recording.settings if recording else None
    file_rate = recording.sample_rate if recording else None
    sps = radio.sps(options["sps"], file_rate)
    if sps is None:
        sps = kept.sps if kept else radios.DEFAULT_SPS
    sps = checks.number("--sps", sps, 1.6, 256)
    offset = kept.offset * sps / kept.sps if kept else 0.0
    if recording and options["offset"] is not None:
        offset = _in_symbol_rates(options["offset"], radio.rate or file_rate, sps)
    if plan:
        return plan_job.settings_of(plan, sps, offset)
    constellations = [each for name in options["stored"] for each in presets.load_all(name)]
    constellations = constellations or (kept.constellations if kept else [])
    if not constellations:
        raise ValueError("give --constellation: the transmitter's file, or its preset's name")
    return Settings(constellations, sps, options["test"] or bool(kept and kept.test), offset)


def _in_symbol_rates(offset: float, rate: float | None, sps: float) -> float:
    if not offset:
        return 0.0
    if rate is None:
        raise ValueError("--offset is in hertz, so it needs the recording's sample rate (--rate)")
    return checks.number("--offset", offset, -rate / 2, rate / 2) / rate * sps


def _check_files(options: dict[str, Any], recording: Recording | None) -> None:
    written = [options[name] for name in ("output", "stats_path", "log", "plot")]
    written += options["results"]
    written += rx_files.record_files(options["record"], options["record_format"])
    if [str(path) for path in written].count("-") > 1:
        raise ValueError("only one of --output, --stats, --log and --record can be standard output")
    check_outputs(
        written,
        [options["plan"], *map(Path, options["stored"]), *(recording.files if recording else [])],
    )


def _open(
    options: dict[str, Any], radio: radios.Radio, recording: Recording | None, settings: Settings
) -> Source:
    if recording:
        return FileSource(recording, settings, radio.rate, radio.freq)
    from .devices import Device

    radio = replace(radio, freq=(radio.freq or 0) + (options["offset"] or 0))
    device = Device(radio, settings.sps, radio.channels(options["antennas"]), transmits=False)
    device.say_settings()
    say("Ctrl-C stops.")
    return RadioSource(device, options["seconds"])


def _receive_packets(source: Source, settings: Settings, options: dict[str, Any]) -> int:
    output = options["output"]
    record = rx_files.record_plan(options["record"], options["record_format"], source, settings)
    with rx_files.delivering(output) as delivery:
        model = {name: options[name] for name in ("fading", "combining", "effort", "sender")}
        job = PacketJob(source, settings, delivery, None if output else 0, **model)
        interrupted = receive(source, job, record, options["log"])
    stats = job.stats() | source.levels()
    rx_files.write_stats(options["stats_path"], stats)
    lines = summary(stats) | levels.lines(stats)
    advice = job.advice(output is not None)
    lines |= _fate(stats, delivery, output, advice)
    # Counts of test packets, for one, would be of each channel alone.
    is_doubtful = stats["sequence_restarts"] and not (advice or stats["transfer"])
    notes = [*delivery.notes(), source.fault, source.stacking() if is_doubtful else advice]
    said = ["Interrupted." * interrupted, aligned(lines), *notes]
    say("\n".join(filter(None, said)))
    if stats["transfer"]:
        return int(bool(advice))
    cut_short = source.fault or (interrupted and source.recording)
    return int(bool(advice or cut_short or job.lost()))


def _fate(
    stats: dict[str, Any], delivery: Delivery, output: Path | None, advice: str
) -> dict[str, str]:
    if not delivery.written:
        return {}
    if output is None:
        return {"Payload bytes": f"{delivery.written:,} dropped; --output keeps them"}
    # Without announcements, only the user can tell that the end is missing.
    check = "; compare with the bytes sent" * (not stats["transfer"] and not advice)
    return {"Payload bytes": f"{delivery.written:,} written{check}"}
