"""What is not another frame is not searched for ever, and a frame beneath it is still found."""

import numpy as np
import pytest
from air import POWER, bursts, delivered, over_the_air, payloads, receive
from gnuradio import mlnc
from gnuradio.mlnc.link.cancellation import replica
from gnuradio.mlnc.link.conditioning import interference
from gnuradio.mlnc.link.conditioning.conditioner import Conditioner
from support import gaussian

BENCH = mlnc.Constellation.load("bench-6")
FAULTS = "fading", "image", "leakage", "interferer"


def faulty(rng, fault, sent):
    """(4, n) with no noise yet. Each frame has a new channel."""
    parts = bursts(sent, BENCH)
    if fault == "leakage":
        parts = [part + 0.2 * POWER**0.5 for part in parts]
    rows = np.hstack([np.exp(6j * rng.random((4, 1))) * part for part in parts])
    times = np.arange(rows.shape[1])
    if fault == "fading":
        rows *= np.cos(1.5e-3 * times + np.pi / 4 * np.arange(4)[:, None])
    rows *= np.exp(0.05j * times)
    if fault == "interferer":
        rows += 2 * POWER**0.5 * gaussian(rng, 4, 1) * gaussian(rng, len(times))
    return rows + 0.1 * rows.conj() * (fault == "image")


def calls_of(module, name, monkeypatch):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or function(*given))
    return calls


@pytest.mark.parametrize("fault", FAULTS)
def test_a_lone_sender_is_seldom_subtracted_or_fitted_again(fault, monkeypatch, rng):
    sent = payloads(rng, 400)
    heard = over_the_air(rng, faulty(rng, fault, sent), 4, 25)
    subtracted = calls_of(replica, "replica_of", monkeypatch)
    fits = calls_of(interference, "fit", monkeypatch)
    assert delivered(receive(heard, BENCH)[0]) == sent
    assert 0 < len(fits) < len(sent) / 10
    assert len(subtracted) < len(sent) / 10


def test_echoes_are_not_taken_for_a_tone(monkeypatch, rng):
    sent = payloads(rng, 300)
    samples = np.concatenate(bursts(sent, BENCH))
    heard = over_the_air(rng, samples + 0.7 * np.roll(samples, 4) * [[1], [1], [1], [-1]], 4, 30)
    fits = calls_of(Conditioner, "_fit", monkeypatch)
    assert delivered(receive(heard, BENCH)[0]) == sent
    # The first, and one each time that the stream has grown eightfold.
    assert len(fits) == 4


@pytest.mark.parametrize("fault", FAULTS)
def test_rare_frames_beneath_are_still_found(fault, rng):
    """They are 8 dB down. Some need more antennas than the fault leaves them."""
    sent, weak = payloads(rng, 21 * 20), payloads(rng, 20, 7)
    rows = faulty(rng, fault, sent)
    for number, burst in enumerate(bursts(weak, BENCH), 1):
        place = number * rows.shape[1] // 21 + rng.integers(1000)
        rows[:, place : place + len(burst)] += 0.4 * np.exp(6j * rng.random((4, 1))) * burst
    good = set(delivered(receive(over_the_air(rng, rows, 4, 35), BENCH)[0]))
    assert len(good & set(weak)) >= 17
    assert len(good & set(sent)) >= 0.99 * len(sent)
