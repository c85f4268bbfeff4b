"""Constellations with no table, and their demapper against exhaustive search."""

import json
import pickle

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.constellation.grass_lattice import grass_lattice
from gnuradio.mlnc.constellation.labels import label_bits, random_labels
from gnuradio.mlnc.constellation.rule import Rule
from gnuradio.mlnc.constellation.value import of_rule
from gnuradio.mlnc.design import rules
from gnuradio.mlnc.design.prediction import Prediction
from gnuradio.mlnc.detection.search import search_for
from gnuradio.mlnc.kernels import twins
from gnuradio.mlnc.link.codes import CODES
from scipy.special import logsumexp
from support import DATA, brute_force_scores, each_target, gaussian, noise_var, through_channel


def small(family, block_len, bits, level_bits, fading):
    if family == "reference-qam":
        rule = rules.reference_qam(block_len, bits, 100, level_bits)
    else:
        rule = rules.grass_lattice(block_len, bits, 0.1, level_bits).rule
    return of_rule(rule, fading, {}, rules.partition_for(rule))


def heard(rng, c, labels, antennas, snr_db):
    h = gaussian(rng, antennas, len(labels), 1)
    if c.fading == "steady":
        h *= antennas**0.5 / np.linalg.norm(h, axis=0)
    y = (h * c.blocks_of(labels)).reshape(antennas, -1)
    return (y + gaussian(rng, *y.shape) * noise_var(c, snr_db) ** 0.5).astype(np.complex64)


@pytest.mark.parametrize(
    ("family", "block_len", "bits", "level_bits", "fading", "antennas", "snr_db", "excess"),
    [
        ("reference-qam", 3, 8, 0, "steady", 4, 9, 1.1),
        ("reference-qam", 4, 9, 0, "steady", 1, 14, 1.1),
        ("reference-qam", 3, 8, 0, "rayleigh", 4, 12, 1.1),
        ("reference-qam", 6, 10, 0, "rayleigh", 64, -7, 1.15),
        ("reference-qam", 3, 9, 1, "steady", 4, 10, 1.1),
        ("grass-lattice", 3, 8, 0, "rayleigh", 16, 3, 1.3),
        ("grass-lattice", 4, 10, 1, "rayleigh", 64, 0, 1.3),
        ("grass-lattice", 5, 9, 1, "steady", 4, 5, 1.3),
    ],
)
def test_against_exhaustive_search(
    family, block_len, bits, level_bits, fading, antennas, snr_db, excess, rng
):
    c = small(family, block_len, bits, level_bits, fading)
    points, sent = c.blocks_of(np.arange(1 << bits)), rng.integers(1 << bits, size=1500)
    assert np.mean(np.sum(np.abs(points) ** 2, axis=1)) == pytest.approx(1)
    # The bound may be met exactly, and then rounding decides.
    assert np.abs(points).max() - 1e-12 <= c.peak < 1.3 * np.abs(points).max()
    y = through_channel(rng, mlnc.Constellation.from_points(points, fading), sent, antennas, snr_db)
    scores = brute_force_scores(points, y, noise_var(c, snr_db), 1, fading)
    detector, best = mlnc.Detector(c, noise_var(c, snr_db)), np.sum(scores.argmax(axis=1) != sent)
    assert best > 50
    assert np.sum(detector.detect(y) != sent) < excess * best
    ones = label_bits(np.arange(1 << bits), bits).T.astype(bool)
    exact = np.array(
        [logsumexp(scores[:, n], axis=1) - logsumexp(scores[:, ~n], axis=1) for n in ones]
    ).T

    def lost(llrs):
        """The bits that bit-wise decoding loses in a block."""
        return (
            np.logaddexp(0, np.where(label_bits(sent, bits), -llrs, llrs)).sum()
            / len(sent)
            / np.log(2)
        )

    assert lost(detector.llrs(y)) < excess * lost(exact) + 0.02


def test_grass_lattice_is_the_published_set():
    rule = Rule("grass-lattice", 3, 8, 0.2, (1,))
    np.testing.assert_allclose(
        of_rule(rule, "rayleigh", {}).blocks_of(range(256)), grass_lattice(3, 8, 0.2), atol=1e-12
    )


@pytest.mark.parametrize("block_len", [3, 9, 33, 64])
@pytest.mark.parametrize(
    "options", [{"method": "reference-qam"}, {"directions": "grass-lattice", "level_bits": 1}]
)
def test_any_length_is_read_back_and_stored(block_len, options, rng, tmp_path):
    bits = 19 if block_len == 3 else int(rng.integers(3 * block_len, 7 * block_len))
    c = mlnc.design_constellation(block_len, bits, 20, fading="steady", **options)
    sent = random_labels(rng, bits, (40,))
    y, detector = heard(rng, c, sent, 3, 55), mlnc.Detector(c, noise_var(c, 55))
    assert np.abs(c.blocks_of(sent)).max() <= c.peak
    assert detector.detect(y).tolist() == sent.tolist()
    assert np.array_equal(detector.llrs(y) > 0, label_bits(sent, bits))
    assert np.array_equal(c.blocks_of(label_bits(sent, bits)), c.blocks_of(sent))
    c.save(tmp_path / "c.json")
    for copy in (mlnc.Constellation.load(tmp_path / "c.json"), pickle.loads(pickle.dumps(c))):
        assert (copy, copy.design, copy.partition) == (c, c.design, c.partition)


def test_what_needs_a_table_says_so(tmp_path):
    c = mlnc.Constellation.load("bench-k32-124")
    for ask in (
        lambda: c.points,
        lambda: c.save(tmp_path / "c.npy"),
        lambda: mlnc.union_bound(c, 4, 10),
        lambda: mlnc.information_rate(c, 4, 10),
        lambda: mlnc.Detector(c, 1, covariance=np.eye(4)),
        lambda: mlnc.Detector(c, 1).log_likelihoods(np.ones((4, 32), complex)),
        lambda: mlnc.simulate(c, 4, 10, detector=mlnc.log_likelihoods),
        lambda: mlnc.Receiver(c, 4, detector=mlnc.log_likelihoods),
        lambda: mlnc.design_constellation(32, 124, 10),
    ):
        with pytest.raises(ValueError, match="table"):
            ask()
    with pytest.raises(ValueError, match="from 62 to 310"):
        mlnc.design_constellation(32, 32, 10, "reference-qam")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({}, ""),
        ({"margin": 0.2}, "fingerprint"),
        ({"levels": [1, 2, 3]}, "levels"),
        ({"family": 3}, "family"),
    ],
)
def test_a_version_3_file(change, cause, tmp_path):
    document = json.loads((DATA / "constellation-v3.json").read_text())
    document["rule"] |= change
    (tmp_path / "c.json").write_text(json.dumps(document))
    if cause:
        with pytest.raises(ValueError, match=cause):
            mlnc.Constellation.load(tmp_path / "c.json")
    else:
        assert mlnc.Constellation.load(tmp_path / "c.json").rule.family == "grass-lattice"


@pytest.mark.parametrize(
    ("name", "antennas", "snr_db"), [("bench-k32-155", 4, 6), ("array-k32-72", 64, -8)]
)
def test_the_kernels_agree_with_their_twins(name, antennas, snr_db, native, rng):
    c = mlnc.Constellation.load(name)
    y = heard(rng, c, random_labels(rng, c.bits, (12,)), antennas, snr_db)
    y[:, -20:], y[:, 32:64], y[1, 70] = 0, 0, np.nan
    fast, plain = search_for(c, backend="native"), search_for(c, backend="numpy")
    terms, state = plain.gram(y), plain.state(antennas, noise_var(c, snr_db), 1.0)
    expected = plain.posteriors([terms], [state])
    assert not plain.soft_bits(terms, state)[1:3].any()
    code = CODES["polar-2/3"]._layout(30, c)[1][0].code
    tree = expected.tree[3:].reshape(-1, expected.tree.shape[2])[: len(code.scrambling)]
    for target in each_target(native):
        np.testing.assert_allclose(
            fast.gram(y)[:, 3:], terms[:, 3:], atol=0.02 * terms[32:, 3:].max(), err_msg=target
        )
        found = fast.posteriors([terms], [state])
        np.testing.assert_allclose(found.shares, expected.shares, atol=0.01, err_msg=target)
        likely = expected.tree > 170
        assert np.abs(found.tree.astype(int) - expected.tree)[likely].max() <= 1, target
    # A tree's whole numbers leave ties, so the two are compared on a codeword.
    data = rng.integers(256, size=30, dtype=np.uint8)
    terms = plain.gram(heard(rng, c, CODES["polar-2/3"].encode(data, c), antennas, snr_db + 4))
    tree = plain.posteriors([terms], [state]).tree.reshape(-1, tree.shape[1])[: len(tree)]
    for kernels in (native, twins):
        assert np.packbits(kernels.polar_decode(tree, code)).tolist() == data.tolist()


def test_the_prediction_against_the_simulator():
    c = mlnc.design_constellation(32, 124, 14, "reference-qam", antennas=4, fading="steady")
    snr_db = Prediction(c, 4).required_snr_db(0.02)
    assert 0.012 < mlnc.simulate(c, 4, snr_db, min_errors=200, workers=1)[0]["ser"] < 0.035
