"""`mlnc loopback --senders`: test packets from several senders that share the air."""

import contextlib
from typing import Any

from ..constellation.value import Constellation
from ..link.transmitter import Transmitter
from ..progress import progress
from ..recordings import writer
from ..recordings.settings import Settings
from ..simulation.crowd import Crowd
from ..transport.known_packets import known_payload
from ..transport.receiver import Receiver
from ..transport.statistics import Tally
from .summary import summary

_PACKETS = 100
_LOAD = 0.5


def carry(
    constellation: Constellation, air: dict[str, Any], options: dict[str, Any]
) -> tuple[dict[str, str], bool]:
    """Returns the lines of the report, and whether every packet came."""
    size, fec, sps, count = (options[name] for name in ("packet_size", "fec", "sps", "senders"))
    packets, load = (
        options["packets"] or _PACKETS,
        _LOAD if options["load"] is None else options["load"],
    )
    senders = [Transmitter(constellation, sps, fec, sender=number) for number in range(count)]
    power, near_far_db = senders[0].power, options["near_far_db"]
    crowd = Crowd(count, load=load, near_far_db=near_far_db, sps=sps, signal_power=power, **air)
    receiver = Receiver(
        constellation, crowd.antennas, sps, devices=options["devices"], **options["receiver"]
    )
    tally = Tally()
    bursts = [map(each.burst, (known_payload(n, size) for n in range(packets))) for each in senders]
    with contextlib.ExitStack() as stack:
        advance, recorder = stack.enter_context(progress("Sending", count * packets)), None
        if options["record"]:
            settings = Settings([constellation], sps, True)
            plan = writer.Plan.checked(options["record"], crowd.antennas, None, settings=settings)
            recorder = stack.enter_context(writer.capturing(plan))
        for piece in crowd.heard(bursts):
            if recorder:
                recorder.write(piece)
            advance(tally.add_all(receiver.process(piece)))
        tally.add_all(receiver.finish())
    stats = tally.stats(receiver.counters, senders=receiver.senders) | options["receiver"]
    stats["devices"] = receiver.devices
    # Here it is known how many were sent.
    lost = count * packets - stats["packets_ok"]
    for each in stats["senders"]:
        each["packets_lost"] = packets - each["packets_ok"]
    lines = summary(stats | {"packets_lost": lost, "packet_error_rate": 0})
    del lines["Overflows"]
    link = f"{packets:,} × {size} bytes from each of {count} senders, code {fec}, load {load:g}"
    return {"Link": link} | lines, not lost
