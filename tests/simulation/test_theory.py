"""Exact error probabilities and direct Gram draws, against closed forms and against drawing Y."""

import itertools

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.design.gram_draws import GramDraws
from gnuradio.mlnc.design.prediction import Prediction
from gnuradio.mlnc.kernels import twins
from scipy import special, stats
from support import brute_force_scores, gaussian, noise_var, through_channel


def own_points(rng, count, block_len, fading):
    return mlnc.Constellation.from_points(gaussian(rng, count, block_len), fading)


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
@pytest.mark.parametrize(("block_len", "antennas"), [(1, 1), (2, 1), (2, 4), (3, 2), (4, 50)])
def test_gram_draws_agree_with_drawing_y(block_len, antennas, fading, rng):
    c, labels = own_points(rng, 2, block_len, fading), np.ones(20_000, int)
    variance = noise_var(c, 2)
    whole = twins.gram_streams(through_channel(rng, c, labels, antennas, 2), block_len) / variance
    powers = antennas if fading == "steady" else None
    direct = GramDraws(c.points / variance**0.5, antennas).draw(rng, labels, powers)
    # Random mixtures of the terms also test how they vary together.
    for mixture in np.vstack([np.eye(len(whole)), rng.standard_normal((6, len(whole)))]):
        assert stats.ks_2samp(mixture @ whole, mixture @ direct).pvalue > 1e-4


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
@pytest.mark.parametrize(
    ("block_len", "antennas", "snr_db"), [(1, 3, 6), (2, 1, 5), (2, 4, 0), (3, 40, -9)]
)
def test_pairwise_errors_agree_with_brute_force(block_len, antennas, snr_db, fading, rng):
    c = own_points(rng, 2, block_len, fading)
    for sent in (0, 1):
        y = through_channel(rng, c, np.full(30_000, sent), antennas, snr_db)
        scores = brute_force_scores(c.points, y, noise_var(c, snr_db), 1, fading)
        errors = int(np.sum(scores.argmax(axis=1) != sent))
        exact = mlnc.pairwise_error(c, sent, 1 - sent, antennas, snr_db)
        assert errors > 100
        assert stats.binomtest(errors, len(scores), exact).pvalue > 1e-3


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 12), (2, 11), (8, 5), (64, 0)])
def test_orthogonal_pairs_meet_the_textbook_far_into_the_tail(antennas, snr_db):
    """Square-law combining of binary orthogonal signals, with and without Rayleigh fading."""
    c, snr, k = mlnc.Constellation.from_points(np.eye(2)), 2 * 10 ** (snr_db / 10), range(antennas)
    p, total = 1 / (2 + snr), antennas * snr
    faded = p**antennas * sum(special.comb(antennas - 1 + n, n) * (1 - p) ** n for n in k)
    steady = sum(
        stats.poisson.pmf(n, total / 2) * stats.binom.cdf(antennas - 1 - n, 2 * antennas - 1, 0.5)
        for n in k
    )
    for fading, expected in (("rayleigh", faded), ("steady", steady)):
        found = mlnc.pairwise_error(c, 0, 1, antennas, snr_db, fading)
        assert found / expected == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("bits", "antennas", "snr_db"), [(1, 1, 10), (2, 64, 5), (4, 256, 30)])
def test_the_closed_form_for_one_symbol(bits, antennas, snr_db):
    c = mlnc.design_constellation(1, bits, snr_db)
    ratio = 1 + c.amplitudes[1] ** 2 / noise_var(c, snr_db)
    edge = antennas * np.log(ratio) / (ratio - 1)
    tails = special.gammaincc(antennas, ratio * edge) + special.gammainc(antennas, edge)
    expected = (1 - 2**-bits) * tails
    assert mlnc.energy_error_rate(c, antennas, snr_db) / expected == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("fading", "antennas", "snr_db"), [("rayleigh", 32, 3), ("steady", 4, 12)])
def test_the_union_bound_is_the_sum_and_is_tight(fading, antennas, snr_db):
    c = mlnc.design_constellation(2, 4, snr_db, level_bits=1, fading=fading)
    pairs = itertools.permutations(range(16), 2)
    bound = mlnc.union_bound(c, antennas, snr_db)
    total = sum(mlnc.pairwise_error(c, *pair, antennas, snr_db) for pair in pairs)
    assert bound == pytest.approx(total / 16, rel=2e-3)
    (row,) = mlnc.simulate(c, antennas, snr_db, min_errors=3000, workers=1)
    assert row["ser_low"] < bound < 1.25 * row["ser"]
    assert Prediction(c, antennas).required_snr_db(row["ser"]) == pytest.approx(snr_db, abs=0.5)


def test_bad_arguments():
    c = mlnc.design_constellation(2, 2, 0)
    with pytest.raises(ValueError, match="two different"):
        mlnc.pairwise_error(c, 1, 1, 4, 0)
    with pytest.raises(ValueError, match="only K=1"):
        mlnc.energy_error_rate(c, 4, 0)
