"""`mlnc tx`."""

import sys
from pathlib import Path
from typing import Any

import click

from ..constellation.value import Constellation
from ..experiment.plan import MeasurementPlan
from ..files import check_outputs
from ..link.codes import CODES
from ..link.transmitter import PEAK
from ..radio.sending import send
from ..radio.settings import DEFAULT_SPS
from ..recordings.writer import files_of
from ..wording import counted
from . import numbers, radios
from .common import CONSTELLATION_HELP, FILE, say, slot_options, warn_unused

_PASSED_ON = (
    *("packet_size", "fec", "sender", "peak", "padding", "packet_rate", "bursts"),
    *("sample_format", "rate", "freq", "slots", "slot_period"),
)
_TEST_PACKETS = 1000
# What --repeat alone means where there must be an end.
_PASSES_INTO_FILE = 3


@click.command("tx")
@click.option("--constellation", "stored", help=CONSTELLATION_HELP)
@click.option("--input", "source", type=FILE, help='File to send; "-" is standard input.')
@click.option("--plan", type=FILE, help="Send this measurement plan, which `mlnc plan` made.")
@click.option("--test", is_flag=True, help="Send known packets, for `mlnc rx --test`.")
@click.option(
    "--packets", type=click.IntRange(1), help="Test packets.  [default: 1000; endless on a radio]"
)
@click.option(
    "--repeat",
    type=click.IntRange(0),
    is_flag=False,
    flag_value="0",
    metavar="[N]",
    help="Send it N times. With no N: until Ctrl-C on a radio, or 3 times into a file.",
)
@click.option("--packet-size", default=48, help="Payload bytes, 1 to 4096.")
@click.option("--fec", type=click.Choice(list(CODES)), default="none", help="The channel code.")
@slot_options
@click.option("--sender", type=click.IntRange(0, 255), help="Name this sender in each frame.")
@click.option("--sps", type=float, help="Samples per symbol, 1.6 to 256.  [default: 4]")
@click.option("--peak", default=PEAK, help="Bound on each sample's magnitude.")
@click.option(
    "--padding", type=int, help="Zero symbols at each end.  [default: 2; 250 µs with --bursts]"
)
@click.option(
    "--packet-rate", type=numbers.RATE, help="Packets per second.  [default: back to back]"
)
@click.option("--bursts", is_flag=True, help="Send tagged bursts, not one continuous stream.")
@click.option("--output", type=FILE, help="Write samples: raw, .npy, .sigmf-meta or .sigmf.")
@click.option(
    "--format", "sample_format", help="cf32, ci16, ci8, cu8 …  [default: by suffix, or cf32]"
)
@radios.options
def command(**options: Any) -> None:
    """Send a file, test packets or a plan, into a file of samples or through a radio."""
    radio = radios.radio_of(options)
    if [bool(options[name]) for name in ("source", "test", "plan")].count(True) != 1 or (
        options["packets"] and not options["test"]
    ):
        raise ValueError("give --input FILE, --plan FILE, or --test with or without --packets")
    if bool(radio) == bool(options["output"]):
        raise ValueError("give one destination: --output FILE, --usrp ARGS or --soapy ARGS")
    if options["test"] and options["repeat"] is not None:
        raise ValueError("--repeat is for --input and --plan; give --test a number of --packets")
    if options["plan"]:
        unused = "--constellation", "--packet-size", "--fec", "--padding", "--packet-rate"
        warn_unused("with a plan", *unused, "--bursts", "--sender", "--slots")
    elif options["stored"] is None:
        raise ValueError("give --constellation: a file, or a preset such as bench-6")
    if not options["slots"]:
        warn_unused("without --slots", "--slot-period")
    read = [options["plan"], Path(options["stored"] or "")]
    check_outputs(files_of(options["output"], options["sample_format"]), read)
    sps = radios.given_sps(options, radio.nominal_rate if radio else options["rate"])
    repeat = 1 if options["repeat"] is None else options["repeat"]
    sent = send(
        radio or options["output"],
        None if options["plan"] else Constellation.load(options["stored"]),
        file=options["source"],
        packets=(options["packets"] or _TEST_PACKETS * (not radio)) if options["test"] else None,
        plan=options["plan"] and MeasurementPlan.load(options["plan"]),
        repeat=repeat or _PASSES_INTO_FILE * (not radio),
        sps=DEFAULT_SPS if sps is None else sps,
        show_progress=True,
        **{name: options[name] for name in _PASSED_ON},
    )
    what = counted(sent.bursts, "packet") + f", {sent.load:,} bytes" * (not sent.interrupted)
    what = f"{counted(sent.bursts, 'frame')} of the plan" if options["plan"] else what
    say(f"{'Interrupted. ' * sent.interrupted}Sent {what}.")
    if sent.fault:
        say(sent.fault)
    is_finite = not options["test"] and (repeat or not radio)
    sys.exit(int(bool(sent.fault or (sent.interrupted and is_finite))))
