import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.constellation import packings
from gnuradio.mlnc.design.levels import optimal_levels
from hypothesis import given
from hypothesis import strategies as st
from support import gaussian, noise_var, table


def least_kl_distance(constellation, snr_db):
    points = constellation.points
    distances = mlnc.kl_distance(points[:, None], points[None], noise_var(constellation, snr_db))
    return distances[~np.eye(len(points), dtype=bool)].min()


@pytest.mark.parametrize("row", table("levels.csv"))
def test_levels_match_a_separate_solver(row):
    variance = 10 ** (-float(row["snr_db"]) / 10) / int(row["block_len"])
    levels = optimal_levels(int(row["level_bits"]), float(row["t_v"]), variance)
    assert levels.amplitudes == pytest.approx(np.array(row["amplitudes"].split(), float), abs=1e-7)
    assert levels.min_kl_distance == pytest.approx(float(row["min_kl_distance"]), rel=1e-6)


def test_kl_distance_is_that_of_the_two_gaussians(rng):
    a, b = gaussian(rng, 2, 3).astype(complex)
    one, other = (np.outer(s, s.conj()) + 0.3 * np.eye(3) for s in (a, b))
    ratio = np.linalg.solve(other, one)
    expected = np.trace(ratio).real - 3 - np.linalg.slogdet(ratio)[1]
    assert mlnc.kl_distance(a, b, 0.3) == pytest.approx(expected)


@given(st.integers(1, 8), st.integers(1, 7), st.sampled_from([-30, -12.5, 0, 9, 31, 60]))
def test_no_allocation_beats_the_chosen_one(block_len, bits, snr_db):
    family = "packing" if block_len <= 4 else "cube-split"
    chosen = mlnc.design_constellation(block_len, bits, snr_db, directions=family)
    assert chosen.points.shape == (2**bits, block_len)
    assert np.mean(np.abs(chosen.points) ** 2) * block_len == pytest.approx(1, abs=1e-12)
    best = least_kl_distance(chosen, snr_db)
    assert best == pytest.approx(chosen.design["min_kl_distance"], rel=1e-3)
    for level_bits in range(bits + 1) if block_len > 1 else []:
        other = mlnc.design_constellation(block_len, bits, snr_db, "kl", family, level_bits)
        assert least_kl_distance(other, snr_db) <= best * (1 + 1e-6)


@pytest.mark.parametrize("snr_db", [-30, 60])
@pytest.mark.parametrize("block_len", [1, 2])
def test_many_levels_at_extreme_snr_keep_one_ratio(block_len, snr_db):
    c = mlnc.design_constellation(block_len, 14 + block_len, snr_db, level_bits=15)
    steps = np.diff(np.log1p(c.amplitudes**2 / noise_var(c, snr_db)))
    assert steps == pytest.approx(steps[0], rel=1e-6)
    assert (c.amplitudes[0] == 0) == (block_len == 1)


@pytest.mark.parametrize(
    ("bits", "snr_db", "level_bits"), [(6, -2, 1), (6, 0, 1), (8, 2, 1), (8, 4, 1), (6, 6, 0)]
)
def test_published_allocations(bits, snr_db, level_bits):
    assert mlnc.design_constellation(2, bits, snr_db).level_bits == level_bits


def test_packings_that_cannot_win_are_not_optimised(monkeypatch):
    monkeypatch.setattr(packings, "optimise", None)
    assert mlnc.design_constellation(2, 15, 10).level_bits >= 3


def test_neighbouring_levels_differ_in_one_bit():
    order = np.argsort(np.abs(mlnc.design_constellation(1, 5, 20).points[:, 0]))
    assert {int(x).bit_count() for x in order[1:] ^ order[:-1]} == {1}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"block_len": 9}, "block_len"),
        ({"block_len": 2.5}, "block_len"),
        ({"bits": 0}, "bits"),
        ({"bits": 10**400}, "bits"),
        ({"bits": True}, "bits"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"snr_db": "3"}, "snr_db"),
        ({"snr_db": 61}, "snr_db"),
        ({"method": "best"}, "method"),
        ({"directions": "cube"}, "cube-split"),
        ({"level_bits": 7}, "level_bits"),
        ({"block_len": 1, "level_bits": 2}, "one direction"),
        ({"fading": "rice"}, "steady"),
        ({"bits": 16, "level_bits": 0}, "cube-split"),
    ],
)
def test_impossible_requests_name_the_cause(change, cause):
    with pytest.raises(ValueError, match=cause):
        mlnc.design_constellation(**{"block_len": 2, "bits": 6, "snr_db": 0} | change)
