"""Radios that share no clock, against the same antennas on one."""

import logging
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.experiment.measurement import Measurement
from gnuradio.mlnc.experiment.sender import Sender
from gnuradio.mlnc.transport.known_packets import known_payload
from soak import resident_megabytes
from tables import Rows, decibels, difference, main, needed_snrs, rate

SPS, SECONDS = 4, 60
# ±20 ppm at 915 MHz and 250,000 symbols a second; starts 2 s apart; 1 ppm in the 60 s.
CRYSTALS = {"device_ppm": 20, "device_start": 500_000, "device_drift": 1 / 15}
LAYOUTS = {"4 × 2": [2] * 4, "16 × 1": [1] * 16}


def _air(devices: list[int], is_free: bool, snr_db: float, power: float) -> mlnc.ArrayChannel:
    faults: dict[str, Any] = CRYSTALS | {"devices": devices} if is_free else {}
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((997, sum(devices))))
    return mlnc.ArrayChannel(
        sum(devices), snr_db, channels=phases, sps=SPS, signal_power=power, **faults
    )


def _heard(channel: mlnc.ArrayChannel, bursts: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    for burst in bursts:
        channel.next_fade()
        yield channel.process(burst)
    yield from channel.tail()


def run(
    name: str, fec: str, devices: list[int], is_free: bool, snr_db: float, seconds: float
) -> dict[str, Any]:
    """48-byte packets back to back, with new phases for each 16."""
    constellation = mlnc.Constellation.load(name)
    transmitter = mlnc.Transmitter(constellation, SPS, fec)
    groups = round(
        seconds * 1e6 / len(mlnc.Transmitter(constellation, SPS, fec).burst(bytes(48))) / 16
    )
    bursts = (
        np.concatenate([transmitter.burst(known_payload(16 * group + n, 48)) for n in range(16)])
        for group in range(groups)
    )
    receiver = mlnc.Receiver(constellation, sum(devices), devices=devices if is_free else None)
    got, spent, memory = [], 0.0, []
    for piece in _heard(_air(devices, is_free, snr_db, transmitter.power), bursts):
        piece, started = np.ascontiguousarray(piece), time.process_time()
        frames = receiver.process(piece)
        spent += time.process_time() - started
        got += [(each.sequence, each.payload) for each in frames if each.payload]
        memory.append(resident_megabytes())
    got += [(each.sequence, each.payload) for each in receiver.finish() if each.payload]
    assert all(data == known_payload(n, 48) for n, data in got), "a packet is wrong"
    assert len(set(got)) == len(got), "a packet came twice"
    return {
        "loss": max(1 - len(got) / (16 * groups), 0.3 / (16 * groups)),
        "missed": 1 - receiver.counters["headers_ok"] / (16 * groups),
        "speed": seconds / spent,
        "growth": max(memory) - max(memory[: len(memory) // 4]),
        "share": min((each["share"] for each in receiver.devices), default=1),
    }


def loss() -> Rows:
    """Es/N0 in dB for 1% loss. One clock is from runs of 8 s; the devices' from runs of 60 s."""
    logging.disable(logging.WARNING)
    yield "antennas", "K, constellation", "one clock", "devices", "cost", "speed", "MB gained"
    cases = [("4 × 2", "bench-6", 11.6), ("4 × 2", "bench-k4-8", 3), ("16 × 1", "bench-6", 8.6)]
    for layout, name, start in [*cases, ("16 × 1", "bench-k4-12", 5.5)]:
        case, rows = (name, "none", LAYOUTS[layout]), {}

        def measure(snr_db: float, is_free: bool, case: Any = case, rows: Any = rows) -> dict:
            rows[is_free] = run(*case, is_free, snr_db, SECONDS if is_free else 8)
            return rows[is_free]

        (shared,) = needed_snrs(lambda snr: measure(snr, False), start, [0.01], "loss", 0.4)
        assert shared is not None
        (free,) = needed_snrs(lambda snr: measure(snr, True), shared - 0.1, [0.01], "loss", 0.4)
        yield (
            *(layout, f"{mlnc.Constellation.load(name).block_len}, `{name}`"),
            *(decibels(shared, 2), decibels(free, 2), difference(free, shared, 2)),
            f"{rows[True]['speed'] / rows[False]['speed']:.2f}×",
            f"{rows[True]['growth']:.0f}",
        )


def speed() -> Rows:
    """MS/s of CPU time at 25 dB, where no retry hides what joining costs. Runs of 60 s."""
    logging.disable(logging.WARNING)
    yield "antennas", "one clock", "devices", "ratio"
    for layout, devices in LAYOUTS.items():
        shared, free = (
            run("bench-6", "none", devices, each, 25, SECONDS)["speed"] for each in (False, True)
        )
        yield layout, f"{shared:.1f}", f"{free:.1f}", f"{free / shared:.2f}×"


def floor() -> Rows:
    """Percent of `array-4` packets with `polar-1/2` that are lost, in runs of 3 s."""
    logging.disable(logging.WARNING)
    yield "antennas", "Es/N0, dB", "headers that one device misses", "one clock", "devices"
    for layout, snrs in (("4 × 2", (0, -1, -2, -3)), ("16 × 1", (2, 1, 0, -1))):
        devices = LAYOUTS[layout]
        for snr_db in snrs:
            alone = run("array-4", "polar-1/2", devices[:1], False, snr_db, 1)["missed"]
            rows = (run("array-4", "polar-1/2", devices, free, snr_db, 3) for free in (False, True))
            shares = alone, *(each["loss"] for each in rows)
            yield layout, decibels(snr_db, 0), *(f"{100 * each:.1f}" for each in shares)


def plan() -> Rows:
    """A plan of `bench-6` on free-running devices, against the simulator."""
    yield "antennas", "true SNR", "measured", "block error rate", "the simulator's"
    constellation = mlnc.Constellation.load("bench-6")
    for (layout, devices), top in zip(LAYOUTS.items(), (14, 12), strict=True):
        sent = mlnc.MeasurementPlan({"six": constellation}, (5, 7, 9), 100_000)
        sender, measurement = (
            Sender(sent, SPS),
            Measurement(sent, sum(devices), SPS, devices=devices),
        )
        channel = _air(devices, True, top, sender.power)
        for piece in _heard(channel, iter(sender.frames())):
            measurement.process(piece, 0)
        measurement.finish()
        snrs = [top - each for each in sent.backoff_db]
        true = mlnc.simulate(constellation, sum(devices), snrs, min_errors=1000, workers=1)
        for row, other in zip(measurement.rows(), true, strict=True):
            yield (
                layout,
                other["snr_db"],
                decibels(row["snr_db"], 2),
                rate(row["ser"]),
                rate(other["ser"]),
            )


if __name__ == "__main__":
    main(__doc__, loss, speed, floor, plan)
