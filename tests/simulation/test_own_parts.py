"""A researcher's own detector, channel, code and combiner get what ours get."""

import functools
import time

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.simulation.identity import identity
from matplotlib.figure import Figure
from scipy import stats
from support import brute_force_scores, gaussian

C = mlnc.Constellation.load("bench-4")
QUICK = {"max_symbols": 20_000, "min_errors": 10**9, "workers": 1}


def brute(y, c, noise_var):
    rows = y.transpose(1, 0, 2).reshape(y.shape[1], -1)
    return brute_force_scores(c.points, rows, noise_var, 1, c.fading)


def test_a_detector_of_ones_own_meets_the_same_noise_as_ours():
    own, ours = (
        mlnc.simulate(C, 4, 6, detector=f, **QUICK)[0] for f in (brute, mlnc.log_likelihoods)
    )
    assert (own["detector"], own["errors"]) == ("brute", pytest.approx(ours["errors"], abs=2))
    assert own["ser"] == pytest.approx(mlnc.simulate(C, 4, 6, **QUICK)[0]["ser"], rel=0.15)


def test_lambdas_give_the_same_counts_on_any_number_of_workers():
    scale = 0.5
    parts = {
        "detector": lambda y, c, noise_var: brute(y / scale, c, noise_var / scale**2),
        "channels": lambda rng, blocks, antennas: np.full((blocks, antennas), scale),
    }
    one, two = (mlnc.simulate(C, 4, 12, **parts, **QUICK | {"workers": n})[0] for n in (1, 2))
    assert one == two
    # The channel is used as it is, so it costs 6 dB.
    assert one["ser"] == pytest.approx(mlnc.simulate(C, 4, 5.98, **QUICK)[0]["ser"], rel=0.15)


@pytest.mark.parametrize("change", ["body", "global", "helper", "array", "default"])
def test_a_changed_function_never_resumes_old_counts(change, tmp_path, caplog):
    def run(body="+", sign=1, helper=1, entry=1, default=1):
        cell = {"brute": brute, "sign": sign, "table": np.array([entry]), "__name__": "__main__"}
        exec(f"def helper(): return {helper}", cell)
        exec(f"f = lambda *a, d={default}: {body}brute(*a) * sign * helper() * table[0] * d", cell)
        return mlnc.simulate(C, 4, 12, detector=cell["f"], checkpoint=tmp_path / "c", **QUICK)[0]

    assert run() == run()
    assert caplog.text.count("Resuming") == 1
    changed = {"body": {"body": "-"}, "global": {"sign": -1}, "array": {"entry": -1}}
    assert run(**changed.get(change, {change: -1}))["ser"] == 1


def test_identity_follows_objects_and_partials():
    class Scaled:
        def __init__(self, by):
            self.by = by

        def __call__(self, y):
            return self.by * y

    for make in (Scaled, lambda by: functools.partial(np.multiply, by), lambda by: lambda: by):
        assert identity(make(1)) == identity(make(1)) != identity(make(2))


class Repetition:
    def __init__(self, fault=lambda bits: bits):
        self.fault = fault

    def encode(self, bits):
        return np.tile(bits, 3)

    def decode(self, llrs):
        return self.fault(llrs.reshape(3, -1).sum(axis=0) > 0)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ({"detector": lambda y, c, v: brute(y, c, v).T}, r"detector <lambda>.*16 points"),
        ({"detector": lambda y, c, v: brute(y, c, v) * np.nan}, "detector <lambda> returned NaN"),
        ({"detector": lambda y, c, v: None}, "detector <lambda> must return real"),
        ({"detector": 3}, "detector must be a function"),
        ({"channels": lambda rng, n, m: np.ones(m)}, r"channel <lambda>.*4 antennas"),
        ({"channels": lambda rng, n, m: np.full((n, m), np.inf)}, "channel <lambda> returned inf"),
        ({"fec": Repetition(lambda bits: bits[1:])}, r"decoder of Repetition.*256 bits"),
        ({"fec": Repetition(lambda bits: 2.0 * bits)}, "zeros and ones"),
        ({"fec": len}, "have encode and decode"),
    ],
)
def test_a_fault_in_their_code_is_named(part, cause):
    with pytest.raises(ValueError, match=cause):
        mlnc.simulate(C, 4, 6, **part, **QUICK)


def test_codes_of_ones_own_and_our_exported_one():
    plain, repeated, polar = (
        mlnc.simulate(C, 4, 2, fec=code, **QUICK)[0]
        for code in ("none", Repetition(), mlnc.PolarCode(256, 768))
    )
    assert repeated["bits_per_symbol"] == pytest.approx(2 / 3)
    assert (polar["fec"], polar["bler"], repeated["fec"]) == ("polar (768, 256)", 0, "Repetition")
    assert 0 < repeated["ber"] < plain["ber"] / 2


def test_the_polar_code_in_white_noise(rng):
    """Maunder's curves have this code lose one block in 1,000 at 3.76 dB with QPSK."""
    code, snr, lost = mlnc.PolarCode(256, 432), 10**0.376, 0
    for bits in rng.integers(2, size=(60, 256)):
        heard = 2.0 * code.encode(bits) - 1 + rng.standard_normal(432) / snr**0.5
        assert np.any((heard > 0) != code.encode(bits))
        lost += not np.array_equal(code.decode(2 * snr * heard), bits)
    assert lost <= 1


def received(fec="none", snr_db=16, **parts):
    transmitter, receiver = mlnc.Transmitter(C, fec=fec), mlnc.Receiver(C, 4, **parts)
    sent = np.concatenate([transmitter.burst(bytes([n] * 40)) for n in range(6)])
    channel = mlnc.ArrayChannel(4, snr_db, fading="steady", sps=4, signal_power=transmitter.power)
    return receiver.process(channel.process(sent)) + receiver.finish()


def maximum_ratio(symbols, training):
    return (symbols[:, : len(training)] @ training.conj()).conj() @ symbols


@pytest.mark.parametrize("fec", ["none", "conv", "polar-1/2"])
def test_the_receiver_takes_a_combiner_and_a_detector(fec):
    for parts in ({"combiner": maximum_ratio}, {"detector": brute}):
        frames = received(fec, **parts)
        assert [(f.payload, f.combiner) for f in frames] == [
            (bytes([n] * 40), "own") for n in range(6)
        ]
    assert not any(f.payload for f in received(fec, detector=lambda *a: -brute(*a)))


def test_the_receiver_names_a_wrong_shape_when_it_is_made():
    with pytest.raises(ValueError, match=r"combiner <lambda> must return.*symbols"):
        mlnc.Receiver(C, 4, combiner=lambda symbols, training: symbols[:, :9])


def test_a_frames_blocks_are_the_channel_times_what_was_sent():
    for frame in received(snr_db=30):
        sent = frame.channel[:, None] * C.points[frame.decisions.labels][:, None]
        phases = np.exp(1j * np.angle(np.sum(frame.blocks * sent.conj(), axis=(1, 2))))
        error = frame.blocks - phases[:, None, None] * sent
        assert np.sum(np.abs(error) ** 2) / np.sum(np.abs(sent) ** 2) == pytest.approx(
            1e-3, rel=0.5
        )


def test_a_copy_of_a_preset_is_coded_as_well_as_the_preset(rng, tmp_path):
    preset = mlnc.Constellation.load("bench-k4-8")
    turned = rng.permutation(preset.points) @ np.linalg.qr(gaussian(rng, 4, 4))[0]
    copy = mlnc.Constellation.from_points(turned, "steady")
    options = {"fec": "polar-1/2", "packet_size": 48} | QUICK
    ours, theirs = mlnc.simulate({"preset": preset, "copy": copy}, 4, -0.3, **options)
    (forced,) = mlnc.simulate(copy, 4, -0.3, coding="bit-interleaved", **options)
    assert [row["coding"] for row in (ours, theirs, forced)] == [
        *["multilevel"] * 2,
        "bit-interleaved",
    ]
    assert max(ours["bler"], theirs["bler"]) < 0.05 < 0.9 < forced["bler"]
    mlnc.with_coding(copy).save(tmp_path / "c.json")
    sender, receiver = (
        mlnc.with_coding(copy),
        mlnc.Receiver([copy, mlnc.Constellation.load(tmp_path / "c.json")], 1),
    )
    bursts = [
        mlnc.Transmitter(c, fec="polar-1/2").burst(c.fingerprint.encode()) for c in (copy, sender)
    ]
    frames = receiver.process(np.concatenate(bursts)[None]) + receiver.finish()
    assert [frame.payload.decode() for frame in frames] == [copy.fingerprint, sender.fingerprint]


def test_a_rival_gets_the_better_form():
    options = {"fec": "polar-1/2", "fading": "steady"} | QUICK
    rows = {
        form: mlnc.simulate(mlnc.Dpsk(3), 4, 2.5, coding=form, **options)[0]
        for form in ("auto", "multilevel", "bit-interleaved")
    }
    assert 0 < rows["auto"]["bler"] == min(row["bler"] for row in rows.values()) < 0.9
    assert rows["multilevel"]["bler"] != rows["bit-interleaved"]["bler"]


def test_the_mutual_information_against_quadrature():
    """With K=1 in Rayleigh fading, the energy over the antennas has a gamma distribution."""
    c, energy = mlnc.design_constellation(1, 2, 5), np.linspace(1e-6, 400, 200_001)
    densities = stats.gamma(8, scale=1 + 10**0.5 * np.abs(c.points) ** 2).pdf(energy) + 1e-300

    def information(classes):
        return (
            np.sum(classes * np.log2(classes / classes.mean(axis=0)))
            * energy[1:].min()
            / len(classes)
        )

    by_bit = sum(information(densities.reshape(2, 2, -1).mean(axis=axis)) for axis in (0, 1))
    assert mlnc.information_rate(c, 8, 5) == pytest.approx(information(densities), abs=0.01)
    assert mlnc.information_rate(c, 8, 5, bitwise=True) == pytest.approx(by_bit, abs=0.01)
    assert mlnc.information_rate(c, 8, 5, correlation=0) == pytest.approx(
        information(densities), abs=0.01
    )
    assert mlnc.information_rate(C, 4, 40) == pytest.approx(4, abs=1e-3)


@pytest.mark.parametrize(
    ("mode", "rate"),
    [
        ({}, "ser"),
        ({"doppler": 1e-4}, "ser"),
        ({"doppler": 1e-4, "fec": "conv"}, "bler"),
        (
            {"channels": lambda rng, n, m: gaussian(rng, -(-n // 16), m).repeat(16, axis=0)[:n]},
            "ber",
        ),
        ({"doppler": 1e-6, "link": mlnc.Link(sps=2, combining="noncoherent")}, "bler"),
    ],
    ids=["blocks", "moving", "coded", "held", "link"],
)
def test_the_intervals_cover_the_truth(mode, rate):
    """True 95% intervals cover fewer than 16 of 20 once in 400 times."""
    options = {"fading": "rayleigh", "packet_size": 8, "max_symbols": 16 * 60, "min_errors": 10**9}
    rows = [
        mlnc.simulate(C, 2, 11, seed=seed, workers=1, with_theory=False, **options, **mode)[0]
        for seed in range(20)
    ]
    truth = np.mean([row[rate] for row in rows])
    assert 0.005 < truth < 0.9
    assert sum(row[f"{rate}_low"] <= truth <= row[f"{rate}_high"] for row in rows) >= 16


def test_the_link_draws_from_all_of_a_files_impulse_responses(tmp_path):
    responses = np.ones((4000, 2, 1), complex)
    responses[2000:] *= 1e-3
    np.save(tmp_path / "h.npy", responses)
    options = {"link": mlnc.Link(), "impulse_responses": tmp_path / "h.npy", "packet_size": 8}
    assert (
        0.35 < mlnc.simulate(C, 2, 22, **options, **QUICK | {"max_symbols": 2400})[0]["bler"] < 0.65
    )


def test_channels_of_unequal_power_are_explained_and_can_be_normalised(rng, caplog):
    vectors = gaussian(rng, 500, 16) * 10 ** rng.uniform(-1.5, 0, (500, 1))
    assert mlnc.simulate(C, 16, 40, channels=vectors, **QUICK)[0]["ser"] > 0.2
    assert "path loss" in caplog.text
    assert mlnc.simulate(C, 16, 40, channels=vectors, normalise=True, **QUICK)[0]["ser"] == 0


def test_a_campaigns_work_grows_as_its_points_do():
    def seconds(points):
        began = time.process_time()
        mlnc.simulate(C, 4, np.linspace(0, 1, points), max_symbols=1, workers=1, with_theory=False)
        return time.process_time() - began

    assert seconds(2400) < 2.5 * 8 * seconds(300)


def test_a_coded_plot_names_the_code_and_offers_ebn0():
    schemes = {"ours": C, "rival": mlnc.Dpsk(1)}
    rows = mlnc.simulate(schemes, 4, [-6, -5], fec="conv", **QUICK | {"max_symbols": 2000})
    axes = mlnc.plot_rates(rows, Figure().subplots(), across="ebn0_db")
    assert "conv, 32 bytes" in axes.get_title()
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        "ours, 0.98 bits per symbol",
        "rival, 0.49 bits per symbol",
    ]
    # 36 bytes and a tail of 6 bits at rate 1/2, and a reference symbol.
    assert axes.containers[1][0].get_xdata()[0] == pytest.approx(-6 + 10 * np.log10(589 / 256))


def test_curves_of_several_campaigns_stay_apart_and_pay_for_their_crc():
    c, options = mlnc.Constellation.load("bench-4"), {"max_symbols": 300, "workers": 1}
    rows = []
    for way in (
        {"detector": lambda y, c, noise_var: mlnc.log_likelihoods(y, c, noise_var)},
        {"detector": lambda y, c, noise_var: mlnc.log_likelihoods(y[:, :1], c, noise_var)},
        {"fec": mlnc.PolarCode(256, 576)},
        {"fec": "polar-1/2"},
        {"link": mlnc.Link("polar-1/2")},
    ):
        rows += mlnc.simulate({str("link" in way): c}, 4, -4, **options, **way)
    axes = mlnc.plot_rates(rows, Figure().subplots(), across="ebn0_db")
    assert axes.get_ylabel() == "packet error rate"
    # Each of the last three spends 288 symbols on 256 bits.
    ebn0 = -4 - 10 * np.log10([2, 2, *[256 / 288] * 3])
    np.testing.assert_allclose([each[0].get_xdata()[0] for each in axes.containers], ebn0)
