"""The kernels that take a batch of frames, and least squares, against their twins and NumPy."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.kernels import twins
from gnuradio.mlnc.kernels.arguments import FrameBatch
from gnuradio.mlnc.link import header, pulse
from support import each_target, gaussian, unaligned


def batch_of(rng, antennas, frames, sps=4):
    """The first frame starts before the samples do, and the last ends after them."""
    streams, places = (
        unaligned(gaussian(rng, antennas, 300 * frames)),
        1e9 + 300 * np.arange(frames),
    )
    timings = places[:, None] + rng.uniform(-9, 9, (frames, antennas))
    carriers = rng.uniform(-0.1, 0.1, frames), rng.random(frames) < 0.5
    tones = np.array([0, 0.3]), gaussian(rng, 2, antennas), 1e9 - 777
    bank = pulse.matched_filter(sps)
    spans = int(1e9), timings, bank.centre, 56, places.astype(int) + 600
    return streams, FrameBatch(*spans, *carriers, bank.taps, sps, *tones)


def assert_alike(got, expected, target, tolerance=2e-3):
    for ours, theirs in zip(got, expected, strict=True):
        if isinstance(ours, tuple):
            assert_alike(ours, theirs, target)
        else:
            np.testing.assert_allclose(ours, theirs, tolerance, tolerance, err_msg=target)


@pytest.mark.parametrize(("antennas", "frames", "sps"), [(1, 1, 4), (3, 5, 2.7), (9, 70, 4)])
def test_frames_are_filtered_read_and_combined(antennas, frames, sps, native, rng):
    streams, batch = batch_of(rng, antennas, frames, sps)
    floors, trainings = 1 + rng.random(antennas, np.float32), np.tile(header.PREAMBLE, (frames, 3))
    for name, *arguments in (
        ("filter_frames", 37),
        ("read_headers", floors, 0.01, pulse.SLOPE_TAPS, *header.CODING),
        ("gram_frames", trainings[:, :92], 11, 3, floors, 2e-3, 0.7),
    ):
        expected = getattr(twins, name)(streams, batch, *arguments)
        for target in each_target(native):
            assert_alike(getattr(native, name)(streams, batch, *arguments), expected, target)


def test_a_frame_does_not_depend_on_its_batch(native, rng):
    streams, batch = batch_of(rng, 4, 80)
    fields = {name: getattr(batch, name)[7:8] for name in ("timings", "ends", "cfos", "inverted")}
    alone = batch._replace(origin=batch.origin + 1500, **fields)
    np.testing.assert_array_equal(
        native.filter_frames(streams[:, 1500:2700], alone, 150)[0],
        native.filter_frames(streams, batch, 150)[7],
    )


@pytest.mark.parametrize("name", ["bench-6", "array-6", "bench-k4-8"])
def test_frames_are_decided_and_their_residuals_measured(name, native, rng):
    search = Search(c := mlnc.Constellation.load(name))
    terms = np.array([search.gram(gaussian(rng, 3, 41 * c.block_len)) for _ in range(60)])
    channels = [search.state(1 + n % 3, 0.1 + n / 99, 1 + n / 50) for n in range(60)]
    labels = twins.decide_frames(terms, search.codebook, channels)
    peaks = twins.residual_peaks(terms, labels, search.codebook.weights, 8)
    rests = terms[0, : c.block_len].sum(axis=0) - search.decide(terms[0], channels[0])[1]
    assert peaks[0] == pytest.approx(
        [np.convolve(rests, [1 / 8] * 8).max(), rests[-8:].mean()], 1e-4
    )
    for target in each_target(native):
        got = native.decide_frames(terms, search.codebook, channels, search.tables)
        np.testing.assert_array_equal(got, labels, target)
        assert_alike(
            [native.residual_peaks(terms, labels, search.codebook.weights, 8)], [peaks], target
        )
    np.testing.assert_array_equal(
        native.pack_labels(labels, c.bits), [twins.pack_labels(row, c.bits) for row in labels]
    )
    assert twins.pack_labels(labels, c.bits).shape == (60, 41 * c.bits // 8)


@pytest.mark.parametrize(("count", "columns"), [(1, 5), (7, 33), (30, 92)])
def test_regression_is_least_squares(count, columns, native, rng):
    rows = unaligned(gaussian(rng, count, columns + 10).astype(complex))
    target = 30 * gaussian(rng, count) @ rows[:, :columns] + gaussian(rng, columns)
    weights, (rest,), *_ = np.linalg.lstsq(rows[:, :columns].T, target, rcond=None)
    expected = weights @ rows, rest * columns / (columns - count) ** 2
    for chosen, name in [(twins, "twin"), *((native, each) for each in each_target(native))]:
        native.use_target(name * (chosen is native))
        got = chosen.regress(rows, chosen.gram_factor(rows, columns), target)
        assert_alike(got, expected, name, 1e-2)
    native.use_target("")


@pytest.mark.parametrize(("beams", "step", "leakage"), [(1, 2, 0), (4, 1, 0), (3, 1, 0.5)])
def test_the_equaliser(beams, step, leakage, native, rng):
    sent = 1j ** rng.integers(4, size=(9, 130))
    turned = (sent + leakage) * np.exp(1j * rng.normal(0, 0.005, (9, 1)) * np.arange(130))
    heard = np.pad(turned.repeat(step, axis=1), ((0, 0), (3, 3)))[:, None] * gaussian(
        rng, 9, beams, 1
    )
    heard += 0.4 * np.roll(heard, 2, axis=2) + 0.05 * gaussian(rng, *heard.shape)
    arguments = heard, 3 + np.array([0, 1, -1, 2, -2, 3]), step, 130, rng.random(9), sent[:, :92]
    expected = twins.equalise_frames(*arguments)
    assert np.median(expected[1]) < 0.05
    for target in each_target(native):
        assert_alike(native.equalise_frames(*arguments), expected, target)
        for name, *rest in (
            ("echo_energies", sent[0, :92]),
            ("delayed_rows", arguments[1], 2, 9, 1),
        ):
            got = getattr(native, name)(heard[0], *rest)
            assert_alike([got], [getattr(twins, name)(heard[0], *rest)], target)


@pytest.mark.parametrize(("antennas", "count"), [(2, 1), (11, 700), (64, 5000), (67, 16_001)])
def test_vectors_are_copied_as_they_lie(antennas, count, native, rng):
    vectors = gaussian(rng, count, antennas)
    vectors[-1, -1] = vectors[0, 0] = np.nan
    for target in each_target(native):
        copy = unaligned(np.empty((antennas, count), np.complex64))
        assert native.copy_bounded(vectors.T, 1e15, copy) == 2, target
        np.testing.assert_array_equal(copy, np.nan_to_num(vectors.T))


def test_batches_that_do_not_fit_are_refused(native, rng):
    streams, batch = batch_of(rng, 2, 3)
    for change in ({"ends": [1]}, {"timings": np.ones((3, 5))}, {"timings": np.full(3, np.nan)}):
        with pytest.raises(ValueError, match=r"each frame needs|out of range"):
            native.filter_frames(streams, batch._replace(**change), 10)
    with pytest.raises(ValueError, match="outside the streams"):
        native.delayed_rows(streams, np.array([899]), 1, 2, 0)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_callers_share_the_threads_and_a_fork_gets_its_own(native, rng):
    streams, batch = batch_of(rng, 4, 80)
    native.use_threads(1)
    expected = native.filter_frames(streams, batch, 150)

    def is_right(_=None):
        return np.array_equal(native.filter_frames(streams, batch, 150), expected)

    native.use_threads(4)
    with ThreadPoolExecutor(3) as callers:
        assert all(callers.map(is_right, range(60)))
    if not (child := os.fork()):
        os._exit(not is_right())
    native.use_threads(kernels.threads())
    assert os.waitpid(child, 0)[1] == 0


def test_a_copy_that_bypasses_the_cache_is_exact_at_any_alignment(native, rng):
    streams = gaussian(rng, 16, (1 << 16) + 3)
    streams[np.arange(0, 15), np.arange(-7, 8)] = np.inf
    for target in each_target(native):
        copy = np.empty_like(streams)
        assert native.copy_bounded(streams, 1e15, copy) == 15, target
        np.testing.assert_array_equal(copy, np.where(np.isinf(streams), 0, streams))
