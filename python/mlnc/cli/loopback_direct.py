"""`mlnc loopback` with no flowgraph: a file in slots, or to radios that share no clock."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..constellation.value import Constellation
from ..link.markers.sending import SlotSender
from ..link.transmitter import Transmitter
from ..progress import progress
from ..radio.listening import listen
from ..radio.reception import Reception, receiver_for
from ..recordings.settings import Settings
from ..simulation.channel import ArrayChannel
from ..transport.bursts import bursts_of
from ..transport.delivery import delivering
from .common import say
from .loopback_air import simulated
from .summary import summary


def carry(
    constellation: Constellation,
    sent: Path,
    received: Path,
    air: dict[str, Any],
    options: dict[str, Any],
) -> dict[str, str]:
    """Carry one file into the other, and return the lines of the report."""
    size, fec, sps = (options[name] for name in ("packet_size", "fec", "sps"))
    transmitter, packets = Transmitter(constellation, sps, fec), -(-sent.stat().st_size // size)
    channel = ArrayChannel(sps=sps, signal_power=transmitter.power, **air)
    slots = SlotSender(transmitter, size, options["slot_period"]) if options["slots"] else None
    settings = Settings([constellation], sps)
    with (
        sent.open("rb") as file,
        delivering(received) as delivery,
        progress("Carrying the data", packets) as advance,
    ):

        def samples() -> Iterator[np.ndarray]:
            contents = (("data", each) for each in iter(functools.partial(file.read, size), b""))
            for burst in bursts_of(contents, transmitter, slots):
                advance(burst.load > 0)
                yield burst.samples

        # Slots' pulses overlap, so the channel cannot change between two.
        source = simulated(
            samples(), channel, sps, air.get("devices"), "Raise --snr-db.", not slots
        )
        receiver = receiver_for(source, settings, **options["receiver"])
        job = Reception(source, receiver, settings, delivery, None)
        listen(job, source.recording_plans(options["record"], None, settings), None, None)
    if job.interrupted:
        raise KeyboardInterrupt
    job.packets_sent = packets
    if note := source.unjoined(job.stats()["devices"]):
        say(note)
    lines = summary(job.stats())
    del lines["Overflows"]
    return {"Link": f"{packets:,} × {size} bytes, code {fec}, {sps:g} samples per symbol"} | lines
