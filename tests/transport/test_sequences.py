"""Counting lost packets from sequence numbers and time, and time stamps that are wrong."""

import numpy as np
import pytest
from air import LEVELS, bursts, delivered, over_the_air, payloads
from gnuradio import mlnc
from gnuradio.mlnc.link.clock import Clock

AIRTIME = len(bursts([b"n"])[0])
NAMES = "packets_missing", "sequence_restarts", "interleaved_senders", "unexplained_jumps"


def counted(rng, events):
    """Each event is a sequence number, or ("lost", samples) as an overflow."""
    transmitter, receiver = mlnc.Transmitter(LEVELS), mlnc.Receiver(LEVELS, 2)
    for event in events:
        if isinstance(event, tuple):
            receiver.overflow(event[1])
            continue
        transmitter.sequence = event
        receiver.process(over_the_air(rng, transmitter.burst(b"n"), 2, 30))
    receiver.finish()
    assert receiver.counters["packets_ok"] == sum(isinstance(event, int) for event in events)
    return tuple(receiver.counters[name] for name in NAMES)


@pytest.mark.parametrize(
    ("events", "counts"),
    [
        ([5, 6, 9, 1009], (1001, 0, 0, 0)),
        ([51007, 51008, 51009, 0, 1, 2], (0, 1, 0, 0)),
        ([n + 7000 * other for n in range(10) for other in (0, 1)], (0, 1, 2, 0)),
        # With two senders and no names, the loss is unknown.
        ([0, 7000, 1, 7001, 7002, 4, 7005], (0, 1, 2, 0)),
        # Late packets fill their holes.
        ([0, 1, 5, 3, 6], (2, 0, 0, 0)),
        ([0, 4, 1, 5, 2, 6, 3, 7], (0, 0, 0, 0)),
        ([0, 300, 1, 301, 2, 302], (0, 0, 1, 0)),
        ([0, 1, 2, ("lost", 40_000 * AIRTIME), 40_003], (40_000, 0, 0, 0)),
        ([0, 1, 2, ("lost", 140_000 * AIRTIME), 140_003], (140_000, 0, 0, 0)),
        ([0, ("lost", 9 * AIRTIME), 1, ("lost", 50_009 * AIRTIME), 5002], (5000, 0, 0, 0)),
        # Either a pause and a restart, or an outage in which the sender changed its pace.
        ([51008, 51009, ("lost", 40_000 * AIRTIME), 0, 1], (0, 0, 0, 1)),
        ([1, 2, ("lost", None), 30_000], (0, 0, 0, 1)),
        # An outage that ends just past the end of an earlier run does not bring that run back.
        ([499, 500, 479, 480, ("lost", 29 * AIRTIME), 510], (29, 1, 0, 0)),
        ([9000, 9001, 0, 1, ("lost", 8000 * AIRTIME), 9500], (0, 1, 0, 1)),
        # Two beacons, whose pauses happen to be near what their distance would take.
        ([7000, 0, ("lost", 5000 * AIRTIME), 7001, 1], (0, 1, 2, 0)),
    ],
)
def test_jumps_are_judged_by_the_time_that_has_passed(events, counts, rng):
    assert counted(rng, events) == counts


def across_an_outage(rng, lags, kept, missed):
    """Packets 0 to 11 and `kept` samples more; then packets 3012 on, less `missed` samples.

    Returns the samples, the gap's place and its length.
    """
    transmitter, runs = mlnc.Transmitter(LEVELS), []
    for first in (0, 3000):
        transmitter.sequence = first
        samples = np.concatenate([transmitter.burst(b"n") for _ in range(24)])
        runs.append(np.array([np.pad(samples, (lag, max(lags) - lag)) for lag in lags]))
    place, resumed = 12 * AIRTIME + kept, 12 * AIRTIME + missed
    rows = np.hstack([runs[0][:, :place], runs[1][:, resumed:]])
    return over_the_air(rng, rows, len(lags), 30), place, 3000 * AIRTIME + resumed - place


def check_outage(heard, place, lost):
    receiver = mlnc.Receiver(LEVELS, len(heard))
    frames = receiver.process(heard[:, :place]) + receiver.overflow(lost)
    frames += receiver.process(heard[:, place:]) + receiver.finish()
    numbers = [frame.sequence for frame in frames if frame.payload]
    assert numbers == sorted(set(numbers))
    assert (numbers[0], numbers[-1]) == (0, 3023)
    assert [receiver.counters[name] for name in NAMES] == [3024 - len(numbers), 0, 0, 0]
    return numbers


@pytest.mark.parametrize("missed", [36, 44, 60])
def test_a_frame_that_lost_its_first_symbols_lies_behind_the_gap(missed, rng):
    assert 3012 in check_outage(*across_an_outage(rng, (0, 0), 0, missed))


@pytest.mark.parametrize("lag", [600, 2500])
def test_an_outage_is_counted_beside_a_late_channel(lag, rng):
    for _ in range(12):
        heard, place, lost = across_an_outage(rng, (0, lag), *rng.integers(AIRTIME, size=2))
        # Near the gap the channels bring different frames, and the stronger one is heard.
        near = slice(place - lag, place + lag)
        fades = 10 ** rng.uniform(-1, 0, (2, heard.shape[1] // AIRTIME + 2))
        for row, gains, late in zip(heard, fades, (0, lag), strict=True):
            row[near] *= np.roll(gains.repeat(AIRTIME), late)[near]
        check_outage(heard, place, lost)


@pytest.mark.parametrize("lost", [72, 88])
def test_a_frame_that_outlives_its_tail_does_not_hide_the_next(lost, rng):
    sent = payloads(rng, 6)
    parts = bursts(sent, fec="polar-1/2")
    heard, receiver = over_the_air(rng, np.concatenate(parts), 2, 30), mlnc.Receiver(LEVELS, 2)
    end = 3 * len(parts[0])
    frames = receiver.process(heard[:, : end - lost]) + receiver.overflow(lost)
    frames += receiver.process(heard[:, end + 16 :]) + receiver.finish()
    assert delivered(frames) == sent


def test_the_crc_decides_whether_a_stamped_gap_cut_a_frame(rng):
    sent = payloads(rng, 12)
    heard = over_the_air(rng, np.concatenate(bursts(sent)), 2, 30)
    size, receiver, frames = heard.shape[1] // 12, mlnc.Receiver(LEVELS, 2), []
    for number in range(12):
        start, middle = number * size, number * size + 20 + 80 * number
        frames += receiver.process(heard[:, start:middle]) + receiver.overflow(100)
        frames += receiver.process(heard[:, middle + 100 * (number == 7) : start + size])
    frames += receiver.finish()
    assert delivered(frames) == sent[:7] + sent[8:]
    assert [receiver.counters[name] for name in ("overflows", "frames_cut", "packets_bad")] == [
        12,
        1,
        0,
    ]


def test_a_frame_keeps_the_time_of_the_stamp_before_it():
    clock = Clock(1000)
    assert (clock.stamp(0, (5, 0.0)), clock.stamp(500, (7, 0.0))) == (0, 1500)
    assert (clock.time_of(250), clock.time_of(750)) == ((5, 0.25), (7, 0.25))
