"""The polar codes, against published figures and against the convolutional code."""

import time
from dataclasses import dataclass

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.link.codes import polar_nr
from gnuradio.mlnc.simulation.counts import Counts
from gnuradio.mlnc.simulation.packet_trial import PacketTrial
from gnuradio.mlnc.simulation.setting import Setting
from tables import Rows, decibels, difference, main
from thresholds import threshold_db

# From the results published with R. Maunder's polar-3gpp-matlab.
PUBLISHED = {256: 3.76, 288: 4.52, 320: 5.43, 352: 6.38}


@dataclass(frozen=True)
class QpskTrial:
    bits: int
    snr_db: float

    def run(self, rng: np.random.Generator, blocks: int) -> Counts:
        code, decode = (
            polar_nr.interleaved_code(self.bits + 11, 432),
            kernels.select().polar_list_decode,
        )
        message = rng.integers(2, size=self.bits, dtype=np.uint8)
        bits = np.concatenate([message, polar_nr.crc(message)])
        noise = rng.standard_normal((blocks, 432), np.float32) * 10 ** (-self.snr_db / 20)
        paths = np.array([decode(y, code) for y in 2 * polar_nr.encode(bits, code) - 1 + noise])
        chosen = paths[np.arange(blocks), polar_nr.crc(paths).any(axis=2).argmin(axis=1)]
        return Counts(blocks, int((chosen != bits).any(axis=1).sum()))


def published() -> Rows:
    """Es/N0 in dB to lose one block in 1,000: QPSK in white noise, 432 coded bits, CRC11."""
    yield "information bits", "published", "ours", "difference"
    for bits, theirs in PUBLISHED.items():
        ours = threshold_db(lambda snr, n=bits: QpskTrial(n, snr), theirs, 100_000, 50, loss=1e-3)
        yield bits, theirs, decibels(ours, 2), difference(ours, theirs, 2)


def forms() -> Rows:
    """SNR in dB to lose 1% of 48-byte packets at rate 1/2: M=4, steady, ideal, no combining."""
    yield "constellation", "conv", "polar, bit-interleaved", "polar, multilevel"
    for name, start in (("bench-4", 2), ("bench-k4-8", 0), ("bench-k6-12", -1), ("bench-k3-12", 5)):
        preset = mlnc.Constellation.load(name)
        unlisted, cells = mlnc.with_coding(preset, "bit-interleaved"), []
        for c, fec, more in (
            (preset, "conv", 3),
            (unlisted, "polar-1/2", 2),
            (preset, "polar-1/2", 0),
        ):

            def trial_at(snr_db: float, c: mlnc.Constellation = c, fec: str = fec) -> PacketTrial:
                return PacketTrial(c, Setting(4, snr_db, "steady", 48, None, {}), fec)

            cells.append(decibels(threshold_db(trial_at, start + more, 4000)))
        yield name, *cells


def speed() -> Rows:
    """The list decoder alone, on noise, which is its worst case."""
    yield "bits", "coded bits", "µs"
    code, decode = polar_nr.interleaved_code(416, 832), kernels.select().polar_list_decode
    noise, started = np.random.default_rng(0).standard_normal((2000, 832), "f"), time.thread_time()
    for llrs in noise:
        decode(llrs, code)
    yield 416, 832, f"{1e6 * (time.thread_time() - started) / len(noise):.0f}"


if __name__ == "__main__":
    main(__doc__, published, forms, speed)
