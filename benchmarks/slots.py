"""Slots and the bare modem's stream, against whole frames and ideal synchronisation."""

import fcntl
import gc
import logging
import math
import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital, gr, mlnc
from gnuradio.mlnc.constellation.labels import labels_from_bits
from gnuradio.mlnc.link.markers.sending import SlotSender, StreamSender
from gnuradio.mlnc.simulation.counts import interval
from gnuradio.mlnc.simulation.results import snr_for
from gnuradio.mlnc.transport.known_packets import known_payload
from packets import RADIO
from speed import FORKING, Stopwatch, keep_awake
from tables import Rows, decibels, difference, main, needed_snrs, rate

BENCH, ARRAY = (mlnc.Constellation.load(f"{name}-6") for name in ("bench", "array"))
# Antennas, symbols a second, and the period in symbols.
LATENCY_CASES = (64, 250e3, 380), (4, 500e3, 1010)
FAULTS = RADIO | {"clock_ppm": 100}


def _ofdm_samples(size: int) -> int:
    top, sink = gr.top_block(), blocks.vector_sink_c()
    tagger = blocks.stream_to_tagged_stream(1, 1, size, "packet_length")
    top.connect(blocks.vector_source_b([0] * size), tagger, digital.ofdm_tx(bps_payload=3), sink)
    top.run()
    return len(sink.data())


def airtime() -> Rows:
    """Symbols for a packet at 3 bits per symbol, and payload bits for each, with all overhead."""
    yield "bytes", "slots", "frames", "pilot-aided frame", "`ofdm_tx`"
    transmitter = mlnc.Transmitter(BENCH)
    for size in (16, 32, 256):
        data = math.ceil(8 * (size + 4) / 3)
        # With 32 known symbols, our header's 60 bits in QPSK, a pilot in 16, and our 15 of padding.
        pilots = 32 + 30 + data + math.ceil(data / 15) + 15
        # It fills 52/64 of its sample rate, and we 1.35 times our symbol rate.
        uses = transmitter.airtime(size, True), transmitter.airtime(size), pilots
        uses += (_ofdm_samples(size) * 52 / 64 / 1.35,)
        yield size, *(f"{each:,.0f}; {8 * size / each:.2f}" for each in uses)


def _pieces(transmitter: mlnc.Transmitter, size: int, count: int, slots: bool) -> Iterator[Any]:
    payloads = (known_payload(n, size) for n in range(count))
    if slots:
        made = (samples for samples, _ in SlotSender(transmitter, size).pieces(payloads))
    else:
        made = map(transmitter.burst, payloads)
    while some := [each for _, each in zip(range(32), made, strict=False)]:
        yield np.concatenate(some)
    yield np.zeros(999)


def lost(
    c: mlnc.Constellation,
    fec: str,
    antennas: int,
    size: int,
    slots: bool,
    snr_db: float,
    count: int,
    sps: int = 4,
    **options: Any,
) -> int:
    """Back to back, on a still channel with all faults."""
    transmitter, receiver = (
        mlnc.Transmitter(c, sps, fec),
        mlnc.Receiver(c, antennas, sps, **options),
    )
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((1, antennas)))
    channel = mlnc.ArrayChannel(
        antennas, snr_db, channels=phases, sps=sps, signal_power=transmitter.power, **FAULTS
    )
    good = 0
    for piece in _pieces(transmitter, size, count, slots):
        frames = receiver.process(channel.process(piece))
        good += sum(each.payload == known_payload(each.sequence, size) for each in frames)
    assert good == receiver.counters["packets_ok"], "a packet is wrong"
    return count - good


def _needed(case: tuple, slots: bool, start: float, count: int, step: float = 0.5) -> float | None:
    def measure(snr_db: float) -> dict[str, float]:
        return {"loss": max(lost(*case, slots, snr_db, count), 0.3) / count}

    return needed_snrs(measure, start, [0.01], "loss", step)[0]


def loss() -> Rows:
    """Es/N0 in dB for 1% loss, uncoded."""
    yield "preset", "M", "bytes", "frames", "slots", "cost"
    for c, antennas, size, start in ((BENCH, 4, 16, 14), (BENCH, 4, 32, 14.5), (ARRAY, 64, 32, 3)):
        case, count = (c, "none", antennas, size), 15_000 if antennas == 4 else 6000
        frames, slots = (_needed(case, each, start, count) for each in (False, True))
        yield (
            f"`{c.design['preset']}`",
            antennas,
            size,
            decibels(frames, 2),
            decibels(slots, 2),
            difference(slots, frames, 2),
        )


def rungs() -> Rows:
    """Es/N0 in dB for 1% loss of 48 bytes at M=64, on the lowest rungs of `array-coded`."""
    yield "preset", "code", "ideal", "frames", "slots", "slots minus ideal"
    for c, fec, listed in mlnc.preset_ladder("array-coded").rungs[:3]:

        def measure(snr_db: float, c: Any = c, fec: str = fec) -> dict[str, Any]:
            options = {"max_symbols": 1500 * 8 * 48 // c.bits, "min_errors": 30, "workers": 1}
            (row,) = mlnc.simulate(
                c, 64, snr_db, fec=fec, packet_size=48, fading="steady", **options
            )
            return {"bler": max(row["block_errors"], 0.3) / row["blocks"]}

        ideal = needed_snrs(measure, listed - 1, [0.01], "bler")[0]
        frames, slots = (
            _needed((c, fec, 64, 48), each, listed - 4.5 * each - 0.3, 1000)
            for each in (False, True)
        )
        yield (
            f"`{c.design['preset']}`",
            f"`{fec}`",
            *map(decibels, (ideal, frames, slots)),
            difference(slots, ideal),
        )


def reliability() -> Rows:
    """32 bytes of `array-6` at M=64, 1 dB above the bound for 1e-5, at 2 samples a symbol."""
    yield "receiver", "Es/N0, dB", "slots", "lost", "95% upper bound"
    count = 400_000
    errors = lost(ARRAY, "none", 64, 32, True, 7.6, count, 2, combining="noncoherent")
    yield "noncoherent", 7.6, f"{count:,}", errors, rate(interval(errors, count)[1])


def _play(samples: np.ndarray, inlet: int, times: Any, piece: int, sample_rate: float) -> None:
    started = time.perf_counter() + 0.5
    for number in range(len(times)):
        time.sleep(max(0, started + (number + 1) * piece / sample_rate - time.perf_counter()))
        times[number], data = (
            time.perf_counter(),
            memoryview(samples[number * piece :][:piece]).cast("B"),
        )
        while data:
            data = data[os.write(inlet, data) :]


def _delays(antennas: int, sample_rate: float, period: int, piece: int) -> np.ndarray:
    """(slots, 2) in ms: from the first sample to the PDU, and the receiver's own CPU time."""
    sps, snr_db = 2, 7.6 + 10 * math.log10(64 / antennas)
    transmitter, count = mlnc.Transmitter(ARRAY, sps), 2000
    sent = transmitter.slots([known_payload(n, 32) for n in range(count)], period)
    channel = mlnc.ArrayChannel(
        antennas, snr_db, fading="steady", sps=sps, signal_power=transmitter.power, **FAULTS
    )
    samples = np.ascontiguousarray(channel.process(np.pad(sent, (4000, 2 * piece))).T)
    gc.collect()
    times, (outlet, inlet) = FORKING.RawArray("d", len(samples) // piece), os.pipe()
    fcntl.fcntl(inlet, fcntl.F_SETPIPE_SZ, 1 << 20)
    top, watch, spent = gr.top_block(), Stopwatch(), []

    class Timed(mlnc.packet_rx):
        def take(self, inputs: Any) -> int:
            self.began = time.thread_time()
            return super().take(inputs)

    block = Timed(
        ARRAY,
        antennas,
        sps,
        vector_input=True,
        sample_rate=sample_rate,
        effort="live",
        combining="noncoherent",
        on_frame=lambda _: spent.append(time.thread_time() - block.began),
    )
    top.connect(blocks.file_descriptor_source(8 * antennas, outlet), block)
    top.msg_connect(block, "pdus", watch, "in")
    player = FORKING.Process(
        target=_play, args=(samples, inlet, times, piece, sample_rate), daemon=True
    )
    player.start()
    os.close(inlet)
    top.run()
    assert len(watch.arrivals) == len(spent) == count
    firsts = np.array(
        [pmt.to_python(pmt.car(each))["arrival_sample"] for _, each in watch.arrivals]
    )
    # The piece that holds a slot's first sample is written when its last has been on the air.
    pieces = (firsts // piece).astype(int)
    on_air = np.array(times)[pieces] - ((pieces + 1) * piece - firsts) / sample_rate
    return 1e3 * np.column_stack([[each for each, _ in watch.arrivals] - on_air, spent])


def latency() -> Rows:
    """Slots of 32 bytes: ms from the first sample on the air to the PDU."""
    yield (
        *("M", "symbols a second", "period", "on the air", "median", "99th percentile"),
        "our CPU time in each",
    )
    cores = os.sched_getaffinity(0)
    spinners = [FORKING.Process(target=keep_awake, args=(n, 300), daemon=True) for n in cores]
    for spinner in spinners:
        spinner.start()
    for antennas, symbol_rate, period in LATENCY_CASES:
        found = _delays(antennas, 2 * symbol_rate, period, round(symbol_rate / 2e3))
        median, late = np.percentile(found[:, 0], [50, 99])
        own = np.median(found[:, 1]), np.median(found[found[:, 0] >= late, 1])
        yield (
            antennas,
            f"{symbol_rate:,.0f}",
            f"{1e3 * period / symbol_rate:.1f}",
            f"{96e3 / symbol_rate:.2f}",
            f"{median:.1f}",
            f"{late:.0f}",
            "{:.2f}; {:.2f}".format(*own),
        )
    for spinner in spinners:
        spinner.terminate()


def _stream_errors(
    c: mlnc.Constellation, antennas: int, snr_db: float, is_ideal: bool, motion: dict
) -> float:
    """The block error rate of the demodulator, which estimates the gain and the noise."""
    data = np.random.default_rng(0).integers(256, size=c.bits * 12_000, dtype=np.uint8).tolist()
    fading = "rayleigh" if motion["doppler"] else "steady"
    options = motion | {"fading": fading, "vector_output": True, "coherence_blocks": 0, "seed": 1}
    chain = [blocks.vector_source_b(data), mlnc.modulator(c)]
    if is_ideal:
        chain += [mlnc.channel(antennas, snr_db, c.block_len, **options)]
    else:
        faults = FAULTS | {"sps": "auto", "carrier_offset": 0.1 if c.block_len == 2 else -0.1}
        chain += [
            mlnc.stream_tx(c),
            mlnc.channel(antennas, snr_db, c.block_len, **(faults | options)),
        ]
        chain += [mlnc.stream_rx(c, antennas, vector_input=True, vector_output=True)]
    top, errors = gr.top_block(), mlnc.error_rate(c.bits)
    top.connect(
        *chain, mlnc.demodulator(c, antennas, vector_input=True, fading=fading), (errors, 1)
    )
    top.connect(blocks.vector_source_b(data), errors)
    top.run()
    counts, lost_blocks = errors.counts(), errors.bytes_lost() * 8 / c.bits
    return (counts["symbol_errors"] + lost_blocks) / (counts["symbols"] + lost_blocks)


def stream() -> Rows:
    """The block error rate in 96,000 blocks, and the dB lost against ideal synchronisation."""
    yield "M", "preset", "Doppler", "Es/N0, dB", "ideal", "through the stream", "dB lost"
    for antennas, name, doppler, snr_db in [
        *((4, "bench-6", 0, 12), (4, "bench-k4-8", 0, 5.5), (4, "array-4", 0.03, 11)),
        *((4, "array-k4-8", 0.03, 9), (64, "array-6", 0, 2), (64, "array-k4-8", 0, -4.5)),
        *((64, "array-6", 0.03, 3), (64, "array-k4-8", 0.03, -4)),
    ]:
        c, motion = mlnc.Constellation.load(name), {"doppler": doppler, "phase_noise": 0.005}
        snrs = [snr_db - 1, snr_db, snr_db + 0.5]
        ideal = [{"snr_db": s, "ser": _stream_errors(c, antennas, s, True, motion)} for s in snrs]
        errors = _stream_errors(c, antennas, snr_db, False, motion)
        cost = difference(snr_db, snr_for(ideal, errors, "ser"), 2)
        yield (
            antennas,
            f"`{name}`",
            doppler,
            decibels(snr_db),
            rate(ideal[1]["ser"]),
            rate(errors),
            cost,
        )


def speed() -> Rows:
    """MS/s on each of 4 antennas, with `bench-6` at 20 dB."""
    yield "work", "MS/s"
    transmitter, rng = mlnc.Transmitter(BENCH), np.random.default_rng(0)
    symbols = BENCH.points[labels_from_bits(rng.integers(2, size=3_000_000, dtype=np.uint8), 6)]
    stream = StreamSender(transmitter).process(symbols.ravel())
    inputs = {"`stream_rx`": stream, "`stream_rx` and `demodulator`": stream}
    for size in (16, 32):
        inputs[f"`packet_rx`, slots of {size} bytes"] = transmitter.slots([bytes(size)] * 8000)
    for name, sent in inputs.items():
        rows, best = (
            mlnc.ArrayChannel(4, 20, fading="steady", sps=4, **FAULTS).process(sent),
            math.inf,
        )
        for _ in range(3):
            top, chain = gr.top_block(), [mlnc.packet_rx(BENCH, 4)]
            if "demodulator" in name:
                chain = [mlnc.stream_rx(BENCH, 4), mlnc.demodulator(BENCH, 4)]
                top.connect(chain[-1], blocks.null_sink(1))
            elif "stream" in name:
                chain = [mlnc.stream_rx(BENCH, 4), blocks.null_sink(8)]
            for port, row in enumerate(rows):
                top.connect(blocks.vector_source_c(row), *((each, port) for each in chain))
            started = time.perf_counter()
            top.run()
            best = min(best, time.perf_counter() - started)
        yield name, f"{len(sent) / best / 1e6:.1f}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(__doc__, airtime, loss, rungs, reliability, latency, stream, speed)
