"""The packet link of `mlnc loopback`: packet_tx, a channel with a radio's faults, packet_rx."""

import functools
from pathlib import Path
from typing import Any

from gnuradio import blocks, gr

from ..blocks.channel import channel
from ..blocks.packet_rx import packet_rx
from ..blocks.packet_tx import packet_tx
from ..blocks.recorder import recorder
from ..constellation.value import Constellation
from ..link.frames import Frame
from ..radio.running import run_with_progress
from ..transport.statistics import Tally
from .summary import summary


def carry(
    constellation: Constellation,
    sent: Path,
    received: Path,
    channel_options: dict[str, Any],
    options: dict[str, Any],
) -> dict[str, str]:
    """Carry one file into the other, and return the lines of the report."""
    size, fec, sps, record = (options[name] for name in ("packet_size", "fec", "sps", "record"))
    packets = -(-sent.stat().st_size // size)
    transmitter = packet_tx(constellation, sps, fec, stream_input="bytes", packet_size=size)
    air = channel(
        sps=sps,
        signal_power=transmitter.power(),
        fade_tag="packet_len",
        vector_output=True,
        **channel_options,
    )
    tally = Tally()
    with received.open("wb") as sink:

        def keep(frame: Frame) -> None:
            tally.add(frame)
            sink.write(frame.payload or b"")

        make = functools.partial(recorder, record) if record else packet_rx
        link = constellation, channel_options["antennas"], sps
        receiver = make(*link, vector_input=True, on_frame=keep, **options["receiver"])
        top = gr.top_block()
        top.connect(blocks.file_source(1, str(sent)), transmitter, air, receiver)
        watched = [transmitter, air, receiver]
        run_with_progress(top, watched, packets, lambda: receiver.counters()["headers_ok"])
    packets = transmitter.counters()["packets_sent"]
    stats = tally.stats(receiver.counters(), senders=receiver.senders()) | options["receiver"]
    stats |= {"packets_lost": packets - stats["packets_ok"], "packet_error_rate": 0}
    lines = summary(stats)
    del lines["Overflows"]
    return {"Link": f"{packets:,} × {size} bytes, code {fec}, {sps:g} samples per symbol"} | lines
