import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.kernels.likelihood import log_hyp0f1
from scipy.special import gammainc, gammaln, logsumexp
from support import brute_force_scores, gaussian, noise_var, through_channel


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.parametrize(
    ("block_len", "bits", "level_bits", "antennas", "snr_db"),
    [
        (1, 3, 3, 5, 15),
        (2, 6, 2, 1, 3),
        (2, 6, 1, 64, -3),
        (3, 5, 2, 3, 4),
        (4, 4, 0, 9, -6),
        (2, 5, 3, 2, 58),
    ],
)
def test_decisions_and_soft_bits_equal_brute_force(
    block_len, bits, level_bits, antennas, snr_db, structured, fading, backend, rng
):
    c = mlnc.design_constellation(block_len, bits, snr_db, level_bits=level_bits, fading=fading)
    if not structured:
        c = mlnc.Constellation.from_points(c.points, fading)
    y = 30 * through_channel(rng, c, rng.integers(2**bits, size=333), antennas, snr_db)
    variance = 900 * noise_var(c, snr_db)
    scores = brute_force_scores(c.points, y, variance, 900, fading)
    detector = mlnc.Detector(c, variance, gain=900, backend=backend)
    assert detector.backend == backend
    assert np.all(scores.max(axis=1) - scores[np.arange(333), detector.detect(y)] < 1e-3)
    ones = [np.arange(2**bits) >> bit & 1 == 1 for bit in reversed(range(bits))]
    expected = np.array([scores[:, one].max(axis=1) - scores[:, ~one].max(axis=1) for one in ones])
    llrs = detector.llrs(y)
    assert llrs.dtype == np.float32
    np.testing.assert_allclose(llrs, expected.T, rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("antennas", [1, 2, 7, 11, 256, 4096])
def test_the_bessel_term_equals_its_series(antennas):
    z, k = np.logspace(-6, 7, 60), np.arange(9000)[:, None]
    terms = k * np.log(z) - gammaln(k + 1) - gammaln(k + antennas) + gammaln(antennas)
    np.testing.assert_allclose(log_hyp0f1(antennas, z), logsumexp(terms, axis=0), atol=2e-5)


def test_energy_detection_meets_its_closed_form(rng):
    c, antennas = mlnc.design_constellation(1, 2, 10), 16
    ratio = 1 + c.amplitudes[1] ** 2 / 0.1
    edge = antennas * np.log(ratio) / (ratio - 1)
    expected = 0.75 * (1 - gammainc(antennas, ratio * edge) + gammainc(antennas, edge))
    sent = rng.integers(4, size=200_000)
    decided = mlnc.Detector(c, 0.1).detect(through_channel(rng, c, sent, antennas, 10))
    assert np.mean(decided != sent) == pytest.approx(expected, rel=0.06)


def test_the_penalty_has_its_logarithm(rng):
    """As the paper prints its detector, this rate is 0.5. A separate simulator gives 1.7e-3."""
    c, sent = mlnc.design_constellation(2, 6, 0), rng.integers(64, size=40_000)
    decided = mlnc.Detector(c, 0.5).detect(through_channel(rng, c, sent, 256, 0))
    assert np.mean(decided != sent) == pytest.approx(1.7e-3, rel=0.4)


def test_layout_and_type_do_not_matter(backend, rng):
    c = mlnc.design_constellation(2, 4, 20, level_bits=1, fading="steady")
    sent = rng.integers(16, size=20_001)
    y, detector = through_channel(rng, c, sent, 11, 20), mlnc.Detector(c, 0.005, backend=backend)
    for form in (y, np.asfortranarray(y), y.astype(complex), y[::-1], y.repeat(2, 1)[:, ::2]):
        assert np.array_equal(detector.detect(form), sent)
    assert detector.llrs(y[:, :0]).shape == (0, 4)


@pytest.mark.parametrize("search", ["ml", "greedy"])
@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e30])
def test_a_bad_sample_spoils_only_its_block(poison, search, backend, rng):
    c = mlnc.design_constellation(2, 4, 20, directions="cube-split", level_bits=1)
    sent = rng.integers(1, 16, size=50)
    y = through_channel(rng, c, sent, 32, 20)
    y[3, 21], sent[10] = poison, 0
    detector = mlnc.Detector(c, 0.005, backend=backend, search=search)
    assert np.array_equal(detector.detect(y), sent)
    assert np.array_equal(np.flatnonzero(~detector.llrs(y).all(axis=1)), [10])


def test_bad_arguments(rng):
    c = mlnc.design_constellation(2, 4, 0)
    for options in ({"noise_var": 0}, {"gain": -3}, {"backend": "gpu"}, {"search": "greedy"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            mlnc.Detector(c, **{"noise_var": 1} | options)
    with pytest.raises(ValueError, match="shape"):
        mlnc.Detector(c, 1).detect(gaussian(rng, 4, 7))
    with pytest.raises(TypeError, match="design_constellation"):
        mlnc.Detector(c.points, 1)


def test_falling_back_is_said_once(monkeypatch, caplog):
    monkeypatch.setitem(__import__("sys").modules, "gnuradio.mlnc.kernels._native", None)
    monkeypatch.delenv("MLNC_BACKEND", raising=False)
    c = mlnc.design_constellation(2, 4, 0)
    assert [mlnc.Detector(c, 1).backend for _ in range(2)] == ["numpy"] * 2
    assert len(caplog.records) == 1
    with pytest.raises(ValueError, match="libhwy-dev"):
        kernels.select("native")
