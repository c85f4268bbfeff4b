"""A long run on radios that share no clock, each of which is disturbed at random."""

import collections
import logging
import os

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.simulation.fading import complex_normal
from soak import payload_of, resident_megabytes
from tables import Rows, main

DEVICES, SPS, GROUP = [2, 1, 1], 4, 32
FAULTS = ("slips", "overflows", "spells of zeros", "spells of noise", "level steps", "stalls")


class Radio:
    """Passes one device's samples on to the receiver, with the fault that it is told to have."""

    def __init__(self, number: int, receiver: mlnc.Receiver, rng: np.random.Generator) -> None:
        self._number, self._receiver, self._rng = number, receiver, rng
        self._kind, self._left, self._scale = "", 0, 1.0
        self._held: list[np.ndarray] = []

    def disturb(self, kind: str) -> None:
        self._kind, self._left = kind, int(self._rng.integers(1, 8))

    def give(self, samples: np.ndarray) -> list[mlnc.Frame]:
        kind, rng, frames = self._kind * (self._left > 0), self._rng, []
        self._left -= 1
        if kind in ("slips", "overflows"):
            lost, self._left = int(rng.integers(1, samples.shape[1])), 0
            samples = samples[:, lost:]
            frames = self._receiver.overflow(lost, self._number) if kind == "overflows" else []
        elif kind.startswith("spells"):
            samples = complex_normal(rng, *samples.shape) * (kind == "spells of noise")
        elif kind == "level steps":
            self._scale, self._left = 10 ** rng.uniform(-1.5, 0), 0
        self._held.append(samples * np.float32(self._scale))
        while self._held and kind != "stalls":
            frames += self._receiver.process(self._held.pop(0), self._number)
        return frames


def soaked(packets: int, seed: int = 0, groups_between: int = 12) -> dict[str, float]:
    """Raises an AssertionError on a wrong or repeated packet, or a loss that is not counted."""
    constellation, rng = mlnc.Constellation.load("bench-6"), np.random.default_rng(seed)
    transmitter = mlnc.Transmitter(constellation, SPS)
    crystals = {"devices": DEVICES, "device_ppm": 30, "device_start": 9000, "device_drift": 0.07}
    air = mlnc.ArrayChannel(4, 20, channels=[[1, 1j, -1, -1j]], seed=seed, sps=SPS, **crystals)
    receiver = mlnc.Receiver(constellation, 4, SPS, devices=DEVICES)
    radios = [Radio(number, receiver, rng) for number in range(len(DEVICES))]
    arrived, faults, memory, calm = np.zeros(packets, bool), collections.Counter[str](), [], 4

    def check(frames: list[mlnc.Frame]) -> None:
        for data in (each.payload for each in frames if each.payload):
            number = int.from_bytes(data[:4], "big")
            assert data == payload_of(number), "a packet is wrong"
            assert not arrived[number], f"packet {number} came twice"
            arrived[number] = True

    def give(piece: np.ndarray) -> None:
        for radio, rows in zip(radios, np.split(piece, np.cumsum(DEVICES)[:-1]), strict=True):
            check(radio.give(rows))

    for first in range(0, packets, GROUP):
        if (calm := calm - 1) < 0 and first < packets - 10 * GROUP:
            faults[kind := str(rng.choice(FAULTS))] += 1
            radios[rng.integers(len(radios))].disturb(kind)
            calm = 8 + rng.exponential(groups_between - 8)
        numbers = range(first, min(first + GROUP, packets))
        give(air.process(np.concatenate([transmitter.burst(payload_of(n)) for n in numbers])))
        memory.append(resident_megabytes())
    for piece in air.tail():
        give(piece)
    check(receiver.finish())
    lost = int(np.sum(np.diff(np.flatnonzero(arrived)) - 1))
    assert receiver.counters["packets_missing"] == lost, "the losses are miscounted"
    return {
        "packets sent": packets,
        "delivered": int(arrived.sum()),
        "counted as missing": lost,
        **{kind: faults[kind] for kind in FAULTS},
        "slips that were found": sum(each["slips"] for each in receiver.devices),
        "least share of the frames, %": round(100 * min(d["share"] for d in receiver.devices)),
        "MB at half": round(max(memory[: len(memory) // 2])),
        "MB at the most": round(max(memory)),
    }


def devices() -> Rows:
    """Devices of 2, 1 and 1 antennas at 20 dB, with a fault on one for each 400 packets."""
    logging.disable(logging.WARNING)
    yield "what", "count"
    packets = int(os.environ.get("MLNC_SOAK_PACKETS", 250_000))
    report = soaked(packets, int(os.environ.get("MLNC_SOAK_SEED", 0)))
    yield from ((name, f"{count:,}") for name, count in report.items())


if __name__ == "__main__":
    main(__doc__, devices)
