"""`mlnc tx`."""

import contextlib
import itertools
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from .. import checks
from ..constellation.value import Constellation
from ..files import check_outputs, data_input
from ..link import pulse
from ..link.header import CODES, MAX_PAYLOAD_BYTES
from ..link.known_packets import known_payload
from ..link.transmitter import MIN_PADDING, PEAK, Transmitter
from ..recordings.settings import Settings
from ..recordings.writer import Plan, writing
from . import radios
from .common import CONSTELLATION_HELP, FILE, interruption, packets_of, say

_TEST_PACKETS = 1000
# Zeros that let a radio's filters and amplifier settle at each end of a burst.
_SETTLING_SECONDS = 50e-6
# What a radio may still hold when the flowgraph ends.
_DRAIN_SECONDS = 0.5


@click.command("tx")
@click.option("--constellation", "stored", required=True, help=CONSTELLATION_HELP)
@click.option("--input", "source", type=FILE, help='File to send; "-" is standard input.')
@click.option("--test", is_flag=True, help="Send known packets, for `mlnc rx --test`.")
@click.option(
    "--packets", type=click.IntRange(1), help="Test packets.  [default: 1000; endless on a radio]"
)
@click.option("--packet-size", default=48, help="Payload bytes, 1 to 4096.")
@click.option("--fec", type=click.Choice(CODES), default="none")
@click.option("--sps", default=4, help="Samples a symbol, 2 to 16.")
@click.option("--peak", default=PEAK, help="Bound on each sample's magnitude.")
@click.option(
    "--padding", type=int, help="Zero symbols at each end.  [default: 2; 50 µs on a radio]"
)
@click.option(
    "--packet-rate", type=float, help="Packets a second on a radio.  [default: back to back]"
)
@click.option("--output", type=FILE, help="Write samples: raw, .npy, .sigmf-meta or .sigmf.")
@click.option(
    "--format", "sample_format", help="cf32, ci16, ci8, cu8 …  [default: by suffix, or cf32]"
)
@radios.options
def command(
    stored: str,
    source: Path | None,
    test: bool,
    packets: int | None,
    packet_size: int,
    packet_rate: float | None,
    output: Path | None,
    sample_format: str | None,
    **link: Any,
) -> None:
    """Send a file, or test packets, into a file of samples or through a radio."""
    radio = radios.Radio.take_from(link)
    if (source is None) != test or (packets and not test):
        raise ValueError("give --input FILE, or --test with or without --packets")
    if radio.is_named == (output is not None):
        raise ValueError("give one destination: --output FILE, --usrp ARGS or --soapy ARGS")
    size = checks.integer("--packet-size", packet_size, 1, MAX_PAYLOAD_BYTES)
    checks.number("--peak", link["peak"], 1e-6, 1 if radio.is_named else 1e6)
    interval = (
        0 if packet_rate is None else 1 / checks.number("--packet-rate", packet_rate, 1e-4, 1e7)
    )
    if link["padding"] is None:
        settling = _SETTLING_SECONDS * (radio.rate or radios.DEFAULT_RATE) / max(link["sps"], 1)
        link["padding"] = max(MIN_PADDING, round(settling) * radio.is_named)
    transmitter = Transmitter(Constellation.load(stored), **link)
    total = 0

    def measured(payloads: Iterable[bytes]) -> Iterator[bytes]:
        nonlocal total
        for payload in payloads:
            total += len(payload)
            yield payload

    with contextlib.ExitStack() as stack:
        payloads: Iterable[bytes]
        if source:
            payloads = packets_of(stack.enter_context(data_input(source)), size)
        else:
            count = packets or (None if radio.is_named else _TEST_PACKETS)
            payloads = (known_payload(n, size) for n in itertools.islice(itertools.count(), count))
        payloads = measured(payloads)
        if output is None:
            sent, interrupted = _radiate(radio, transmitter.constellation, link, payloads, interval)
        else:
            settings = Settings([transmitter.constellation], transmitter.sps, test)
            plan = Plan.checked(
                output,
                1,
                sample_format,
                settings=settings,
                sample_rate=radio.rate,
                frequency=radio.freq,
            )
            if link["peak"] > 1 and not plan.sample_format.is_float:
                raise ValueError(f"--peak must be 1 or less for {plan.sample_format.name} samples")
            check_outputs(plan.files, [source, Path(stored)])
            sent, interrupted = _write(plan, transmitter, link, payloads)
    packets_sent = f"Sent {sent:,} packet{'s' * (sent != 1)}"
    say(f"Interrupted. {packets_sent}." if interrupted else f"{packets_sent}, {total:,} bytes.")
    sys.exit(1 if interrupted and source else 0)


def _write(
    plan: Plan, transmitter: Transmitter, link: dict[str, Any], payloads: Iterable[bytes]
) -> tuple[int, bool]:
    lead, sent = (link["padding"] + pulse.HALF_SPAN) * transmitter.sps, 0
    with interruption() as guard, writing(plan) as writer:
        for payload in guard.until_interrupted(payloads):
            burst = transmitter.burst(payload)
            writer.annotate(
                writer.length + lead,
                len(burst) - 2 * lead,
                sequence=transmitter.sequence - 1,
                outcome="sent",
                length=len(payload),
                fec=link["fec"],
                constellation=transmitter.constellation.fingerprint,
            )
            writer.write(burst[None])
            sent += 1
    return sent, guard.interrupted


def _radiate(
    radio: radios.Radio,
    constellation: Constellation,
    link: dict[str, Any],
    payloads: Iterable[bytes],
    interval: float,
) -> tuple[int, bool]:
    from gnuradio import gr

    from ..blocks.packet_tx import packet_tx
    from .feeding import Feeder
    from .running import logs_to_stderr, run

    block = packet_tx(constellation, length_tag=radios.LENGTH_TAG, **link)
    with logs_to_stderr():
        sink, rate = radio.open("sink", radio.channels(1))
    say(
        f"Transmitting at {radio.freq:g} Hz, {rate / link['sps']:g} symbols a second. Ctrl-C stops."
    )
    top = gr.top_block()
    top.connect(block, sink)
    with Feeder(block, payloads, interval):
        interrupted = run(top, [block])
    time.sleep(0 if interrupted else _DRAIN_SECONDS)
    return block.counters()["packets_sent"], interrupted
