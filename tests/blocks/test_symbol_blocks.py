import gc

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.simulation.channel import ArrayChannel
from support import gaussian, pieces, run, tag, through_channel

C6 = mlnc.design_constellation(2, 6, 4, level_bits=1)


def labels_of(data, bits):
    text = "".join(f"{byte:08b}" for byte in data)
    return [int(text[at : at + bits].ljust(bits, "0"), 2) for at in range(0, len(text), bits)]


def offsets(sink, key):
    return [each.offset for each in sink.tags() if str(each.key) == key]


def modulate(c, data, tags=(), **options):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(blocks.vector_source_b(list(data), tags=tags), mlnc.modulator(c, **options), sink)
    gc.collect()
    run(top)
    return sink


def demodulate(c, y, tags=(), **options):
    top, block = gr.top_block(), mlnc.demodulator(c, len(y), **options)
    sink = blocks.vector_sink_f() if options.get("output") == "soft" else blocks.vector_sink_b()
    for port, row in enumerate(y):
        top.connect(blocks.vector_source_c(row, tags=tags), (block, port))
    top.connect(block, sink)
    run(top)
    return sink


@pytest.mark.parametrize("size", [0, 1, 100, 20_003])
@pytest.mark.parametrize(("block_len", "bits"), [(1, 3), (2, 6), (3, 11)])
def test_the_modulator_sends_every_bit_in_order(block_len, bits, size, rng):
    c, data = mlnc.design_constellation(block_len, bits, 10), rng.bytes(size)
    expected = c.points[labels_of(data, bits)].ravel()
    np.testing.assert_allclose(modulate(c, data).data(), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("antennas", "vector", "block_len", "bits", "size"),
    [
        (1, False, 2, 3, 50),
        (1, True, 2, 3, 50),
        (256, False, 2, 6, 1000),
        (700, True, 3, 7, 2001),
        (4, False, 1, 2, 9001),
    ],
)
def test_data_survives_the_loop(antennas, vector, block_len, bits, size, rng):
    c, data = mlnc.design_constellation(block_len, bits, 30, fading="steady"), rng.bytes(size)
    top, sink = gr.top_block(), blocks.vector_sink_b()
    air = mlnc.channel(antennas, 35, block_len, "steady", gain=1e-6, vector_output=vector)
    receiver = mlnc.demodulator(c, antennas, vector_input=vector, scramble=True)
    top.connect(blocks.vector_source_b(list(data)), mlnc.modulator(c, scramble=True), air)
    for port in range(1 if vector else antennas):
        top.connect((air, port), (receiver, port))
    top.connect(receiver, sink)
    run(top)
    assert bytes(sink.data()) == data
    assert receiver.gain() == pytest.approx(1e-6, rel=0.05)


def test_outputs_equal_the_detectors(rng):
    y = through_channel(rng, C6, rng.integers(64, size=4000), 3, 4)
    llrs, known = mlnc.Detector(C6, 0.2).llrs(y), {"noise_var": 0.2, "gain": 1}
    np.testing.assert_allclose(
        demodulate(C6, y, output="soft", **known).data(), llrs.ravel(), atol=1e-3
    )
    assert demodulate(C6, y, **known).data() == np.packbits(llrs > 0).tolist()


def test_scrambling_evens_out_zeros_and_soft_bits_undo_it(rng):
    symbols = np.array(modulate(C6, bytes(3000), scramble=True).data())
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(0.5, rel=0.03)
    y = gaussian(rng, 64, 1) * symbols + 0.05 * gaussian(rng, 64, len(symbols))
    soft = demodulate(C6, y, output="soft", scramble=True).data()
    assert len(soft) == 24_000
    assert max(soft) < 0


def test_tags_return_to_their_bytes(rng):
    data, places = rng.bytes(30_000), [0, 1, 2, 3, 700, 20_000, 29_999]
    sent = modulate(C6, data, [tag(place, "mark") for place in places])
    assert offsets(sent, "mark") == [place * 8 // 6 * 2 for place in places]
    y = gaussian(rng, 3, 1) * np.array(sent.data())
    assert offsets(demodulate(C6, y, sent.tags()), "mark") == places
    soft = demodulate(C6, y, sent.tags(), output="soft")
    assert offsets(soft, "mark") == [place * 8 // 6 * 6 for place in places]


def test_the_setters_reach_the_detector(rng):
    data, other = rng.bytes(3000), mlnc.design_constellation(2, 6, 4, level_bits=2)
    sent = 0.1 * np.array(modulate(other, data).data())
    y = sent + 1e-3 * gaussian(rng, 256, len(sent))
    top, sink = gr.top_block(), blocks.vector_sink_b()
    block = mlnc.demodulator(C6, 256, noise_var=1.0, gain=1.0, vector_input=True)
    block.set_constellation(other)
    block.set_gain(0.01)
    block.set_noise_var(1e-6)
    top.connect(blocks.vector_source_c(y.T.ravel(), vlen=256), block, sink)
    run(top)
    assert bytes(sink.data()) == data
    assert (block.gain(), block.noise_var()) == (0.01, 1e-6)


def test_a_tag_realigns_the_blocks(rng):
    data = rng.bytes(5000)
    sent = modulate(C6, data, [tag(2000, "block_start")], scramble=True)
    (start,) = offsets(sent, "block_start")
    slipped = np.delete(sent.data(), 4001)
    y = gaussian(rng, 4, 1) * slipped
    sink = demodulate(C6, y, [tag(start - 1, "block_start")], scramble=True)
    (restart,) = offsets(sink, "block_start")
    assert bytes(sink.data()[:1500]) == data[:1500]
    assert bytes(sink.data()[restart:]) == data[2000:]


def test_the_error_counter(rng):
    sent = np.frombuffer(rng.bytes(3001), np.uint8)
    received = sent.copy()
    received[[0, 3, 3000]] ^= np.array([0b11, 0b110, 0b1], np.uint8)
    top, counter = gr.top_block(), mlnc.error_rate(6, window=1000)
    sinks = [blocks.vector_sink_f(), blocks.vector_sink_f()]
    for port, data in enumerate([sent, received]):
        top.connect(blocks.vector_source_b(data), (counter, port))
        top.connect((counter, port), sinks[port])
    run(top)
    assert counter.counts() == {"bits": 24008, "bit_errors": 5, "symbols": 4001, "symbol_errors": 3}
    assert sinks[0].data()[0] == pytest.approx(4 / 600)
    assert sinks[1].data()[9:12] == pytest.approx([3 / 1000, 0, 0])


def test_the_monitor_reports_the_snr(rng):
    top, store = gr.top_block(), blocks.message_debug()
    y = through_channel(rng, C6, rng.integers(64, size=60_000), 8, 10)
    receiver = mlnc.demodulator(C6, 8, noise_var=0.05, gain=1, vector_input=True)
    top.connect(blocks.vector_source_c(y.T.ravel(), vlen=8), receiver, blocks.null_sink(1))
    top.msg_connect(receiver, "monitor", store, "store")
    run(top)
    report = pmt.to_python(store.get_message(0))
    assert report["antenna_snr_db"] == pytest.approx([10] * 8, abs=1.5)


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
def test_the_channel_has_the_stated_statistics(fading):
    h = ArrayChannel(4, 200, 2, fading, seed=1).process(np.ones(100_000))
    np.testing.assert_allclose(h[:, ::2], h[:, 1::2], atol=1e-6)
    power = np.mean(np.abs(h[:, ::2]) ** 2, axis=0)
    assert power.mean() == pytest.approx(1, rel=0.01)
    assert power.var() == pytest.approx(0.25 if fading == "rayleigh" else 0, abs=0.01)
    assert abs(np.mean(h[:, 2:] * h[:, :-2].conj())) < 0.01
    noise = ArrayChannel(4, 10, 2, fading, gain=9).process(np.zeros(50_000))
    assert noise.var() == pytest.approx(9 * 0.05, rel=0.01)


def test_the_channel_depends_on_its_seed_and_not_on_cuts(rng):
    x, channel = gaussian(rng, 1000), ArrayChannel(3, 5, 3, seed=7, coherence_blocks=2)
    cut = np.hstack([channel.process(x[piece]) for piece in pieces(rng, 1000)])
    np.testing.assert_allclose(
        cut, ArrayChannel(3, 5, 3, seed=7, coherence_blocks=2).process(x), atol=1e-6
    )
    assert not np.allclose(cut, ArrayChannel(3, 5, 3, seed=8, coherence_blocks=2).process(x))


def test_the_channel_replays_a_file(tmp_path, rng):
    vectors = 1e-4 * gaussian(rng, 5, 3)
    np.save(tmp_path / "h.npy", vectors)
    h = ArrayChannel(3, 200, 2, channels=tmp_path / "h.npy").process(np.ones(20))
    expected = np.tile(vectors, (2, 1)).repeat(2, axis=0).T / np.mean(np.abs(vectors) ** 2) ** 0.5
    np.testing.assert_allclose(h, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mlnc.demodulator(C6, 0), "antennas"),
        (lambda: mlnc.demodulator(C6, 257), "vector port"),
        (lambda: mlnc.demodulator(C6, 2, noise_var=-3), "not dB"),
        (
            lambda: mlnc.modulator(C6).set_constellation(mlnc.design_constellation(2, 4, 0)),
            "6 bits",
        ),
        (lambda: mlnc.channel(4, 0, channels=np.ones((9, 3), complex)), "has 3 antennas"),
        (lambda: mlnc.channel(1, 0, channels=np.ones((9, 3))), "complex"),
        (lambda: mlnc.channel(1, 0, channels=[[np.nan * 1j]]), "NaN"),
        (lambda: mlnc.channel(1, 0, channels=__file__), r"\.npy"),
    ],
)
def test_bad_parameters_fail_when_the_block_is_made(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_fault_in_work_ends_the_flowgraph(monkeypatch, caplog):
    monkeypatch.setattr(ArrayChannel, "process", None)
    top = gr.top_block()
    top.connect(blocks.null_source(8), mlnc.channel(1, 0), blocks.null_sink(8))
    run(top, 10)
    assert "mlnc_channel ends its stream" in caplog.text


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        (("auto", "auto"), ""),
        ((3, "steady"), ""),
        ((2, "steady"), "block_len=2, and the constellation K=3"),
        ((3, "rayleigh"), "rayleigh fading, and the constellation is made for steady"),
    ],
)
def test_the_channel_follows_the_modulator_or_says_where_it_does_not(settings, said, caplog):
    c = mlnc.design_constellation(3, 4, 10, fading="steady")
    top, sink = gr.top_block(), blocks.vector_sink_c(4)
    air = mlnc.channel(4, 20, *settings, sps="auto", vector_output=True)
    top.connect(blocks.vector_source_b(list(range(200))), mlnc.modulator(c), air, sink)
    run(top)
    assert (len(caplog.records), said in caplog.text) == (bool(said), True)
    if not said:
        expected = ArrayChannel(4, 20, 3, "steady").process(modulate(c, range(200)).data())
        np.testing.assert_allclose(sink.data(), expected.T.ravel(), atol=1e-6)


def test_the_demodulator_says_what_differs_from_the_modulator(caplog):
    sent = modulate(C6, bytes(99), scramble=True)
    demodulate(mlnc.Constellation.load("bench-6"), [sent.data()], sent.tags())
    assert "another scramble setting" in caplog.text
    assert "another constellation" in caplog.text


def test_doppler_and_phase_noise_change_while_the_channel_runs():
    air, ones = mlnc.channel(1, 100, fading="steady", coherence_blocks=0), [1] * 5000
    wanders = []
    for name, value in [("doppler", 0), ("doppler", 0.01), ("doppler", 0), ("phase_noise", 0.1)]:
        air.set_impairment(name, value)
        top, sink = gr.top_block(), blocks.vector_sink_c()
        top.connect(blocks.vector_source_c(ones), air, sink)
        run(top)
        wanders.append(np.std(sink.data()) > 0.1)
    assert wanders == [False, True, False, True]
