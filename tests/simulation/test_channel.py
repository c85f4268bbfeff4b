"""The channel's radio faults, each against its definition."""

import numpy as np
import pytest
from air import POWER, bursts, resampled
from gnuradio.mlnc.simulation.channel import ArrayChannel
from gnuradio.mlnc.simulation.impairments import LIVE
from gnuradio.mlnc.simulation.multipath import tdl_profile
from scipy import signal
from scipy.special import j0
from support import gaussian, pieces, table

SAMPLES = np.concatenate(bursts([bytes(400)] * 3))


def clean(antennas=1, samples=SAMPLES, **faults):
    return ArrayChannel(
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
    heard = ArrayChannel(3, 10, sps=4, noise_spread_db=20, gain_spread_db=6).process(silent)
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
    h = ArrayChannel(64, 200, sps=4, doppler=0.01).process(np.ones(20_000))
    for lag in (0, 100, 153, 250):
        correlation = np.mean(h[:, lag:] * h[:, : h.shape[1] - lag].conj())
        assert correlation == pytest.approx(j0(2 * np.pi * 0.01 * lag / 4), abs=0.03)


def test_the_output_does_not_depend_on_the_cuts(rng):
    faults = {"delay": 30.3, "clock_ppm": -90, "skew": 0.2, "echo_db": -3, "doppler": 1e-3}
    faults |= {"phase_noise": 0.01, "tone_db": 0, "carrier_offset": 0.07, "saturated": 1}
    whole, channel = (
        ArrayChannel(3, 20, sps=4, **faults).process(SAMPLES),
        ArrayChannel(3, 20, sps=4, **faults),
    )
    cut = np.hstack([channel.process(SAMPLES[piece]) for piece in pieces(rng, len(SAMPLES))])
    np.testing.assert_allclose(cut, whole, atol=3e-4)


@pytest.mark.parametrize("fault", [{"delay": 1}, {"dead": 3}, {"doppler": -1}, {"dc_db": "x"}])
def test_bad_faults(fault):
    with pytest.raises(ValueError, match=next(iter(fault))):
        ArrayChannel(2, 10, **fault)


@pytest.mark.parametrize("model", "ABCD")
def test_the_delay_lines_are_3gpps(model):
    rows = [row for row in table("tdl.csv") if row["model"] == f"TDL-{model}"]
    profile, powers = (
        tdl_profile(model, 2),
        np.array([10 ** (float(r["power_db"]) / 10) for r in rows]),
    )
    assert profile.delays == pytest.approx([2 * float(row["normalised_delay"]) for row in rows])
    assert profile.powers == pytest.approx(powers / powers.sum())
    assert profile.has_line_of_sight == (rows[0]["fading"] != "rayleigh")


@pytest.mark.parametrize("doppler", [0, 1e-4])
def test_a_delay_line_has_its_power_and_its_spread(doppler):
    """From the frequency correlation, which falls as 1 − (2π·Δf·spread)²/2."""
    impulse = np.eye(1, 256, 20)[0]
    heard = ArrayChannel(3000, 200, sps=4, tdl="C", delay_spread=1, doppler=doppler).process(
        impulse
    )
    spectra = np.fft.fft(heard, 512)
    assert np.mean(np.abs(spectra[:, :40]) ** 2) == pytest.approx(1, abs=0.05)
    correlation = abs(np.vdot(spectra[:, :40], spectra[:, 2:42])) / np.sum(
        np.abs(spectra[:, :40]) ** 2
    )
    correlation /= np.sqrt(
        np.sum(np.abs(spectra[:, 2:42]) ** 2) / np.sum(np.abs(spectra[:, :40]) ** 2)
    )
    assert np.sqrt(2 * (1 - correlation)) / (2 * np.pi * 2 / 512 * 4) == pytest.approx(1, abs=0.07)


def test_steady_paths_keep_the_total_power():
    channel = ArrayChannel(2, 200, fading="steady", sps=4, tdl="A", delay_spread=1)
    for _ in range(5):
        channel.next_fade()
        total = np.sum(np.abs(channel.process(SAMPLES)) ** 2) / np.sum(np.abs(SAMPLES) ** 2)
        assert total == pytest.approx(2, rel=0.05)


def test_a_users_impulse_responses_take_turns(rng, tmp_path):
    np.save(tmp_path / "h.npy", responses := gaussian(rng, 2, 3, 6))
    channel, ratios = ArrayChannel(2, 200, sps=4, impulse_responses=tmp_path / "h.npy"), []
    for snapshot in responses:
        heard = channel.process(np.pad(SAMPLES, 40))[:, 30:-30]
        channel.next_fade()
        lag = int(np.abs(signal.correlate(heard[0], np.convolve(SAMPLES, snapshot[0]))).argmax())
        for row, taps in zip(heard, snapshot, strict=False):
            wanted = np.convolve(SAMPLES, taps)
            got = row[lag - len(wanted) + 1 :][: len(wanted) - 20]
            ratios.append(np.vdot(wanted[:-20], got) / np.vdot(wanted[:-20], wanted[:-20]))
            np.testing.assert_allclose(got, ratios[-1] * wanted[:-20], atol=1e-3)
    assert ratios == pytest.approx([ratios[0]] * 4, rel=1e-3)


def test_interferers_have_their_power_band_and_direction(rng):
    silent = np.zeros(200_000)
    heard = clean(4, silent, interferer_db=7, interferer_bandwidth=0.2, interferer_frequency=1.1)
    assert 10 * np.log10(np.mean(np.abs(heard) ** 2) / POWER) == pytest.approx(7, abs=0.2)
    assert np.linalg.matrix_rank(heard[:, :999], 1e-4) == 1
    frequencies, density = signal.welch(
        heard[0], 4, ("kaiser", 12), 2048, detrend=False, return_onesided=False
    )
    assert density[np.abs(frequencies - 1.1) > 0.14].max() < 1e-7 * density.max()
    assert np.linalg.matrix_rank(clean(4, silent[:999], interferer_db=0, interferers=2), 1e-4) == 2
    gated = clean(1, silent, interferer_db=0, interferer_duty=0.25, interferer_period=100)
    assert np.mean(np.abs(gated) > 1e-7) == pytest.approx(0.25, abs=0.002)
    played = clean(1, silent[:40], interferer_db=0, interferer=np.array([2j, 0, 0, 0]))[0]
    assert sorted(np.abs(played[:8]) / POWER**0.5) == pytest.approx([0] * 6 + [2, 2], abs=1e-4)


def test_front_ends():
    early, middle, late = clean(3, lag=10, inverted=1)
    np.testing.assert_allclose([middle[5:-5], late[10:].conj()], [early[:-10]] * 2, atol=1e-6)
    leak = clean(leakage_db=-14)[0] - SAMPLES
    np.testing.assert_allclose(leak, (SAMPLES != 0) * POWER**0.5 * 10**-0.7, atol=1e-6)
    tone = POWER**0.5 * np.exp(2j * np.pi * np.arange(64) / 8)
    spectrum = np.abs(np.fft.fft(clean(1, tone, iq_image_db=-25)[0]))
    assert 20 * np.log10(spectrum[-8] / spectrum[8]) == pytest.approx(-25, abs=0.01)
    # At saturation Rapp's model with p = 2 is 1.5 dB down.
    assert power_db(clean(1, 2 * tone, backoff_db=20 * np.log10(2))) == pytest.approx(
        4.515, abs=0.01
    )
    error = clean(adc_bits=8, adc_headroom_db=20)[0] - SAMPLES
    assert power_db(error) == pytest.approx(20 + 10 * np.log10(2 / 12 / 128**2), abs=0.3)


@pytest.mark.parametrize("name", LIVE)
def test_each_live_impairment_takes_effect(name):
    started = {
        "echo_db": -100,
        "tone_db": 0,
        "interferer_db": 0,
        "interferer_duty": 0.5,
        "adc_bits": 12,
    }
    value = {"doppler": 0.01, "interferer_duty": 0.9, "adc_bits": 4, "tone_db": -3}.get(name, 1)
    value = -3 if name in ("iq_image_db", "backoff_db") else value
    changed, kept = (ArrayChannel(2, 30, sps=4, **started) for _ in range(2))
    np.testing.assert_array_equal(changed.process(SAMPLES), kept.process(SAMPLES))
    changed.set_impairment(name, value)
    assert np.abs(changed.process(SAMPLES) - kept.process(SAMPLES)).max() > 1e-3
    with pytest.raises(ValueError, match=name):
        changed.set_impairment(name, "much")


def test_echoes_and_interferers_do_not_depend_on_the_cuts(rng):
    faults = {"tdl": "D", "doppler": 1e-3, "interferer_db": 3, "interferers": 2, "lag": 40}
    faults |= {
        "interferer_duty": 0.7,
        "interferer_frequency": 0.2,
        "leakage_db": -9,
        "clock_ppm": 9,
    }
    whole, channel = (
        ArrayChannel(3, 20, sps=4, **faults).process(SAMPLES),
        ArrayChannel(3, 20, sps=4, **faults),
    )
    cut = np.hstack([channel.process(SAMPLES[piece]) for piece in pieces(rng, len(SAMPLES))])
    np.testing.assert_allclose(cut, whole, atol=1e-3)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"tdl": "E"}, "tdl must be one of"),
        ({"tdl": "A", "echo_db": -3}, "only one of"),
        ({"interferer": "air.cf32"}, "interferer_db"),
        ({"interferer": np.zeros(9, complex), "interferer_db": 0}, "only zeros"),
        ({"impulse_responses": np.ones((1, 9))}, "needs 2 antennas"),
        ({"impulse_responses": np.ones(9)}, "shape"),
        ({"inverted": 3}, "inverted"),
    ],
)
def test_bad_troubles(faults, cause):
    with pytest.raises(ValueError, match=cause):
        ArrayChannel(2, 10, sps=4, **faults)
