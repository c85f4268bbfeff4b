"""Each C++ kernel against its NumPy twin, on every instruction set that can run here."""

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.detection.bloch_grid import bloch_grid
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.kernels import twins
from gnuradio.mlnc.link import pulse
from gnuradio.mlnc.link.header import PREAMBLE_STEPS
from support import each_target, gaussian, through_channel, unaligned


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


@pytest.mark.parametrize(
    ("sps", "half_span"), [(2, 3), (4, 3), (4, 6), (2.71828, 6), (33.14159, 6)]
)
@pytest.mark.parametrize(("omega", "tones"), [(0, []), (0, [0]), (0.1, []), (-0.07, [0, 0.3, -2])])
def test_filter_at(sps, half_span, omega, tones, native, rng):
    bank = unaligned(pulse.matched_filter(sps, half_span).taps)
    for antennas, length, count, start in [
        (1, 0, 3, 0),
        (1, 5, 0, 0),
        (2, 9, 7, -900),
        (3, 4001, 1203, -17),
        (5, 333, 61, 3),
    ]:
        y = unaligned(gaussian(rng, antennas, length))
        arguments = y, bank, start + rng.integers(3000, size=antennas) / 1024, sps, count, omega
        arguments += np.array(tones, float), gaussian(rng, len(tones), antennas)
        expected = twins.filter_at(*arguments)
        for target in each_target(native):
            # A place may round to the next phase, 1/256 of a symbol away.
            difference = np.abs(native.filter_at(*arguments) - expected)
            assert difference.max(initial=0) < 0.05, target
            assert np.sum(difference > 1e-4) <= difference.size // 100, target


@pytest.mark.parametrize("ppm", [-70, 0.3, 70])
def test_filter_at_between_two_crystals(ppm, native, rng):
    """The start is such that the samples slip by one on the way."""
    y, bank, step = unaligned(gaussian(rng, 2, 9000)), pulse.matched_filter(4), 1 + ppm / 2**20
    starts = np.array([-9.0, 40]) - 2000 * (step - 1)
    arguments = y, bank.taps, starts, step, 9001, 0.1, *pulse.NO_TONES
    expected = twins.filter_at(*arguments)
    for target in each_target(native):
        difference = np.abs(native.filter_at(*arguments) - expected)
        assert difference.max() < 0.05, target
        assert np.sum(difference > 1e-4) <= difference.size // 100, target


@pytest.mark.parametrize(("antennas", "count", "omega"), [(1, 1, 0), (3, 0, 0.1), (5, 30_001, 0.1)])
def test_filter_into_turns_its_output_and_writes_nothing_else(antennas, count, omega, native, rng):
    y, bank = gaussian(rng, antennas, count + 99), pulse.matched_filter(4).taps
    given, tones = (y, bank, np.zeros(antennas), 1), (np.zeros(1), gaussian(rng, 1, antennas))
    expected = np.full((antennas, count + 7), 9, np.complex64)
    expected[:, 3:-4] = 1j * twins.filter_at(*given, count, omega, *tones)
    for target in each_target(native):
        for kernels in (native, twins):
            got = np.full_like(expected, 9)
            kernels.filter_into(*given, omega, *tones, np.pi / 2, got[:, 3:-4])
            np.testing.assert_allclose(got, expected, atol=1e-4, err_msg=target)
    if count > 1:
        for wrong in (got[::-1], got[:, ::2], got[1:]):
            with pytest.raises(ValueError, match="row"):
                native.filter_into(*given, omega, *tones, 0, wrong)


def test_filter_at_is_a_convolution(rng):
    y, bank = gaussian(rng, 1, 200), pulse.matched_filter(4)
    got = twins.filter_at(y, bank.taps, np.zeros(1), 1, 153, 0, *pulse.NO_TONES)
    np.testing.assert_allclose(got[0], np.correlate(y[0], bank.taps[0, :, 0]), atol=1e-5)


def test_copy_bounded(native, rng):
    for length in (0, 1, 7, 8, 1001):
        y = unaligned(gaussian(rng, 3, length))
        y[0, ::5], y[1, -1:] = np.nan, complex(1, -np.inf)
        expected = np.empty_like(y)
        count = twins.copy_bounded(y, 1.5, expected)
        for target in each_target(native):
            got = unaligned(np.ones_like(y))
            assert native.copy_bounded(y, 1.5, got) == count, target
            np.testing.assert_array_equal(got, expected)


@pytest.mark.parametrize("antennas", [1, 3, 17])
def test_synchronisation(antennas, native, rng):
    for length in (0, 64, 65, 93, 2001):
        y = unaligned(gaussian(rng, antennas, length))
        arguments = y, rng.random(antennas).astype(np.float32), PREAMBLE_STEPS, 0.3, 0.08
        expected = twins.find_preambles(*arguments)
        assert length < 2000 or len(expected) > 20
        for target in each_target(native):
            got = np.array(native.find_preambles(*arguments), float)
            np.testing.assert_allclose(got, np.array(expected, float), atol=1e-3, err_msg=target)
    for length in (1, 2, 17, 92):
        floors = np.append(rng.random(antennas - 1), np.inf if antennas > 1 else 1)
        arguments = unaligned(gaussian(rng, antennas, length)), floors.astype(np.float32), 0.3
        for _ in each_target(native):
            np.testing.assert_allclose(
                native.summed_steps(*arguments), twins.summed_steps(*arguments), atol=1e-4
            )


@pytest.mark.parametrize("antennas", [1, 3, 17])
@pytest.mark.parametrize("count", [2, 17, 92])
def test_training(antennas, count, native, rng):
    known = unaligned(np.exp(2j * np.pi * rng.random(count)).astype(np.complex64))
    y = unaligned(gaussian(rng, antennas, count + 3))
    y[:, :count] += 3 * gaussian(rng, antennas, 1) * known
    y[1:2] = 0
    for name, *more in [("training_offsets", pulse.SLOPE_TAPS), ("training_weights",)]:
        expected = getattr(twins, name)(y, known, *more)
        for target in each_target(native):
            for ours, theirs in zip(getattr(native, name)(y, known, *more), expected, strict=True):
                np.testing.assert_allclose(ours, theirs, 1e-3, 1e-5, err_msg=target)


@pytest.mark.parametrize("bits", [1, 3, 8, 13, 18])
@pytest.mark.parametrize("count", [0, 1, 7, 533])
def test_what_follows_a_decision(bits, count, native, rng):
    labels = unaligned(rng.integers(2**bits, size=count, dtype=np.int32))
    text = "".join(f"{label:0{bits}b}" for label in labels)
    expected = [int(text[at : at + 8], 2) for at in range(0, len(text) - 7, 8)]
    assert native.pack_labels(labels, bits).tolist() == expected
    assert twins.pack_labels(labels, bits).tolist() == expected
    terms, projections = (unaligned(rng.random(s, np.float32)) for s in ((9, count), count))
    arguments = terms, labels, projections, 1 + rng.random(2**bits, np.float32), 0.3
    np.testing.assert_allclose(
        native.block_ratios(*arguments), twins.block_ratios(*arguments), atol=1e-5
    )


@pytest.mark.parametrize("family", ["packing", "cube-split"])
@pytest.mark.parametrize(("bits", "snr_db"), [(5, 0), (9, 10), (13, 60)])
def test_the_grid_changes_no_decision(family, bits, snr_db, native, rng):
    search = Search(mlnc.design_constellation(2, bits, 0, directions=family, level_bits=1))
    gridded = search.codebook._replace(grid=bloch_grid(search.codebook.weights))
    # One antenna's noise lies evenly on the sphere. The rest are its poles, equator and seams.
    y = gaussian(rng, 1, 40_002)
    y[0, :18] = [1, 0, 0, 1, 1, 1, 1, -1, 1, 1j, 1, -1j, 0, 0, 1e-20, 0, np.nan, 1]
    terms, state = unaligned(twins.gram_streams(y, 2)), search.state(1, 10 ** (-snr_db / 10), 1.0)
    labels, projections = native.decide(terms, search.codebook, state)
    for target in each_target(native):
        got_labels, got_projections = native.decide(terms, gridded, state)
        np.testing.assert_allclose(got_projections, projections, 1e-6, 1e-30, err_msg=target)
        # Only a tie in float32 may go the other way.
        assert np.sum(got_labels[9:] != labels[9:]) <= 2**bits // 200, target
