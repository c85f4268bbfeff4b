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
        ([0, 7000, 1, 7001, 7002, 4, 7005], (4, 1, 2, 0)),
        ([0, 1, 2, ("lost", 40_000 * AIRTIME), 40_003], (40_000, 0, 0, 0)),
        ([0, 1, 2, ("lost", 140_000 * AIRTIME), 140_003], (140_000, 0, 0, 0)),
        ([0, ("lost", 9 * AIRTIME), 1, ("lost", 50_009 * AIRTIME), 5002], (5000, 0, 0, 0)),
        # Either a pause and a restart, or an outage in which the sender changed its pace.
        ([51008, 51009, ("lost", 40_000 * AIRTIME), 0, 1], (0, 0, 0, 1)),
        ([1, 2, ("lost", None), 30_000], (0, 0, 0, 1)),
    ],
)
def test_jumps_are_judged_by_the_time_that_has_passed(events, counts, rng):
    assert counted(rng, events) == counts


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
