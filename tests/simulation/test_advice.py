"""Choosing for the user: the ladders, rate control, K, and a constellation with its code."""

import itertools
import math
import time

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.simulation.advice import recommend, snr_by_block_len
from gnuradio.mlnc.transport.adaptation import Ladder, rungs_of
from support import mlnc_command


def loss(c, fec, antennas, snr_db, packets, **options):
    options |= {"link": mlnc.Link(fec, 2), "workers": 1, "packet_size": 48, "seed": 5}
    blocks = packets * math.ceil(416 / c.bits)
    return mlnc.simulate(c, antennas, snr_db, max_symbols=blocks, min_errors=20, **options)[0]


@pytest.mark.parametrize("name", ["bench-coded", "array-coded"])
def test_a_coded_ladder_spans_the_rates_in_small_steps(name):
    ladder = mlnc.preset_ladder(name)
    rungs = rungs_of(ladder, ladder.antennas)
    assert (rungs[0].bits_per_symbol, rungs[-1].bits_per_symbol) == (0.5, 5)
    assert all(a.bits_per_symbol < b.bits_per_symbol for a, b in itertools.pairwise(rungs))
    steps = np.sort(np.diff([rung.snr_db for rung in rungs]).round(1))
    # The manual names the one larger step, where the blocks shorten from K=3 to 2.
    assert 0 < steps[0] <= steps[-2] <= 2 < steps[-1] <= 2.5
    assert {rung.constellation for rung in rungs} == set(ladder)
    with pytest.raises(ValueError, match="is a ladder"):
        mlnc.Constellation.load(name)


@pytest.mark.parametrize("place", [3, 8, -1])
def test_a_rung_works_at_the_snr_that_it_states_and_not_far_below(place, native):
    c, fec, snr_db = mlnc.preset_ladder("bench-coded").rungs[place]
    assert loss(c, fec, 4, snr_db, 100)["bler"] < 0.04
    assert loss(c, fec, 4, snr_db - 2, 40)["bler"] > 0.1


def test_rate_control_takes_every_rung_on_its_way_up_and_falls_at_once():
    ladder = mlnc.preset_ladder("bench-coded")
    control = Ladder([ladder], 4)
    taken = [control.choose_rung(snr_db)[1:] for snr_db in np.arange(-8, 30, 0.1)]
    assert list(dict.fromkeys(taken)) == [rung[:2] for rung in ladder.rungs]
    assert control.choose_rung(ladder.rungs[3][2] + 1.01)[1:] == ladder.rungs[3][:2]
    with pytest.raises(ValueError, match="without other"):
        Ladder([ladder, ladder[0]], 4)


def test_a_plain_ladder_may_be_wrapped_in_a_list_and_keeps_the_code():
    ladder = mlnc.preset_ladder("bench")
    assert Ladder([ladder], 4).choose_rung(40)[1:] == (ladder[-1], None)
    assert Ladder(ladder[0], 4).choose(40) == ladder[0]


def test_rate_control_sets_the_constellation_and_the_code_of_a_running_link(native):
    gr = pytest.importorskip("gnuradio.gr")
    from messages import as_pdu, listen, post, wait_for

    ladder, top = mlnc.preset_ladder("bench-coded"), gr.top_block()
    transmitter, receiver = mlnc.packet_tx(ladder), mlnc.packet_rx(ladder, 4, vector_input=True)
    air = mlnc.channel(4, 30, fading="steady", sps=4, vector_output=True)
    control, reports = mlnc.rate_control(ladder, 4), listen(top, receiver, "reports")
    top.connect(transmitter, air, receiver)
    top.msg_connect(receiver, "reports", control, "reports")
    top.msg_connect(control, "select", transmitter, "select")
    allowed = []

    def settled():
        # After a sudden fade the receiver holds frames back, until more samples come.
        post(transmitter, [as_pdu(bytes(48))], end=False)
        time.sleep(0.02)
        return any(
            last["outcome"] == "ok" and (last["constellation"], last["fec"]) in allowed
            for last in reports()[-1:]
        )

    top.start()
    try:
        for snr_db, places in (
            (35, ladder.rungs[-1:]),
            (ladder.rungs[5][2] + 2, ladder.rungs[4:7]),
        ):
            air.set_snr_db(snr_db)
            allowed[:] = [(c.fingerprint, fec) for c, fec, _ in places]
            wait_for(settled)
    finally:
        top.stop()
        top.wait()


@pytest.mark.campaign
def test_the_best_block_shortens_as_the_channel_moves(native):
    def best(**motion):
        needs = snr_by_block_len(1, 4, **motion)
        return min(needs, key=needs.get)

    assert best() >= 7
    assert 3 <= best(doppler=0.04, fading="steady") <= 5
    with pytest.raises(ValueError, match="whole bits"):
        snr_by_block_len(1.9, 4)


def test_what_is_recommended_holds_on_other_packets(native):
    offered = [mlnc.Constellation.load(f"bench-{name}") for name in ("k8-8", "k4-8", "k3-9", "6")]
    found = recommend(4, 10, doppler=0.05, loss=0.1, constellations=offered)
    assert found.constellation.block_len <= 4
    assert found.bits_per_symbol > 1.2
    assert loss(found.constellation, found.fec, 4, 10, 100, doppler=0.05)["bler"] < 0.2


def test_design_answers_the_users_question(native, tmp_path):
    asked = "design", "--antennas", 4, "--packet-size", 48, "--loss", 0.1
    said = mlnc_command(*asked, "--snr-db", 20, "--output", tmp_path / "c.json").stdout
    best = mlnc.Constellation.load(tmp_path / "c.json")
    assert best == mlnc.Constellation.load("bench-k32-248")
    assert "--constellation bench-k32-248 --fec polar-11/12 --packet-size 48" in said
    # A table's file cannot hold a long block.
    said = mlnc_command(*asked, "--snr-db", 20, "--output", tmp_path / "c.npy").stdout
    assert "--constellation bench-k2-12 --fec polar-5/6 --packet-size 48" in said
    with pytest.raises(ValueError, match="a table"):
        mlnc.recommend(4, 30, loss=1e-6, constellations=best)
    assert "Nothing loses as few" in mlnc_command(*asked, "--snr-db", -15, status=1).stderr
    assert "--antennas" in mlnc_command("design", "--doppler", 0.01, status=2).stderr
