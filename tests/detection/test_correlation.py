"""Correlated and Rician fading, and the detector that knows the covariance."""

import numpy as np
import pytest
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.simulation.setting import Setting
from support import each_target, gaussian, measured, noise_var, run, through_channel

C = mlnc.Constellation.load("array-6")


def exponential(ratio, antennas):
    return ratio ** np.abs(np.subtract.outer(*[np.arange(antennas)] * 2))


@pytest.mark.parametrize(("block_len", "bits"), [(1, 2), (2, 5), (3, 4)])
def test_log_likelihoods_against_the_gaussian_density(block_len, bits, backend, rng):
    c, root = mlnc.design_constellation(block_len, bits, -3), gaussian(rng, 5, 3).astype(complex)
    covariance, y = root @ root.conj().T, gaussian(rng, 37, 5, block_len)
    whole = np.array([2 * np.kron(covariance, np.outer(s, s.conj())) for s in c.points])
    whole = whole / 0.3 + np.eye(5 * block_len)
    flat, inverses = y.reshape(37, -1), np.eye(5 * block_len) - np.linalg.inv(whole)
    expected = np.einsum("bj,pjk,bk->bp", flat.conj(), inverses, flat).real / 0.3
    expected -= np.linalg.slogdet(whole)[1]
    detector = mlnc.Detector(c, 0.3, 2, backend=backend, covariance=covariance)
    for _ in each_target(kernels.select("native")) if backend == "native" else [0]:
        np.testing.assert_allclose(detector.log_likelihoods(y), expected, atol=2e-3)
    assert np.array_equal(detector.detect(y), expected.argmax(axis=1))
    plain, white = (mlnc.log_likelihoods(y, c, 0.3, each) for each in (None, np.eye(5)))
    np.testing.assert_allclose(plain, white, atol=2e-3)


def test_the_scattering_model_against_its_small_angle_form():
    """Björnson, Hoydis and Sanguinetti's equation 2.24."""
    lags, angle, spread = np.arange(8), np.radians(30), np.radians(2)
    expected = np.exp(
        1j * np.pi * lags * np.sin(angle) - (spread * np.pi * lags * np.cos(angle)) ** 2 / 2
    )
    np.testing.assert_allclose(mlnc.covariance("scattering:30:2", 8)[:, 0], expected, atol=0.01)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(1.5, "0 to 1"), ("scattering:x", "like"), (np.eye(3), r"\(4, 4\)"), (-np.eye(4), "semidef")],
)
def test_a_bad_correlation_is_named(value, cause):
    with pytest.raises(ValueError, match=cause):
        mlnc.ArrayChannel(4, 10, correlation=value)


def both_models(fading, impairments):
    """h (draws, antennas) from the channel block's model, and from the simulator's."""
    channel = mlnc.ArrayChannel(6, 100, 1, fading, **impairments)
    setting = Setting(6, 100, fading, 1, None, impairments)
    drawn = setting.frames(np.random.default_rng(0), 20_000, 3).reshape(-1, 6)
    return channel.process(np.ones(60_000)).T, drawn


@pytest.mark.parametrize("motion", [{}, {"doppler": 0.05}], ids=["still", "moving"])
def test_the_block_and_the_simulator_have_one_channel(motion):
    for h in both_models("rayleigh", {"correlation": 0.7, "rician_db": 3} | motion):
        share = 10**0.3 / (1 + 10**0.3)
        np.testing.assert_allclose(h.mean(axis=0), share**0.5, atol=0.04)
        np.testing.assert_allclose(np.cov(h.T), (1 - share) * exponential(0.7, 6), atol=0.04)
    for h in both_models("steady", motion):
        np.testing.assert_allclose(np.sum(np.abs(h) ** 2, axis=1), 6, rtol=1e-3)


@pytest.mark.parametrize(("ratio", "blind", "told"), [(0.7, 8.3e-3, 2e-3), (0.9, 7.5e-2, 9e-3)])
def test_error_rates_against_a_separate_simulator(ratio, blind, told):
    for detector, expected in ((None, blind), ("covariance", told)):
        (row,) = mlnc.simulate(C, 64, 5, correlation=ratio, detector=detector, workers=1)
        assert row["ser"] == pytest.approx(expected, rel=0.3)


def demodulated(y, **options):
    top, sink = gr.top_block(), blocks.vector_sink_b()
    source = blocks.vector_source_c(y.T.ravel(), vlen=len(y))
    top.connect(source, mlnc.demodulator(C, len(y), vector_input=True, **options), sink)
    run(top)
    return np.unpackbits(np.array(sink.data(), np.uint8)).reshape(-1, 6) @ (32 >> np.arange(6))


@pytest.mark.parametrize("source", ["model", "kuleuven_ula.npy"])
def test_the_demodulator_learns_the_covariance(source, rng):
    if source == "model":
        vectors = gaussian(rng, 8192, 32) @ np.linalg.cholesky(exponential(0.9, 32)).T
    else:
        vectors = rng.permutation(np.load(measured(source)))[:, :32]
        vectors /= np.mean(np.abs(vectors) ** 2) ** 0.5
    labels, covariance = rng.integers(64, size=8192), vectors.T @ vectors.conj() / len(vectors)
    y = through_channel(rng, C, labels, 32, 4, vectors)
    told = np.mean(mlnc.Detector(C, noise_var(C, 4), covariance=covariance).detect(y) != labels)
    learnt, given, plain = (
        np.mean(demodulated(1e-3 * y, covariance=each) != labels)
        for each in ("learn", covariance, None)
    )
    # Here the error rate rises by 12% or more in 0.3 dB.
    assert 0 < max(learnt, given) < 1.12 * told
    # The measured line of sight does not fade, as a detector that knows R takes it to.
    assert (told < plain) == (source == "model")


def test_fewer_antennas_in_use_decide_as_a_smaller_array(rng):
    y = through_channel(rng, C, rng.integers(64, size=2048), 16, 8)
    found = demodulated(y, noise_var=noise_var(C, 8), gain=1, antennas_in_use=3)
    assert np.array_equal(found, mlnc.Detector(C, noise_var(C, 8)).detect(y[:3]))


@pytest.mark.campaign
def test_a_design_for_the_correlation_beats_one_level_and_the_preset():
    aware = mlnc.design_constellation(2, 6, 5, "joint", antennas=64, correlation=0.9)
    others = mlnc.design_constellation(2, 6, 5, "one-level"), C
    options = {"correlation": 0.9, "detector": "covariance", "min_errors": 300, "workers": 1}
    first, *rest = mlnc.simulate(dict(enumerate([aware, *others])), 64, 5, **options)
    assert first["ser_high"] < min(row["ser_low"] for row in rest)
