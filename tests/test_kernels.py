"""Each C++ kernel against its NumPy twin, on every instruction set that can run here."""

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.kernels import twins
from support import gaussian, through_channel


def each_target(native):
    try:
        for name in native.targets():
            native.use_target(name)
            yield name
    finally:
        native.use_target("")


def unaligned(array):
    """A copy that starts one element past an allocation, and ends where it ends."""
    copy = np.empty(array.size + 1, array.dtype)[1:].reshape(array.shape)
    copy[...] = array
    return copy


@pytest.mark.parametrize("block_len", range(1, 9))
def test_gram_terms(block_len, native, rng):
    for antennas, symbols in [(1, 0), (1, 1), (3, 17), (9, 1031), (37, 263), (5, 8231)]:
        y = unaligned(gaussian(rng, antennas, symbols))
        blocks = y[:, : symbols - symbols % block_len].reshape(antennas, -1, block_len)
        expected = twins.gram_streams(y, block_len)
        np.testing.assert_allclose(expected[0], np.sum(abs(blocks[..., 0]) ** 2, 0), rtol=1e-5)
        for target in each_target(native):
            for terms in (
                native.gram_streams(y, block_len),
                native.gram_streams([unaligned(row) for row in y], block_len),
                native.gram_vectors(unaligned(y.T), block_len),
            ):
                np.testing.assert_allclose(terms, expected, atol=1e-4, err_msg=target)


@pytest.mark.parametrize("fading", ["rayleigh", "steady"])
@pytest.mark.parametrize("structured", [True, False])
@pytest.mark.parametrize(
    ("block_len", "antennas", "snr_db"), [(1, 40, 8), (2, 2, 0), (2, 4, 15), (3, 3, 50)]
)
def test_search(block_len, antennas, snr_db, structured, fading, native, rng):
    c = mlnc.design_constellation(block_len, 5, snr_db, level_bits=2 if block_len > 1 else 5)
    search = Search(c if structured else mlnc.Constellation.from_points(c.points), fading)
    for count in (1, 7, 531):
        y = through_channel(rng, c, rng.integers(32, size=count), antennas, snr_db)
        terms = unaligned(twins.gram_streams(y, block_len))
        terms[0, 3::50] = np.nan
        for gain in (1.0, rng.uniform(0.5, 2, count)):
            arguments = terms, search.codebook, search.state(antennas, 10 ** (-snr_db / 10), gain)
            (labels, projections), llrs = twins.decide(*arguments), twins.soft_bits(*arguments)
            clear = np.abs(llrs).min(axis=1) > 1e-3
            for target in each_target(native):
                got_labels, got_projections = native.decide(*arguments)
                assert np.array_equal(got_labels[clear], labels[clear]), target
                assert not got_labels[3::50].any()
                np.testing.assert_allclose(got_projections[clear], projections[clear], 1e-4, 1e-5)
                np.testing.assert_allclose(native.soft_bits(*arguments), llrs, 1e-3, 2e-3)


def test_the_binding_refuses_shapes_that_would_overrun(native, rng):
    search = Search(mlnc.design_constellation(2, 4, 0))
    with pytest.raises(ValueError, match="differ in length"):
        native.gram_streams([gaussian(rng, 4), gaussian(rng, 2)], 2)
    with pytest.raises(ValueError, match="block length"):
        native.decide(np.ones((9, 5)), search.codebook, search.state(1, 1.0, 1.0))
    with pytest.raises(ValueError, match="needs a gain"):
        native.decide(np.ones((4, 5)), search.codebook, search.state(1, 1.0, np.ones(3)))
