import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.constellation import catalogue, presets
from gnuradio.mlnc.design import joint
from gnuradio.mlnc.design.objective import Conditions, Objective
from support import REFERENCE_RATES, gaussian, mlnc_command, noise_var, through_channel


def measure(c, antennas, snr_db, errors=1500):
    options = {"min_errors": errors, "max_symbols": 10**8, "with_theory": False}
    return mlnc.simulate(c, antennas, snr_db, workers=1, **options)[0]


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(joint, "_MOST_TRIES", 3)


@pytest.mark.parametrize("tolerances", [(0, 0), (0.3, 0.01)])
@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("block_len", [1, 2, 4])
def test_the_gradient(block_len, steady, tolerances, rng):
    points, step = (gaussian(rng, 16, block_len).astype(complex) for _ in range(2))
    objective = Objective(points, Conditions(8, 6, steady, *tolerances))
    slope = (objective.value(points + 1e-6 * step) - objective.value(points - 1e-6 * step)) / 2e-6
    assert np.vdot(objective.evaluate(points)[1], step).real == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        REFERENCE_RATES[0],
        *(pytest.param(n, marks=pytest.mark.campaign) for n in REFERENCE_RATES[5:8]),
    ],
    ids=str,
)
def test_the_reference_rates_are_reached(case):
    fading, antennas, bits, snr_db, *_, reference = case
    c = mlnc.design_constellation(2, bits, snr_db, "joint", antennas=antennas, fading=fading)
    row = measure(c, antennas, snr_db, 20_000 if reference > 5e-3 else 4000)
    assert row["ser"] < reference
    # Random labels would lose half the bits.
    assert row["bit_errors"] / row["errors"] < 0.2 + 0.33 * bits


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    ("block_len", "bits", "antennas", "snr_db", "fading"),
    [
        (1, 1, 1, 10, "rayleigh"),
        (1, 3, 4, 15, "steady"),
        (2, 1, 2, 0, "steady"),
        (2, 4, 1, 25, "rayleigh"),
        (2, 5, 4, -10, "rayleigh"),
        (3, 5, 16, 1, "rayleigh"),
        (4, 6, 2, 6, "steady"),
    ],
)
def test_it_is_never_worse_than_the_paper(block_len, bits, antennas, snr_db, fading):
    ours, paper = (
        mlnc.design_constellation(block_len, bits, snr_db, method, antennas=antennas, fading=fading)
        for method in ("joint", "kl")
    )
    assert np.mean(np.sum(np.abs(ours.points) ** 2, axis=1)) == pytest.approx(1)
    ours, paper = (measure(c, antennas, snr_db, 5000) for c in (ours, paper))
    assert ours["ser_low"] < paper["ser_high"]


@pytest.mark.usefixtures("hasty")
def test_it_is_seeded_and_cached(monkeypatch, tmp_path):
    def design(seed):
        return mlnc.design_constellation(2, 4, 7, "joint", antennas=8, seed=seed)

    first = design(0)
    assert design(1) != first
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert design(0) == first
    monkeypatch.delattr(joint, "_optimise")
    assert design(0) == first


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(("gain_db", "offset"), [(1.0, 0), (0, 0.025)])
@pytest.mark.campaign
def test_a_tolerance_pays_where_the_error_is_real(gain_db, offset, rng):
    sent, errors = rng.integers(64, size=200_000), []
    for tolerances in ({}, {"gain_error_db": gain_db, "carrier_offset": offset}):
        c = mlnc.design_constellation(2, 6, 17, "joint", antennas=4, fading="steady", **tolerances)
        y = through_channel(rng, c, sent, 4, 17)
        y[:, 1::2] *= np.exp(2j * np.pi * offset)
        detector = mlnc.Detector(c, noise_var(c, 17), 10 ** (gain_db / 10))
        errors.append(np.sum(detector.detect(y) != sent))
    assert errors[1] < errors[0] / 1.5


def test_presets_never_change():
    found = {name: mlnc.Constellation.load(name).fingerprint for name in presets.NAMES}
    assert found == catalogue.FINGERPRINTS
    assert len({fingerprint[:3] for fingerprint in found.values()}) == len(found)
    assert " ".join(fingerprint[:8] for fingerprint in list(found.values())[:13]) == (
        "9742b442 8e5dafa0 9f24c6c3 c9f2340f b7679ff1 2e1e45f1 ab0aa0fa 5daa23f2 "
        "bc3a9fa0 76454aa6 e947ae51 b5e10e99 bbd142df"
    )


@pytest.mark.parametrize("name", [name for name in presets.NAMES if "k32" not in name])
def test_a_preset_works_at_the_snr_that_it_states(name):
    c = mlnc.Constellation.load(name)
    if c.block_len == 2 and c.bits <= 10:
        assert (
            0.5e-4
            < measure(c, c.design["antennas"], c.design["required_snr_db"], 100)["ser"]
            < 1.7e-4
        )
    else:
        # Designed for the SNR that loses 1% of 32-byte packets, which is quicker to measure.
        row = measure(c, c.design["antennas"], c.design["snr_db"], 30)
        assert 0.4 < row["ser"] / (0.01 * c.bits / 256) < 1.9


@pytest.mark.campaign
def test_design_finds_the_most_bits(tmp_path):
    options = "--antennas", 4, "--fading", "steady", "--error-rate", 1e-3
    said = mlnc_command("design", *options, "--snr-db", 10.3, "--output", tmp_path / "c.json")
    c = mlnc.Constellation.load(tmp_path / "c.json")
    assert "The most is 4 bits" in said.stdout
    assert measure(c, 4, 10.3)["ser_high"] < 1e-3
    assert measure(mlnc.Constellation.load("bench-5"), 4, 10.3)["ser_low"] > 1e-3
    assert "Not even one" in mlnc_command("design", *options, "--snr-db", -9, status=1).stderr
