"""The bare symbol loop of `mlnc loopback`: modulator, channel, demodulator."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr

from ..blocks.channel import channel
from ..blocks.demodulator import demodulator
from ..blocks.error_rate import error_rate
from ..blocks.modulator import modulator
from ..constellation.value import Constellation
from ..radio.running import run_with_progress
from .summary import UNITS, share


def carry(
    constellation: Constellation, sent: Path, received: Path, channel_options: dict[str, Any]
) -> dict[str, str]:
    """Carry one file into the other, and return the lines of the report."""
    antennas, size = channel_options["antennas"], sent.stat().st_size
    top = gr.top_block()
    source = blocks.file_source(1, str(sent))
    sink = blocks.file_sink(1, str(received))
    air = channel(block_len=constellation.block_len, vector_output=True, **channel_options)
    receiver = demodulator(constellation, antennas, vector_input=True, scramble=True)
    counter = error_rate(constellation.bits)
    top.connect(source, modulator(constellation, scramble=True), air, receiver, sink)
    top.connect(source, (counter, 0))
    top.connect(receiver, (counter, 1))
    run_with_progress(top, [receiver], size, lambda: counter.counts()["bits"] // 8)
    sink.close()
    # With over 8 bits a block, the padding of the last block can fill bytes.
    os.truncate(received, min(size, received.stat().st_size))
    counts = counter.counts()
    report = {
        f"{kind.capitalize()} errors": share(
            counts[f"{kind}_errors"], counts[f"{kind}s"], UNITS[kind]
        )
        for kind in ("symbol", "bit")
    }
    gain, noise_var = receiver.gain(), receiver.noise_var()
    if gain and noise_var:
        snr_db = 10 * np.log10(gain / (constellation.block_len * noise_var))
        report["Estimated SNR"] = f"{snr_db:.1f} dB"
    return report
