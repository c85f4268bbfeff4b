"""Each estimator of timing, carrier, clock and SNR alone, against its bound."""

import numpy as np
import pytest
from air import LEVELS, POWER, bursts, over_the_air, resampled
from gnuradio.mlnc import kernels
from gnuradio.mlnc.kernels.arguments import AntennaWeights
from gnuradio.mlnc.link.conditioning.window import Window
from gnuradio.mlnc.link.formats import FORMATS, Header
from gnuradio.mlnc.link.header import training_symbols
from gnuradio.mlnc.link.synchronisation import carrier, clock_offset
from gnuradio.mlnc.link.synchronisation.coherent_sync import coherently_refined, with_clock_offset
from gnuradio.mlnc.link.synchronisation.sync import Sync, matched, refined
from support import gaussian, white_noise

TRAINING = training_symbols(Header(8, 0, 0, FORMATS[1].id_of(LEVELS)))


def timing_bound(snr):
    """The Cramér-Rao bound in symbols², from one sample a symbol, for the summed Es/N0.

    An estimate from the changes between neighbours has 1.5 times this variance.
    """
    times = np.array([-4, -3, -2, -1, 1, 2, 3, 4]) + np.array([[-1e-4], [1e-4]])
    raised_cosine = np.sinc(times) * np.cos(0.35 * np.pi * times) / (1 - (0.7 * times) ** 2)
    return 1 / (2 * 92 * snr * np.sum((np.diff(raised_cosine, axis=0) / 2e-4) ** 2))


def carrier_bound(snr):
    """In radians per symbol, squared."""
    return 6 / (snr * 92 * (92**2 - 1))


def seen(heard, noise_var, arrival=32.0):
    sync = Sync(
        arrival, np.full(len(heard), arrival), 4, 0, False, white_noise(len(heard), noise_var)
    )
    return Window(heard.astype("c8"), 0, kernels.select()), sync


def errors(rng, estimate, antennas, snr_db, interferer=0):
    """Mean squares of the errors in timing and carrier, in the bounds' units."""
    found = []
    for _ in range(200):
        delay, offset = rng.uniform(0, 0.3), rng.uniform(-0.004, 0.004)
        burst = resampled(bursts([bytes(8)])[0], delay)
        heard = over_the_air(rng, burst, antennas, snr_db, offset=offset)
        heard += interferer * gaussian(rng, antennas, 1) * gaussian(rng, len(burst))
        sync = estimate(*seen(heard, POWER * 10 ** (-snr_db / 10)))
        found.append(((sync.arrival - 32 - delay) / 4, 4 * sync.cfo - 2 * np.pi * offset))
    return np.mean(np.square(found), axis=0)


@pytest.mark.parametrize(("antennas", "snr_db"), [(1, 15), (4, 10)])
def test_the_differential_estimates(antennas, snr_db, rng):
    """Unweighted delay-and-multiply has the variance (1/S + (n − 1)/(2S²))/(M·(n − 1)²)."""

    def estimate(window, sync):
        return refined(window, sync, matched(window, sync, 92), TRAINING)

    snr, (timing, increment) = 10 ** (snr_db / 10), errors(rng, estimate, antennas, snr_db)
    assert 1.2 < timing / timing_bound(antennas * snr) < 2
    assert 0.7 < increment / ((1 / snr + 91 / (2 * snr**2)) / (antennas * 91**2)) < 1.5


@pytest.mark.parametrize(("interferer", "antennas_left"), [(0, 4), (2, 3)])
def test_the_coherent_estimates(interferer, antennas_left, rng):
    """Nulling a strong interferer costs one antenna. Two halves' phases cost 4/3 of the bound."""
    timing, increment = errors(
        rng, lambda *both: coherently_refined(*both, TRAINING), 4, 3, interferer
    )
    assert 1.2 < timing / timing_bound(2 * antennas_left) < 2.2
    assert 1 < increment / carrier_bound(2 * antennas_left) < 2.2


def test_the_periodogram_finds_any_carrier_within_half_a_bin(rng):
    for increment in np.linspace(-3, 3, 41):
        streams = TRAINING * np.exp(1j * increment * np.arange(92)) + 0.3 * gaussian(rng, 4, 92)
        assert abs(carrier.coarse_increment(streams, TRAINING) - increment) < 1.3 * np.pi / 512


@pytest.mark.parametrize("snr", [0.1, 1, 100])
def test_the_snr_is_unbiased_with_the_stated_variance(snr, rng):
    symbols = snr**0.5 * TRAINING + gaussian(rng, 4000, 92)
    found = AntennaWeights(*kernels.select().training_weights(symbols, TRAINING)).antenna_snr
    assert found.mean() == pytest.approx(snr, rel=0.03, abs=0.01)
    assert found.var() == pytest.approx((0.5 + 1.5 * snr * (2 + snr)) / 91, rel=0.2)


@pytest.mark.parametrize("ppm", [-2000, -90, 0, 600])
def test_the_clock_offset_is_found_to_a_harmless_drift(ppm, rng):
    burst, length = np.pad(bursts([rng.bytes(1200)])[0], (0, 100)), 3300
    heard = over_the_air(rng, resampled(burst, 0, ppm), 4, 15)
    # Timing is known at the middle of the training.
    window, sync = seen(heard, POWER / 10**1.5, 32 + (32 + 4 * 46) * ppm / 1e6)
    powers = np.sum(np.abs(matched(window, sync, 3 * length, 1 / 3)) ** 2, axis=0)
    heard += gaussian(rng, 4, 1) * gaussian(rng, heard.shape[1])
    hidden = with_clock_offset(Window(heard, 0, window.kernels), sync, length).clock_offset
    for found, slack in ((clock_offset.from_power(powers), 1), (hidden, 2)):
        assert abs(found - ppm / 1e6) * length < slack * clock_offset.HARMLESS_SYMBOLS


@pytest.mark.parametrize("doppler", [0, 0.01])
def test_a_long_blocks_carrier_is_the_doppler_spectrums_centre(doppler, rng):
    """Not one of its edges. The mean of 64 antennas' own shifts has the deviation 2π·fd/√128."""
    shifts = 2 * np.pi * doppler * np.cos(rng.uniform(0, np.pi, (100, 64, 12, 1))) + 0.03
    h = (gaussian(rng, *shifts.shape) * np.exp(1j * shifts * np.arange(92))).mean(axis=2)
    heard = (h * 12**0.5 * TRAINING + gaussian(rng, *h.shape)).astype("c8")
    found = carrier.block_increments(heard, np.tile(TRAINING, (100, 1)), 32) - 0.03
    assert np.sqrt(np.mean(found**2)) < 2 * np.pi * doppler / 128**0.5 + 1e-3
