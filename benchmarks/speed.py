"""Each speed beside its baseline, measured in turns. Rates are in MS/s."""

import functools
import gc
import multiprocessing
import os
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, mlnc, pdu
from gnuradio.mlnc.design.levels import noise_var_at
from gnuradio.mlnc.simulation.fading import complex_normal
from tables import Rows, main
from timing import (
    call_rate,
    flow_rate,
    in_turns,
    received_blocks,
    received_packets,
    running_rate,
    seconds,
)

PAPER = mlnc.design_constellation(2, 6, 20)
# Antennas, and the paper's design for them.
ARRAYS = {4: PAPER, 64: mlnc.design_constellation(2, 8, 6), 256: mlnc.design_constellation(2, 8, 2)}
# 128 MiB, which no cache holds.
SAMPLES = 1 << 24
# Samples in each of a radio's transfers.
PIECE = 500
FORKING = multiprocessing.get_context("fork")


def demodulate(c: mlnc.Constellation, antennas: int, top: gr.top_block) -> gr.basic_block:
    block = mlnc.demodulator(c, antennas)
    top.connect(block, blocks.null_sink(1))
    return block


def demodulator() -> Rows:
    """Antenna samples per second at K=2. The block estimates gain and noise too."""
    yield "M", "bits", "`Detector`", "`demodulator`", "its share"
    for antennas, c in ARRAYS.items():
        y = received_blocks(c, antennas, SAMPLES // antennas // 2)
        bare = mlnc.Detector(c, noise_var_at(c.design["snr_db"], c.block_len))
        make = functools.partial(demodulate, c, antennas)
        ours, block = in_turns(
            call_rate(functools.partial(bare.detect, y), y.size),
            functools.partial(flow_rate, y, 32 * y.shape[1], make, stale=True),
        )
        block *= antennas
        yield antennas, c.bits, f"{ours:.0f}", f"{block:.0f}", f"{block / ours:.2f}"


def ofdm_signal() -> np.ndarray:
    """Back-to-back 256-byte packets from GNU Radio's OFDM transmitter, at 25 dB."""
    top, sink, rng = gr.top_block(), blocks.vector_sink_c(), np.random.default_rng(0)
    source = blocks.vector_source_b(list(rng.bytes(256 * 100)))
    tagger = blocks.stream_to_tagged_stream(1, 1, 256, "packet_length")
    top.connect(source, tagger, digital.ofdm_tx(), sink)
    top.run()
    sent = np.array(sink.data(), np.complex64)
    return (sent + complex_normal(rng, len(sent)) * sent.std() * 10 ** (-25 / 20))[None]


def ofdm_rate(samples: np.ndarray) -> float:
    top, sink = gr.top_block(), blocks.null_sink(1)
    source = blocks.vector_source_c(samples[0], True)
    top.connect(source, digital.ofdm_rx(), sink)
    # Counting what comes out keeps a receiver that drops packets from seeming fast.
    return running_rate(top, lambda: sink.nitems_read(0), 256 * 1500) * samples.size / (256 * 100)


def receiver_rate(c: mlnc.Constellation, samples: np.ndarray, passes: int, busy: bool) -> float:
    block = mlnc.packet_rx(c, len(samples))

    def make(top: gr.top_block) -> gr.basic_block:
        # A filter that passes nothing, as GNU Radio's sinks would keep or print the PDUs.
        top.msg_connect(block, "pdus", pdu.pdu_filter(pmt.PMT_T, pmt.PMT_T), "pdus")
        return block

    speed, counters = flow_rate(samples, passes * samples.shape[1], make), block.counters()
    if counters["packets_ok"] < 0.99 * counters["headers_ok"] or busy != bool(
        counters["headers_ok"]
    ):
        raise AssertionError(f"packets were lost: {counters}")
    return speed


def transmitter_rate(c: mlnc.Constellation, fec: str) -> float:
    top, block, sink = gr.top_block(), mlnc.packet_tx(c, 4, fec), blocks.null_sink(8)
    packet = pmt.cons(pmt.make_dict(), pmt.init_u8vector(256, list(range(256))))
    for _ in range(6000):
        block.gateway._post(pmt.intern("pdus"), packet)
    block.gateway._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    top.connect(block, sink)
    taken = seconds(top.run)
    return sink.nitems_read(0) / taken / 1e6


def packets() -> Rows:
    """Samples a second on each of 4 antennas; 256-byte packets, 4 samples a symbol."""
    yield "signal", "packet_rx", "ofdm_rx", "ratio", "packet_tx", "ratio to packet_rx"
    baseline = functools.partial(ofdm_rate, ofdm_signal())
    for name, c in (("the paper's 6 bits", PAPER), ("bench-6", mlnc.Constellation.load("bench-6"))):
        for fec in ("none", "conv"):
            ours, theirs, sending = in_turns(
                functools.partial(receiver_rate, c, received_packets(c, 4, 40, 256, fec), 80, True),
                baseline,
                functools.partial(transmitter_rate, c, fec),
            )
            yield (
                f"{name}, {'uncoded' if fec == 'none' else 'coded'}",
                *(f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}×"),
                *(f"{sending:.0f}", f"{sending / ours:.1f}×"),
            )
    noise = complex_normal(np.random.default_rng(0), 4, 1 << 17)
    ours, theirs = in_turns(functools.partial(receiver_rate, PAPER, noise, 300, False), baseline)
    yield "idle", f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.1f}×", "", ""


def play(samples: np.ndarray, pipe: int, times: Any) -> None:
    """Write (n, antennas) at 1 MS/s as a radio does, and note when each piece leaves."""
    started = time.perf_counter() + 0.5
    for index in range(len(times)):
        time.sleep(max(0, started + index * PIECE / 1e6 - time.perf_counter()))
        times[index] = time.perf_counter()
        os.write(pipe, samples[index * PIECE : (index + 1) * PIECE])


class Stopwatch(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("stopwatch", [], [])
        self.arrivals: list[tuple[float, object]] = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self._note)

    def _note(self, packet: object) -> None:
        self.arrivals.append((time.perf_counter(), packet))


def delays(fec: str) -> list[float]:
    heard = received_packets(PAPER, 4, 4000, 32, fec)
    samples = np.pad(heard, [(0, 0), (0, 2 * PIECE)]).T.copy()
    # Freeing an earlier flowgraph during this one would stall it.
    gc.collect()
    # Like a radio's driver, neither the player nor the source needs this process's GIL.
    times, (outlet, inlet) = FORKING.RawArray("d", len(samples) // PIECE), os.pipe()
    top, split, watch = gr.top_block(), blocks.vector_to_streams(8, 4), Stopwatch()
    block = mlnc.packet_rx(PAPER, 4)
    top.connect(blocks.file_descriptor_source(8 * 4, outlet), split)
    for port in range(4):
        top.connect((split, port), (block, port))
    top.msg_connect(block, "pdus", watch, "in")
    player = FORKING.Process(target=play, args=(samples, inlet, times), daemon=True)
    player.start()
    os.close(inlet)
    top.run()
    burst, found = len(mlnc.Transmitter(PAPER, 4, fec).burst(bytes(32))), []
    for arrived, packet in watch.arrivals:
        # A pulse's last symbols and the padding follow; the receiver reads 4 of those 8.
        last = (pmt.to_python(pmt.car(packet))["sequence"] + 1) * burst - 4 * 4
        found.append(1e3 * (arrived - times[last // PIECE]))
    return found


def keep_awake(core: int, seconds: float) -> None:
    """Use only the time that nothing else wants, so that the core never has to wake up."""
    os.sched_setaffinity(0, [core])
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


def latency() -> Rows:
    """From the piece with a 32-byte packet's last sample to its PDU in the next block, in ms."""
    yield "idle cores", "code", "packets", "median", "99th percentile"
    for name, cores in (("stay awake", os.sched_getaffinity(0)), ("may sleep", ())):
        spinners = [FORKING.Process(target=keep_awake, args=(core, 60)) for core in cores]
        for spinner in spinners:
            spinner.start()
        for fec in ("none", "conv"):
            found = delays(fec)
            yield name, fec, len(found), *(f"{each:.2f}" for each in np.percentile(found, [50, 99]))
        for spinner in spinners:
            spinner.terminate()


def scaling() -> Rows:
    """Nanoseconds an antenna sample, at the usual size and at ten times each of its sides."""
    yield "work", "usual size", "usual", "10× the antennas", "10× the length"
    arrays = [received_packets(PAPER, m, n, 256) for m, n in ((4, 200), (40, 200), (4, 2000))]
    rates = in_turns(
        *(call_rate(lambda y=y: mlnc.Receiver(PAPER, len(y)).process(y), y.size) for y in arrays)
    )
    yield "Receiver", "M=4, 200 packets", *(f"{1e3 / each:.2f}" for each in rates)


def simulation() -> Rows:
    """Millions of blocks a second in `simulate`, on one core, at K=2 and 8 bits."""
    yield "constellation", "M=4", "M=256"
    options = {"min_errors": 10**9, "max_symbols": 4_000_000, "workers": 1, "with_theory": False}
    presets = {name: mlnc.Constellation.load(name) for name in ("array-8", "bench-8")}
    for name, c in ({"the paper's": ARRAYS[256]} | presets).items():
        calls = [functools.partial(mlnc.simulate, c, m, 15, **options) for m in (4, 256)]
        yield name, *(f"{each:.1f}" for each in in_turns(*(call_rate(f, 4_000_000) for f in calls)))


if __name__ == "__main__":
    main(__doc__, demodulator, packets, latency, scaling, simulation)
