"""The detector's speed on one thread, each figure beside its baseline, by CPU time."""

import functools
import time
from collections.abc import Callable

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.constellation import presets
from gnuradio.mlnc.constellation.geometry import outer_terms
from gnuradio.mlnc.design.levels import noise_var_at
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.simulation.channel import ArrayChannel
from tables import Rows, main

PAPER = mlnc.design_constellation(2, 6, 20)
# Antennas, and the paper's design for them.
ARRAYS = {4: PAPER, 64: mlnc.design_constellation(2, 8, 6), 256: mlnc.design_constellation(2, 8, 2)}
# 128 MiB, which no cache holds.
SAMPLES = 1 << 24
ROUNDS = 7
TABLES = [name for name in presets.NAMES if not mlnc.Constellation.load(name).rule]


def seconds(*calls: Callable[[], object]) -> np.ndarray:
    """Each call's median CPU time. They take turns, so that a busy moment slows them alike."""
    taken = np.empty((ROUNDS + 1, len(calls)))
    for turn, place in np.ndindex(taken.shape):
        started = time.thread_time()
        calls[place]()
        taken[turn, place] = time.thread_time() - started
    return np.median(taken[1:], axis=0)


def received(
    c: mlnc.Constellation, antennas: int, blocks: int, snr_db: float | None = None
) -> tuple[np.ndarray, float]:
    """(antennas, blocks·K), at the design SNR unless told, and the noise variance."""
    snr_db = c.design["snr_db"] if snr_db is None else snr_db
    labels = np.random.default_rng(0).integers(2**c.bits, size=blocks)
    y = ArrayChannel(antennas, snr_db, c.block_len, c.fading).process(c.points[labels].ravel())
    return np.ascontiguousarray(y), noise_var_at(snr_db, c.block_len)


def numpy_detect(c: mlnc.Constellation, y: np.ndarray, noise_var: float) -> np.ndarray:
    """The baseline: einsum Gram terms and one float32 matrix product, in cache-sized pieces."""
    signal = np.sum(np.abs(c.points) ** 2, axis=1) / noise_var
    weights = outer_terms(c.points, 2).T / (noise_var**2 * (1 + signal))
    weights = np.vstack([weights, -len(y) * np.log1p(signal)]).astype(np.float32)
    step, labels = 2 * min(2048, 262144 // len(c.points)), []
    for first in range(0, y.shape[1], step):
        piece = y[:, first : first + step]
        terms, parts = np.ones((piece.shape[1] // 2, 5), np.float32), piece.view(np.float32)
        powers = np.einsum("mn,mn->n", parts, parts)
        terms[:, :2] = (powers[::2] + powers[1::2]).reshape(-1, 2)
        cross = np.einsum("mb,mb->b", piece[:, ::2], piece[:, 1::2].conj())
        terms[:, 2], terms[:, 3] = cross.real, cross.imag
        labels.append((terms @ weights).argmax(axis=1))
    return np.concatenate(labels)


def antennas() -> Rows:
    """Millions of antenna samples a second, for the paper's designs with K=2."""
    yield "M", "bits", "Detector", "NumPy", "speed over NumPy", "reading", "time over reading"
    for count, c in ARRAYS.items():
        y, noise_var = received(c, count, SAMPLES // count // 2)
        detector, parts = mlnc.Detector(c, noise_var), y.view(np.float32).ravel()
        if np.mean(detector.detect(y) != numpy_detect(c, y, noise_var)) > 1e-4:
            raise AssertionError("the baseline decides differently")
        ours, theirs, reading = (y.size / 1e6) / seconds(
            functools.partial(detector.detect, y),
            functools.partial(numpy_detect, c, y, noise_var),
            functools.partial(np.dot, parts, parts),
        )
        yield (
            *(count, c.bits, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.1f}×"),
            *(f"{reading:.0f}", f"{reading / ours:.2f}×"),
        )


def free_form() -> Rows:
    """Millions of antenna samples a second at M=4, and the share of the paper's design's speed."""
    yield "constellation", "SNR, dB", "decisions", "share", "soft bits", "share"
    cases = [(PAPER, 20)]
    for name, snrs in (("bench-6", (15, 8)), ("bench-8", (19,)), ("bench-10", (24, 17))):
        cases += [(mlnc.Constellation.load(name), snr_db) for snr_db in snrs]
    calls = []
    for c, snr_db in cases:
        y, noise_var = received(c, 4, 1 << 18, snr_db)
        detector = mlnc.Detector(c, noise_var)
        calls += [functools.partial(detector.detect, y), functools.partial(detector.llrs, y)]
    speeds = (y.size / 1e6 / seconds(*calls)).reshape(-1, 2)
    for (c, snr_db), (hard, soft) in zip(cases, speeds, strict=True):
        yield (
            *(c.design.get("preset", "the paper's 6 bits"), snr_db),
            *(f"{hard:.0f}", f"{hard / speeds[0, 0]:.2f}"),
            *(f"{soft:.0f}", f"{soft / speeds[0, 1]:.2f}"),
        )


def long_blocks() -> Rows:
    """The search alone at M=4, in ns per symbol, and its fixed cost in µs per call."""
    yield "preset", "decisions", "soft bits", "soft bits, 40 dB", "every point scored", "a call"
    for name in TABLES:
        if "-k" not in name:
            continue
        c = mlnc.Constellation.load(name)
        search, jobs = Search(c).for_stream(), []
        for snr_db in (c.design["snr_db"] + 12 * name.startswith("array"), 40):
            y, noise_var = received(c, 4, 2000, snr_db)
            jobs.append((search.gram(y), search.state(4, noise_var, 1.0)))
        (terms, state), empty = jobs[0], jobs[0][0][:, :0]
        *taken, fixed = seconds(
            functools.partial(search.decide, *jobs[0]),
            *(functools.partial(search.soft_bits, *job) for job in jobs),
            functools.partial(search.kernels.soft_bits, terms, search.codebook, state),
            lambda s=search, job=(empty, state): [s.soft_bits(*job) for _ in range(1000)],
        )
        yield name, *(f"{1e9 * each / y.shape[1]:.0f}" for each in taken), f"{1e3 * fixed:.1f}"


def through_link() -> Rows:
    """MS/s on each of 4 antennas in `Receiver`: 256-byte packets at 4 samples per symbol."""
    codes = "none", "conv", "polar-1/2", "polar-5/6"
    yield "preset", *codes
    for name in (name for name in TABLES if "-k" in name):
        c, rng, calls, sizes = mlnc.Constellation.load(name), np.random.default_rng(0), [], []
        for fec in codes:
            transmitter, receiver = mlnc.Transmitter(c, 4, fec), mlnc.Receiver(c, 4, 4)
            sent = np.concatenate([transmitter.burst(rng.bytes(256)) for _ in range(6)])
            air = ArrayChannel(4, 32, fading="steady", sps=4, signal_power=transmitter.power)
            calls.append(
                functools.partial(receiver.process, np.ascontiguousarray(air.process(sent)))
            )
            sizes.append(len(sent))
            if sum(frame.payload is not None for frame in calls[-1]()) < 5:
                raise AssertionError(f"{name} with {fec} loses packets")
        yield name, *(f"{speed:.1f}" for speed in np.array(sizes) / seconds(*calls) / 1e6)


if __name__ == "__main__":
    main(__doc__, antennas, free_form, long_blocks, through_link)
