"""Senders that share the air as in pure ALOHA: what gets through their collisions."""

import functools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.simulation.crowd import Crowd
from tables import Rows, main

SIZE = 32
# Antennas, senders and load.
CASES = (4, 3, 0.5), (8, 4, 1), (16, 8, 2)
FIGURE = Path(__file__).parents[1] / "docs/images/crowding.png"


def crowded(
    antennas: int, senders: int, load: float, frames: int, is_named: bool = True, **options: Any
) -> tuple[mlnc.Constellation, list[list[bytes]], np.ndarray]:
    """`bench-4` at 20 dB in Rayleigh fading: the constellation, each sender's payloads, the air."""
    c, rng = mlnc.Constellation.load("bench-4"), np.random.default_rng(options.get("seed", 0))
    sent = [[rng.bytes(SIZE) for _ in range(frames // senders)] for _ in range(senders)]
    ends = [mlnc.Transmitter(c, sender=n if is_named else None) for n in range(senders)]
    fades = options.pop("fades", True)
    air = Crowd(senders, antennas, 20, load=load, sps=4, **options)
    bursts = [map(end.burst, payloads) for end, payloads in zip(ends, sent, strict=True)]
    return c, sent, np.hstack(list(air.heard(bursts, fades)))


def shares(*case: Any, receiver: dict[str, Any] | None = None, **options: Any) -> list[float]:
    """Each sender's share delivered, while all are sending, as the load is lower after that."""
    c, sent, heard = crowded(*case, **options)
    made = mlnc.Receiver(c, len(heard), **receiver or {})
    good = {f.payload: f for f in made.process(heard) + made.finish() if f.payload}
    if len(good) < made.counters["packets_ok"] or set(good) - {p for each in sent for p in each}:
        raise AssertionError("a packet was wrong, or was delivered twice")
    counted = [each[: len(each) * 3 // 4] for each in sent]
    return [float(np.mean([payload in good for payload in each])) for each in counted]


def collisions() -> Rows:
    """Share of 3,000 frames delivered."""
    columns: dict[str, dict[str, Any]] = {
        "noncoherent": {"receiver": {"combining": "noncoherent"}},
        "auto": {},
        "unnamed": {"is_named": False},
        "live at 1 MS/s": {"receiver": {"effort": "live", "sample_rate": 1e6}},
        "live at 250 kS/s": {"receiver": {"effort": "live", "sample_rate": 250e3}},
    }
    yield "M", "senders", "load", *columns
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            runs = [pool.submit(shares, *case, 4000, **each) for each in columns.values()]
            yield *case, *(f"{np.mean(run.result()):.3f}" for run in runs)


def near_far() -> Rows:
    """Share of 3,000 frames delivered, with the nearest sender at 40 dB and the farthest at 20."""
    yield "M", "senders", "load", "all", "the farthest's", "the nearest's"
    with ProcessPoolExecutor() as pool:
        runs = [pool.submit(shares, *case, 4000, near_far_db=20) for case in CASES]
        for case, run in zip(CASES, runs, strict=True):
            each = run.result()
            yield *case, *(f"{share:.3f}" for share in (np.mean(each), each[0], each[-1]))


def _throughput(antennas: int, combining: str, load: float) -> float:
    return load * float(np.mean(shares(antennas, 16, load, 800, receiver={"combining": combining})))


def throughput() -> Rows:
    """Frames delivered in one frame's time, from 16 senders. It also draws the manual's figure."""
    from matplotlib.figure import Figure

    loads = [0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6]
    yield "M", "receiver", *loads
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes, fine = figure.subplots(), np.linspace(0, loads[-1], 200)
    axes.plot(fine, fine, ":", color="grey", label="every frame")
    with ProcessPoolExecutor() as pool:
        for antennas, combining in ((16, "auto"), (8, "auto"), (4, "auto"), (16, "noncoherent")):
            row = list(pool.map(functools.partial(_throughput, antennas, combining), loads))
            axes.plot([0, *loads], [0, *row], "o-", ms=4, label=f"M={antennas}, {combining}")
            yield antennas, combining, *(f"{each:.2f}" for each in row)
    axes.plot(fine, fine * np.exp(-2 * fine), "k--", label="pure ALOHA, G·exp(−2G)")
    axes.set(xlabel="Load G: frames on the air", ylabel="Frames delivered in one frame's time")
    axes.set(xlim=(0, loads[-1] + 0.1), ylim=(0, loads[-1] + 0.1))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left")
    figure.savefig(FIGURE, dpi=110)


if __name__ == "__main__":
    main(__doc__, collisions, near_far, throughput)
