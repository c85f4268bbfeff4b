"""The packet link of `mlnc loopback`: packet_tx, a channel with a radio's faults, packet_rx."""

import functools
from pathlib import Path
from typing import Any

from gnuradio import gr

from ..blocks.channel import channel
from ..blocks.packet_rx import packet_rx
from ..blocks.packet_tx import packet_tx
from ..blocks.recorder import recorder
from ..constellation.value import Constellation
from .common import packets_of
from .feeding import Feeder
from .running import run_with_progress
from .tally import Tally, summary

# What two free-running radios on a bench might add.
_FAULTS: dict[str, Any] = {
    "carrier_offset": 0.03,
    "delay": 17.3,
    "clock_ppm": 10,
    "phase_noise": 0.002,
    "dc_db": -15,
}


def carry(
    constellation: Constellation,
    sent: Path,
    received: Path,
    channel_options: dict[str, Any],
    packet_size: int,
    fec: str,
    sps: int,
    record: Path | None,
) -> dict[str, str]:
    """Carry one file into the other, and return the lines of the report."""
    packets = -(-sent.stat().st_size // packet_size)
    transmitter = packet_tx(constellation, sps, fec)
    air = channel(
        sps=sps,
        signal_power=transmitter.power(),
        fade_tag="packet_len",
        vector_output=True,
        **(_FAULTS | channel_options),
    )
    with sent.open("rb") as source, received.open("wb") as sink:
        tally = Tally(sink)
        antennas = channel_options["antennas"]
        make = functools.partial(recorder, record) if record else packet_rx
        receiver = make(constellation, antennas, sps, vector_input=True, on_frame=tally.add)
        top = gr.top_block()
        top.connect(transmitter, air, receiver)
        with Feeder(transmitter, packets_of(source, packet_size)):
            run_with_progress(top, [receiver], packets, lambda: receiver.counters()["headers_ok"])
    stats = tally.stats(receiver.counters())
    stats |= {"packets_lost": packets - stats["packets_ok"], "packet_error_rate": 0}
    lines = summary(stats)
    del lines["Overflows"]
    return {
        "Link": f"{packets:,} × {packet_size} bytes, code {fec}, {sps} samples a symbol",
        "Radio faults": "carrier {carrier_offset:+.0%}, clock {clock_ppm:+} ppm, DC {dc_db} dB, "
        "phase noise, unknown timing".format(**_FAULTS),
    } | lines
