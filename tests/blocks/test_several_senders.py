"""Several senders in one flowgraph."""

import numpy as np
import pmt
import pytest
from air import FOUR_BITS, LEVELS
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.simulation.crowd import Crowd
from messages import as_pdu, listen, post, wait_for
from support import run


def crowded(top, senders, **options):
    """Connects them to a receiver through a channel, and returns all that must be kept."""
    air = mlnc.channel(8, 25, sps="auto", senders=len(senders), fade_tag="tx_sob", **options)
    receiver = mlnc.packet_rx([FOUR_BITS, LEVELS], 8)
    for port, sender in enumerate(senders):
        top.connect(sender, (air, port))
    for port in range(8):
        top.connect((air, port), (receiver, port))
    return air, receiver


@pytest.mark.parametrize("size", [30, 5000])
def test_each_senders_packets_come_under_its_name(size, rng):
    top, count = gr.top_block(), 40 if size < 4096 else 4
    senders = [mlnc.packet_tx(FOUR_BITS, sender=n, split=True, queue_length=99) for n in (3, 200)]
    _air, receiver = crowded(top, senders, load=1)
    sent = {name: [rng.bytes(size) for _ in range(count)] for name in (3, 200)}
    for sender, payloads in zip(senders, sent.values(), strict=True):
        post(sender, map(as_pdu, payloads))
    pdus = listen(top, receiver, "pdus")
    run(top)
    # The channel ends with the sender that ends first.
    got = {name: [bytes(data) for meta, data in pdus() if meta["sender"] == name] for name in sent}
    assert all(got[name] == sent[name][: len(got[name])] for name in sent)
    assert sum(map(len, got.values())) > count
    assert [each["packets_missing"] for each in receiver.senders().values()] == [0, 0]


def test_each_sender_gets_the_rate_that_suits_it():
    top, ladder = gr.top_block(), [FOUR_BITS, LEVELS]
    senders = [mlnc.packet_tx(ladder, sender=name) for name in (0, 1)]
    control = mlnc.rate_control(ladder, 4)
    sinks = [blocks.vector_sink_c() for _ in senders]
    for sender, sink in zip(senders, sinks, strict=True):
        top.msg_connect(control, "select", sender, "select")
        top.connect(sender, sink)
    selections = listen(top, control, "select")
    reports = [{"sender": 0, "snr_db": 5.0}, {"sender": 1, "snr_db": 35.0}]

    def latest(sink):
        receiver = mlnc.Receiver(ladder, 1)
        frames = receiver.process(np.array([sink.data()], np.complex64)) + receiver.finish()
        return [frame.fingerprint for frame in frames[-1:]]

    def has_settled():
        for sender in senders:
            post(sender, [as_pdu(b"x")], end=False)
        return [latest(sink) for sink in sinks] == [[each.fingerprint] for each in ladder]

    top.start()
    try:
        post(control, map(pmt.to_pmt, reports), "reports", False)
        wait_for(lambda: len(selections()) == 2)
        wait_for(has_settled)
    finally:
        top.stop()
        top.wait()
    assert [each["sender"] for each in selections()] == [0, 1]


@pytest.mark.parametrize(("senders", "load"), [(3, 0.5), (8, 2)])
def test_the_load_is_the_mean_number_of_bursts_on_the_air(senders, load):
    crowd = Crowd(senders, 1, 200, load=load, fading="steady", carrier_spread=0, signal_power=1)
    bursts = [[np.ones(100, np.complex64)] * 600] * senders
    heard = np.hstack(list(crowd.heard(bursts)))[0, : int(5e4 * senders / load)]
    assert np.mean(abs(heard) ** 2) == pytest.approx(load, rel=0.08)
    assert np.mean(abs(heard) < 1e-4) == pytest.approx((1 - load / senders) ** senders, abs=0.03)
