"""Each rival against a closed form. Proakis's Digital Communications has those for diversity."""

import json
import math

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.simulation.differential import Dapsk, Dpsk
from gnuradio.mlnc.simulation.pilot_aided import PilotQam
from gnuradio.mlnc.simulation.setting import Setting
from gnuradio.mlnc.simulation.theory import coherent_limit_db
from scipy import special, stats
from support import brute_force_scores, gaussian, mlnc_command


def measure(scheme, antennas, snr_db, fading, **options):
    options = {"packet_size": 4, "min_errors": 1500, "workers": 1, "with_theory": False} | options
    return mlnc.simulate(scheme, antennas, snr_db, fading=fading, **options)[0]


def agrees(row, expected, rate="ber"):
    """Within twice the 95% interval, which is itself tight."""
    width = row[f"{rate}_high"] - row[f"{rate}_low"]
    return abs(row[rate] - expected) < width < 0.3 * expected


def with_diversity(correlation, antennas):
    """The binary error rate when each antenna's reference has this correlation with its signal."""
    wrong, right = (1 - correlation) / 2, (1 + correlation) / 2
    return wrong**antennas * sum(math.comb(antennas - 1 + k, k) * right**k for k in range(antennas))


@pytest.mark.parametrize(("antennas", "snr_db", "doppler"), [(4, 0, 0), (2, 10, 0.08)])
def test_dbpsk_in_rayleigh_fading(antennas, snr_db, doppler):
    snr = 10 ** (snr_db / 10)
    expected = with_diversity(special.j0(2 * np.pi * doppler) * snr / (1 + snr), antennas)
    assert agrees(measure(Dpsk(1), antennas, snr_db, "rayleigh", doppler=doppler), expected)


def test_dqpsk_without_fading():
    a, b = np.sqrt(10**0.8 * (1 + np.array([-1, 1]) / np.sqrt(2)))
    expected = stats.ncx2.sf(b**2, 2, a**2) - special.i0(a * b) * np.exp(-(a**2 + b**2) / 2) / 2
    assert agrees(measure(Dpsk(2), 1, 8, "steady"), expected)


def test_decision_feedback_nears_coherent_detection_of_the_differential_code():
    wrong = stats.norm.sf(np.sqrt(4 * 10**0.3))
    rows = [
        measure(Dpsk(2, memory), 4, 3, "steady", packet_size=256, min_errors=150)
        for memory in (1, 128)
    ]
    assert 1 < rows[1]["ber"] / (2 * wrong * (1 - wrong)) < 1.35
    assert rows[0]["ber"] > 4 * rows[1]["ber"]


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
def test_dapsk_is_detected_by_the_densities(fading, rng):
    modem, y = Dapsk(4, 2, 1.5), gaussian(rng, 50, 2, 3)
    radii = modem.radii
    assert np.mean(abs(modem.modulate(rng.integers(16, size=(50, 400)))) ** 2) == pytest.approx(
        1, 0.03
    )
    # Labels 0, 1, 3, 2 step by 0 to 3, in the ring and in the phase.
    pairs = [
        [radii[ring], radii[(ring + step) % 4] * 1j**turn]
        for step in (0, 1, 3, 2)
        for turn in (0, 1, 3, 2)
        for ring in range(4)
    ]
    expected = brute_force_scores(np.array(pairs), y.reshape(100, 3).T, 0.1, 1, fading)
    expected = expected.reshape(50, 16, 4).max(axis=2)
    got = modem.scores(y, Setting(3, 10, fading, 1, None, {}))[:, 0]
    np.testing.assert_allclose(got - got[:, :1], expected - expected[:, :1], atol=2e-3)


def test_dapsk_with_rings_that_touch_is_dbpsk_and_a_coin():
    row = measure(Dapsk(2, 1, 1.01), 1, 0, "steady", packet_size=32)
    assert row["ber"] == pytest.approx((np.exp(-1) / 2 + 0.5) / 2, abs=0.005)
    assert measure(Dapsk(5, 2, 1.4), 4, 30, "steady", max_symbols=5000)["errors"] == 0


@pytest.mark.parametrize("doppler", [0, 0.02])
def test_pilots_alone_give_the_wiener_estimates_error_rate(doppler):
    """Cavers's analysis: 32 BPSK symbols, with a pilot at every ninth place."""
    times, noise = np.arange(37), 10**-0.5
    covariance = special.j0(2 * np.pi * doppler * (times[:, None] - times))
    pilots, data = times % 9 == 0, times % 9 > 0
    across = covariance[pilots][:, data]
    known = np.sum(
        across * np.linalg.solve(covariance[pilots][:, pilots] + noise * np.eye(5), across), 0
    )
    expected = with_diversity(np.sqrt(known / (1 + noise)), 2).mean()
    row = measure(PilotQam(1, 9, 0), 2, 5, "rayleigh", doppler=doppler)
    assert agrees(row, expected)
    assert row["bits_per_symbol"] == 32 / 37


def test_tracking_nears_the_receiver_that_knows_the_channel():
    known = stats.norm.sf(np.sqrt(4 * 10**0.2))
    options = {"packet_size": 64, "min_errors": 300, "doppler": 0.001}
    alone, tracked = (measure(PilotQam(2, 32, n), 4, 2, "steady", **options)["ber"] for n in (0, 4))
    # About 1,800 bit errors are seen, so the estimate has a deviation of 2.4%.
    assert 0.93 * known < tracked < 1.25 * known < 0.8 * alone


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
def test_the_rivals_are_told_the_channels_true_statistics(fading, rng):
    setting = Setting(2, 0, fading, 1, None, {"doppler": 0.02, "phase_noise": 0.05})
    h = setting.frames(rng, 20_000, 30)
    measured = np.mean(h * h[:, :1].conj(), axis=(0, 2)).real
    np.testing.assert_allclose(setting.motion.autocorrelation(30), measured, atol=0.02)


def test_the_limit_is_the_normal_approximation():
    """Polyanskiy, Poor and Verdú: n·C − √(n·V)·Q⁻¹(ε) + ½·log₂ n, here at a combined SNR of 1."""
    bits = 400 - math.sqrt(400 * 0.75) * math.log2(math.e) * stats.norm.isf(0.01) + math.log2(20)
    still = Setting(4, 0, "steady", 1, None, {})
    assert coherent_limit_db(still, bits, 400, 0.01) == pytest.approx(-6.02, abs=0.01)
    # A long packet in a still fade is lost when the channel is in outage.
    outage = -10 * math.log10(stats.gamma.ppf(0.1, 4))
    fading = Setting(4, 0, "rayleigh", 1, None, {})
    assert coherent_limit_db(fading, 1e6, 10**6, 0.1) == pytest.approx(outage, abs=0.15)


def test_rivals_and_a_constellation_share_a_code_on_the_command_line(native):
    options = "--antennas 4 --packet-size 48 --fec polar-1/2 --max-symbols 4e4 --workers 1 --json"
    schemes = "--constellation bench-k4-8 --rival dpsk:2 --rival qam:2:32 --snr-db -1.5,1"
    rows = json.loads(mlnc_command("simulate", *options.split(), *schemes.split()).stdout)
    assert [row["scheme"] for row in rows[::2]] == ["bench-k4-8", "DQPSK", "QPSK, a pilot in 32"]
    assert [row["bler"] > 0.1 for row in rows] == [True, False, True, False, False, False]
    assert [round(row["bits_per_symbol"], 2) for row in rows[::2]] == [1, 1, 0.97]
    for rival, said in (("fsk:2", "is none of"), ("dpsk", "is none of"), ("qam:9", "from 1 to 8")):
        assert said in mlnc_command("simulate", "--rival", rival, status=2).stderr
