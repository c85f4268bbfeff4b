import sys

import numpy as np
import pmt
import pytest
from air import FOUR_BITS, LEVELS, POWER, bursts, over_the_air, payloads
from gnuradio import blocks, channels, gr, mlnc, pdu
from gnuradio.mlnc.transport import fragments
from messages import as_pdu, data_of, listen, post, wait_for
from support import gaussian, run, tag


def transmitted(block):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(block, sink)
    run(top)
    return np.array(sink.data()), [
        (t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags()
    ]


def received(heard, tags=(), **options):
    top, receiver = gr.top_block(), mlnc.packet_rx(LEVELS, len(heard), **options)
    for antenna, row in enumerate(heard):
        top.connect(blocks.vector_source_c(row, tags=list(tags)), (receiver, antenna))
    got = listen(top, receiver)
    run(top)
    return got(), receiver.counters()


def radio_tags(offset, seconds):
    stamp = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(seconds))
    return [tag(offset, "rx_time", stamp), tag(offset, "rx_rate", 1e6), tag(offset, "rx_freq", 2e9)]


def test_bursts_are_tagged_as_a_usrp_wants():
    block = mlnc.packet_tx(LEVELS, 16, "conv")
    when = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))
    timed = pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), when)
    post(block, [as_pdu(bytes(4096)), as_pdu(b"x", timed)])
    samples, tags = transmitted(block)
    first, second = bursts([bytes(4096), b"x"], sps=16, fec="conv")
    np.testing.assert_array_equal(samples, np.concatenate([first, second]))
    assert sorted(tags) == [
        (0, "packet_len", len(first)),
        (0, "tx_sob", True),
        (len(first) - 1, "tx_eob", True),
        (len(first), "packet_len", len(second)),
        (len(first), "tx_sob", True),
        (len(first), "tx_time", (7, 0.25)),
        (len(samples) - 1, "tx_eob", True),
    ]


def test_bad_messages_are_refused_and_the_link_goes_on(caplog):
    block = mlnc.packet_tx(LEVELS, queue_length=3)
    bad = [pmt.PMT_NIL, pmt.PMT_T, pmt.make_dict(), as_pdu(b""), as_pdu(bytes(4097))]
    bad += [pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0]))]
    bad += [as_pdu(b"x", pmt.to_pmt({"tx_time": "noon"})), pmt.to_pmt({"a": 1})]
    post(block, [pmt.from_long(9), pmt.intern("beef"), pmt.PMT_T], "select", False)
    post(block, [*bad, *[as_pdu(b"ok")] * 5])
    samples, _ = transmitted(block)
    np.testing.assert_array_equal(samples, np.concatenate(bursts([b"ok"] * 3)))
    assert block.counters() == {
        "packets_sent": 3,
        "pdus_waiting": 0,
        "pdus_refused": len(bad),
        "pdus_dropped": 2,
        "selections_refused": 3,
    }
    assert "not 4097" in caplog.text
    assert "queue_length" in caplog.text


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("fec", ["none", "conv"])
def test_a_finite_flowgraph_through_gnu_radios_own_channels(monkeypatch, fading, fec, rng):
    # A decoder that is made, and then freed, in a block's thread crashes GNU Radio 3.10.12.
    monkeypatch.delattr(sys.modules[mlnc.viterbi.__module__], "fec")
    data, top = rng.bytes(200 * 20), gr.top_block()
    source = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    transmitter, receiver = mlnc.packet_tx(LEVELS, fec=fec, padding=4), mlnc.packet_rx(LEVELS, 4)
    top.connect(
        blocks.vector_source_b(list(data)),
        blocks.stream_to_tagged_stream(1, 1, 200, "length"),
        source,
    )
    top.msg_connect(source, "pdus", transmitter, "pdus")
    for antenna in range(4):
        noise = (POWER * 4 / 10**3.4) ** 0.5
        path = [channels.channel_model(noise, 0.02, 1 + 40e-6, [1j**antenna], antenna + 1, True)]
        if fading:
            path.insert(0, channels.fading_model(8, 1e-3 / 4, False, 4, antenna + 1))
        top.connect(transmitter, *path, (receiver, antenna))
    got = listen(top, receiver)
    run(top)
    assert b"".join(data_of(got())) == data
    assert got()[0][0]["carrier_offset"] == pytest.approx(0.08, abs=2e-3)


def test_a_lone_packet_crosses_a_running_flowgraph_at_once():
    top, transmitter, receiver = (
        gr.top_block(),
        mlnc.packet_tx(LEVELS),
        mlnc.packet_rx(LEVELS, 3, vector_input=True),
    )
    top.connect(
        transmitter,
        mlnc.channel(3, 35, fading="steady", sps=4, delay=999.5, vector_output=True),
        receiver,
    )
    got = listen(top, receiver)
    top.start()
    try:
        for count in (1, 2, 3):
            post(transmitter, [as_pdu(b"alone")], end=False)
            wait_for(lambda: len(got()) == count)  # noqa: B023
    finally:
        top.stop()
        top.wait()
    assert data_of(got()) == [b"alone"] * 3


def test_a_frame_that_a_gap_robs_of_its_first_symbols_has_the_later_time(rng):
    parts = bursts(payloads(rng, 6))
    size = len(parts[0])
    cut, lost = 2 * size, 2 * size + 44
    heard = np.delete(over_the_air(rng, np.concatenate(parts), 2, 30), np.r_[cut : cut + lost], 1)
    got, _ = received(heard, radio_tags(0, 0.5) + radio_tags(cut, 0.5 + (cut + lost) / 1e6))
    times = [metadata["rx_time"][1] for metadata, _ in got]
    assert times == pytest.approx([0.5 + (n * size + 32) / 1e6 for n in (0, 1, 4, 5)], abs=1e-6)


def test_overflows_are_told_from_retags_and_times_stay_right(rng):
    sent = payloads(rng, 8)
    parts = bursts(sent)
    size = len(parts[0])
    cut, lost = 4 * size + 700, size + 100
    heard = np.delete(
        over_the_air(rng, np.concatenate(parts), 2, 30, offset=0.01), np.r_[cut : cut + lost], 1
    )
    tags = radio_tags(0, 0.5) + radio_tags(size + 600, 0.5 + (size + 600) / 1e6)
    got, counters = received(heard, tags + radio_tags(cut, 0.5 + (cut + lost) / 1e6))
    assert data_of(got) == sent[:4] + sent[6:]
    assert [counters[name] for name in ("overflows", "frames_cut", "packets_missing")] == [1, 1, 2]
    for metadata, _ in got:
        expected = 0.5 + (metadata["sequence"] * size + 32) / 1e6
        assert metadata["rx_time"] == (1_700_000_000, pytest.approx(expected, abs=1e-7))
        assert metadata["carrier_offset_hz"] == pytest.approx(2500, abs=200)
        assert metadata["antenna_snr_db"] == pytest.approx([30, 30], abs=2.5)
        assert (metadata["constellation"], metadata["fec"]) == (LEVELS.fingerprint, "none")


@pytest.mark.parametrize("lag", [0, 3000])
def test_the_frames_that_wait_for_the_end_of_the_stream_reach_the_next_block(lag, rng):
    sent = payloads(rng, 20)
    # With no tail, the last frame may be unfinished. A late channel holds up more.
    samples = np.concatenate(bursts(sent))[:-26]
    heard = over_the_air(rng, [samples, np.pad(samples, (lag, 0))[: len(samples)]], 2, 30)
    for _ in range(5):
        got, counters = received(heard)
        assert data_of(got)[-3:] == sent[-3:]
        assert len(got) == counters["packets_ok"]


def test_listeners_can_be_changed_under_lock(rng):
    heard = over_the_air(rng, np.concatenate(bursts([b"again"] * 9)), 1, 35)[0]
    top, receiver = gr.top_block(), mlnc.packet_rx(LEVELS, 1)
    top.connect(blocks.vector_source_c(heard, True), blocks.throttle(8, 2e5), receiver)
    kept, removed, added = (blocks.message_debug() for _ in range(3))
    for listener in (kept, removed):
        top.msg_connect(receiver, "pdus", listener, "store")
    top.start()
    try:
        wait_for(removed.num_messages)
        top.lock()
        top.msg_disconnect(receiver, "pdus", removed, "store")
        top.msg_connect(receiver, "pdus", added, "store")
        top.unlock()
        before = kept.num_messages(), removed.nmsgs(pmt.intern("store"))
        wait_for(lambda: added.num_messages() > 20 and kept.num_messages() > before[0] + 20)
    finally:
        top.stop()
        top.wait()
    assert removed.nmsgs(pmt.intern("store")) == before[1]


def test_strange_tags_and_a_cut_off_end(rng):
    heard = over_the_air(rng, np.concatenate(bursts([b"one", bytes(300)]))[:-500], 1, 35)
    tags = [tag(5, "rx_time", "noon"), tag(9, "rx_rate", 0.0), tag(200, "rx_time", (1.5, "x"))]
    got, counters = received(heard, tags, sample_rate=1000)
    assert data_of(got) == [b"one"]
    assert got[0][0]["arrival_time"] == pytest.approx(0.032, abs=1e-4)
    assert (counters["frames_cut"], counters["overflows"]) == (1, 0)


def test_the_rate_follows_the_snr():
    ladder, top = [FOUR_BITS, LEVELS], gr.top_block()
    transmitter, receiver = mlnc.packet_tx(ladder), mlnc.packet_rx(ladder, 4, vector_input=True)
    air, control = (
        mlnc.channel(4, 30, fading="steady", sps=4, vector_output=True),
        mlnc.rate_control(ladder, 4),
    )
    top.connect(transmitter, air, receiver)
    top.msg_connect(receiver, "reports", control, "reports")
    top.msg_connect(control, "select", transmitter, "select")
    post(control, [pmt.intern("junk"), as_pdu(b"x")], "reports", False)
    reports = listen(top, receiver, "reports")

    def settles_on(constellation):
        count = len(reports())
        post(transmitter, [as_pdu(bytes(64))], end=False)
        wait_for(lambda: len(reports()) > count)
        return (reports()[-1]["constellation"], reports()[-1]["outcome"]) == (
            constellation.fingerprint,
            "ok",
        )

    top.start()
    try:
        for snr_db, expected in [(30, LEVELS), (13, FOUR_BITS), (30, LEVELS)]:
            air.set_snr_db(snr_db)
            wait_for(lambda: settles_on(expected))  # noqa: B023
    finally:
        top.stop()
        top.wait()
    assert {"ok", "bad"} == {report["outcome"] for report in reports()}


def test_every_message_port_has_a_handler():
    made = mlnc.packet_tx(LEVELS), mlnc.packet_rx(LEVELS, 1), mlnc.rate_control([LEVELS], 1)
    ports = [(b, port) for b in made for port in pmt.to_python(b.message_ports_in())]
    assert len(ports) == 6
    assert all(port == "system" or port in map(str, b.msg_handlers) for b, port in ports)


@pytest.mark.parametrize("sps", [1, 4])
def test_the_channel_says_when_it_lacks_the_transmitters_sps(sps, caplog):
    top, tags = gr.top_block(), [tag(0, "tx_sob"), tag(50, "tx_sob")]
    air = mlnc.channel(1, 20, sps=sps)
    top.connect(blocks.vector_source_c([1] * 100, tags=tags), air, blocks.null_sink(8))
    run(top)
    assert caplog.text.count("packet_tx's sps") == (sps == 1)
    with pytest.raises(ValueError, match="carrier_offset"):
        mlnc.channel(1, 20, cfo=0.1)


def test_a_given_rate_wins_over_a_stale_tag(rng, caplog):
    heard = over_the_air(rng, np.concatenate(bursts(payloads(rng, 3))), 2, 30, offset=0.08)
    tags = radio_tags(0, 0.5) + radio_tags(1500, 0.5 + 1500 / 250e3)
    got, counters = received(heard, tags, sample_rate=250e3)
    assert [each["carrier_offset_hz"] for each, _ in got] == pytest.approx([5000] * 3, abs=60)
    assert counters["overflows"] == 0
    assert caplog.text.count("given, 250000, though the stream's rx_rate tag says 1000000") == 1


def test_a_rate_of_zero_means_the_tags(rng):
    heard = over_the_air(rng, np.concatenate(bursts(payloads(rng, 3))), 1, 35, offset=0.08)
    top, rates = gr.top_block(), iter([0, 2e6, 0])
    receiver = mlnc.packet_rx(LEVELS, 1, on_frame=lambda _: receiver.set_sample_rate(next(rates)))
    tags = [tag(0, "rx_rate", 1e6), tag(1500, "rx_freq", 1e9), tag(2500, "rx_freq", 1e9)]
    top.connect(blocks.vector_source_c(heard[0], tags=tags), receiver)
    got = listen(top, receiver)
    run(top)
    offsets = [each["carrier_offset_hz"] for each, _ in got()]
    assert offsets == pytest.approx([20e3, 20e3, 40e3], rel=0.02)


def test_a_split_pdu_is_joined(rng):
    transmitter, whole = mlnc.Transmitter(LEVELS), rng.bytes(9000)
    parts = [transmitter.frame(part, "fragment") for part in fragments.split(whole)]
    got, counters = received(over_the_air(rng, np.concatenate(parts + parts[:2]), 2, 35))
    assert (data_of(got), counters["pdus_incomplete"]) == ([whole], 1)


def test_wrong_time_stamps_cost_no_frame(rng):
    sent = payloads(rng, 20)
    heard = over_the_air(rng, np.concatenate(bursts(sent)), 2, 30)
    places = range(0, heard.shape[1], 1500)
    got, _ = received(heard, [each for place in places for each in radio_tags(place, place / 9e5)])
    assert data_of(got) == sent


@pytest.mark.parametrize("combining", ["auto", "noncoherent"])
def test_the_offset_and_the_combining_reach_the_receiver(combining, rng):
    sent = payloads(rng, 5)
    heard = over_the_air(rng, np.concatenate(bursts(sent, sps=8)), 4, 30, sps=8, offset=-2)
    jammer = np.convolve(gaussian(rng, heard.shape[1]), 1j ** -np.arange(4), "same")
    jammed = heard + 0.07 * np.exp(2j * np.pi * rng.random((4, 1))) * jammer
    options = {"sps": 8, "offset": -2, "combining": combining}
    got, _ = received(heard, **options)
    assert (data_of(got), {each["combiner"] for each, _ in got}) == (sent, {"noncoherent"})
    got, _ = received(jammed, **options)
    assert data_of(got) == (sent if combining == "auto" else [])
    assert "noncoherent" not in [each["combiner"] for each, _ in got]
