"""Copies, repeats, slips and several senders, as users of `Receiver` meet them."""

import numpy as np
import pytest
from air import bursts, delivered, over_the_air, payloads, receive
from gnuradio import mlnc
from gnuradio.mlnc.transport.duplicates import Duplicates
from gnuradio.mlnc.transport.order import Packet, Resequencer
from support import gaussian

BENCH = mlnc.Constellation.load("bench-6")


def by_turns(rng, names, firsts, gains, count=30, lost=()):
    """Two senders' frames in turn, each with its gains at two antennas."""
    sent, rows = [], []
    ends = [mlnc.Transmitter(BENCH, sender=name) for name in names]
    ends[0].sequence, ends[1].sequence = firsts
    for number in range(2 * count):
        burst = ends[number % 2].burst(data := rng.bytes(20))
        rows.append(np.outer(gains[number % 2], np.pad(burst, (0, 300))) * (number not in lost))
        sent += [data] * (number not in lost)
    return sent, over_the_air(rng, np.hstack(rows), 2, 25)


@pytest.mark.parametrize("firsts", [(0, 0), (0, 3), (0, 300), (300, 0), (5, 40_000)])
@pytest.mark.parametrize("gains", [([1, 1], [1, -1]), ([1, 0.056], [0.056, 1]), ([1, 0], [0, 1])])
def test_two_unnamed_senders_lose_nothing_and_their_loss_is_unknown(firsts, gains, rng):
    sent, heard = by_turns(rng, (None, None), firsts, gains)
    receiver = mlnc.Receiver(BENCH, 2)
    assert sorted(delivered(receiver.process(heard) + receiver.finish())) == sorted(sent)
    assert (receiver.channel_lags, receiver.counters["duplicates"]) == ([0, 0], 0)
    assert (receiver.counters["packets_missing"], receiver.senders[None]["packets_missing"]) == (
        0,
        None,
    )


def test_named_senders_are_counted_apart(rng):
    sent, heard = by_turns(rng, (7, 255), (65_520, 65_520), ([1, 1], [1, -1]), lost=(4, 6, 41))
    receiver = mlnc.Receiver(BENCH, 2)
    frames = receiver.process(heard)
    assert delivered(frames) == sent
    assert [(f.sender, f.sequence) for f in frames[-2:]] == [(7, 13), (255, 13)]
    counts = {name: (c["packets_ok"], c["packets_missing"]) for name, c in receiver.senders.items()}
    assert counts == {7: (28, 2), 255: (29, 1)}
    assert (receiver.counters["packets_missing"], receiver.counters["interleaved_senders"]) == (
        3,
        0,
    )


def test_a_failed_frame_has_its_senders_whole_sequence_number(rng):
    transmitter = mlnc.Transmitter(BENCH, sender=1)
    transmitter.sequence = 1022
    parts = [transmitter.burst(bytes(40)) for _ in range(4)]
    parts[2][500:600] = 0
    frames, _ = receive(over_the_air(rng, np.concatenate(parts), 2, 25), BENCH)
    assert [(f.sequence, f.outcome) for f in frames[1:]] == [
        (1023, "ok"),
        (1024, "bad"),
        (1025, "ok"),
    ]


@pytest.mark.parametrize("echo", [0, 0.6])
def test_frames_that_are_sent_again_come_again(echo, rng):
    sent = payloads(rng, 30)
    parts, order = bursts(sent, BENCH), [*range(20), *range(5, 15), *range(20, 30), 27]
    samples = np.concatenate([parts[number] for number in order])
    rows = samples + echo * gaussian(rng, 3, 1) * np.roll(samples, 5)
    frames, counters = receive(over_the_air(rng, rows, 3, 28), BENCH)
    assert delivered(frames) == [sent[number] for number in order]
    assert [
        counters[name] for name in ("duplicates", "packets_missing", "interleaved_senders")
    ] == [0] * 3


@pytest.mark.parametrize(("slip", "pause"), [(131_072, 3000), (65_536, 0), (20_000, 500)])
@pytest.mark.parametrize("combining", ["auto", "noncoherent"])
def test_a_long_slip_costs_nothing_and_is_named(slip, pause, combining, rng, caplog):
    sent = payloads(rng, 100 if pause else 200)
    samples = np.concatenate(
        [*(np.pad(b, (0, pause)) for b in bursts(sent, BENCH)), np.zeros(slip)]
    )
    slipped = np.concatenate([samples[:50_000], samples[50_000 + slip :], np.zeros(slip)])
    receiver = mlnc.Receiver(BENCH, 2, combining=combining)
    got = delivered(
        receiver.process(over_the_air(rng, [samples, slipped], 2, 25)) + receiver.finish()
    )
    assert len(set(got)) == len(got)
    if combining == "auto":
        assert (got, receiver.counters["packets_missing"]) == (sent, 0)
        assert receiver.counters["duplicates"] > 0
        assert receiver.channel_lags == [slip, 0]
        assert f"channel 1 by {slip:,} samples" in caplog.text


@pytest.mark.parametrize("is_slip", [True, False])
def test_a_packet_waits_after_a_slip_only_so_long_and_after_a_loss_not_at_all(is_slip, rng):
    sent = payloads(rng, 14)
    rows = np.hstack(
        [
            np.outer([n < 10, n not in (10, 11)], part)
            for n, part in enumerate(bursts(sent, BENCH))
            if not (is_slip and n in (10, 11))
        ]
    )
    receiver = mlnc.Receiver(BENCH, 2)
    first = delivered(receiver.process(over_the_air(rng, rows, 2, 25)))
    later = delivered(receiver.process(over_the_air(rng, np.zeros(1_100_000), 2, 25)))
    assert (first, later) == ((sent[:10], sent[12:]) if is_slip else (sent[:10] + sent[12:], []))


@pytest.mark.parametrize(
    ("first", "then", "is_copy"),
    [
        ((0b1100, [99, 99, 0, 0]), (0b0011, [0, 0, 99, 99]), True),
        ((0b1000, [99, 99, 0, 0]), (0b0011, [0, 0, 99, 99]), True),
        ((0b1011, [0, 0, 99, 0]), (0b0000, [99, 99, 0, 99]), True),
        ((0b1110, [99, 0, 0, 0]), (0b0000, [99, 99, 99, 99]), False),
        ((0b0100, [0.1, 0.2, 0, 0.1]), (0b0000, [99, 99, 99, 99]), False),
    ],
)
def test_a_late_copy_is_known_though_an_antenna_only_seems_to_hear_it(first, then, is_copy):
    c, rule = mlnc.Constellation.load("bench-4"), Duplicates()
    receiver, burst = mlnc.Receiver(c, 4), mlnc.Transmitter(c).burst(b"x")
    (frame,) = receiver.process(np.tile(burst, (4, 1))) + receiver.finish()
    first, then = (
        frame._replace(missed_by=missed, antenna_snr=np.array(snrs), is_overlaid=True)
        for missed, snrs in (first, then)
    )
    rule.earlier(first)
    assert rule.earlier(then._replace(arrival_sample=1e6))[1] == is_copy


@pytest.mark.parametrize(
    ("heard", "is_copy"),
    [
        ([(0, 1, 5), (1.2, 1, 6), (1.5, 1, 5)], True),
        ([(0, 1, 4), (0.5, 1, 5), (2, 1, 5)], True),
        ([(0, 1, 65_535), (1.2, 1, 0), (1.5, 1, 65_535)], True),
        ([(0, 1, 5), (1.01, 1, 5)], True),
        ([(0, 1, 5), (1.2, 1, 5)], False),
        ([(0, 1, 5), (1.2, 2, 6), (1.5, 1, 5)], False),
        ([(0, 1, 5), (1.2, 1, 900), (1.5, 1, 5)], False),
        ([(0, 1, 5), (1.2, 1, 6), (2.4, 1, 5)], False),
    ],
)
def test_a_copy_is_known_by_time_alone(heard, is_copy):
    """Each frame's arrival in frame lengths, its sender and its number. Every antenna has each."""
    receiver, rule = mlnc.Receiver(BENCH, 1), Duplicates()
    (frame,) = receiver.process(mlnc.Transmitter(BENCH).burst(b"x")[None]) + receiver.finish()
    for time, sender, sequence in heard:
        header = frame.header._replace(sender_id=sender, sequence=sequence)
        one = frame._replace(header=header, arrival_sample=time * frame.duration, is_overlaid=True)
        found = rule.earlier(one)[1]
    assert found == is_copy


def test_a_packet_after_a_loss_does_not_wait_for_a_search_for_lags():
    receiver, order = mlnc.Receiver(BENCH, 2), Resequencer()
    first, lost, third = bursts([b"a", b"b", b"c"], BENCH)
    frames = receiver.process(np.tile(np.hstack([first, 0 * lost, 0 * lost, third]), (2, 1)))
    packets = [Packet(frame, frame.arrival_sample, False) for frame in frames + receiver.finish()]
    assert [len(order.add(packet, is_aligned=False)) for packet in packets] == [1, 1]
