"""Nodes and a hub, with the network and the clock left out."""

import itertools
import struct

import numpy as np
import pytest
from air import delivered
from gnuradio import mlnc
from gnuradio.mlnc.transport.nodes import messages
from gnuradio.mlnc.transport.nodes.hub import Hub
from gnuradio.mlnc.transport.nodes.node import Node
from radios import heard_by, transmission
from support import ROOT, gaussian

BENCH = mlnc.Constellation.load("bench-6")
PIECE = 20_000


def sent_by(samples, name, start=0.0, **options):
    """Its messages, each with the second at which it is sent at 1 MS/s."""
    node, timed = Node(BENCH, len(samples), name, **options), []
    for first in range(0, samples.shape[1], PIECE):
        node.process(samples[:, first : first + PIECE])
        timed += [(start + (first + PIECE) / 1e6, each) for each in node.messages(True)]
    node.finish()
    return timed + [(timed[-1][0], each) for each in node.messages(has_ended=True)]


def through_hub(streams, **options):
    """The frames, the second at which each came out, and the hub."""
    hub, frames, times = Hub(BENCH, **options), [], []
    for now, message in sorted(itertools.chain(*streams), key=lambda each: each[0]):
        hub.add(message, now)
        frames += hub.frames(now)
        times += [now] * (len(frames) - len(times))
    return frames + hub.finish(), times, hub


def states(hub):
    return [each["state"] for each in hub.nodes]


@pytest.fixture(scope="module")
def air():
    rng = np.random.default_rng(5)
    sent, signal = transmission(rng, BENCH, 400, lead=30_000)
    starts = [0, 21_000, 7000, 13]
    parts = heard_by(rng, signal, [2] * 4, 13.5, starts, [40, -40, 3, -17])
    return sent, parts, [sent_by(p, f"n{n}", starts[n] / 1e6) for n, p in enumerate(parts)]


def test_the_sum_delivers_what_no_node_could_and_waits_no_longer_than_it_must(air):
    sent, _, streams = air
    frames, times, hub = through_hub(streams, nodes=4, wait=5)
    assert delivered(frames) == sent
    assert len(delivered(through_hub(streams[:1])[0])) < 200
    assert times[200] < 0.32
    assert states(hub) == ["ended"] * 4
    assert [each["snr_db"] for each in hub.nodes] == pytest.approx([13.5] * 4, abs=0.3)


def test_a_message_does_not_grow_with_the_antennas(rng):
    _, signal = transmission(rng, BENCH, 20)
    few, many = (heard_by(rng, signal, [count], 15, [0], [0])[0] for count in (1, 32))
    assert len({sum(len(m) for _, m in sent_by(each, "a")) for each in (few, many)}) == 1


@pytest.mark.parametrize("fault", ["dies", "returns", "late", "slips", "deaf", "foreign", "lossy"])
def test_a_bad_node_does_no_harm(fault, air, rng):
    sent, parts, streams = air
    bad, state = streams[3], "ended"
    if fault in ("dies", "returns"):
        bad = bad[:5] + sent_by(parts[3][:, 250_000:], "n3", 0.25) * (fault == "returns")
    elif fault == "late":
        bad, state = [(now + 0.3, each) for now, each in bad], "late"
    elif fault == "slips":
        bad = sent_by(np.delete(parts[3], np.s_[150_000:157_777], axis=1), "n3")
    elif fault == "lossy":
        bad = bad[:4] + bad[7:]
    else:
        other = transmission(rng, BENCH, 400)[1] * (fault == "foreign")
        bad = sent_by(heard_by(rng, other, [1], 6, [0], [0])[0], "n3")
        state = "silent" if fault == "deaf" else "unmatched"
    frames, times, hub = through_hub([*streams[:3], bad], wait=0.1)
    got, without = delivered(frames), delivered(through_hub(streams[:3])[0])
    assert len(got) == len(set(got)) >= len(without) - 1
    assert set(got) <= set(sent)
    assert times[[each.payload for each in frames].index(got[150])] < 0.36
    hub.frames(9)
    counts = hub.nodes[-1]
    assert counts["state"] == ("missing" if fault == "dies" else state)
    assert counts["messages_lost"] == 3 * (fault == "lossy")
    if fault in ("slips", "lossy"):
        assert counts["share"] > 0.8
    if fault == "returns":
        assert sum(each["frames_used"] for each in hub.nodes[3:]) > 230
    assert all(each["frames"] == each["frames_used"] + each["frames_late"] for each in hub.nodes)


def test_a_named_beacon_is_not_taken_for_itself_64_frames_later(rng):
    transmitter = mlnc.Transmitter(BENCH, sender=1)
    signal = np.concatenate([transmitter.burst(bytes(40)) for _ in range(300)] + [np.zeros(999)])
    starts = [0, 0, 90_000]
    parts = heard_by(rng, signal / transmitter.power**0.5, [2] * 3, 16.5, starts, [0, 10, -20])
    streams = [sent_by(p, f"n{n}", starts[n] / 1e6) for n, p in enumerate(parts)]
    frames, _, hub = through_hub(streams)
    assert [each.sequence for each in frames if each.payload] == list(range(300))
    assert hub.nodes[2]["share"] > 0.6


def test_a_frame_that_is_sent_twice_comes_twice(rng):
    transmitter = mlnc.Transmitter(BENCH)
    bursts = [transmitter.burst(rng.bytes(48)) for _ in range(40)]
    signal = np.concatenate([*np.repeat(bursts, 2, axis=0), np.zeros(999)]) / transmitter.power**0.5
    parts = heard_by(rng, signal, [2] * 3, 16, [0] * 3, [0, 10, -20])
    frames, _, _ = through_hub([sent_by(p, f"n{n}") for n, p in enumerate(parts)])
    assert [each.sequence for each in frames if each.payload] == [n // 2 for n in range(80)]


def test_symbols_let_the_hub_null_an_interferer(rng):
    sent, signal = transmission(rng, BENCH, 60, lead=9000)
    jammer = np.convolve(gaussian(rng, len(signal)), np.ones(4), "same")
    arguments = [3] * 3, 200, [0, 500, 1700], [9, -12, 20]
    jammed = heard_by(rng, jammer, *arguments)
    parts = [
        a + b
        for a, b in zip(heard_by(rng, signal, [3] * 3, 14, *arguments[2:]), jammed, strict=True)
    ]
    terms, symbols = (
        delivered(through_hub([sent_by(p, f"n{n}", combining=how) for n, p in enumerate(parts)])[0])
        for how in ("noncoherent", "auto")
    )
    assert (len(terms), len(symbols) >= 58) == (0, True)
    assert set(symbols) <= set(sent)


def test_the_queue_is_bounded(air, monkeypatch):
    monkeypatch.setattr("gnuradio.mlnc.transport.nodes.hub._MOST_WAITING_BYTES", 300_000)
    _, times, hub = through_hub(air[2], nodes=5, wait=3600)
    assert len(times) == hub.counters["frames_hurried"] > 350


def test_a_malformed_message_is_counted_and_ignored(air, rng):
    sent, _, streams = air
    good, hub = streams[0][5][1], Hub(BENCH, wait=0)
    broken = [b"", b"\x80\x04pickle", good[:-4], good + b"1234", good[:4] + b"\x02" + good[5:]]
    broken += [good[:-4] + struct.pack("<f", np.nan), good[:68] + b"\xff" * 4 + good[72:]]
    for message in broken:
        hub.add(message, 0)
    assert (hub.counters["messages_malformed"], hub.nodes) == (len(broken), [])
    for _ in range(400):
        spoilt = bytearray(good)
        for place in rng.integers(rng.choice([700, len(good)]), size=3):
            spoilt[place] = rng.integers(256)
        hub.add(bytes(spoilt), 0)
        assert set(delivered(hub.frames(1))) <= set(sent)


def test_the_released_message_still_opens():
    data = (ROOT / "tests/data/node-message-v1.bin").read_bytes()
    hub = Hub(BENCH)
    hub.add(data, 0)
    assert delivered(hub.finish()) == [b"first", b"second"]
    assert messages.packed(messages.unpacked(data)) == data


def test_slots_are_summed_too(rng):
    sent, transmitter = [rng.bytes(16) for _ in range(200)], mlnc.Transmitter(BENCH)
    signal = np.pad(transmitter.slots(sent), (30_000, 2000)) / transmitter.power**0.5
    parts = heard_by(rng, signal, [2] * 4, 13.5, [0, 21_000, 7000, 13], [40, -40, 3, -17])
    streams = [sent_by(part, f"n{n}") for n, part in enumerate(parts)]
    assert delivered(through_hub(streams, nodes=4, wait=5)[0]) == sent
    assert len(delivered(through_hub(streams[:1])[0])) < 100
