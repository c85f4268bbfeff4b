"""Slots: short packets with no preamble each."""

import numpy as np
import pytest
from air import delivered
from gnuradio import mlnc
from radios import heard_by
from support import DATA, pieces

BENCH = mlnc.Constellation.load("bench-6")
FAULTS = {"delay": 0.37, "carrier_offset": -0.1, "clock_ppm": 100, "dc_db": -10}


def heard(samples, snr_db=22, antennas=4, **faults):
    options = {"fading": "steady", "sps": 4} | FAULTS | faults
    return mlnc.ArrayChannel(antennas, snr_db, **options).process(np.pad(samples, (300, 300)))


def received(samples, constellation=BENCH, **options):
    receiver = mlnc.Receiver(constellation, len(samples), **options)
    return receiver.process(samples) + receiver.finish(), receiver.counters


@pytest.mark.parametrize(("size", "wanted"), [(16, 2.1), (32, 2.45)])
def test_the_airtime_with_all_overhead(size, wanted):
    transmitter = mlnc.Transmitter(BENCH)
    symbols = len(transmitter.slots([bytes(size)] * 2000)) / 4 / 2000
    assert 8 * size / symbols > wanted
    assert transmitter.airtime(size, slots=True) == pytest.approx(symbols, rel=0.005)
    assert transmitter.airtime(size) == len(transmitter.burst(bytes(size))) / 4


@pytest.mark.parametrize(
    ("name", "fec", "sender", "period", "faults"),
    [
        ("bench-6", "none", None, None, {}),
        ("bench-4", "conv", 7, 411, {"inverted": 4, "clock_ppm": -100}),
        ("bench-k4-8", "polar-3/4", None, None, {"phase_noise": 0.05}),
        ("bench-6", "polar-1/2", 0, 1500, {"gain_spread_db": 20, "dead": 1}),
    ],
)
def test_they_arrive_with_their_numbers_and_empty_ones_are_no_loss(
    name, fec, sender, period, faults, rng
):
    constellation = mlnc.Constellation.load(name)
    transmitter = mlnc.Transmitter(constellation, 4, fec, sender=sender)
    transmitter.sequence = 65_500
    sent = [rng.bytes(24) if rng.random() < 0.8 else None for _ in range(150)]
    samples = transmitter.slots(sent, period)
    assert np.abs(samples).max() <= 0.7
    frames, counters = received(heard(samples, **faults), constellation)
    assert [each.payload for each in frames] == list(filter(None, sent))
    numbers = [(sender, (65_500 + n) % 65_536) for n in range(len(frames))]
    assert [(each.sender, each.sequence) for each in frames] == numbers
    assert counters["packets_missing"] == counters["packets_bad"] == 0
    if period:
        places = np.array([each.arrival_sample - frames[0].arrival_sample for each in frames])
        places /= 4 * period * (1 + 1e-6 * (FAULTS | faults)["clock_ppm"])
        assert places == pytest.approx(places.round(), abs=1e-3)


def test_each_comes_with_its_last_sample_whatever_the_cuts(rng):
    transmitter = mlnc.Transmitter(BENCH)
    parts = [transmitter.slots([rng.bytes(32) for _ in range(120)]), transmitter.burst(b"frame")]
    samples = heard(np.concatenate([*parts, transmitter.slots([b"other size"] * 9)]), 14)
    whole = received(samples)[0]
    for cuts in (pieces(rng, samples.shape[1]), np.arange(0, samples.shape[1], 50)):
        receiver, frames = mlnc.Receiver(BENCH, 4), []
        for cut in cuts:
            new = receiver.process(samples[:, cut if type(cut) is slice else slice(cut, cut + 50)])
            waits = [receiver.position - each.arrival_sample - each.duration for each in new]
            assert type(cut) is slice or max(waits, default=0) < 50 + 4 * 5
            frames += new
        assert [each.payload for each in frames] == [each.payload for each in whole]
        # A sum's last bit depends on the batch that NumPy 2 makes it in.
        arrivals = [each.arrival_sample for each in whole]
        assert [each.arrival_sample for each in frames] == pytest.approx(arrivals, abs=1e-9)
    assert 115 < len(delivered(whole)) < len(whole) == 130


@pytest.mark.parametrize("fault", ["a marker", "a slot", "a fade", "a slip", "an overflow"])
def test_what_is_lost_costs_only_itself(fault, rng):
    sent = [rng.bytes(32) for _ in range(300)]
    samples = mlnc.Transmitter(BENCH).slots(sent)
    starts = [round(each.arrival_sample) - 300 for each in received(heard(samples))[0]]
    marker = int(np.flatnonzero(np.diff(starts) > 400)[1])
    spans = {"a marker": (starts[marker] + 410, starts[marker + 1] - 20)}
    first, end = spans.get(
        fault, (starts[100] + 30, starts[100 if fault == "a slot" else 103] + 300)
    )
    samples[first:end] *= 0 if fault == "a fade" else rng.normal(size=end - first)
    receiver, samples = mlnc.Receiver(BENCH, 4), heard(samples)
    frames = receiver.process(samples[:, : first + 300])
    frames += receiver.overflow(end - first) if fault == "an overflow" else []
    resumed = 300 + (end if fault in ("a slip", "an overflow") else first)
    got = delivered(frames + receiver.process(samples[:, resumed:]) + receiver.finish())
    lost = {"a marker": 0, "a slot": 1, "a fade": 4}.get(fault, 3 * 43 - 100)
    assert got == sent[:100] + sent[100 + lost :]
    assert receiver.counters["packets_missing"] == lost


def test_a_gain_that_is_new_in_each_slot_is_found_blindly():
    link = [mlnc.Link(slots=slots) for slots in (False, True)]
    options = {"fading": "rayleigh", "min_errors": 10**6, "max_symbols": 43 * 500, "workers": 1}
    frames, slots = (mlnc.simulate(BENCH, 4, [19], link=each, **options)[0] for each in link)
    assert 0 < slots["block_errors"] < 1.5 * frames["block_errors"] + 8


def test_two_senders_share_a_period(rng):
    sent, signal = [[rng.bytes(16) for _ in range(60)] for _ in range(2)], np.zeros(170_000, "c8")
    for name, payloads in enumerate(sent):
        samples = mlnc.Transmitter(BENCH, sender=name).slots(payloads, 600)
        signal[1200 * name :][: len(samples)] += samples
    frames = received(heard(signal))[0]
    assert [[each.payload for each in frames if each.sender == n] for n in range(2)] == sent


def test_radios_that_share_no_clock_read_them(rng):
    transmitter, sent = mlnc.Transmitter(BENCH), [rng.bytes(32) for _ in range(400)]
    signal = np.pad(transmitter.slots(sent), 9000) / transmitter.power**0.5
    parts = heard_by(rng, signal, [2] * 3, 15, [0, 7000, 333], [20, -20, 5], len(signal))
    assert len(delivered(received(np.vstack(parts), devices=[2] * 3)[0])) > 394


@pytest.mark.parametrize(
    ("payloads", "period", "cause"),
    [([b"a", b"bc"], None, "one size"), ([None], None, "one size"), ([bytes(32)], 95, "96 to")],
)
def test_bad_arguments_are_named(payloads, period, cause):
    with pytest.raises(ValueError, match=cause):
        mlnc.Transmitter(BENCH).slots(payloads, period)


def test_the_released_sample_still_decodes():
    samples = np.fromfile(DATA / "slots-v1.ci8", np.int8).astype(np.float32).view(np.complex64)
    frames = received(samples[None], sps=2)[0]
    assert [(each.sender, each.payload) for each in frames] == [
        (sender, data) for sender in (None, 5) for data in (b"slot 0", b"slot 1", b"slot 2")
    ]


def test_no_run_of_faults_hangs_it_or_makes_a_wrong_packet(rng):
    transmitter, sent = mlnc.Transmitter(BENCH), [rng.bytes(5) for _ in range(1500)]
    samples = np.array(heard(transmitter.slots(sent), antennas=2, snr_db=25))
    for value in [0, 0, np.nan, 1e12, 1e-9, 30] * 2:
        first = rng.integers(samples.shape[1])
        samples[rng.integers(2) :, first : first + rng.integers(12_000)] *= value
    got = delivered(received(np.delete(samples, np.s_[70_000:70_033], axis=1))[0])
    assert len(got) == len(set(got)) > 100
    assert set(got) <= set(sent)


def test_a_rough_first_estimate_of_dc_is_not_kept():
    """The stream starts with the marker, and 64 antennas make a small error count."""
    array, sent = mlnc.Constellation.load("array-6"), [bytes([n]) * 32 for n in range(16)]
    transmitter = mlnc.Transmitter(array)
    samples, faults = np.pad(transmitter.slots(sent), (0, 999)), FAULTS | {"carrier_offset": 0.1}
    for seed in range(20):
        options = {"fading": "steady", "sps": 4, "signal_power": transmitter.power, "seed": seed}
        frames, _ = received(mlnc.ArrayChannel(64, 7.6, **options | faults).process(samples), array)
        assert set(sent[5:]) <= {each.payload for each in frames}, seed
