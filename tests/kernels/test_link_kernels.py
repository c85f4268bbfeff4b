"""The link's coherent search, header and Viterbi kernels, against their twins and brute force."""

import itertools

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc import kernels
from gnuradio.mlnc.constellation.bitstream import scrambling_bits
from gnuradio.mlnc.kernels import twins
from gnuradio.mlnc.link import golay
from gnuradio.mlnc.link.codes.convolutional import POLYNOMIALS, codeword
from gnuradio.mlnc.link.header import PREAMBLE
from scipy import stats
from support import each_target, gaussian, unaligned


@pytest.mark.parametrize("antennas", [1, 3, 8, 17])
def test_the_coherent_search(antennas, native, rng):
    for index, increment, inverted in ((1, 0.3, False), (77, -1.2, True), (128, 0, False)):
        y = unaligned(gaussian(rng, antennas, 192))
        wave = (PREAMBLE.conj() if inverted else PREAMBLE) * np.exp(1j * increment * np.arange(32))
        y[:, index : index + 64 : 2] += 3 * np.exp(6j * rng.random((antennas, 1))) * wave
        y += (antennas > 1) * 20 * (antennas < 9) * gaussian(rng, antennas, 1) * gaussian(rng, 192)
        few = antennas < 9
        best, floors = twins.best_match(y[:8], PREAMBLE), 1 + rng.random(antennas, np.float32)
        assert best[:3] == pytest.approx((index, increment, inverted), abs=0.11)
        expected = best, twins.coherence(y, PREAMBLE, best, few)
        assert expected[1][1] == pytest.approx(increment, abs=0.015)
        for target in each_target(native):
            got = native.best_match(y[:8], PREAMBLE), native.coherence(y, PREAMBLE, best, few)
            np.testing.assert_allclose(got, expected, atol=2e-3, err_msg=target)
            arguments = y, floors, 3, 50, 91
            np.testing.assert_allclose(
                native.survey(*arguments), twins.survey(*arguments), 1e-3, 1e-5
            )


def test_coherence_is_blind_to_an_interferers_strength(backend, rng):
    """Without a preamble the score is the largest of about six that are Beta(4, 28)."""
    test, scores = kernels.select(backend).coherence, []
    for _ in range(400):
        y = gaussian(rng, 4, 64) + 100 * gaussian(rng, 4, 1) * gaussian(rng, 64)
        scores.append(test(y, PREAMBLE, (0.0, 0.0, False, 0.0), True)[3])
    low, high = stats.beta.ppf([0.5 ** (1 / 5), 0.5 ** (1 / 21)], 4, 28)
    assert low < np.median(scores) < high


@pytest.mark.parametrize("length", [0, 1, 333])
def test_scale_rows(length, backend, rng):
    y, scales = unaligned(gaussian(rng, 3, length)), rng.random((3, 1), np.float32)
    np.testing.assert_allclose(kernels.select(backend).scale_rows(y, scales), y * scales, 1e-6)


def test_the_header_kernel(native, rng):
    for steps in gaussian(rng, 30, 91):
        arguments = unaligned(steps), golay.CODEWORDS, scrambling_bits(0, 120), PREAMBLE
        (value, training), expected = (
            native.decode_header(*arguments),
            twins.decode_header(*arguments),
        )
        assert value == expected[0]
        np.testing.assert_array_equal(training, expected[1])


def test_viterbi_is_maximum_likelihood(backend, rng):
    messages = np.array(list(itertools.product([0, 1], repeat=9)), np.uint8)
    signs = 2.0 * np.array([codeword(message) for message in messages]) - 1
    for llrs in rng.standard_normal((40, 30)).astype(np.float32):
        decoded = kernels.select(backend).viterbi(llrs, *POLYNOMIALS)
        np.testing.assert_array_equal(decoded, messages[(signs @ llrs).argmax()])


def test_viterbi_errs_no_more_than_gr_fecs(native, rng):
    bits = rng.integers(2, size=30_000, dtype=np.uint8)
    llrs = unaligned((2.0 * codeword(bits) - 1 + rng.normal(0, 0.85, 60_012)).astype(np.float32))
    theirs = np.count_nonzero(mlnc.viterbi(llrs) != bits)
    for target in each_target(native):
        assert 50 < np.count_nonzero(native.viterbi(llrs, *POLYNOMIALS) != bits) < 1.1 * theirs, (
            target
        )
