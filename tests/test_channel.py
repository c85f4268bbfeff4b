"""The channel's radio faults, each against its definition."""

import numpy as np
import pytest
from air import POWER, bursts, resampled
from gnuradio.mlnc.simulation.channel import Channel
from scipy.special import j0
from support import pieces

SAMPLES = np.concatenate(bursts([bytes(400)] * 3))


def clean(antennas=1, samples=SAMPLES, **faults):
    return Channel(
        antennas, 200, channels=np.ones((1, antennas), complex), sps=4, **faults
    ).process(samples)


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2, axis=-1) / POWER)


def test_delay_skew_clock_and_carrier():
    heard = clean(2, delay=7.3, skew=0.1, clock_ppm=200, carrier_offset=0.1)
    turn = np.exp(2j * np.pi * 0.025 * np.arange(heard.shape[1]))
    for row, delay in zip(heard, (7.3, 7.7), strict=True):
        np.testing.assert_allclose(
            row, resampled(SAMPLES, delay, 200)[: len(row)] * turn, atol=1e-3
        )


def test_levels():
    silent = np.zeros(100_000)
    heard = Channel(3, 10, sps=4, noise_spread_db=20, gain_spread_db=6).process(silent)
    assert power_db(heard) == pytest.approx(6.02 - 10 + np.array([0, 7, 14]), abs=0.1)
    assert power_db(clean(1, silent, dc_db=-7)) == pytest.approx(-7, abs=0.01)
    tone = clean(1, silent, tone_db=3, tone_frequency=-0.4)[0]
    assert power_db(tone) == pytest.approx(3, abs=0.01)
    assert np.angle(tone[1:].astype(complex) @ tone[:-1].conj()) == pytest.approx(
        -0.2 * np.pi, 1e-5
    )
    clipped, whole, dead = clean(3, dead=1, saturated=1)
    np.testing.assert_allclose(whole, SAMPLES, atol=1e-6)
    assert (np.abs(dead).max(), clipped.real.max()) == pytest.approx(
        (0, (POWER / 2) ** 0.5), abs=1e-6
    )


def test_an_echo():
    response = np.abs(clean(1, np.eye(1, 100, 20)[0], echo_db=-6, echo_delay=2)[0]) ** 2
    assert (response[28] / response[20], response.sum()) == pytest.approx((10**-0.6, 1), rel=1e-3)


def test_phase_noise_and_doppler_have_their_correlations():
    phases = np.unwrap(np.angle(clean(2, np.ones(80_000), phase_noise=0.01)))
    steps = np.diff(phases[:, ::4])
    assert np.cov(steps) == pytest.approx(1e-4 * np.eye(2), abs=4e-6)
    h = Channel(64, 200, sps=4, doppler=0.01).process(np.ones(20_000))
    for lag in (0, 100, 153, 250):
        correlation = np.mean(h[:, lag:] * h[:, : h.shape[1] - lag].conj())
        assert correlation == pytest.approx(j0(2 * np.pi * 0.01 * lag / 4), abs=0.03)


def test_the_output_does_not_depend_on_the_cuts(rng):
    faults = {"delay": 30.3, "clock_ppm": -90, "skew": 0.2, "echo_db": -3, "doppler": 1e-3}
    faults |= {"phase_noise": 0.01, "tone_db": 0, "carrier_offset": 0.07, "saturated": 1}
    whole, channel = (
        Channel(3, 20, sps=4, **faults).process(SAMPLES),
        Channel(3, 20, sps=4, **faults),
    )
    cut = np.hstack([channel.process(SAMPLES[piece]) for piece in pieces(rng, len(SAMPLES))])
    np.testing.assert_allclose(cut, whole, atol=3e-4)


@pytest.mark.parametrize("fault", [{"delay": 1}, {"dead": 3}, {"doppler": -1}, {"dc_db": "x"}])
def test_bad_faults(fault):
    with pytest.raises(ValueError, match=next(iter(fault))):
        Channel(2, 10, **fault)
