"""The search and the header's reading, with no decoder behind them."""

import numpy as np
import pytest
from air import LEVELS, POWER, bursts, over_the_air, payloads, resampled
from gnuradio.mlnc import kernels
from gnuradio.mlnc.link.acquisition.finder import Finder
from gnuradio.mlnc.link.acquisition.header_reading import HeaderReader
from gnuradio.mlnc.link.acquisition.search import Candidate, Hops
from gnuradio.mlnc.link.budget import Budget
from gnuradio.mlnc.link.catalogue import Catalogue
from gnuradio.mlnc.link.conditioning.window import Window
from gnuradio.mlnc.link.header import PREAMBLE_STEPS
from support import gaussian, white_noise

CATALOGUE = Catalogue(LEVELS, "steady", "auto", None)


def jobs_in(heard, noise_var, is_thorough=True, **options):
    finder = Finder(0, 4, CATALOGUE, is_thorough, Budget("full", len(heard), 1), **options)
    window = Window(heard.astype("c8"), 0, kernels.select())
    return finder.scan(window, np.inf, white_noise(len(heard), noise_var), 0, heard.shape[1])


def train(rng, count):
    """Frames after uneven pauses, and where each starts."""
    parts = [np.pad(each, (rng.integers(20, 300), 0)) for each in bursts(payloads(rng, count, 8))]
    ends = np.cumsum([len(part) for part in parts])
    return np.concatenate(parts), ends - len(bursts([bytes(8)])[0]) + 32


def test_noise_passes_the_quick_look_as_often_as_the_beta_law_says(rng):
    """With many antennas the products are Gaussian, so P(score > t) = (1 − t)³⁰ either way up."""
    filtered, floors = gaussian(rng, 32, 200_000), np.ones(32, "f4")
    peaks = kernels.select().find_preambles(filtered, floors, PREAMBLE_STEPS, 0.01, 0.2)
    assert len(peaks) == pytest.approx(2 * 200_000 * 0.8**30, rel=0.15)


@pytest.mark.parametrize(("antennas", "snr_db", "share"), [(1, 8, 1), (1, -3, 0), (8, 1, 1)])
def test_the_quick_look_turns_where_its_threshold_lies(antennas, snr_db, share, rng):
    """The score nears ρ/(1 + ρ) with ρ = M·S²/(2S + 1): 0.75, 0.11 and 0.78 here, against 0.48."""
    samples, starts = train(rng, 60)
    window = Window(over_the_air(rng, samples, antennas, snr_db), 0, kernels.select())
    known = white_noise(antennas, POWER * 10 ** (-snr_db / 10))
    clear = Hops(window, known, 4, 0, len(samples) // 256).clear.values()
    places = np.array([np.inf, *(each.place for some in clear for each in some)])
    found = np.abs(places[:, None] - starts).min(axis=0) < 1.5
    assert found.mean() == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("antennas", [1, 4, 32])
def test_every_frame_becomes_one_job_with_its_place_and_carrier(antennas, rng):
    samples, starts = train(rng, 40)
    heard = over_the_air(rng, resampled(samples, 0.3), antennas, 15, offset=-0.08)
    jobs = jobs_in(heard, POWER / 10**1.5)
    assert [job.header.sequence for job in jobs] == list(range(40))
    np.testing.assert_allclose([job.sync.arrival for job in jobs], starts + 0.3, atol=0.25)
    np.testing.assert_allclose([job.sync.cfo for job in jobs], -0.08 * np.pi / 2, atol=0.003)


@pytest.mark.parametrize(("antennas", "interferers"), [(4, 2), (16, 8), (16, 12), (32, 16)])
def test_only_the_thorough_look_sees_beneath_interferers(antennas, interferers, rng):
    samples, _ = train(rng, 20)
    waves = gaussian(rng, interferers, len(samples) // 4 + 1).repeat(4, axis=1)[:, : len(samples)]
    heard = over_the_air(rng, samples, antennas, 25) + gaussian(rng, antennas, interferers) @ waves
    assert len(jobs_in(heard, POWER / 10**2.5)) >= 19
    assert jobs_in(heard, POWER / 10**2.5, is_thorough=False) == []


def test_a_frame_inside_another_is_a_job_too(rng):
    long, short = bursts([bytes(1000), b"inside"])
    long[3000 : 3000 + len(short)] += 10 * short
    jobs = jobs_in(over_the_air(rng, long, 2, 25), POWER / 10**2.5)
    assert [job.header.length for job in jobs] == [1000, 6]


@pytest.mark.parametrize("others", ["late", "mirrored", "jammed"])
def test_a_header_is_read_on_the_antennas_that_have_its_preamble(others, backend, rng):
    samples, starts = train(rng, 30)
    other = {
        "late": np.roll(samples, 131),
        "mirrored": samples.conj(),
        "jammed": POWER**0.5 * gaussian(rng, len(samples) // 4 + 1).repeat(4)[: len(samples)],
    }[others]
    heard = over_the_air(rng, [samples, other, other, other], 4, 25)
    window, known = Window(heard, 0, kernels.select(backend)), white_noise(4, POWER / 10**2.5)
    reader = HeaderReader(window, known, 4, 0, CATALOGUE, Budget("full", 4, 1))
    reader.read([Candidate(start, 0, False) for start in starts])
    assert [each and each.header.sequence for each in reader.readings.values()] == list(range(30))


def test_each_of_two_senders_back_to_back_is_followed_where_no_preamble_shows(rng):
    rows = [np.array(bursts(payloads(rng, 12, size))) for size in (40, 50)]
    for row in rows:
        # A third of the preamble is left: too little to find, and enough to pick the antennas.
        row[2:, 24:112] = 0
    rows = [
        np.pad(row.ravel(), (at, 14_000 - at - row.size))
        for row, at in zip(rows, (0, 450), strict=True)
    ]
    jobs = jobs_in(over_the_air(rng, rows, 2, 25), POWER / 10**2.5, is_thorough=False)
    for size in (40, 50):
        assert [job.header.sequence for job in jobs if job.header.length == size] == [*range(12)]


def test_the_trace_of_a_subtracted_frame_hides_no_other(rng):
    trace, beneath = bursts([bytes(1000), b"beneath"])
    heard = over_the_air(rng, trace, 4, 25)
    heard[:, 3000 : 3000 + len(beneath)] += 0.3 * gaussian(rng, 4, 1) * beneath
    (job,) = jobs_in(heard, POWER / 10**2.5)
    jobs = jobs_in(heard, POWER / 10**2.5, subtracted=[job.header])
    assert [each.header.length for each in jobs] == [1000, 7]
