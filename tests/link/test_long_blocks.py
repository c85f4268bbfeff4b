"""Constellations with no table, wherever a constellation goes."""

import hashlib
import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
from air import POWER, delivered, over_the_air, payloads, receive, resampled
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.experiment.measurement import Measurement
from gnuradio.mlnc.experiment.sender import Sender
from gnuradio.mlnc.link.codes import CODES, polar_nr
from gnuradio.mlnc.link.payload import sent_blocks
from gnuradio.mlnc.transport.adaptation import Ladder, rungs_of
from gnuradio.mlnc.transport.nodes.hub import Hub
from gnuradio.mlnc.transport.nodes.node import Node
from radios import heard_by
from scipy.special import gammainc
from scipy.stats import norm
from support import DATA, mlnc_command, pieces, run

LONG = mlnc.Constellation.load("bench-k32-124")
LATTICE = mlnc.design_constellation(12, 40, 3, directions="grass-lattice", level_bits=1)


def on_air(sent, c=LONG, fec="polar-1/2", slots=False, **options):
    transmitter = mlnc.Transmitter(c, 4, fec, **options)
    samples = (
        transmitter.slots(sent) if slots else np.concatenate(list(map(transmitter.burst, sent)))
    )
    assert np.abs(samples).max() <= 0.7
    return np.pad(samples, 400) * (POWER / transmitter.power) ** 0.5


@pytest.mark.parametrize("fec", ["none", "conv", "polar-1/2", "polar-11/12"])
@pytest.mark.parametrize(
    "c",
    [mlnc.Constellation.load("bench-k32-155"), LATTICE, mlnc.with_coding(LONG, "bit-interleaved")],
    ids=["qam", "lattice", "interleaved"],
)
def test_every_size_arrives_however_the_stream_is_cut(c, fec, native, rng):
    sent = [rng.bytes(size) for size in [*range(1, 24), 300, 1500]]
    y = over_the_air(rng, resampled(on_air(sent, c, fec), 3.4, 10), 3, 28, offset=0.07)
    receiver = mlnc.Receiver(c, 3)
    frames = [frame for cut in pieces(rng, y.shape[1]) for frame in receiver.process(y[:, cut])]
    assert delivered(frames + receiver.finish()) == sent


def test_the_numpy_back_end_and_one_antenna(rng):
    sent = payloads(rng, 3, 20)
    assert (
        delivered(receive(over_the_air(rng, on_air(sent), 1, 12), LONG, backend="numpy")[0]) == sent
    )


def test_a_short_last_block_keeps_the_rate():
    transmitter = mlnc.Transmitter(LONG, fec="polar-1/2")
    steps = np.diff([transmitter.airtime(size) for size in range(20, 80)])
    assert set(steps) == {4, 5}


@pytest.mark.parametrize("name", ["long-coded", "array-long-coded"])
def test_the_ladders_span_1_to_6_bits_in_small_steps(name):
    ladder = mlnc.preset_ladder(name)
    rates, snrs = zip(
        *((n.bits_per_symbol, n.snr_db) for n in rungs_of(ladder, ladder.antennas)), strict=True
    )
    assert rates[0] <= 1 < 6 <= rates[-1]
    assert min(np.diff(rates)) > 0
    assert 0 < min(np.diff(snrs)) < max(np.diff(snrs)) < 1.501


@pytest.mark.parametrize(
    ("name", "place"),
    [("long-coded", 0), ("long-coded", 5), ("long-coded", -1), ("array-long-coded", 5)],
)
def test_a_rung_works_at_its_snr_and_not_far_below(name, place, native):
    ladder = mlnc.preset_ladder(name)
    c, fec, snr_db = ladder.rungs[place]
    options = {"link": mlnc.Link(fec, 2), "workers": 1, "packet_size": 48, "min_errors": 10}
    low, stated = mlnc.simulate(
        c, ladder.antennas, [snr_db - 2, snr_db], max_symbols=80 * -(-416 // c.bits), **options
    )
    assert stated["bler"] < 0.05 < 0.15 < low["bler"]


def test_the_second_pass_saves_frames_on_a_still_channel(native, rng):
    sent = payloads(rng, 120)
    y = over_the_air(rng, on_air(sent), 4, 0.4, offset=0.02)
    (_, plain), (frames, auto) = (
        receive(y, LONG, combining=each) for each in ("noncoherent", "auto")
    )
    assert auto["decoded_coherent"] > 15
    assert auto["packets_ok"] > plain["packets_ok"] + 15
    assert set(delivered(frames)) <= set(sent)


@pytest.mark.parametrize(
    ("fault", "counter"),
    [
        ({"tdl": "C", "delay_spread": 1.5}, "decoded_equaliser"),
        ({"interferer_db": 10, "interferer_bandwidth": 3}, "decoded_whitening"),
        ({"tone_db": 10}, "packets_ok"),
        ({"doppler": 1e-3}, "packets_ok"),
        ({"clock_ppm": 300, "dc_db": 0, "phase_noise": 0.01}, "packets_ok"),
    ],
    ids=["echo", "interferer", "tone", "fading", "radio"],
)
def test_real_air(fault, counter, native, rng):
    sent = payloads(rng, 20, 201)
    channel = mlnc.ArrayChannel(4, 18, sps=4, signal_power=POWER, **fault)
    frames, counters = receive(channel.process(on_air(sent, fec="polar-3/4")), LONG)
    assert (delivered(frames), counters[counter] > 10) == (sent, True)


def test_colliding_frames_are_parted(native, rng):
    sent = [payloads(rng, 10, 49) for _ in range(2)]
    first, second = (on_air(each, sender=n) for n, each in enumerate(sent))
    y = over_the_air(rng, first, 4, 25) + over_the_air(
        rng, np.roll(second, 333), 4, 25, offset=0.004
    )
    assert sorted(delivered(receive(y, LONG)[0])) == sorted(sent[0] + sent[1])


@pytest.mark.parametrize(("c", "snr_db"), [(LONG, 3.5), (LATTICE, 12)], ids=["qam", "lattice"])
def test_slots(c, snr_db, native, rng):
    sent = payloads(rng, 150, 41)
    y = over_the_air(rng, resampled(on_air(sent, c, slots=True), 1.3, 50), 4, snr_db, offset=-0.1)
    frames = receive(y, c)[0]
    assert delivered(frames) == sent
    assert frames[9].blocks.shape[1:] == (4, c.block_len)


def test_devices_and_nodes_add_their_antennas(native, rng):
    sent = payloads(rng, 150)
    signal = np.pad(on_air(sent, fec="polar-3/4"), (30_000, 3000)) / POWER**0.5
    parts = heard_by(rng, signal, [2] * 3, 5.5, [0, 9000, 400], [20, -20, 3], len(signal))
    receiver, hub = mlnc.Receiver(LONG, 6, devices=[2] * 3), Hub(LONG, 3)
    assert len(delivered(receiver.process(np.vstack(parts)) + receiver.finish())) > 145
    for number, part in enumerate(parts):
        node = Node(LONG, 2, str(number))
        node.process(part), node.finish()
        for message in node.messages(has_ended=True):
            hub.add(message, 0)
    assert len(delivered(hub.finish())) > 145
    assert len(delivered(receive(parts[0], LONG)[0])) < 50


@pytest.mark.parametrize(("antennas", "is_shaped"), [(4, False), (1, False), (4, True)])
def test_the_bare_modem_learns_its_gain(antennas, is_shaped, native, rng):
    data, top, sink = list(rng.bytes(31 * 1500)), gr.top_block(), blocks.vector_sink_b()
    options = {"fading": "steady", "sps": "auto", "gain": 1e-3, "vector_output": True}
    faults = {"carrier_offset": 0.1, "clock_ppm": 50} if is_shaped else {}
    chain = [mlnc.channel(antennas, 23 - 10 * np.log10(antennas), "auto", **options, **faults)]
    if is_shaped:
        chain = [
            mlnc.stream_tx(LONG),
            *chain,
            mlnc.stream_rx(LONG, 4, vector_input=True, vector_output=True),
        ]
    demodulator, errors = mlnc.demodulator(LONG, antennas, vector_input=True), mlnc.error_rate(124)
    top.connect(blocks.vector_source_b(data), mlnc.modulator(LONG), *chain, demodulator, sink)
    top.connect(blocks.vector_source_b(data), errors)
    top.connect(demodulator, (errors, 1))
    run(top)
    assert list(sink.data()[: len(data)]) == data
    assert (errors.counts()["symbols"], errors.counts()["bit_errors"]) == (3000, 0)
    snr_db = 10 * np.log10(antennas * demodulator.gain() / 32 / demodulator.noise_var())
    assert snr_db == pytest.approx(23, abs=0.5)


def test_a_plan_agrees_with_the_simulator(native, rng):
    plan = mlnc.MeasurementPlan({"long": LONG}, (10,), 1500)
    sender, measurement = Sender(plan, 4), Measurement(plan, 4, 4)
    samples = np.concatenate(list(sender.frames())) * (POWER / sender.power) ** 0.5
    measurement.process(over_the_air(rng, samples, 4, 22, offset=0.03)), measurement.finish()
    (row,), (truth,) = measurement.rows(), mlnc.simulate(LONG, 4, 12, min_errors=900, workers=1)
    assert (row["snr_db"], row["ser"]) == (
        pytest.approx(12, abs=0.1),
        pytest.approx(truth["ser"], rel=0.2),
    )


@pytest.mark.parametrize(
    ("antennas", "snr_db", "motion", "lengths"),
    [
        (4, 15, {}, [32]),
        (64, 0, {}, [32]),
        (4, 15, {"doppler": 0.01}, [3]),
        (4, 8, {"phase_noise": 0.15}, [2, 3, 4]),
    ],
)
def test_rate_control_and_the_designer_choose_by_the_motion(
    antennas, snr_db, motion, lengths, native
):
    rung = Ladder(mlnc.preset_ladder("all-coded"), antennas, **motion).choose_rung(snr_db)
    assert rung.constellation.block_len in lengths
    options = {"link": mlnc.Link(rung.fec, 2), "workers": 1, "packet_size": 48} | motion
    count = 60 * -(-416 // rung.constellation.bits)
    assert (
        mlnc.simulate(rung.constellation, antennas, snr_db, max_symbols=count, **options)[0]["bler"]
        < 0.05
    )


def test_what_was_sent_stays_readable_and_never_changes():
    digest, data = hashlib.sha256(), np.arange(700).astype(np.uint8)
    ladders = (mlnc.preset_ladder(name) for name in ("long-coded", "array-long-coded"))
    for c in [*itertools.chain(*ladders), mlnc.Constellation.load(DATA / "constellation-v3.json")]:
        for code, size in itertools.product(CODES.values(), (52, 700)):
            digest.update(f"{c.fingerprint} {code.encode(data[:size], c).tolist()}".encode())
    assert digest.hexdigest()[:16] == "422e9afc9799bed7"
    samples = (
        np.fromfile(DATA / "long-blocks-v3.ci8", np.int8).astype(np.float32).view(np.complex64)
    )
    known = [LONG, mlnc.Constellation.load(DATA / "constellation-v3.json")]
    assert delivered(receive(samples[None], known, 2)[0]) == [b"a long block, and a short one"] * 4


@pytest.mark.parametrize("c", [mlnc.Constellation.load("bench-k32-155"), LATTICE], ids=str)
def test_the_manual_is_enough_to_build_a_payload(c, rng, tmp_path):
    """docs/long-blocks.md, step by step, for 53 bytes with their CRC at rate 2/3."""
    c.save(tmp_path / "c.json")
    stored, data = json.loads((tmp_path / "c.json").read_text()), rng.integers(256, size=53)
    family, margin, levels, _ = stored["rule"].values()
    level_bits, axes = int(np.log2(len(levels))), 2 * (c.block_len - 1)
    widths = np.diff(np.ceil(np.arange(axes + 1) * (c.bits - level_bits) / axes)).astype(int)
    depth, coded, lengths = max(widths), 0, []
    while coded < 8 * 53 * 3 / 2:
        lengths += [] if lengths and lengths[-1] < c.block_len else [1]
        lengths[-1] += 1
        coded = sum(level_bits + sum(widths[: 2 * n - 2]) for n in lengths)
    assert lengths[-1] < c.block_len
    reached = [range(level_bits)] * bool(level_bits) + [range(depth - w, depth) for w in widths]
    fields = [each for n in lengths for each in reached[: bool(level_bits) + 2 * n - 2]]
    sequence = [int(bit) for bit in "110100101110010"]
    while len(sequence) < 2048:
        sequence.append(sequence[-14] ^ sequence[-15])
    places = [[n for n, each in enumerate(fields) if i in each] for i in range(depth)]
    sizes, bits = list(map(len, places)), list(np.unpackbits(data.astype(np.uint8)))
    shares, ranks = np.multiply(stored["partition"]["shares"]["2/3"], sizes), [0] * len(fields)
    for i in reversed(range(depth)):
        fair = int(Fraction(len(bits) * int(shares[i]), int(sum(shares[: i + 1]))) + 0.5)
        count = min(sizes[i], max(fair, len(bits) - sum(sizes[:i])))
        code = polar_nr.levels_of([count], np.zeros(sizes[i]))
        codeword = polar_nr.encode([bits.pop() for _ in range(count)][::-1], code)
        for n, bit in zip(places[i], codeword, strict=True):
            ranks[n] += (bit ^ sequence[n * depth + depth - 1 - i]) << i - fields[n][0]
    symbols, power = [], np.mean(np.square(levels))
    for n in lengths:
        level, values = levels[ranks.pop(0) if level_bits else 0], []
        for width in widths[: 2 * n - 2]:
            points = norm.ppf(np.linspace(margin, 1 - margin, 2**width))
            scale = np.sqrt(2 * np.mean(points**2)) if family == "reference-qam" else 1
            values.append(points[ranks.pop(0)] / scale)
        z = np.array(values).view(complex)
        if family == "reference-qam":
            symbols += list(np.append(level, z) / np.sqrt(power + c.block_len - 1))
        else:
            p = gammainc(n - 1, np.vdot(z, z).real / 2) ** (1 / (n - 1))
            block = np.append(np.sqrt(1 - p), np.sqrt(p) * z / np.linalg.norm(z))
            symbols += list(block * level * np.sqrt(n / c.block_len / power))
    sent = sent_blocks(CODES["polar-2/3"].encode(data.astype(np.uint8), c), c, sum(lengths))
    np.testing.assert_allclose(sent.ravel()[: sum(lengths)], symbols, atol=1e-9)


def test_the_commands(tmp_path, rng):
    (tmp_path / "in").write_bytes(data := rng.bytes(3000))
    sizes = "--block-len", 24, "--bits", 100, "--snr-db", 9, "--antennas", 4, "--fading", "steady"
    made = "--method", "reference-qam", "--output", "c.json", "--plot", "c.png"
    assert "K=24, 100 bits" in mlnc_command("design", *sizes, *made, cwd=tmp_path).stdout
    link = (
        "--constellation",
        "c.json",
        "--fec",
        "polar-2/3",
        "--input",
        "in",
        "--record",
        "r.sigmf-meta",
    )
    mlnc_command("loopback", *link, "--antennas", 4, "--snr-db", 12, cwd=tmp_path)
    mlnc_command("rx", "r.sigmf-meta", "--output", "out", "--export", "b.npz", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == data
    found = np.load(tmp_path / "b.npz")
    assert found["sent"].shape == (len(found["y"]), 100)
    assert np.mean(found["sent"] != found["decided"]) < 0.02
    along = np.abs(np.einsum("bmk,bk->bm", found["y"], found["s"].conj())) ** 2
    explained = np.sum(along / np.sum(np.abs(found["s"]) ** 2, axis=1, keepdims=True))
    assert explained / np.sum(np.abs(found["y"]) ** 2) == pytest.approx(0.94, abs=0.02)
