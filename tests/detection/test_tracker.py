import tracemalloc

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.detection.search import Search
from gnuradio.mlnc.detection.tracker import Tracker
from support import gaussian, measured, noise_var, pieces, through_channel


def blind(c, y, cuts=(slice(None),), **known):
    search = Search(c)
    tracker, terms = Tracker(search, len(y), **known), search.gram(y)
    decided = [tracker.process(terms[:, cut]) for cut in cuts]
    return np.concatenate([*decided, tracker.flush()]), tracker


def assert_near_told(rng, c, antennas, snr_db, scale, vectors=None):
    sent = rng.integers(2**c.bits, size=22_000)
    y = through_channel(rng, c, sent, antennas, snr_db, vectors)
    told = np.sum((mlnc.Detector(c, noise_var(c, snr_db)).detect(y) != sent)[2000:])
    assert told > 150
    assert np.sum((blind(c, y * scale)[0] != sent)[2000:]) <= 1.15 * told


@pytest.mark.parametrize("scale", [1e-5, 1e4])
@pytest.mark.parametrize(
    ("block_len", "bits", "level_bits", "antennas", "snr_db", "fading"),
    [
        (2, 8, 1, 256, 2, "rayleigh"),
        (2, 6, 2, 4, 18, "steady"),
        (2, 4, 1, 1, 10, "rayleigh"),
        (3, 8, 2, 64, 0, "rayleigh"),
        (1, 4, 4, 64, 28, "rayleigh"),
        (1, 2, 2, 64, 0, "rayleigh"),
        (1, 2, 2, 2, 10, "steady"),
    ],
)
def test_blind_is_near_told(block_len, bits, level_bits, antennas, snr_db, fading, scale, rng):
    c = mlnc.design_constellation(block_len, bits, snr_db, level_bits=level_bits, fading=fading)
    assert_near_told(rng, c, antennas, snr_db, scale)


def test_blind_is_near_told_for_unstructured_sets(rng):
    c = mlnc.design_constellation(2, 6, 16, level_bits=2)
    assert_near_told(rng, mlnc.Constellation.from_points(c.points, "steady"), 4, 16, 1e-3)


@pytest.mark.parametrize("name", ["kuleuven_ula", "kuleuven_ura", "kuleuven_dis", "intel5300"])
def test_blind_is_near_told_on_measured_channels(name, rng):
    vectors = np.load(measured(f"{name}.npy"))
    vectors /= np.mean(np.abs(vectors) ** 2) ** 0.5
    c = mlnc.design_constellation(2, 8, 8, level_bits=2)
    assert_near_told(rng, c, vectors.shape[1], 8, 1, vectors)


@pytest.mark.parametrize("block_len", [1, 2])
@pytest.mark.parametrize("event", ["up", "down", "small", "zeros", "noise", "nan", "spike"])
@pytest.mark.parametrize("at", [0, 5003])
def test_it_recovers(event, at, block_len, rng):
    c = mlnc.design_constellation(block_len, 2 * block_len, 12, level_bits=2)
    sent = rng.integers(2**c.bits, size=at + 6000)
    y = through_channel(rng, c, sent, 128, 12)
    start, end = at * block_len, (at + 1500) * block_len
    if event in ("up", "down", "small"):
        y[:, end:] *= {"up": 30, "down": 0.03, "small": 1.25}[event]
    elif event == "spike":
        y[5, start] = 1e15
    else:
        quiet = gaussian(rng, 128, end - start) * noise_var(c, 12) ** 0.5
        y[:, start:end] = {"zeros": 0, "nan": np.nan, "noise": quiet}[event]
    wrong = blind(c, y)[0] != sent
    assert not wrong[:at].any()
    assert wrong[at + 1500 + 600 :].sum() <= 1


def test_the_cuts_do_not_matter(rng):
    c = mlnc.design_constellation(2, 6, 2, level_bits=2)
    y = through_channel(rng, c, rng.integers(64, size=12_000), 32, 2)
    y[:, 9001:] *= 1.4
    whole, tracker = blind(c, y)
    cut, other = blind(c, y, pieces(rng, 12_000, 200))
    assert np.array_equal(whole, cut)
    assert tracker.estimate == other.estimate


@pytest.mark.parametrize("known", [{}, {"gain": 4.0}, {"noise_var": 0.2}])
@pytest.mark.parametrize("count", [40, 3000])
def test_estimates_are_right_and_the_start_is_not_lost(known, count, rng):
    c = mlnc.design_constellation(2, 5, 10, level_bits=1)
    sent = rng.integers(32, size=count)
    decided, tracker = blind(c, 2 * through_channel(rng, c, sent, 128, 10), **known)
    assert np.array_equal(decided, sent)
    assert tracker.estimate == pytest.approx((4, 0.2), rel=0.05)


def test_uneven_data_will_do_if_it_uses_every_level(rng):
    c = mlnc.design_constellation(2, 6, 10, level_bits=2, fading="steady")
    text = np.frombuffer(b"Plain text uses some labels much more than others. " * 60, np.uint8)
    sent = np.unpackbits(text).reshape(-1, 6) @ 2 ** np.arange(6)[::-1]
    assert np.array_equal(blind(c, through_channel(rng, c, sent, 4, 200))[0], sent)


def test_memory_stays_flat(rng):
    c = mlnc.design_constellation(2, 6, 14)
    search = Search(c)
    terms = search.gram(through_channel(rng, c, rng.integers(64, size=5000), 4, 14))
    tracker, held = Tracker(search, 4), []
    tracemalloc.start()
    for _ in range(200):
        tracker.process(terms)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < held[10] + 200_000
