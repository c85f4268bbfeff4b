"""A fixed set of streams, each at the SNR where its faults cost packets.

data/delivered-1.1.1.json holds the sequence numbers that release 1.1.1 delivered from each. Running
this file prints the same for the installed release.
"""

import functools
import json
import zlib

import numpy as np
from air import POWER, bursts, over_the_air, payloads, resampled
from gnuradio import mlnc
from support import gaussian

RMS = POWER**0.5
# The preset, the code, antennas, SNR in dB, packets, their bytes, and the faults.
STREAMS = {
    "noise": ("bench-6", "none", 4, 13, 60, 48, {}),
    "one antenna": ("bench-4", "none", 1, 14, 60, 48, {"offset": 0.1}),
    "coded": ("bench-4", "conv", 4, 3, 60, 48, {"offset": -0.1}),
    "array": ("array-4", "conv", 64, -6, 20, 32, {}),
    "dc": ("bench-6", "none", 2, 16, 60, 48, {"dc": 3, "offset": 0.03}),
    "tone": ("bench-6", "none", 4, 14, 60, 48, {"tone": 0.3}),
    "strong tone": ("bench-4", "none", 1, 14.5, 60, 48, {"tone": 3, "dc": 1}),
    "clock": ("bench-6", "none", 4, 15, 8, 2048, {"ppm": 100}),
    "coded clock": ("bench-4", "conv", 2, 6.9, 8, 1024, {"ppm": -80}),
    "fading": ("bench-6", "none", 4, 16, 40, 200, {"swing": 0.4}),
    "phase noise": ("bench-6", "none", 4, 13.5, 60, 48, {"walk": 0.05}),
    "echo": ("bench-6", "none", 4, 15, 60, 48, {"echo": 0.17}),
    "saturation": ("bench-6", "none", 4, 14, 60, 48, {"clip": True}),
    "steps": ("bench-6", "none", 2, 16, 60, 48, {"step": 31.6, "dc": 1, "tone": 1}),
}


@functools.lru_cache(maxsize=1)
def stream(name):
    """The constellation, the payloads, and the samples."""
    preset, fec, antennas, snr_db, count, size, faults = STREAMS[name]
    rng, fault = np.random.default_rng(zlib.crc32(name.encode())), faults.get
    constellation, sent = mlnc.Constellation.load(preset), payloads(rng, count, size)
    parts = bursts(sent, constellation, 4, fec)
    clean = np.concatenate([part * fault("step", 1) ** (n % 2) for n, part in enumerate(parts)])
    clean = resampled(clean, 20.3, fault("ppm", 0))
    places = np.arange(len(clean))
    rows = clean + fault("echo", 0) * gaussian(rng, antennas, 1) * np.roll(clean, 4)
    rows *= 1 + fault("swing", 0) * np.sin(2 * np.pi * 1e-3 * places / 4)
    if fault("walk"):
        rows *= np.exp(1j * rng.normal(0, fault("walk") / 2, rows.shape).cumsum(axis=1))
    heard = over_the_air(rng, rows, antennas, snr_db, offset=fault("offset", 0))
    for level, wave in ((fault("dc", 0), 1), (fault("tone", 0), np.exp(0.3j * places))):
        heard += level * RMS * np.exp(2j * np.pi * rng.random((antennas, 1))) * wave
    if fault("clip"):
        heard[0] = heard[0].view(np.float32).clip(-RMS / 2, RMS / 2).view(np.complex64)
    return constellation, sent, heard


def numbers_delivered(name, **options):
    constellation, sent, heard = stream(name)
    receiver = mlnc.Receiver(constellation, len(heard), viterbi=mlnc.viterbi, **options)
    good = [frame for frame in receiver.process(heard) + receiver.finish() if frame.payload]
    assert all(frame.payload == sent[frame.sequence] for frame in good)
    return [frame.sequence for frame in good]


if __name__ == "__main__":
    rows = (f'  "{name}": {json.dumps(numbers_delivered(name))}' for name in STREAMS)
    print("{\n" + ",\n".join(rows) + "\n}")
