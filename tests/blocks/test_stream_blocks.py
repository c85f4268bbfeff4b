"""The bare modem over shaped samples, and slots in the packet blocks."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.transport.streams import StreamReceiver
from messages import as_pdu, data_of, listen, post, wait_for
from radios import heard_by
from support import DATA, gaussian, pieces, run, tag

BENCH = mlnc.Constellation.load("bench-6")
FAULTS = {"delay": 7.37, "carrier_offset": 0.1, "clock_ppm": -100, "dc_db": -10}


def transmitted(data, constellation=BENCH, scramble=True):
    top, sink, transmitter = gr.top_block(), blocks.vector_sink_c(), mlnc.stream_tx(constellation)
    top.connect(
        blocks.vector_source_b(data), mlnc.modulator(constellation, scramble), transmitter, sink
    )
    run(top)
    return np.array(sink.data(), np.complex64), transmitter


def heard(samples, snr_db=22, antennas=4, **faults):
    options = {"fading": "steady", "sps": 4} | FAULTS | faults
    return mlnc.ArrayChannel(antennas, snr_db, **options).process(np.pad(samples, (0, 20)))


def received(rows, data, constellation=BENCH, tags=(), period=None, **options):
    """The bytes, and the error counter."""
    top, sink, antennas = gr.top_block(), blocks.vector_sink_b(), len(rows)
    receiver = mlnc.stream_rx(constellation, antennas, **options)
    demodulator = mlnc.demodulator(constellation, antennas, scramble="auto")
    errors = mlnc.error_rate(constellation.bits, period=period)
    for port, row in enumerate(rows):
        top.connect(
            blocks.vector_source_c(row, tags=list(tags)), (receiver, port), (demodulator, port)
        )
    top.connect(blocks.vector_source_b([*data, *[0] * 9999]), errors)
    top.connect(demodulator, (errors, 1))
    top.connect(demodulator, sink)
    run(top)
    return sink, errors


@pytest.fixture(scope="module")
def stream():
    data = list(np.random.default_rng(1).bytes(20_000))
    return data, transmitted(data)[0]


@pytest.mark.parametrize(("name", "scramble"), [("bench-6", False), ("bench-k3-13", True)])
def test_every_byte_crosses_with_little_overhead(name, scramble, rng):
    constellation, data = mlnc.Constellation.load(name), list(rng.bytes(13_000))
    samples, transmitter = transmitted(data, constellation, scramble)
    assert np.abs(samples).max() <= 0.7
    payload = 8 * len(data) / constellation.bits * constellation.block_len
    assert transmitter.overhead() < 0.03 > 1 - payload / (len(samples) / 4 - 200)
    sink, _ = received(heard(samples, 32), data, constellation)
    assert list(sink.data()[: len(data)]) == data


@pytest.mark.parametrize("fault", ["late", "fade", "overflow", "slip", "restart"])
def test_the_error_counter_stays_in_step(fault, stream):
    data, samples = stream
    samples, tags, span = samples.copy(), [], np.s_[60_000:131_111]
    if fault == "fade":
        samples[span] = 0
    rows = heard(np.concatenate([samples[:131_111], samples]) if fault == "restart" else samples)
    if fault in ("late", "overflow", "slip"):
        rows = np.delete(rows, np.s_[:71_111] if fault == "late" else span, axis=1)
    if fault == "overflow":
        stamps = [(0, 0.0), (60_000, 0.131111)]
        tags = [
            tag(n, "rx_time", pmt.make_tuple(pmt.from_uint64(0), pmt.from_double(t)))
            for n, t in stamps
        ]
    sink, errors = received(rows, data * 2, tags=tags, period=len(data), sample_rate=1e6)
    counts, run_bytes = errors.counts(), 2200
    lost = sum(pmt.to_long(each.value) for each in sink.tags() if str(each.key) == "mlnc_lost")
    assert bytes(data[-5000:]) in bytes(sink.data())
    assert len(sink.data()) + lost == pytest.approx(len(data), abs=10)
    if fault != "restart":
        assert 5000 < errors.bytes_lost() == lost < 71_111 / 4 * 3 / 8 + 2 * run_bytes
    # Until the next marker, nothing shows a slip or a restart.
    wrong = {"slip": run_bytes, "restart": run_bytes, "fade": 800}.get(fault, 10)
    assert counts["bit_errors"] < 4.2 * wrong


@pytest.mark.parametrize(("antennas", "snr_db", "doppler"), [(4, 12, 0), (64, 3, 0.03)])
def test_it_errs_as_ideal_synchronisation_does(antennas, snr_db, doppler):
    constellation = mlnc.Constellation.load("array-6") if doppler else BENCH
    data = list(np.random.default_rng(2).bytes(9000))
    motion = {"fading": constellation.fading, "doppler": doppler, "phase_noise": 0.01}
    rows = heard(transmitted(data, constellation)[0], snr_db, antennas, **motion)
    counts = received(rows, data, constellation)[1].counts()
    options = {"min_errors": 1000, "workers": 1, "with_theory": False, **motion}
    better, worse = mlnc.simulate(constellation, antennas, [snr_db + 0.3, snr_db - 0.3], **options)
    assert counts["symbols"] >= 12_000
    rates = sorted([better["ser"], worse["ser"]])
    assert rates[0] < counts["symbol_errors"] / counts["symbols"] < rates[1]


def test_radios_that_share_no_clock_make_one_array(stream, rng):
    data, samples = stream
    signal = np.pad(samples / 0.175, (9000, 200_000))
    rows = np.vstack(heard_by(rng, signal, [2, 2], 17, [0, 7000], [20, -20], len(signal)))
    rows[2:] *= 30
    got = np.array(received(rows, data, devices=[2, 2])[0].data()[: len(data)])
    assert np.count_nonzero(got != data) < 20


def test_the_symbols_do_not_depend_on_the_cuts_and_noise_gives_none(stream, rng):
    rows = np.hstack([0.01 * gaussian(rng, 4, 20_000), heard(stream[1][:70_000])])
    results = []
    for cuts in ([slice(None)], pieces(rng, rows.shape[1])):
        receiver = StreamReceiver(BENCH, 4)
        for cut in cuts:
            receiver.process(rows[:, cut])
        results.append(np.hstack([each.symbols for each in receiver.stretches()]))
    assert 16_500 < results[0].shape[1] < 17_500
    assert results[0] == pytest.approx(results[1], abs=0.01)


def test_the_released_sample_still_decodes():
    samples = np.fromfile(DATA / "stream-v1.ci8", np.int8).astype(np.float32).view(np.complex64)
    data = list(range(256)) * 4
    assert list(received(samples[None], data, sps=2)[0].data()[: len(data)]) == data


def test_packet_tx_sends_slots_and_any_other_size_as_a_frame(rng):
    data, top = rng.bytes(16 * 700 + 5), gr.top_block()
    transmitter = mlnc.packet_tx(BENCH, stream_input="bytes", packet_size=16, slots=True)
    air, receiver = mlnc.channel(1, 28, fading="steady", sps=4, **FAULTS), mlnc.packet_rx(BENCH, 1)
    top.connect(blocks.vector_source_b(list(data)), transmitter, air, receiver)
    pdus = listen(top, receiver)
    run(top)
    assert b"".join(data_of(pdus())) == data
    assert transmitter.queued_items < 4 * 8 * len(data) / 2.1


def test_a_continuous_stream_keeps_its_slots_on_one_grid(rng):
    top, sent = gr.top_block(), [rng.bytes(16) for _ in range(5)]
    options = {"slots": True, "slot_period": 500, "packet_size": 16}
    transmitter = mlnc.packet_tx(BENCH, continuous=True, sample_rate=1e6, **options)
    receiver = mlnc.packet_rx(BENCH, 1)
    top.connect(transmitter, mlnc.channel(1, 28, fading="steady", sps=4), receiver)
    pdus = listen(top, receiver)
    top.start()
    for count, data in enumerate(sent, 1):
        post(transmitter, [as_pdu(b"another size"), as_pdu(data)], end=False)
        wait_for(lambda count=count: len(pdus()) == count)
    top.stop()
    top.wait()
    assert data_of(pdus()) == sent
    places = np.diff([metadata["arrival_sample"] for metadata, _ in pdus()]) / 2000
    assert places == pytest.approx(places.round(), abs=1e-3)
    assert (transmitter.counters()["pdus_refused"], receiver.counters()["packets_bad"]) == (5, 0)
