"""Helpers for the tests. The channel and the detector here share no code with the product."""

import csv
import itertools
import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ive

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests/data"

# Symbol error rates at K=2 from a separate simulator with exhaustive ML: the fading, antennas, bits
# and SNR, then one level, the paper's design and its level bits, and a joint design.
REFERENCE_RATES = [
    ("rayleigh", 256, 6, -2, 6.7e-2, 2.5e-2, 1, 6.9e-3),
    ("rayleigh", 256, 6, 0, 7.1e-3, 1.7e-3, 1, 1.3e-4),
    ("rayleigh", 256, 8, 2, 9.7e-2, 2.3e-2, 1, 2.7e-3),
    ("rayleigh", 256, 8, 4, 1.9e-2, 2.3e-3, 1, 7.3e-5),
    ("rayleigh", 64, 6, 6, 1.9e-3, 1.9e-3, 0, 7.5e-5),
    ("steady", 4, 4, 10, 1.0e-2, 1.0e-2, 0, 7.4e-4),
    ("steady", 4, 6, 14, 5.0e-2, 5.0e-2, 0, 1.2e-3),
    ("steady", 4, 8, 18, 1.5e-1, 1.5e-1, 0, 1.3e-3),
]


def table(name):
    lines = (DATA / name).read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def measured(name):
    path = Path(os.environ.get("MLNC_MEASURED", ROOT.parent / "shared/measured")) / name
    if not path.exists():
        pytest.skip(f"{name} is other people's data; set MLNC_MEASURED to a folder that has it")
    return path


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def noise_var(constellation, snr_db):
    return 10 ** (-snr_db / 10) / constellation.block_len


def through_channel(rng, constellation, labels, antennas, snr_db, vectors=None):
    """Y (antennas, blocks·K) under the constellation's fading, or under the given vectors."""
    h = gaussian(rng, antennas, len(labels))
    if vectors is not None:
        h = vectors[np.arange(len(labels)) % len(vectors)].T
    elif constellation.fading == "steady":
        h *= antennas**0.5 / np.linalg.norm(h, axis=0)
    y = (h[:, :, None] * constellation.points[labels].astype(np.complex64)).reshape(antennas, -1)
    y += gaussian(rng, *y.shape) * float(noise_var(constellation, snr_db)) ** 0.5
    return np.ascontiguousarray(y, np.complex64)


def brute_force_scores(points, y, variance, gain, fading):
    """(blocks, points) log-likelihoods, straight from the densities."""
    antennas, block_len = len(y), points.shape[1]
    blocks = y.astype(complex).reshape(antennas, -1, block_len)
    if fading == "rayleigh":
        covariance = gain * points[:, :, None] * points[:, None].conj() + variance * np.eye(
            block_len
        )
        gram = np.einsum("mbj,mbk->bjk", blocks.conj(), blocks)
        quadratic = np.einsum("bjk,pjk->bp", gram, np.linalg.inv(covariance)).real
        return -quadratic - antennas * np.linalg.slogdet(covariance)[1]
    matched = np.sum(np.abs(blocks @ points.conj().T) ** 2, axis=0)
    x = np.maximum(2 * np.sqrt(antennas * gain * matched) / variance, 1e-6)
    penalty = antennas * gain * np.sum(np.abs(points) ** 2, axis=1) / variance
    return np.log(ive(antennas - 1, x)) + x - (antennas - 1) * np.log(x) - penalty


def each_target(native):
    try:
        for name in native.targets():
            native.use_target(name)
            yield name
    finally:
        native.use_target("")


def unaligned(array):
    """A copy that starts one element past an allocation, and ends where it ends."""
    copy = np.empty(array.size + 1, array.dtype)[1:].reshape(array.shape)
    copy[...] = array
    return copy


def white_noise(antennas, variance):
    """What the receiver's conditioning would know of it, in one symbol."""
    from gnuradio.mlnc.link.conditioning.interference import Interference

    floors = np.full(antennas, variance, np.float32)
    return Interference(np.empty(0), np.empty((0, antennas), np.complex64), 0, floors, False)


def pieces(rng, count, cuts=25):
    edges = np.sort(np.concatenate([[0, 1, 2, count], rng.integers(count, size=cuts)]))
    return [slice(first, last) for first, last in itertools.pairwise(edges)]


def run(top, seconds=60):
    """Run a flowgraph, which must end by itself."""
    top.start()
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(seconds)
    if waiter.is_alive():
        top.stop()
        waiter.join(5)
        pytest.fail(f"the flowgraph did not end in {seconds} s")


def tag(offset, key, value=True):
    import pmt
    from gnuradio import gr

    value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def in_a_new_process(function, *arguments):
    """For what measures memory: this process holds the heap of every test before it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result(150)


def mlnc_command(*arguments, status=0, **options):
    command = [sys.executable, "-m", "gnuradio.mlnc.cli", *map(str, arguments)]
    options = {"text": True, "timeout": 150} | options
    result = subprocess.run(command, capture_output=True, **options)
    assert result.returncode in np.atleast_1d(status), result.stderr
    assert "Traceback" not in str(result.stderr)
    return result
