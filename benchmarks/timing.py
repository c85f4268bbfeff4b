"""Timing a call or a flowgraph, and the signals to time them on."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.blocks.base import Block
from gnuradio.mlnc.simulation.channel import ArrayChannel

ROUNDS = 5


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def in_turns(*measures: Callable[[], float]) -> list[float]:
    """Each measure's median. They take turns, so that a busy moment slows them alike."""
    rounds = [[measure() for measure in measures] for _ in range(ROUNDS + 1)][1:]
    return [statistics.median(values) for values in zip(*rounds, strict=True)]


def call_rate(call: Callable[[], object], count: int) -> Callable[[], float]:
    """A measure of millions a second, for a call that handles `count` items."""
    return lambda: count / seconds(call) / 1e6


class StaleSource(Block):
    """Fills its buffers once, then hands them out as they are: a radio that costs nothing.

    `samples` (outputs, n) goes round and round. The scheduler's buffers are multiples of 512 long,
    so a block keeps its boundaries.
    """

    def __init__(self, samples: np.ndarray) -> None:
        super().__init__("stale_source", [], [np.complex64] * len(samples))
        self._samples = samples

    def general_work(self, _inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        first, count = self.gateway.nitems_written(0), len(outputs[0])
        if first < 1 << 20:
            # The filling must end with a block, or one would join two channels in every round.
            count = min(count, (1 << 20) - first)
            for output, row in zip(outputs, self._samples, strict=True):
                output[:count] = row.take(np.arange(first, first + count), mode="wrap")
        return count


def flow_rate(
    samples: np.ndarray, count: int, make: Callable[[gr.top_block], Any], stale: bool = False
) -> float:
    """Millions of samples a second on each input, as `samples` (inputs, n) goes round and round.

    `make` returns the block under test, with its outputs connected.
    """
    top = gr.top_block()
    block, source = make(top), StaleSource(samples)
    for port, row in enumerate(samples):
        top.connect((source, port) if stale else blocks.vector_source_c(row, True), (block, port))
    return running_rate(top, lambda: block.nitems_read(0), count)


def running_rate(top: gr.top_block, done: Callable[[], int], count: int) -> float:
    """Millions a second by which `done` grows, over `count` items after a warm-up."""
    marks, deadline = [], time.monotonic() + 120
    top.start()
    warm = max(count // 4, 1 << 20)
    for goal in (warm, warm + count):
        while done() < goal:
            if time.monotonic() > deadline:
                raise TimeoutError("the flowgraph is stuck")
            time.sleep(0.01)
        marks.append((done(), time.perf_counter()))
    top.stop()
    top.wait()
    (first, started), (last, ended) = marks
    return (last - first) / (ended - started) / 1e6


def received_blocks(c: mlnc.Constellation, antennas: int, count: int) -> np.ndarray:
    """(antennas, count·K) at the design SNR."""
    labels = np.random.default_rng(0).integers(2**c.bits, size=count)
    air = ArrayChannel(antennas, c.design["snr_db"], c.block_len, c.fading)
    return np.ascontiguousarray(air.process(c.points[labels].ravel()))


def received_packets(
    c: mlnc.Constellation, antennas: int, count: int, size: int, fec: str = "none"
) -> np.ndarray:
    """Back-to-back frames at 4 samples a symbol, 25 dB and a carrier offset of 3%."""
    transmitter, rng = mlnc.Transmitter(c, 4, fec), np.random.default_rng(0)
    sent = np.concatenate([transmitter.burst(rng.bytes(size)) for _ in range(count)])
    air = ArrayChannel(antennas, 25, fading="steady", sps=4, carrier_offset=0.03, delay=0.4)
    return np.ascontiguousarray(air.process(sent))
