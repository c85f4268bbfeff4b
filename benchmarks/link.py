"""What the packet link loses to synchronisation, and what breaks it."""

import functools

import numpy as np
from gnuradio import blocks, channels, gr, mlnc
from gnuradio.mlnc.simulation.fading import complex_normal
from packets import RADIO, SIZE, TIMING, first_guess, ideal, through_link
from tables import Rows, decibels, difference, main, measured, needed_snrs

BENCH, FOUR_BITS = mlnc.Constellation.load("bench-6"), mlnc.Constellation.load("bench-4")
TARGETS = (0.1, 0.01)


def _lost(preset: str, antennas: int, fec: str, **options: object) -> list[object]:
    case, rows = (mlnc.Constellation.load(preset), antennas, fec), []

    def real(snr_db: float, combining: str) -> dict:
        rows.append(
            through_link(
                *case, snr_db, 4000, combining=combining, min_errors=60, **RADIO, **options
            )
        )
        return rows[-1]

    best = needed_snrs(functools.partial(ideal, *case), first_guess(*case), TARGETS, "bler")
    cells = [antennas, f"`{preset}`, `{fec}`", " / ".join(map(decibels, best))]
    for combining in ("noncoherent", "auto"):
        rows.clear()
        start = best[0] - 4 * (combining == "auto" and antennas > 8)
        needed = needed_snrs(functools.partial(real, combining=combining), start, TARGETS, "bler")
        cells.append(" / ".join(map(difference, needed, best)))
    unseen, failed = (sum(row[key] for row in rows) for key in ("unseen", "block_errors"))
    return [*cells, f"{unseen} of {failed}"]


def loss() -> Rows:
    """SNR in dB for 10% / 1% packet loss with ideal synchronisation, and the dB that are lost."""
    yield "M", "payload", "ideal", "noncoherent", "auto", "auto's losses due to the header"
    for antennas in (2, 4):
        yield _lost("bench-6", antennas, "none")
        yield _lost("bench-4", antennas, "conv")
    # With equal antennas, the receiver wins nothing back by turning weak ones down.
    equal = np.exp(2j * np.pi * np.random.default_rng(0).random((1000, 64)))
    yield _lost("array-6", 64, "none", channels=equal)


def false_detections() -> Rows:
    """Frames detected where there are none, at 4 samples per symbol."""
    yield "input", "antennas", "samples", "detected", "headers good"
    rng = np.random.default_rng(0)
    inputs = [
        ("noise", m, map(functools.partial(complex_normal, rng, m), [100_000] * pieces))
        for m, pieces in ((1, 1000), (4, 1000), (64, 100))
    ]
    for path in [*measured("renew*"), *measured("usrp_*.ci16"), *measured("usrp_*-meta")]:
        recording = mlnc.Recording(path)
        inputs.append((path.stem, recording.antennas, (piece for piece, _ in recording.pieces())))
    for name, antennas, pieces in inputs:
        receiver = mlnc.Receiver(BENCH, antennas)
        for piece in pieces:
            receiver.process(piece)
        receiver.finish()
        counts = receiver.counters["frames_detected"], receiver.counters["headers_ok"]
        yield name, antennas, f"{receiver.position:,}", *counts


def _percent(c: mlnc.Constellation, antennas: int, fec: str, **options: object) -> str:
    rows = (
        through_link(c, antennas, fec, 25, 400, combining=each, min_errors=100, **TIMING, **options)
        for each in ("noncoherent", "auto")
    )
    return " / ".join(f"{100 * row['bler']:.0f}" for row in rows)


CASES = [
    ("`bench-6`", BENCH, 2, "none"),
    ("`bench-6`", BENCH, 4, "none"),
    ("`bench-6`", BENCH, 64, "none"),
    ("`bench-4`, `conv`", FOUR_BITS, 4, "conv"),
]


def doppler() -> Rows:
    """Percent lost, noncoherent / auto, at 25 dB in Rayleigh fading, by Doppler."""
    shifts = (0.001, 0.003, 0.01, 0.1)
    yield "payload", "M", *(f"{100 * shift:g}%" for shift in shifts)
    for name, *case in CASES:
        yield name, case[1], *(_percent(*case, fading="rayleigh", doppler=each) for each in shifts)


def gnu_radio() -> Rows:
    """Percent of 3,000 packets lost through GNU Radio's own channel models, and through ours."""
    yield "channel", "M", "SNR, dB", "GNU Radio's", "ours"
    for antennas, snr_db, shift in ((2, 16.5, 0), (4, 13.5, 0), (4, 18, 1e-3)):
        transmitter, rng, top = mlnc.Transmitter(BENCH), np.random.default_rng(0), gr.top_block()
        sent = np.concatenate([transmitter.burst(rng.bytes(SIZE)) for _ in range(3000)])
        source, receiver = blocks.vector_source_c(np.pad(sent, 99)), mlnc.packet_rx(BENCH, antennas)
        noise = (4 * transmitter.power / 10 ** (snr_db / 10)) ** 0.5
        for port in range(antennas):
            path = [channels.channel_model(noise, 0.1 / 4, 1 + 50e-6, [1j**port], port + 1, True)]
            if shift:
                path.insert(0, channels.fading_model(16, shift / 4, False, 0, 11 * port + 1))
            top.connect(source, *path, (receiver, port))
        top.run()
        faults = TIMING | {"clock_ppm": 50, "doppler": shift, "min_errors": 3000}
        fading = "rayleigh" if shift else "steady"
        ours = through_link(BENCH, antennas, "none", snr_db, 3000, fading=fading, **faults)["bler"]
        theirs = 1 - receiver.counters()["packets_ok"] / 3000
        name = "0.1% Doppler" if shift else "steady"
        yield name, antennas, snr_db, f"{100 * theirs:.1f}", f"{100 * ours:.1f}"


if __name__ == "__main__":
    main(__doc__, loss, false_detections, doppler, gnu_radio)
