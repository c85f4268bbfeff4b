"""The joint design against the paper's and against one level."""

import functools
import os
import subprocess
import sys
import tempfile
import time

from gnuradio import mlnc
from gnuradio.mlnc.design.prediction import Prediction
from gnuradio.mlnc.simulation.channel_files import measured_vectors
from packets import RADIO, first_guess, through_link
from tables import Rows, decibels, difference, main, measured, needed_snrs, rate

METHODS = ("one-level", "kl", "joint")


def symbol_errors(c: mlnc.Constellation, antennas: int, snr_db: float, errors: int = 200) -> dict:
    options = {"min_errors": errors, "max_symbols": 10**8, "with_theory": False}
    return mlnc.simulate(c, antennas, snr_db, **options)[0]


def rates() -> Rows:
    """Symbol error rates at K=2, each from 2,000 errors, with a design for each row's SNR."""
    yield "fading", "M", "bits", "SNR, dB", "one level", "the paper", "joint"
    for fading, antennas, bits, snr_db in (
        *(("rayleigh", 256, bits, snr) for bits, snr in ((6, -2), (6, 0), (8, 2), (8, 4))),
        ("rayleigh", 64, 6, 6),
        *(("steady", 4, bits, 2 * bits + 2) for bits in (4, 6, 8)),
    ):
        designs = [
            mlnc.design_constellation(2, bits, snr_db, method, antennas=antennas, fading=fading)
            for method in METHODS
        ]
        found = (rate(symbol_errors(c, antennas, snr_db, 2000)["ser"]) for c in designs)
        yield fading, antennas, bits, decibels(snr_db, 0), *found


def _needed(case: tuple, method: str, target: float, snr_db: float) -> float | None:
    fading, antennas, block_len, bits = case
    for _ in range(2 if method == "joint" else 4):
        c = mlnc.design_constellation(
            block_len, bits, snr_db, method, antennas=antennas, fading=fading
        )
        snr_db = round(Prediction(c, antennas).required_snr_db(target), 1)
    measure = functools.partial(symbol_errors, c, antennas)
    return needed_snrs(measure, snr_db, [target], "ser", 0.3)[0]


def snr() -> Rows:
    """SNR in dB for a block error rate of 1e-3 / 1e-5, simulated, with a design for each."""
    yield "fading", "M", "K", "bits", "one level", "the paper", "joint", "gain over the paper"
    for case in (
        *(("rayleigh", 256, 2, bits) for bits in (4, 6, 8)),
        ("rayleigh", 256, 3, 6),
        ("rayleigh", 64, 2, 6),
        ("rayleigh", 8, 2, 4),
        *(("steady", 4, 2, bits) for bits in (2, 4, 6, 8)),
        ("steady", 2, 2, 6),
        ("steady", 4, 4, 8),
    ):
        found = [[10.0, 10.0]]
        for method in METHODS:
            guesses = zip((1e-3, 1e-5), found[-1], strict=True)
            found.append([_needed(case, method, target, round(at, 1)) for target, at in guesses])
        cells = [" / ".join(map(decibels, each)) for each in found[1:]]
        yield *case, *cells, " / ".join(map(difference, found[2], found[3]))


def link() -> Rows:
    """SNR in dB for 10% / 1% packet loss through the link, with all faults. M=4, 6 bits."""
    yield "channel", "code", "the paper", "bench-6", "gain"
    designs = mlnc.design_constellation(2, 6, 20), mlnc.Constellation.load("bench-6")
    cases = [("steady", None, "none"), ("steady", None, "conv")]
    for path in [*measured("kuleuven_*.npy"), *measured("intel5300.npy")]:
        cases.append((path.stem, measured_vectors(path)[:, :4], "none"))
    for name, vectors, fec in cases:
        antennas, found = 4 if vectors is None else vectors.shape[1], []
        for c in designs:
            options = RADIO | {"channels": vectors, "combining": "noncoherent"}
            measure = functools.partial(through_link, c, antennas, fec, **options)
            step = 0.5 if vectors is None else 1.0
            found.append(
                needed_snrs(measure, first_guess(c, antennas, fec), (0.1, 0.01), "bler", step)
            )
        cells = [" / ".join(map(decibels, each)) for each in found]
        yield name, fec, *cells, " / ".join(map(difference, *found))


def cost() -> Rows:
    """`mlnc design --method joint` with an empty cache, for four antennas, on one core."""
    yield "K", "bits", "seconds", "MB"
    for block_len, bits, snr_db in ((2, 8, 18), (4, 8, 9), (2, 12, 27), (4, 12, 13)):
        options = f"--block-len {block_len} --bits {bits} --snr-db {snr_db} --antennas 4"
        command = f"-m gnuradio.mlnc.cli design --method joint --fading steady {options}"
        with tempfile.TemporaryDirectory() as cache:
            started = time.perf_counter()
            child = subprocess.Popen(
                [sys.executable, *command.split()],
                env=os.environ | {"XDG_CACHE_HOME": cache},
                stdout=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(child.pid, 0)
        assert status == 0, "the design failed"
        yield block_len, bits, round(time.perf_counter() - started), usage.ru_maxrss // 1000


if __name__ == "__main__":
    main(__doc__, rates, snr, link, cost)
