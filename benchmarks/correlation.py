"""Correlated antennas: what they cost the levels, and what a detector that knows it wins back."""

import logging
from typing import Any

import numpy as np
from gnuradio import mlnc
from gnuradio.mlnc.detection.beams import BeamTracker
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.simulation.channel_files import given_channels
from gnuradio.mlnc.simulation.fading import Fading, complex_normal
from gnuradio.mlnc.simulation.results import snr_for
from tables import Rows, difference, main, measured, rate

ANTENNAS, ARRAY = 64, mlnc.Constellation.load("array-6")


def _cases() -> list[tuple[str, float, dict[str, Any]]]:
    models = [(f"ρ = {each}", 5.0, {"correlation": each}) for each in (0, 0.7, 0.9)]
    models.append(("scattering:30:10", 5.0, {"correlation": "scattering:30:10"}))
    return models + [(path.stem, 3.0, {"channels": path}) for path in measured("kuleuven_*.npy")]


def _model(channel: dict[str, Any]) -> Fading:
    vectors = given_channels(channel.get("channels"), ANTENNAS, False)
    return Fading.of(ANTENNAS, "rayleigh", vectors, channel.get("correlation"))


def rates() -> Rows:
    """Block error rates at M=64, K=2 and 6 bits, from 1,000 errors each."""
    told = "one level, told", "`array-6`, told", "designed for R, told"
    yield "channel", "Es/N0, dB", "effective M", "one level", "`array-6`", *told
    flat = mlnc.design_constellation(2, 6, 5, "one-level")
    for name, snr_db, channel in _cases():
        covariance = _model(channel).covariance()
        own = mlnc.design_constellation(2, 6, snr_db, "joint", antennas=64, correlation=covariance)
        schemes, options = (
            {"flat": flat, "array": ARRAY},
            channel | {"min_errors": 1000, "with_theory": False},
        )
        rows = mlnc.simulate(schemes, ANTENNAS, snr_db, **options)
        rows += mlnc.simulate(
            schemes | {"own": own}, ANTENNAS, snr_db, detector="covariance", **options
        )
        yield (
            name,
            f"{snr_db:g}",
            f"{own.design['effective_antennas']:.0f}",
            *(rate(row["ser"]) for row in rows),
        )


def learning() -> Rows:
    """The dB that the demodulator loses by learning R, gain and noise, in 100,000 blocks."""
    yield "channel", "told", "learnt", "dB lost"
    for name, snr_db, channel in _cases():
        model, rng = _model(channel), np.random.default_rng(0)
        sent = rng.integers(64, size=100_000)
        signal = model.draw(rng, len(sent)).T[..., None] * ARRAY.points[sent].astype(np.complex64)
        signal, noise = signal.reshape(ANTENNAS, -1), complex_normal(rng, ANTENNAS, 2 * len(sent))
        curve, variances = (
            [],
            {each: 10 ** (-each / 10) / 2 for each in (snr_db - 1, snr_db, snr_db + 0.5)},
        )
        for each, variance in variances.items():
            detector = mlnc.Detector(ARRAY, variance, covariance=model.covariance())
            wrong = detector.detect(signal + noise * variance**0.5) != sent
            curve.append({"snr_db": each, "ser": wrong.mean()})
        tracker = BeamTracker(Search(ARRAY), ANTENNAS, None, None, False, None)
        learnt = np.mean(tracker.process(signal + noise * variances[snr_db] ** 0.5) != sent)
        yield (
            name,
            rate(curve[1]["ser"]),
            rate(learnt),
            difference(snr_db, snr_for(curve, learnt), 2),
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(__doc__, rates, learning)
