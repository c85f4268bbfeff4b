import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.constellation import cube_split, geometry, labels, packing_search, packings
from support import gaussian, table, through_channel

RECORDS = {(int(r["block_len"]), int(r["points"])): float(r["t_v"]) for r in table("packings.csv")}


def all_pairs(directions):
    return 1 - np.abs(directions @ directions.conj().T) ** 2 + 9 * np.eye(len(directions))


@pytest.mark.parametrize(("block_len", "count"), [size for size in RECORDS if size[0] <= 4])
def test_shipped_packings_reach_the_records(block_len, count):
    directions = packings.packing(block_len, count.bit_length() - 1)
    assert all_pairs(directions).min() >= 0.99 * RECORDS[block_len, count]
    assert geometry.separation(directions) == pytest.approx(all_pairs(directions).min())


def test_the_bound_holds_for_every_record():
    assert all(geometry.separation_bound(*size) >= t_v - 1e-8 for size, t_v in RECORDS.items())


@pytest.mark.parametrize(
    ("block_len", "most_bits", "digest"),
    [
        (2, 12, "d8e37035171932570ae52044"),
        (3, 12, "c3eb276a50cf57da7935b67b"),
        (4, 10, "49237cb739014df729ed"),
    ],
)
def test_shipped_packings_never_change(block_len, most_bits, digest, monkeypatch):
    monkeypatch.setattr(packings, "optimise", None)
    sets = [mlnc.design_constellation(block_len, b + 1, 0, level_bits=0) for b in range(most_bits)]
    assert "".join(c.fingerprint[:2] for c in sets) == digest


@pytest.mark.parametrize("size", [(2, 16), (4, 16)])
def test_the_optimiser_finds_records(size, rng):
    assert all_pairs(packing_search.search(*size, rng, 6)).min() >= 0.99 * RECORDS[size]


def test_other_sizes_are_optimised_once_and_survive_a_damaged_cache(capsys):
    def fresh():
        packings.packing.cache_clear()
        return packings.packing(5, 3), capsys.readouterr().err

    first, said = fresh()
    assert "Packing 8 directions" in said
    assert all_pairs(first).min() >= 0.99 * RECORDS[5, 8]
    again, said = fresh()
    assert np.array_equal(first, again)
    assert said == ""
    cached = Path(os.environ["XDG_CACHE_HOME"], "gr-mlnc/packing-5-8.npz")
    cached.write_bytes(cached.read_bytes()[:300])
    assert np.allclose(fresh()[0], first)


@pytest.mark.parametrize(("block_len", "bits", "most"), [(2, 6, 1.6), (2, 10, 1.7), (4, 8, 2.9)])
def test_nearest_neighbours_are_few_bits_apart(block_len, bits, most):
    apart = all_pairs(packings.packing(block_len, bits))
    one, other = np.nonzero(apart < 1.1 * apart.min())
    assert np.mean([int(x).bit_count() for x in one ^ other]) < most


def test_labelling_finds_a_gray_code_on_a_ring(rng):
    ring = np.column_stack([np.ones(16), np.exp(2j * np.pi * rng.permutation(16) / 16)]) / 2**0.5
    ordered = labels.in_label_order(ring, labels.neighbour_confusion(ring), rng, 30)
    around = np.argsort(np.angle(ordered[:, 1]))
    assert {int(x).bit_count() for x in around ^ np.roll(around, 1)} == {1}


# Minimum chordal distances from GrassBox (Cuevas et al.).
@pytest.mark.parametrize(
    ("block_len", "width", "distance"),
    [
        (2, 1, 0.546546),
        (3, 1, 0.511158),
        (4, 1, 0.481507),
        (2, 2, 0.232631),
        (2, 3, 0.095033),
        (2, 4, 0.031124),
    ],
)
def test_cube_split_distances(block_len, width, distance):
    bits = 2 * (block_len - 1) * width
    cells = [cube_split.cell_points(block_len, cell, bits) for cell in range(block_len)]
    assert all_pairs(np.concatenate(cells)).min() ** 0.5 == pytest.approx(distance, abs=1e-6)


@pytest.mark.parametrize("block_len", range(2, 9))
@pytest.mark.parametrize("bits", [1, 2, 3, 6, 9])
def test_cube_split_at_any_size(block_len, bits, rng):
    directions = cube_split.cube_split(block_len, bits)
    assert directions.shape == (2**bits, block_len)
    assert cube_split.separation(block_len, bits) == pytest.approx(all_pairs(directions).min())
    turned = directions * gaussian(rng, 2**bits, 1)
    assert np.array_equal(cube_split.greedy_labels(turned, bits), np.arange(2**bits))


def test_cube_split_neighbours_in_a_cell_differ_in_one_bit():
    cell = cube_split.cell_points(2, 0, 7)
    assert {int(x).bit_count() for x in all_pairs(cell).argmin(axis=1) ^ np.arange(128)} == {1}


def test_sixteen_bits_need_no_table_of_pairs(rng):
    tracemalloc.start()
    c = mlnc.design_constellation(4, 16, 20, directions="cube-split")
    sent = rng.integers(2**16, size=200)
    y = through_channel(rng, c, sent, 64, 20)
    for search in ("ml", "greedy"):
        assert np.array_equal(mlnc.Detector(c, 0.0025, search=search).detect(y), sent)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


# GrassBox's published curve: K=2, 32 points, one antenna, 10,000 trials a point or more.
@pytest.mark.parametrize(
    ("snr_db", "published"), [(0, 0.9166), (10, 0.6150), (20, 0.1532), (30, 0.0178)]
)
def test_greedy_error_rate(snr_db, published, rng):
    c = mlnc.design_constellation(2, 5, snr_db, directions="cube-split", level_bits=0)
    sent = rng.integers(32, size=60_000)
    detector = mlnc.Detector(c, 10 ** (-snr_db / 10) / 2, search="greedy")
    rate = np.mean(detector.detect(through_channel(rng, c, sent, 1, snr_db)) != sent)
    assert rate == pytest.approx(published, abs=3.5 * (published * (1 - published) / 10_000) ** 0.5)
