"""What packet_tx takes in, and its continuous stream."""

import time
import types

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mlnc, pdu
from gnuradio.mlnc.transport.fragments import Joiner
from soak import resident_megabytes
from support import run, tag

BENCH = mlnc.Constellation.load("bench-4")


def as_pdu(data, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(data), list(data)))


def post(block, message, port="pdus"):
    block.to_basic_block()._post(pmt.intern(port), message)


def end(block):
    post(block, pmt.cons(pmt.intern("done"), pmt.from_long(1)), "system")


def frames_in(sink, sps=4):
    receiver = mlnc.Receiver(mlnc.preset_ladder("bench"), 1, sps)
    return receiver.process(np.array([sink.data()], np.complex64)) + receiver.finish()


def sent_by(block, messages=(), source=None):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(*[source] * (source is not None), block, sink)
    for message in messages:
        post(block, message)
    if source is None:
        end(block)
    run(top)
    return sink


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_text_is_sent_as_utf8():
    text = pmt.intern("héllo ✓")
    messages = [text, pmt.cons(pmt.intern("text"), text), pmt.cons(pmt.PMT_NIL, text), pmt.PMT_T]
    frames = frames_in(sent_by(block := mlnc.packet_tx(BENCH), messages))
    assert [frame.payload for frame in frames] == ["héllo ✓".encode()] * 3
    assert block.counters()["pdus_refused"] == 1


def test_a_long_pdu_is_split_and_joined(rng):
    pdus = [rng.bytes(size) for size in (4097, 10_000, 9000)]
    frames = frames_in(sent_by(mlnc.packet_tx(BENCH, 2, split=True), map(as_pdu, pdus)), 2)
    for lost, whole in ((None, [0, 1, 2]), (1, [1, 2]), (2, [0, 2]), (3, [0, 2]), (7, [0, 1])):
        joiner = Joiner()
        joined = [joiner.add(frame) for place, frame in enumerate(frames) if place != lost]
        joiner.finish()
        assert list(filter(None, joined)) == [pdus[place] for place in whole]
        assert joiner.dropped == 3 - len(whole)


@pytest.mark.parametrize("continuous", [False, True])
def test_a_byte_stream_loses_nothing(continuous, rng):
    data = rng.bytes(20_011)
    options = {"queue_length": 1, "continuous": continuous, "sample_rate": 2e6}
    block = mlnc.packet_tx(BENCH, 2, stream_input="bytes", packet_size=100, **options)
    frames = frames_in(sent_by(block, source=blocks.vector_source_b(list(data))), 2)
    assert b"".join(frame.payload for frame in frames) == data


def test_a_tagged_stream(rng):
    data = rng.bytes(9100)
    lengths = {0: 10, 10: 4096, 4106: 4100, 8206: 700, 8300: 50, 9000: 100}
    tags = [tag(place, "packet_len", length) for place, length in lengths.items()]
    block = mlnc.packet_tx(BENCH, stream_input="tagged")
    frames = frames_in(sent_by(block, source=blocks.vector_source_b(list(data), tags=tags)))
    assert [f.payload for f in frames] == [data[:10], data[10:4106], data[8300:8350], data[9000:]]
    # One too long, one cut short, and bytes under no tag.
    assert block.counters()["pdus_refused"] == 3


def test_a_continuous_stream_keeps_time_and_flushes():
    block = mlnc.packet_tx(BENCH, continuous=True, sample_rate=1e6)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(block, sink)
    started, used = time.monotonic(), time.process_time()
    top.start()
    wait_for(lambda: sink.nitems_read(0) > 500_000)
    assert time.process_time() - used < 0.5 * (time.monotonic() - started)
    post(block, as_pdu(b"timed", tx_time=(1, 0.5)))
    post(block, as_pdu(b"now"))
    end(block)
    wait_for(lambda: block.counters()["packets_sent"])
    posted = time.monotonic() - started
    top.wait()
    (frame,), count = frames_in(sink), sink.nitems_read(0)
    assert (frame.payload, block.counters()["pdus_refused"]) == (b"now", 1)
    assert frame.arrival_sample < 1e6 * (posted + 0.1)
    assert count - frame.arrival_sample > 5 * 131_072
    assert count < 1e6 * (time.monotonic() - started + 0.07)
    tags = [(str(each.key), each.offset) for each in sink.tags()]
    assert (tags[:2], [key for key, _ in tags[2:]]) == (
        [("tx_sob", 0), ("tx_sob", 10_000)],
        ["packet_len"],
    )


def test_the_radio_sets_the_rate_and_whether_bursts_can_be_timed():
    soapy = types.SimpleNamespace(get_sample_rate=lambda channel: 1.25e6)
    block = mlnc.packet_tx(BENCH, radio=soapy, sample_rate=1e6)
    sink = sent_by(block, [as_pdu(b"timed", tx_time=(1, 0.5)), as_pdu(bytes(200))])
    assert [frame.payload for frame in frames_in(sink, 5)] == [bytes(200)]


def test_a_dict_selects_the_constellation_and_the_code():
    ladder = mlnc.preset_ladder("bench")
    block = mlnc.packet_tx(ladder)
    block._switch(pmt.to_pmt({"constellation": ladder[3].fingerprint, "fec": "conv"}))
    block._switch(pmt.to_pmt({"constellation": ladder[1].fingerprint, "fec": "turbo"}))
    (frame,) = frames_in(sent_by(block, [as_pdu(b"x")]))
    assert (frame.constellation, frame.fec) == (ladder[3], "conv")


def test_a_flood_is_sent_at_the_line_rate_and_can_be_stopped():
    block, top = mlnc.packet_tx(BENCH, queue_length=1000), gr.top_block()
    packets = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    source = blocks.vector_source_b(list(range(256)), True)
    top.connect(source, blocks.stream_to_tagged_stream(1, 1, 70, "packet_len"), packets)
    top.msg_connect(packets, "pdus", block, "pdus")
    top.connect(block, blocks.throttle(8, 1e6), sink := blocks.null_sink(8))
    memory = resident_megabytes()
    top.start()
    try:
        wait_for(lambda: sink.nitems_read(0) > 1_000_000)
        assert resident_megabytes() - memory < 200
    finally:
        top.stop()
        top.wait()
    assert block.counters()["packets_sent"] >= 600
    assert block.counters()["pdus_dropped"] > 0
    assert block.counters()["pdus_waiting"] <= 1000


def test_a_frame_that_lock_cut_is_sent_again():
    block, top = mlnc.packet_tx(BENCH, 32), gr.top_block()
    top.connect(block, slow := blocks.throttle(8, 1e3), blocks.null_sink(8))
    post(block, as_pdu(bytes(4096)))
    top.start()
    wait_for(lambda: block.counters()["packets_sent"])
    top.lock()
    top.disconnect_all()
    top.connect(block, sink := blocks.vector_sink_c())
    slow.set_sample_rate(1e9)
    top.unlock()
    end(block)
    wait_for(lambda: any(str(each.key) == "tx_eob" for each in sink.tags()))
    top.stop()
    top.wait()
    assert [frame.payload for frame in frames_in(sink, 32)] == [bytes(4096)]


def test_lock_and_unlock_keep_the_queue_and_the_numbers():
    block, top, sink = mlnc.packet_tx(BENCH), gr.top_block(), blocks.vector_sink_c()
    top.connect(block, sink)
    top.start()
    for number in range(3):
        post(block, as_pdu(b"x"))
        wait_for(lambda n=number: sum(str(each.key) == "tx_eob" for each in sink.tags()) > n)
        top.lock()
        top.unlock()
    top.stop()
    top.wait()
    assert [frame.sequence for frame in frames_in(sink)] == [0, 1, 2]
