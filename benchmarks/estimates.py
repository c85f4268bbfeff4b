"""The demodulator's blind estimates, against a detector that is told the gain and the noise."""

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.design.levels import noise_var_at
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.detection.tracker import Tracker
from gnuradio.mlnc.simulation.channel import ArrayChannel
from gnuradio.mlnc.simulation.channel_files import measured_vectors
from tables import Rows, main, measured, rate

BLOCKS, SKIPPED = 100_000, 2000


def blind() -> Rows:
    """Errors after the first 2,000 of 100,000 blocks, at input scales of 1e-5, 1 and 1e4."""
    yield "channel", "M", "K", "bits (in the level)", "SNR, dB", "told", "blind over told, worst"
    cases = [
        ("rayleigh", None, 256, 2, 8, 1, 3),
        ("rayleigh", None, 64, 3, 8, 2, 8),
        ("rayleigh", None, 64, 1, 2, 2, 6),
        ("steady", None, 4, 2, 6, 2, 34),
        ("steady", None, 2, 1, 2, 2, 26),
    ]
    for path in [*measured("kuleuven_*.npy"), *measured("intel5300.npy")]:
        antennas = measured_vectors(path).shape[1]
        cases.append(("rayleigh", path, antennas, 2, 8, 2, 12 if antennas > 8 else 45))
    for fading, path, antennas, block_len, bits, level_bits, snr_db in cases:
        c = mlnc.design_constellation(block_len, bits, snr_db, level_bits=level_bits, fading=fading)
        sent = np.random.default_rng(0).integers(2**bits, size=BLOCKS)
        air = ArrayChannel(antennas, snr_db, block_len, fading, channels=path)
        y, search = air.process(c.points[sent].ravel()), Search(c)
        decided = [mlnc.Detector(c, noise_var_at(snr_db, block_len)).detect(y)]
        decided += [Tracker(search, antennas).process(search.gram(y * s)) for s in (1e-5, 1, 1e4)]
        told, *estimated = np.mean(np.array(decided)[:, SKIPPED:] != sent[SKIPPED:], axis=1)
        yield (
            *(path.stem if path else fading, antennas, block_len, f"{bits} ({level_bits})", snr_db),
            *(rate(told), f"{max(estimated) / told:.2f}"),
        )


if __name__ == "__main__":
    main(__doc__, blind)
