"""The pruned searches of free-form sets against scoring every point, on each instruction set."""

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.kernels import twins
from scipy import special
from support import each_target, gaussian, through_channel, unaligned


def received(rng, c, antennas, snr_db, count):
    y = through_channel(rng, c, rng.integers(len(c.points), size=count), antennas, snr_db)
    terms = unaligned(twins.gram_streams(y, c.block_len))
    terms[0, 3::50], terms[:, 4::50] = np.nan, 0
    return terms


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
@pytest.mark.parametrize(
    ("name", "antennas", "snr_db"),
    [
        ("bench-6", 1, 20),
        ("bench-6", 4, 14),
        ("bench-7", 2, -10),
        ("bench-10", 4, 22),
        ("bench-10", 4, 55),
        ("array-8", 256, 3),
        ("array-k4-8", 64, -4),
        ("bench-k3-12", 1, 45),
        ("bench-k6-12", 4, 2),
    ],
)
def test_pruning_changes_nothing(name, antennas, snr_db, fading, native, rng):
    c = mlnc.Constellation.load(name)
    search, noise_var = Search(c, fading).for_stream(), 10 ** (-snr_db / 10) / c.block_len
    for count in (1, 131):
        terms = received(rng, c, antennas, snr_db, count)
        for gain in (1.0, rng.uniform(0.8, 1.2, count)):
            job = terms, search.codebook, search.state(antennas, noise_var, gain)
            (labels, projections), llrs = twins.decide(*job), twins.soft_bits(*job)
            clear = np.abs(llrs).min(axis=1) > 0.01
            for target in each_target(native):
                got_labels, got_projections = native.decide(*job, search.tables)
                assert np.array_equal(got_labels[clear], labels[clear]), target
                assert not got_labels[3::50].any()
                np.testing.assert_allclose(got_projections[clear], projections[clear], 1e-4, 1e-5)
                np.testing.assert_allclose(native.soft_bits(*job, search.tables), llrs, 1e-4, 0.01)


@pytest.mark.parametrize("antennas", [1, 4, 32])
@pytest.mark.parametrize("name", ["bench-6", "array-8", "random"])
def test_the_neighbourhoods_prove_only_what_is_true(name, antennas, native, rng):
    """Blocks of every size, rank and direction, and not only those that a link would see."""
    if name == "random":
        c = mlnc.Constellation.from_points(gaussian(rng, 128, 2) * rng.random((128, 1)) ** 3)
    else:
        c = mlnc.Constellation.load(name)
    search, count = Search(c, "steady").for_stream(), 20_000
    assert search.tables.neighbourhoods is not None
    y = gaussian(rng, 2, count, 2) * rng.random((2, count, 1)) ** [[[1]], [[4]]]
    terms = twins.gram_streams(y.reshape(2, -1), 2) * antennas
    job = terms, search.codebook, search.state(antennas, 1e-3, 10 ** rng.uniform(-1.5, 0.5, count))
    exact = *job[:2], job[2]._replace(precise=True)
    clear = np.abs(native.soft_bits(*exact)).min(axis=1) > 0.01
    expected = native.decide(*exact)[0][clear]
    for target in each_target(native):
        assert np.array_equal(native.decide(*job, search.tables)[0][clear], expected), target


def test_the_error_that_the_scan_allows_for_holds_at_every_antenna_count():
    antennas, x = np.arange(1, 65)[:, None], np.geomspace(1e-2, 1e6, 300)
    exact = np.log(special.ive(antennas - 1, x)) + x - (antennas - 1) * np.log(x)
    radius = np.hypot(x, antennas + 0.5)
    error = exact - radius + (antennas - 0.5) * np.log(antennas - 0.5 + radius)
    assert 0.23 < np.ptp(error, axis=1).max() < 0.24


@pytest.mark.parametrize(
    ("name", "antennas", "fading", "snr_db"),
    [("bench-5", 1, "steady", 8), ("bench-8", 16, "steady", 8), ("array-k4-8", 64, "rayleigh", -6)],
)
def test_likelihood_tree(name, antennas, fading, snr_db, native, rng):
    c = mlnc.Constellation.load(name)
    search, terms = Search(c, fading), received(rng, c, antennas, snr_db, 57)
    state = search.state(antennas, 10 ** (-snr_db / 10) / c.block_len, rng.uniform(0.8, 1.2, 57))
    expected, labels = twins.likelihood_tree(terms, search.codebook, state)
    assert np.array_equal(labels, twins.decide(terms, search.codebook, state)[0])
    odd_labels = np.sum(2 ** (expected[:, len(c.points) + 1 :: 2] / 4), axis=1)
    np.testing.assert_allclose(expected[:, 3], 4 * np.log2(odd_labels), atol=1)
    for target in each_target(native):
        got, got_labels = native.likelihood_tree(terms, search.codebook, state, search.tables)
        # In quarter octaves, of 0.17 nats.
        errors = np.abs(got[:, 1:] - 1.0 * expected[:, 1:])
        assert errors.max() <= 4, target
        assert errors.mean() < 0.7, target
        # It may pick another point only where its approximation cannot tell that from the best.
        leaves = expected[np.arange(57), len(c.points) + got_labels]
        assert leaves.min() >= 192 - 2, target


def test_tables_of_another_set_are_refused(native):
    small, large = (Search(mlnc.Constellation.load(name)) for name in ("bench-6", "bench-8"))
    with pytest.raises(ValueError, match="do not fit"):
        native.decide(np.ones((4, 5)), large.codebook, large.state(1, 1.0, 1.0), small.tables)
