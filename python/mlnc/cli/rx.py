"""`mlnc rx`."""

import sys
from pathlib import Path
from typing import Any

import click

from ..constellation import presets
from ..experiment.plan import MeasurementPlan
from ..files import check_outputs
from ..radio.measuring import Measuring, measure
from ..radio.receiving import receive
from ..radio.reception import Reception
from ..recordings.reader import Recording
from ..recordings.writer import files_of
from . import numbers, plan_report, radios
from .common import (
    CONSTELLATION_HELP,
    FADING,
    FILE,
    combining_option,
    effort_option,
    warn_unused,
)
from .status import showing
from .summary import report, write_stats

_FOR_ALL = (
    "antennas",
    "seconds",
    "offset",
    "rate",
    "freq",
    "record",
    "record_format",
    "export",
    "log",
)
_FOR_PACKETS = "output", "sender", "test", "fading", "combining", "effort"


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
@click.option("--export", type=FILE, help="Write the blocks Y and their labels: .npz or .mat.")
@click.option(
    "--format",
    "sample_format",
    help="cf32, ci16, ci8, cu8, ci16_be …  [default: by metadata or suffix, or cf32]",
)
@click.option("--antennas", type=int, help="Each radio's channels, or those in one raw file.")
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
@plan_report.options
@radios.options
def command(paths: tuple[Path, ...], **options: Any) -> None:
    """Receive from a radio, or from a recording: raw files, SigMF, WAV, .npy, .npz or .mat.

    Several radios, or several files, make one array. They need share no clock.
    """
    radio = radios.radios_of(options)
    if bool(radio) == bool(paths):
        raise ValueError("give one source: a recording's files, --usrp ARGS or --soapy ARGS")
    if not options["record"]:
        warn_unused("without --record", "--record-format")
    described = options["sample_format"], options["antennas"], options["layout"]
    source = radio or Recording(paths, *described)
    recording = source if isinstance(source, Recording) else None
    plan, arguments = _plan(options, recording), {name: options[name] for name in _FOR_ALL}
    rate = options["rate"] or recording.sample_rate if recording else radio[0].nominal_rate
    arguments["sps"] = radios.given_sps(options, rate)
    _check_files(options, recording)
    job: Measuring | Reception
    with showing() as arguments["on_status"]:
        if plan:
            job = measure(
                source, plan, results=options["results"], plot=options["plot"], **arguments
            )
        else:
            named = [each for name in options["stored"] for each in presets.load_all(name)]
            job = receive(source, named, **arguments, **{n: options[n] for n in _FOR_PACKETS})
    write_stats(job, options["stats_path"])
    sys.exit(plan_report.report(job, options) if isinstance(job, Measuring) else report(job))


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
    return plan


def _check_files(options: dict[str, Any], recording: Recording | None) -> None:
    written = [options[name] for name in ("output", "stats_path", "log", "plot", "export")]
    written += options["results"]
    written += files_of(options["record"], options["record_format"])
    if [str(path) for path in written].count("-") > 1:
        raise ValueError("only one of --output, --stats, --log and --record can be standard output")
    check_outputs(
        written,
        [options["plan"], *map(Path, options["stored"]), *(recording.files if recording else [])],
    )
