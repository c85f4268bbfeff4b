"""`mlnc hub`."""

import sys
from pathlib import Path
from typing import Any

import click

from ..constellation import presets
from ..files import check_outputs
from ..radio.collecting import collect
from ..radio.network import DEFAULT_ADDRESS, make_keys
from ..transport.nodes.hub import WAIT_SECONDS
from . import numbers
from .common import CONSTELLATION_HELP, FILE, say
from .status import showing
from .summary import report, write_stats


@click.command("hub")
@click.option(
    "--constellation",
    "stored",
    multiple=True,
    help=f"{CONSTELLATION_HELP} May be repeated, or name a ladder such as bench.",
)
@click.option(
    "--listen",
    metavar="HOST:PORT",
    default=DEFAULT_ADDRESS,
    help="For other machines, give this host's address, and --keys.",
)
@click.option("--keys", type=Path, metavar="FOLDER", help="Encrypt, and admit only its nodes.")
@click.option("--make-keys", "new", type=Path, metavar="FOLDER", help="Write new keys, and exit.")
@click.option("--nodes", type=click.IntRange(1), help="How many to expect.")
@click.option(
    "--wait", type=numbers.SECONDS, default=WAIT_SECONDS, help="How long a frame waits for a node."
)
@click.option("--output", type=FILE, help='Write the good payloads; "-" is standard output.')
@click.option("--sender", type=click.IntRange(0, 255), help="Write only this sender's payloads.")
@click.option("--test", is_flag=True, help="Count errors in the packets of `mlnc tx --test`.")
@click.option("--seconds", type=numbers.SECONDS, help="Stop after this long.")
@click.option("--stats", "stats_path", type=FILE, help="Write the final statistics as JSON.")
@click.option("--log", type=FILE, help="Append the statistics each second, as JSON lines.")
def command(stored: list[str], new: Path | None, stats_path: Path | None, **options: Any) -> None:
    """Sum what each `mlnc node` hears, and decode it as one array."""
    if new:
        make_keys(new)
        say(f"Give each node a folder with {new / 'node.key_secret'} and {new / 'hub.key'}.")
        return
    written = [options["output"], options["log"], stats_path]
    if [str(path) for path in written].count("-") > 1:
        raise ValueError("only one of --output, --stats and --log can be standard output")
    check_outputs(written, list(map(Path, stored)))
    named = [each for name in stored for each in presets.load_all(name)]
    with showing() as show:
        job = collect(named, on_status=show, **options)
    write_stats(job, stats_path)
    sys.exit(report(job))
