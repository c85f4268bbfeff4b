"""The estimates of DC, tones and noise floors, each against its bound."""

import numpy as np
import pytest
from air import POWER, bursts, over_the_air, payloads
from gnuradio.mlnc import kernels
from gnuradio.mlnc.link import pulse
from gnuradio.mlnc.link.alignment.history import History
from gnuradio.mlnc.link.conditioning import interference
from gnuradio.mlnc.link.conditioning.tones import ToneTracker
from gnuradio.mlnc.link.conditioning.window import Window
from support import gaussian

COUNT = 8192
PLACES = np.arange(COUNT)


def test_dc_and_a_tone_come_near_the_cramer_rao_bound(rng):
    """Rife and Boorstyn's, for M antennas: var(ω) = 6σ²/(M·A²·n³), and var(A) = σ²/n."""
    frequency_errors, dc_errors = [], []
    for _ in range(60):
        frequency, dc = rng.uniform(0.1, 1.2), gaussian(rng, 2, 1) + 2
        tone = np.exp(1j * (frequency * PLACES + 6 * rng.random((2, 1))))
        found = interference.fit((gaussian(rng, 2, COUNT) + tone + dc).astype("c8"), COUNT, 4)
        assert len(found.frequencies) == 2
        frequency_errors.append(found.frequencies[1] - frequency)
        dc_errors += list(found.amplitudes[0] - dc[:, 0])
    assert 0.6 < np.mean(np.square(frequency_errors)) / (6 / (2 * COUNT**3)) < 1.7
    assert 0.7 < np.mean(np.abs(dc_errors) ** 2) * COUNT < 1.7


def test_noise_alone_has_no_tone_and_its_own_floor(rng):
    levels = np.array([[1e-6], [1], [1e5]], np.float32)
    fits = [interference.fit(levels * gaussian(rng, 3, COUNT), COUNT, 4) for _ in range(40)]
    assert not any(each.has_tones for each in fits)
    # A matched filter at 4 samples per symbol keeps a quarter of white noise.
    floors = np.mean([each.floors for each in fits], axis=0)
    np.testing.assert_allclose(floors, levels[:, 0] ** 2 / 4, rtol=0.04)


def test_frames_do_not_raise_the_floor(rng):
    heard = over_the_air(rng, np.concatenate(bursts(payloads(rng, 9)))[:COUNT], 4, 20)
    floors = interference.fit(heard, COUNT, 4).floors
    assert floors.mean() == pytest.approx(POWER / 100, rel=0.15)


def test_a_noisy_antenna_does_not_spoil_the_tracking_of_a_tone(rng):
    """Strong frames fill half the time, so a plain mean would be off by 30/√1024, or about 1."""
    errors = []
    for _ in range(20):
        tone = np.exp(0.3j * PLACES)
        frames = 30 * gaussian(rng, COUNT // 4).repeat(4) * (PLACES % 2048 < 1024)
        heard = tone + [[1], [0]] * frames + [[0.1], [10]] * gaussian(rng, 2, COUNT)
        known = interference.Interference(
            np.array([0.3]), np.ones((1, 2), "c8"), 0, np.array([0.0025, 25], "f4"), True
        )
        window = Window(heard.astype("c8"), 0, kernels.select())
        errors.append(ToneTracker(0).updated(known, window, 4).amplitudes_at(0)[0, 0] - 1)
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) < 0.05


def test_the_filter_takes_out_what_was_fitted(backend, rng):
    tones = gaussian(rng, 2, 2) @ np.exp(1j * np.outer([0, -0.4], PLACES))
    heard = (tones + 1e-3 * gaussian(rng, 2, COUNT)).astype("c8")
    window, known = Window(heard, 0, kernels.select(backend)), interference.fit(heard, COUNT, 4)
    rest = window.filtered(pulse.matched_filter(4), np.full(2, 100.0), 4, 1900, 0, known)
    assert np.mean(np.abs(rest) ** 2) == pytest.approx(1e-6 / 4, rel=0.2)


def test_a_delay_line_never_gives_a_sample_twice(backend, rng):
    history, taken, given = History(2, kernels.select(backend)), 0, []
    for lags in ([0, 0], [0, 700], [0, 100], [5000, 0], [0, 0], [0, 30]):
        history.realign(lags, [False, False])
        for count in (1, 6000, 77):
            history.append(np.tile(np.arange(taken + 1, taken + count + 1), (2, 1)).astype("c8"))
            given.append(history.window(history.end - count, history.end).samples.real.copy())
            history.forget(history.end - 10)
            taken += count
        assert (given[-1][:, -1] - given[-1][:, -1].min()).tolist() == lags
    for row in np.hstack(given):
        assert np.all(np.diff(row[row > 0]) > 0)
