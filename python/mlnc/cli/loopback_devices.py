"""`mlnc loopback --devices`: a file to radios that share no clock."""

import functools
from pathlib import Path
from typing import Any

from ..constellation.value import Constellation
from ..link.transmitter import Transmitter
from ..progress import progress
from ..radio.listening import listen
from ..radio.reception import Reception, receiver_for
from ..recordings.settings import Settings
from ..simulation.channel import ArrayChannel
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
    settings = Settings([constellation], sps)
    with (
        sent.open("rb") as file,
        delivering(received) as delivery,
        progress("Carrying the data", packets) as advance,
    ):

        def burst(data: bytes) -> Any:
            advance(1)
            return transmitter.burst(data)

        bursts = map(burst, iter(functools.partial(file.read, size), b""))
        source = simulated(bursts, channel, sps, air["devices"], "Raise --snr-db.", fades=True)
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
