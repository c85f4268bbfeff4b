"""`mlnc loopback` on one radio, which sends and receives at once."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..constellation.value import Constellation
from ..files import data_input
from ..link.transmitter import MIN_PADDING, Transmitter
from ..recordings.settings import Settings
from ..transport import transfer
from . import levels, rx_files, sending
from .common import counted, say
from .devices import Device
from .packet_job import PacketJob
from .radios import Radio
from .receiving import receive
from .sources import RadioSource
from .tally import summary

_TEST_PACKETS = 500


def open_both(radio: Radio, sps: float, options: dict[str, Any]) -> tuple[Device, Device]:
    """The device's source and sink."""
    is_free = options["antennas"] is None and radio.device_channels is None
    source = _first_of(
        radio, sps, [[0, 1], [0]] if is_free else [radio.channels(options["antennas"])]
    )
    # A B210 refuses one transmit channel beside two receive channels, so the second sends zeros.
    sending_radio = replace(radio, gain=options["tx_gain"], port=options["tx_port"])
    sink = _first_of(sending_radio, sps, [[0, 1]] * (source.channels == 2) + [[0]], transmits=True)
    sink.say_settings()
    source.say_settings()
    return source, sink


def _first_of(
    radio: Radio, sps: float, choices: list[list[int]], transmits: bool = False
) -> Device:
    for channels in choices[:-1]:
        with contextlib.suppress(ValueError):
            return Device(radio, sps, channels, transmits)
    return Device(radio, sps, choices[-1], transmits)


def carry(
    constellation: Constellation, radio: Radio, path: Path | None, options: dict[str, Any]
) -> tuple[dict[str, str], bool]:
    """Send a file or test packets. Return the lines of the report, and whether all came."""
    size, fec = options["packet_size"], options["fec"]
    packets = None if path else options["packets"] or _TEST_PACKETS
    with contextlib.ExitStack() as stack:
        frames = sending.known_frames(size, packets)
        if path:
            frames = transfer.frames_of(stack.enter_context(data_input(path)), size)
        device, sink = open_both(radio, options["sps"], options)
        transmitter, made = Transmitter(constellation, sink.sps, fec), 0

        def samples() -> Iterator[Any]:
            nonlocal made
            for burst in sending.bursts_of(frames, transmitter, fec, MIN_PADDING):
                made += burst.load > 0
                yield burst.samples

        source = RadioSource(device, None, sink, samples())
        settings = Settings([constellation], device.sps, path is None, source.offset)
        delivery = stack.enter_context(rx_files.delivering(options["output"]))
        job = PacketJob(source, settings, delivery, packets, **options["receiver"])
        record = rx_files.record_plan(options["record"], None, source, settings)
        interrupted = receive(source, job, record)
    stats = job.stats()
    if not (interrupted or source.fault):
        stats |= {"packets_lost": made - stats["packets_ok"], "packet_error_rate": 0}
    advice = job.advice(has_output=False)
    for message in filter(None, ["Interrupted." * interrupted, source.fault, advice]):
        say(message)
    link = f"{counted(made, 'packet')} of {size} bytes, code {fec}"
    report = {"Link": link} | summary(stats) | levels.lines(source.levels())
    return report, not (interrupted or source.fault or advice or stats["packets_lost"])
