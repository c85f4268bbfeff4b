"""The speed and memory of the receiver, on good air and bad.

MLNC_BASELINE may name an earlier release's `gnuradio/mlnc` folder, as `pip install --target` leaves
it. Each figure is then measured in turns with that release's.
"""

import importlib.util
import logging
import os
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from gnuradio import blocks, gr, mlnc
from hostile import BENCH, INPUTS
from tables import Rows, main
from timing import running_rate, seconds
from troubles import heard_through

ROUNDS = 15
LONG, SHORT = {"size": 256, "packets": 300}, {"size": 48, "packets": 300}
CASES: dict[str, dict[str, Any]] = {
    "Clean": LONG,
    "Clean, 32 bytes": {"size": 32, "packets": 1000},
    "Clean, 64 antennas": LONG | {"antennas": 64, "packets": 100},
    "Clean, with a DC offset": LONG | {"dc_db": -10},
    "`conv`": LONG | {"fec": "conv", "packets": 150},
    "`conv` at 9 dB, where it needs its decoder": LONG
    | {"fec": "conv", "snr_db": 9, "packets": 150},
    "`bench-10`, 33 dB": LONG | {"preset": "bench-10", "snr_db": 33},
    "`bench-k4-8`, `polar-1/2`, 3 dB": LONG
    | {"preset": "bench-k4-8", "fec": "polar-1/2", "snr_db": 3, "packets": 60},
    "No signal": LONG | {"snr_db": -100},
    "A tone 10 dB below the signal": LONG | {"tone_db": -10, "packets": 100},
    "Doppler of 0.1%, 48 bytes": SHORT | {"doppler": 0.001},
    "An IQ image at −20 dB, 48 bytes": SHORT | {"iq_image_db": -20},
    "Leakage at −14 dB; `bench-8`, 36 dB, 200 bytes": SHORT
    | {"preset": "bench-8", "snr_db": 36, "size": 200, "leakage_db": -14},
    "A fade to 11 dB: every payload fails": LONG | {"snr_db": 11, "packets": 100},
    "An interferer 10 dB up, 48 bytes": SHORT | {"interferer_db": 10},
    "TDL-C with a spread of 1 symbol, 48 bytes": SHORT | {"tdl": "C", "delay_spread": 1},
    "The same at 14 dB, where most fail": SHORT
    | {"tdl": "C", "delay_spread": 1, "snr_db": 14, "packets": 60},
}
# A radio's transfer, and the samples that its driver holds.
PIECE = 2000
# The input buffer of packet_rx, and a quarter of it.
BUFFER, SMALL_BUFFER = 1 << 18, 1 << 16
COMBININGS = "noncoherent", "auto"
DEAREST = (
    "Four interferers that come and go",
    "Three tones that hop",
    "Eight senders at a load of 4",
)


def baseline() -> ModuleType | None:
    if not (folder := os.environ.get("MLNC_BASELINE")):
        return None
    spec = importlib.util.spec_from_file_location("baseline", Path(folder, "__init__.py"))
    assert spec and spec.loader
    module = sys.modules["baseline"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _row(name: str, measures: list[Callable[[], float]], rounds: int = ROUNDS) -> list[str]:
    speeds = np.array([[measure() for measure in measures] for _ in range(rounds + 1)][1:])
    ratios = [f"{np.median(speeds[:, 0] / speeds[:, 1]):.2f}×"] if len(measures) > 1 else []
    return [name, *(f"{each:.1f}" for each in np.median(speeds, axis=0)), *ratios]


def _speed(release: ModuleType, preset: str, samples: np.ndarray) -> Callable[[], float]:
    receiver = release.Receiver(release.Constellation.load(preset), len(samples))
    return lambda: samples.shape[1] / seconds(lambda: receiver.process(samples)) / 1e6


def _samples(case: dict[str, Any]) -> np.ndarray:
    return np.ascontiguousarray(heard_through(**{"antennas": 4} | case)[2])


def cases() -> Rows:
    """MS/s on each antenna by the wall clock. M=4, `bench-6`, 25 dB and 256 bytes, unless said."""
    releases = list(filter(None, [mlnc, baseline()]))
    yield "case", "MS/s", *["baseline", "ratio"] * (len(releases) - 1)
    for name, case in CASES.items():
        samples, preset = _samples(case), case.get("preset", "bench-6")
        yield _row(name, [_speed(release, preset, samples) for release in releases])


def block() -> Rows:
    """MS/s on each of 64 antennas through `packet_rx`, with clean packets of 256 bytes."""
    releases = list(filter(None, [mlnc, baseline()]))
    samples = _samples(LONG | {"antennas": 64, "packets": 20})
    yield "input", "MS/s", *["baseline", "ratio"] * (len(releases) - 1)

    def speed(release: ModuleType, is_vector: bool) -> float:
        top, c = gr.top_block(), release.Constellation.load("bench-6")
        receiver = release.packet_rx(c, 64, vector_input=is_vector)
        for port, row in enumerate([samples.T.ravel()] if is_vector else samples):
            top.connect(blocks.vector_source_c(row, True, 64**is_vector), (receiver, port))
        return running_rate(top, lambda: receiver.nitems_read(0), 1 << 22)

    for name, is_vector in (("64 streams", False), ("vectors", True)):
        yield _row(name, [lambda r=r, v=is_vector: speed(r, v) for r in releases], 5)


def worst() -> Rows:
    """MS/s with `effort="live"` and no sample rate given; the longest call of 2,000 samples."""
    logging.disable(logging.WARNING)
    yield "input", "live", "share of the clean speed", "longest stall, ms", "full"
    clean = _speed(mlnc, "bench-6", _samples(LONG))
    for name, make in INPUTS.items():
        samples = np.ascontiguousarray(make(1 << 20), np.complex64)
        receiver, full = (mlnc.Receiver(BENCH, 4, effort=each) for each in ("live", "full"))
        speeds = np.array(
            [
                (
                    samples.shape[1] / seconds(lambda r=receiver, y=samples: r.process(y)) / 1e6,
                    clean(),
                )
                for _ in range(6)
            ][1:]
        )
        # The least of three runs, for each call, leaves out what the host does meanwhile.
        runs = [mlnc.Receiver(BENCH, 4, effort="live") for _ in range(3)]
        pieces = np.array_split(samples, samples.shape[1] // PIECE, axis=1)
        times = [[seconds(lambda r=r, y=y: r.process(y)) for y in pieces] for r in runs]
        part = samples[:, : 1 << 18]
        yield (
            name,
            f"{np.median(speeds[:, 0]):.1f}",
            f"{np.median(speeds[:, 0] / speeds[:, 1]):.2f}",
            f"{1e3 * np.min(times, axis=0).max():.0f}",
            f"{part.shape[1] / seconds(lambda r=full, y=part: r.process(y)) / 1e6:.2f}",
        )


def _paced(samples: np.ndarray, rate: float, buffer: int, **options: Any) -> set[bytes]:
    """What is delivered when samples come by the clock, and are lost once the buffer is full."""
    receiver, frames, done = mlnc.Receiver(BENCH, 4, sample_rate=1e6, **options), [], 0
    started = time.perf_counter()
    while done < samples.shape[1]:
        time.sleep(max(0, started + (done + PIECE) / rate - time.perf_counter()))
        come = int((time.perf_counter() - started) * rate)
        if come - done > buffer:
            frames += receiver.overflow(come - PIECE - done)
            done = come - PIECE
        frames += receiver.process(samples[:, done:come])
        done = max(done, come)
    return {frame.payload for frame in frames + receiver.finish() if frame.payload}


def paced() -> Rows:
    """Of 1,000 clean packets at 1 MS/s, between spells of hostile input: how many are delivered."""
    logging.disable(logging.WARNING)
    columns = {
        "noncoherent, small buffer": ("noncoherent", "live", SMALL_BUFFER),
        "auto": ("auto", "live", BUFFER),
        "auto, small buffer": ("auto", "live", SMALL_BUFFER),
        "auto, full": ("auto", "full", BUFFER),
    }
    yield "input", *columns
    _, sent, clean = heard_through(4, 1000, size=44, seed=1)
    length = len(mlnc.Transmitter(BENCH).burst(bytes(44))) * 100
    for name, make in INPUTS.items():
        bad = make(1 << 16)
        parts = (each for n in range(10) for each in (bad, clean[:, n * length : (n + 1) * length]))
        samples = np.ascontiguousarray(np.hstack(list(parts)), np.complex64)
        got = (_paced(samples, 1e6, n, combining=c, effort=e) for c, e, n in columns.values())
        yield name, *(len(each.intersection(sent)) for each in got)


def slow_host() -> Rows:
    """As `paced`, for longer spells, on a host half as fast: of 3,000, how many come."""
    logging.disable(logging.WARNING)
    yield "input", "noncoherent", "auto"
    _, sent, clean = heard_through(4, 3000, size=44, seed=1)
    length = len(mlnc.Transmitter(BENCH).burst(bytes(44))) * 25
    for name in DEAREST:
        bad = np.ascontiguousarray(INPUTS[name](1 << 18), np.complex64)
        parts = (each for n in range(120) for each in (bad, clean[:, n * length :][:, :length]))
        samples = np.hstack(list(parts))
        # The samples come at twice the rate that the receiver is told.
        got = (_paced(samples, 2e6, BUFFER, combining=each, effort="live") for each in COMBININGS)
        yield name, *(len(each.intersection(sent)) for each in got)


def memory() -> Rows:
    """The most that `Receiver` allocates for one frame of 4,096 bytes, in MB."""
    yield "M", "frame", "its samples", "peak", "ratio"
    for antennas in (4, 64, 256):
        gain_db = 10 * np.log10(antennas)
        for name, faults in {
            "good": {"snr_db": 31 - gain_db},
            "just failing": {"snr_db": 19.5 - gain_db},
            "failing under an interferer": {"snr_db": 19.5 - gain_db, "interferer_db": 0},
        }.items():
            samples = _samples({"antennas": antennas, "packets": 1, "size": 4096} | faults)
            receiver = mlnc.Receiver(BENCH, antennas)
            tracemalloc.start()
            receiver.process(samples)
            receiver.finish()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            sizes = samples.nbytes / 1e6, peak / 1e6
            yield antennas, name, *(f"{each:.0f}" for each in sizes), f"{peak / samples.nbytes:.1f}"


if __name__ == "__main__":
    main(__doc__, cases, block, worst, paced, slow_host, memory)
