import itertools

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.constellation import geometry, grass_lattice
from gnuradio.mlnc.design import borran
from scipy import optimize, stats
from support import noise_var


def least_kl_distance(points, variance):
    distances = mlnc.kl_distance(points[:, None], points, variance)
    return distances[~np.eye(len(points), dtype=bool)].min()


@pytest.mark.parametrize(("width", "distance"), [(2, 0.2742), (3, 0.1191), (4, 0.0557)])
def test_grass_lattice_distances(width, distance):
    """As GrassBox (Cuevas et al.) gives them for a margin of 0.165."""
    directions = grass_lattice.grass_lattice(2, 2 * width, 0.165)
    assert geometry.separation(directions) ** 0.5 == pytest.approx(distance, abs=1e-4)
    assert grass_lattice.separation(2, 2 * width) ** 0.5 >= distance - 1e-4


@pytest.mark.parametrize(("block_len", "bits"), [(2, 5), (3, 7), (4, 8)])
def test_grass_lattice_probes_find_the_closest_pair(block_len, bits):
    whole = geometry.separation(grass_lattice.grass_lattice(block_len, bits))
    assert grass_lattice.separation(block_len, bits) == pytest.approx(whole)


@pytest.mark.parametrize("snr_db", [-15, -5, 10])
def test_borran_equals_a_search_of_every_split(snr_db):
    c = mlnc.design_constellation(2, 3, snr_db, "borran")
    variance = noise_var(c, snr_db)
    separations = [geometry.separation(each) for each in borran.packings_up_to(2, 8)]

    def energy_needed(sizes, distance):
        ratio = optimize.brentq(lambda r: 1 / r + np.log(r) - 1 - distance, 1, 1e60, maxiter=999)
        total, below = 0, None
        for size in sizes:
            share = distance * variance / separations[size - 1]
            energy = max(np.roots([1, -share, -share * variance]))
            below = energy if below is None else max(energy, ratio * (below + variance) - variance)
            total += size * below
        return total

    cuts = (cut for count in range(8) for cut in itertools.combinations(range(1, 8), count))
    splits = [np.diff([0, *cut, 8]) for cut in cuts]
    found = least_kl_distance(c.points, variance)
    assert found == pytest.approx(c.design["min_kl_distance"], rel=1e-5)
    assert min(energy_needed(sizes, found) for sizes in splits) == pytest.approx(8, rel=1e-4)
    assert found >= 0.999 * mlnc.design_constellation(2, 3, snr_db).design["min_kl_distance"]


@pytest.mark.parametrize(("block_len", "bits"), [(2, 4), (2, 5), (3, 6)])
def test_no_other_pilot_share_is_better(block_len, bits):
    c = mlnc.design_constellation(block_len, bits, 3, "pilot-qam")
    share, variance = c.design["pilot_share"], noise_var(c, 3)
    np.testing.assert_allclose(c.points[:, 0], share**0.5)
    for other in np.linspace(0.05, 0.95, 19):
        scales = np.sqrt([other / share, *[(1 - other) / (1 - share)] * (block_len - 1)])
        rival = least_kl_distance(c.points * scales, variance)
        assert rival <= 1.005 * least_kl_distance(c.points, variance)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "split-psk"},
        {"method": "one-level"},
        {"directions": "grass-lattice"},
        {"directions": "cube-split"},
    ],
)
def test_the_stated_distance_is_real_and_below_the_papers(options):
    c, paper = (mlnc.design_constellation(2, 6, -3, **each) for each in (options, {}))
    found = least_kl_distance(c.points, noise_var(c, -3))
    assert found == pytest.approx(c.design["min_kl_distance"], rel=1e-6)
    assert found < paper.design["min_kl_distance"]


def test_coherent_qam_meets_its_closed_forms():
    options = {"min_errors": 10**6, "max_symbols": 400_000, "workers": 1, "packet_size": 1}
    (row,) = mlnc.simulate(mlnc.CoherentQam(4), 4, 9, fading="steady", **options)
    axis = 1.5 * stats.norm.sf((4 * 10**0.9 / 5) ** 0.5)
    assert row["ser"] == pytest.approx(1 - (1 - axis) ** 2, rel=0.04)
    # Two-branch maximum-ratio combining of BPSK under Rayleigh fading.
    (row,) = mlnc.simulate(mlnc.CoherentQam(1), 2, 3, **options)
    p = (1 - (10**0.3 / (1 + 10**0.3)) ** 0.5) / 2
    assert row["ber"] == pytest.approx(p**2 * (3 - 2 * p), rel=0.05)


def test_an_old_channel_estimate_fails_where_no_estimate_does_not():
    schemes = [mlnc.CoherentQam(2, 8), mlnc.Constellation.load("bench-4"), mlnc.CoherentQam(2)]
    options = {"fading": "steady", "max_symbols": 50_000, "min_errors": 10**6, "workers": 1}
    still, moving = (
        [row["ser"] for row in mlnc.simulate(dict(enumerate(schemes)), 4, 8, **options, **extra)]
        for extra in ({}, {"doppler": 0.005})
    )
    assert still[0] < still[1] < 1.3 * moving[1] < moving[0] / 10
    assert moving[2] < 1e-3
