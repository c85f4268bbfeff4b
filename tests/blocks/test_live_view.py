"""What the live view shows is true."""

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.blocks.link_report import LinkReport
from gnuradio.mlnc.blocks.view_trend import Trend
from gnuradio.mlnc.constellation.labels import label_bits
from gnuradio.mlnc.detection.search import Search, search_for
from gnuradio.mlnc.detection.snapshot import Snapshot, spectrum
from gnuradio.mlnc.link import payload
from support import brute_force_scores, gaussian, noise_var, through_channel


@pytest.mark.parametrize(("block_len", "bits", "snr_db"), [(1, 2, 8), (3, 6, 4), (4, 8, 3)])
def test_margins_and_the_predicted_error_rate(block_len, bits, snr_db, rng):
    c = mlnc.design_constellation(block_len, bits, snr_db, fading="steady")
    labels, variance, search = rng.integers(2**bits, size=4000), noise_var(c, snr_db), Search(c)
    y = through_channel(rng, c, labels, 4, snr_db)
    margins, predicted = Snapshot(search, search.gram(y), 4, variance, 1.0).reliabilities()
    scores = np.sort(brute_force_scores(c.points, y[:, : 200 * block_len], variance, 1, "steady"))
    np.testing.assert_allclose(margins[:200], scores[:, -1] - scores[:, -2], atol=0.05)
    wrong = label_bits(mlnc.Detector(c, variance).detect(y) ^ labels, bits)
    assert wrong.sum() > 100
    assert predicted == pytest.approx(wrong.mean(), rel=0.3)


@pytest.mark.parametrize(("name", "snr_db"), [("bench-6", 9), ("bench-k32-124", 6)])
def test_packets_are_shown_at_their_true_scale_and_error_rate(name, snr_db, rng):
    c, report, wrong = mlnc.Constellation.load(name), LinkReport(4), []
    transmitter, receiver = mlnc.Transmitter(c), mlnc.Receiver(c, 4, combining="noncoherent")
    sent = np.concatenate([transmitter.burst(bytes(20)) for _ in range(16)])
    air = mlnc.ArrayChannel(4, snr_db, fading="steady", sps=4, gain=1e-4)
    for frame in receiver.process(air.process(np.pad(sent, 400))) + receiver.finish():
        report.add(frame)
        truth = payload.to_labels(bytes(20), frame.header, c)
        wrong.append(label_bits(frame.decisions.labels ^ truth, c.bits)[:-1])
    shown, search = report.message(receiver.counters, {}, [], []), search_for(c, "steady")
    terms = shown["gram"].reshape(search.term_count, -1)
    snapshot = Snapshot(search, terms, shown["antennas"], shown["noise_var"], shown["gain"])
    assert np.mean(snapshot.amplitudes**2) == pytest.approx(1, abs=0.07)
    assert snapshot.reliabilities()[1] == pytest.approx(np.mean(wrong), rel=0.4)


def test_the_spectrum_reads_the_noise_variance_and_places_a_tone(rng):
    power = spectrum(0.1 * gaussian(rng, 2, 5000) + np.exp(-0.5j * np.pi * np.arange(5000)))
    assert (np.argmax(power), np.median(power)) == (32, pytest.approx(0.01, rel=0.1))
    assert spectrum(gaussian(rng, 2, 50)) is None


def test_the_trend_gives_each_seconds_rates_and_forgets():
    trend = Trend()
    assert [len(series) for series in trend.series()] == [0, 0, 0]
    for totals in [(0, 0, 0, 0), (0.5, 1, 1, 9), (1, 9, 1, 100), (3, 9, 1, 100), (4, 9, 6, 100)]:
        trend.add(*totals)
    np.testing.assert_array_equal(trend.series(), [[3, 1, 0], [0.1, np.nan, 1], [800, 0, 0]])
    trend.add(63.5, 9, 6, 100)
    assert len(trend.series()[0]) == 1
