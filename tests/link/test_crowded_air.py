"""Colliding senders, gain steps, and input that would starve good frames. Made here."""

import collections
import tracemalloc

import hostile
import numpy as np
import pytest
from air import POWER, bursts, delivered, over_the_air, payloads, receive
from gnuradio import mlnc
from gnuradio.mlnc.link.budget import Budget
from support import gaussian, pieces

BENCH_4, BENCH_6 = (mlnc.Constellation.load(f"bench-{bits}") for bits in (4, 6))


def crowd(rng, antennas, senders, load, each, is_named=True, near_far_db=0):
    """Each sender starts one frame at random in each period. The farthest has an SNR of 20 dB."""
    length = len(mlnc.Transmitter(BENCH_4, sender=0).burst(bytes(32)))
    period, sent = round(length * senders / load), {}
    rows = np.zeros((antennas, (each + 1) * period), complex)
    for sender, level in enumerate(10 ** (np.linspace(0, near_far_db, senders) / 20)):
        transmitter = mlnc.Transmitter(BENCH_4, sender=sender if is_named else None)
        carrier = np.exp(0.5j * np.pi * rng.uniform(-0.01, 0.01) * np.arange(length))
        for number in range(each):
            sent[data := rng.bytes(32)] = sender
            burst, start = transmitter.burst(data), number * period + rng.integers(period - length)
            wave = burst * carrier[: len(burst)] * level
            rows[:, start : start + len(burst)] += gaussian(rng, antennas, 1) * wave
    return sent, over_the_air(rng, rows, antennas, 20)


@pytest.mark.parametrize(
    ("antennas", "senders", "load", "share"), [(4, 3, 0.5, 0.97), (8, 4, 1, 0.97), (16, 8, 2, 0.93)]
)
@pytest.mark.parametrize("near_far_db", [0, 20])
def test_colliding_frames_are_parted(antennas, senders, load, share, near_far_db, rng):
    sent, heard = crowd(rng, antennas, senders, load, 240 // senders, near_far_db=near_far_db)
    receiver = mlnc.Receiver(BENCH_4, antennas)
    frames = receiver.process(heard) + receiver.finish()
    good = [frame for frame in frames if frame.payload]
    assert len({frame.payload for frame in good}) == len(good) >= share * len(sent)
    assert all(frame.sender == sent[frame.payload] for frame in good)
    assert np.all(np.diff([frame.arrival_sample for frame in good]) > -4)
    assert (receiver.channel_lags, receiver.counters["duplicates"]) == ([0] * antennas, 0)
    for sender, counts in receiver.senders.items():
        numbers = [frame.sequence for frame in good if frame.sender == sender]
        assert counts["packets_ok"] == len(numbers)
        assert counts["packets_missing"] == numbers[-1] - numbers[0] + 1 - len(numbers)


def test_the_papers_receiver_subtracts_nothing(rng):
    sent, heard = crowd(rng, 8, 4, 1, 30, is_named=False)
    frames, counters = receive(heard, BENCH_4, combining="noncoherent")
    assert 0.1 < len(delivered(frames)) / len(sent) < 0.5
    assert counters["decoded_noncoherent"] == counters["packets_ok"]
    assert len(delivered(receive(heard, BENCH_4)[0])) >= 0.95 * len(sent)


@pytest.mark.parametrize("start", [-100, 40, 300, 1200, 2900])
def test_one_antenna_finds_a_frame_beneath_one_20_db_up(start, backend, rng):
    strong, weak = bursts([rng.bytes(200), rng.bytes(20)], BENCH_4)
    samples = np.zeros(6000, complex)
    samples[500 : 500 + len(strong)] = 10 * strong
    samples[500 + start : 500 + start + len(weak)] += weak
    frames, _ = receive(over_the_air(rng, samples, 1, 25), BENCH_4, backend=backend)
    assert [len(each) for each in delivered(frames)] == [200, 20][:: -1 if start < 0 else 1]


@pytest.mark.parametrize("step_db", [-6, -3, 3, 6])
@pytest.mark.parametrize("moves_noise", [False, True])
def test_a_gain_step_anywhere_in_the_frame_is_undone_and_named(step_db, moves_noise, rng, caplog):
    sent = payloads(rng, 40, 256)
    parts = bursts(sent, BENCH_6)
    places = [np.arange(len(part)) > rng.integers(60, len(part) - 60) for part in parts]
    gains = 10 ** (step_db / 20 * np.concatenate(places))
    heard = over_the_air(rng, np.concatenate(parts) * (1 if moves_noise else gains), 2, 28)
    frames, counters = receive(heard * (gains if moves_noise else 1), BENCH_6)
    assert len(delivered(frames)) >= 38
    assert counters["gain_steps"] >= 25
    assert caplog.text.count("AGC") == 1


def test_a_fade_is_not_blamed_on_gain_control(rng, caplog):
    samples = np.concatenate(bursts(payloads(rng, 60, 256), BENCH_6))
    samples *= 1 + 0.4 * np.sin(2 * np.pi * 1e-3 * np.arange(len(samples)) / 4)
    assert len(delivered(receive(over_the_air(rng, samples, 2, 28), BENCH_6)[0])) >= 58
    assert "AGC" not in caplog.text


@pytest.mark.parametrize("name", hostile.INPUTS)
def test_hostile_input_costs_no_clean_frame_and_keeps_to_the_budget(name, monkeypatch, rng):
    spent, spend = collections.Counter(), Budget.spend

    def counted(budget, operations, *rest, **more):
        is_allowed = spend(budget, operations, *rest, **more)
        spent["operations"] += operations * is_allowed
        return is_allowed

    monkeypatch.setattr(Budget, "spend", counted)
    sent = payloads(rng, 60, 44)
    clean = over_the_air(rng, np.concatenate(bursts(sent, BENCH_6)), 4, 25)
    heard = np.hstack([hostile.INPUTS[name](100_000), clean])
    plain, auto = (
        set(delivered(receive(heard, BENCH_6, combining=each, effort="live")[0])) & set(sent)
        for each in ("noncoherent", "auto")
    )
    assert len(auto) >= len(plain) >= 55
    # For each receiver: 160 a sample, the bucket's depth, and what one fit may borrow.
    assert spent["operations"] < 2 * (160 * heard.shape[1] + 32e6 + 10e6)


def test_what_is_shed_is_counted_and_said_and_a_slow_radio_sheds_little(rng, caplog):
    _, heard = crowd(rng, 8, 4, 1, 30)
    frames, counters = receive(heard, BENCH_4, effort="live")
    assert counters["work_shed"] >= counters["frames_shed"] > 0
    assert caplog.text.count("set its effort to full") == 1
    full, slow = (
        receive(heard, BENCH_4)[1],
        receive(heard, BENCH_4, effort="live", sample_rate=1e3)[1],
    )
    assert len(delivered(frames)) < 0.9 * full["packets_ok"] < slow["packets_ok"]
    assert full["work_shed"] == 0


def test_a_radio_that_keeps_overflowing_gets_less_optional_work(rng):
    _, heard = crowd(rng, 4, 3, 0.5, 150)
    shed = {}
    for overflows in (1, 5):
        receiver = mlnc.Receiver(BENCH_4, 4, effort="live", sample_rate=5e5)
        for number, part in enumerate(np.array_split(heard, 12, axis=1)):
            receiver.process(part)
            if number < overflows:
                receiver.overflow(0)
        shed[overflows] = receiver.counters["frames_shed"]
    assert shed[5] > 2 * shed[1] > 0


@pytest.mark.parametrize("effort", ["full", "live"])
def test_in_a_crowd_the_output_depends_on_neither_cuts_nor_threads(effort, monkeypatch, rng):
    _, heard = crowd(rng, 4, 4, 1.5, 30)
    whole, counters = receive(heard, BENCH_4, effort=effort)
    monkeypatch.setenv("MLNC_THREADS", "1")
    receiver = mlnc.Receiver(BENCH_4, 4, effort=effort)
    cut = [f for part in pieces(rng, heard.shape[1], 400) for f in receiver.process(heard[:, part])]
    assert [(f.header, f.payload) for f in cut + receiver.finish()] == [
        (f.header, f.payload) for f in whole
    ]
    assert receiver.counters == counters


@pytest.mark.parametrize("interferer", [0, 1])
def test_a_long_failing_frame_keeps_to_the_memory_bound(interferer, rng):
    (burst,) = bursts([bytes(4096)], BENCH_6)
    heard = over_the_air(rng, burst, 64, 1.5)
    heard += interferer * POWER**0.5 * gaussian(rng, 64, 1) * gaussian(rng, len(burst))
    receiver = mlnc.Receiver(BENCH_6, 64)
    tracemalloc.start()
    (frame,) = receiver.process(heard) + receiver.finish()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frame.outcome == "bad"
    assert peak < 4 * heard.nbytes + 64e6
