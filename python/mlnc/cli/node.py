"""`mlnc node`."""

import sys
from pathlib import Path
from typing import Any

import click

from .. import checks
from ..constellation import presets
from ..files import check_outputs
from ..radio.forwarding import Forwarding, forward
from ..radio.network import DEFAULT_ADDRESS
from ..recordings.reader import Recording
from ..recordings.writer import files_of
from . import numbers, radios
from .common import CONSTELLATION_HELP, FILE, aligned, say
from .status import showing
from .summary import device_lines, level_lines, write_stats

_PASSED = (
    "hub",
    "name",
    "keys",
    "combining",
    "antennas",
    "seconds",
    "offset",
    "rate",
    "record",
    "log",
)


@click.command("node")
@click.argument("paths", metavar="[RECORDING]...", nargs=-1, type=FILE)
@click.option(
    "--constellation",
    "stored",
    multiple=True,
    help=f"{CONSTELLATION_HELP} May be repeated, or name a ladder such as bench.",
)
@click.option("--hub", metavar="HOST:PORT", default=DEFAULT_ADDRESS, help="Where the hub listens.")
@click.option("--name", help="For the hub's reports.  [default: the host's, or the recording's]")
@click.option("--keys", type=Path, metavar="FOLDER", help="With node.key_secret and hub.key.")
@click.option(
    "--combining",
    type=click.Choice(checks.COMBININGS),
    default="noncoherent",
    help="noncoherent sends Gram terms; auto also each antenna's symbols, for the hub's combiners.",
)
@click.option("--sps", type=float, help="Samples per symbol.  [default: the recording's, or 4]")
@click.option("--offset", type=numbers.HERTZ, help="How far the signal is above the centre.")
@click.option("--format", "sample_format", help="Of raw files: cf32, ci16, ci8, cu8 …")
@click.option("--antennas", type=int, help="Each radio's channels, or those in one raw file.")
@click.option("--seconds", type=numbers.SECONDS, help="Stop a radio after this long.")
@click.option("--record", type=FILE, help="Also keep the samples, best as NAME.sigmf-meta.")
@click.option("--stats", "stats_path", type=FILE, help="Write the final statistics as JSON.")
@click.option("--log", type=FILE, help="Append the statistics each second, as JSON lines.")
@radios.options
def command(paths: tuple[Path, ...], **options: Any) -> None:
    """Synchronise to the frames that this host's radios hear, and send them to `mlnc hub`.

    A recording is played in real time, once the hub listens.
    """
    radio = radios.radios_of(options)
    if bool(radio) == bool(paths):
        raise ValueError("give one source: a recording's files, --usrp ARGS or --soapy ARGS")
    recording = None if radio else Recording(paths, options["sample_format"], options["antennas"])
    rate = options["rate"] or recording.sample_rate if recording else radio[0].nominal_rate
    check_outputs(
        [options["stats_path"], options["log"], *files_of(options["record"])],
        [*map(Path, options["stored"]), *(recording.files if recording else [])],
    )
    named = [each for name in options["stored"] for each in presets.load_all(name)]
    arguments = {name: options[name] for name in _PASSED}
    arguments["sps"] = radios.given_sps(options, rate)
    with showing(_lines) as show:
        job = forward(recording or radio, named, on_status=show, **arguments)
    write_stats(job, options["stats_path"])
    say("\n".join([*["Interrupted."] * job.interrupted, aligned(_lines(job)), *job.notes()]))
    sys.exit(int(not job.is_right))


def _lines(job: Forwarding) -> dict[str, str]:
    stats = job.stats()
    sent = "{messages_sent:,} sent, of {bytes_sent:,} bytes; {messages_dropped:,} dropped"
    lines = {
        "Frames": "{frames_detected:,} detected, {headers_ok:,} headers good".format(**stats),
        "Messages": sent.format(**stats) if stats["messages_sent"] else "none sent; no hub yet",
        "Overflows": f"{stats['overflows']:,}",
    }
    return lines | device_lines(stats) | level_lines(stats)
