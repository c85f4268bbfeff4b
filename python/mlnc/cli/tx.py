"""`mlnc tx`."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import click

from .. import checks
from ..constellation.value import Constellation
from ..experiment.plan import MeasurementPlan
from ..experiment.sender import Sender
from ..files import check_outputs, data_input
from ..link.codes import CODES
from ..link.formats import MAX_PAYLOAD_BYTES
from ..link.transmitter import PEAK, Transmitter
from ..progress import Advance, ignore, progress
from ..recordings.plain_files import is_stream
from ..recordings.settings import Settings
from ..recordings.writer import Plan
from ..transport import transfer
from . import numbers, plan_job, radios, sending
from .common import CONSTELLATION_HELP, FILE, counted, say, warn_unused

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
    radio = radios.Radio.take_from(options)
    if [bool(options[name]) for name in ("source", "test", "plan")].count(True) != 1 or (
        options["packets"] and not options["test"]
    ):
        raise ValueError("give --input FILE, --plan FILE, or --test with or without --packets")
    if radio.is_named == (options["output"] is not None):
        raise ValueError("give one destination: --output FILE, --usrp ARGS or --soapy ARGS")
    if options["test"] and options["repeat"] is not None:
        raise ValueError("--repeat is for --input and --plan; give --test a number of --packets")
    checks.number("--peak", options["peak"], 1e-6, 1 if radio.is_named else 1e6)
    sps = radio.sps(options["sps"])
    sps = checks.number("--sps", radios.DEFAULT_SPS if sps is None else sps, 1.6, 256)
    sent = (_send_plan if options["plan"] else _send_packets)(options, radio, sps)
    if sent.fault:
        say(sent.fault)
    is_finite = not options["test"] and _passes(options, radio) is not None
    sys.exit(int(bool(sent.fault) or (sent.interrupted and is_finite)))


def _send_plan(options: dict[str, Any], radio: radios.Radio, sps: float) -> sending.Sent:
    unused = "--constellation", "--packet-size", "--fec", "--padding", "--packet-rate", "--bursts"
    warn_unused("with a plan", *unused, "--sender")
    options |= {"bursts": False, "packet_rate": None}
    plan, passes = MeasurementPlan.load(options["plan"]), _passes(options, radio)

    def bursts(sps: float) -> Iterator[sending.Burst]:
        return sending.bursts_of_plan(Sender(plan, sps, options["peak"]), passes)

    if radio.rate:
        airtime = numbers.duration(Sender(plan, sps).samples_in_pass() / radio.rate)
        say(f"A pass of plan {plan.fingerprint} takes {airtime}.")
    settings = plan_job.settings_of(plan, sps)
    sent = _send(options, radio, settings, bursts, passes and passes * plan.frames)
    say(f"{'Interrupted. ' * sent.interrupted}Sent {counted(sent.bursts, 'frame')} of the plan.")
    return sent


def _send_packets(options: dict[str, Any], radio: radios.Radio, sps: float) -> sending.Sent:
    if options["stored"] is None:
        raise ValueError("give --constellation: a file, or a preset such as bench-6")
    if options["padding"] is None:
        symbol_rate = radio.rate and radio.rate / sps
        options["padding"] = sending.default_padding(
            symbol_rate, options["bursts"] and radio.is_named
        )
    constellation = Constellation.load(options["stored"])
    with contextlib.ExitStack() as stack:
        frames, total = _frames(options, radio, stack)

        def bursts(sps: float) -> Iterator[sending.Burst]:
            fec, padding = options["fec"], options["padding"]
            transmitter = Transmitter(
                constellation,
                sps,
                fec,
                peak=options["peak"],
                padding=padding,
                sender=options["sender"],
            )
            return sending.bursts_of(frames, transmitter, fec, padding)

        sent = _send(options, radio, Settings([constellation], sps, options["test"]), bursts, total)
    packets = f"Sent {counted(sent.bursts, 'packet')}"
    say(f"Interrupted. {packets}." if sent.interrupted else f"{packets}, {sent.load:,} bytes.")
    return sent


def _passes(options: dict[str, Any], radio: radios.Radio) -> int | None:
    if options["repeat"] is None:
        return 1
    return options["repeat"] or (None if radio.is_named else _PASSES_INTO_FILE)


def _frames(
    options: dict[str, Any], radio: radios.Radio, stack: contextlib.ExitStack
) -> tuple[Iterator[tuple[str, bytes]], int | None]:
    """Each frame's kind and content, and the bytes in all of them if that is known."""
    size = checks.integer("--packet-size", options["packet_size"], 1, MAX_PAYLOAD_BYTES)
    if options["test"]:
        count = options["packets"] or (None if radio.is_named else _TEST_PACKETS)
        return sending.known_frames(size, count), count and count * size
    source, passes = options["source"], _passes(options, radio)
    stream: IO[bytes] = stack.enter_context(data_input(source))
    is_file = transfer.is_file(stream)
    if passes != 1 and not is_file:
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        stream = copy
    total = passes * source.stat().st_size if passes and is_file and str(source) != "-" else None
    return transfer.frames_of(stream, size, passes), total


def _send(
    options: dict[str, Any],
    radio: radios.Radio,
    settings: Settings,
    bursts: Callable[[float], Iterator[sending.Burst]],
    total: int | None,
) -> sending.Sent:
    """`bursts` makes them for a number of samples per symbol, and their loads add up to `total`."""
    # Making them checks the options, before a radio is opened.
    made = bursts(settings.sps)
    if radio.is_named:
        from .devices import Device

        rate = options["packet_rate"]
        interval = 0 if rate is None else 1 / checks.number("--packet-rate", rate, 1e-4, 1e7)
        device = Device(radio, settings.sps, radio.channels(1), True, options["bursts"])
        device.say_settings()
        with _progress(total) as advance:
            sending.radiate(device, bursts(device.sps), interval, sent := sending.Sent(advance))
        return sent
    described = {"settings": settings, "sample_rate": radio.rate, "frequency": radio.freq}
    plan = Plan.checked(options["output"], 1, options["sample_format"], **described)
    if options["peak"] > 1 and not plan.sample_format.is_float:
        raise ValueError(f"--peak must be 1 or less for {plan.sample_format.name} samples")
    check_outputs(plan.files, [options["source"], options["plan"], Path(options["stored"] or "")])
    is_repeatable = not (options["source"] and is_stream(options["source"]))
    with _progress(options["plan"] and total) as advance:
        sending.write(plan, made, sent := sending.Sent(advance), is_repeatable)
    return sent


def _progress(total: int | None) -> contextlib.AbstractContextManager[Advance]:
    return progress("Sending", total) if total else contextlib.nullcontext(ignore)
