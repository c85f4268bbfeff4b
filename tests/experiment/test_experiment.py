"""The measurement of a plan, against the simulator and against channels made here."""

import csv
import gc
import json
import signal
import tracemalloc

import numpy as np
import pytest
import stand_in
from commands import command
from gnuradio import blocks, channels, gr, mlnc
from gnuradio.mlnc.experiment import layout
from gnuradio.mlnc.experiment.measurement import Measurement
from gnuradio.mlnc.experiment.plan import MeasurementPlan
from gnuradio.mlnc.experiment.sender import Sender
from scipy import stats
from support import DATA, brute_force_scores, gaussian, pieces, run

LEVELS = mlnc.design_constellation(2, 6, 0)
SMALL = MeasurementPlan({"levels": LEVELS}, (20, 24), 320, 64)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sent(plan, sps=2, passes=1):
    sender = Sender(plan, sps)
    return np.concatenate(list(sender.frames(passes))) / np.float32(np.sqrt(sender.power))


def noisy(rng, samples, snr_db, gains=(1,), sps=2):
    """(channels, n), from samples whose full power is 1."""
    noise = gaussian(rng, len(gains), len(samples)) * np.float32(np.sqrt(sps / 10 ** (snr_db / 10)))
    return np.array(gains, np.complex64)[:, None] * samples + noise


def measured(plan, received, sps=2, cuts=(slice(None),), **options):
    measurement = Measurement(plan, len(received), sps, **options)
    for cut in cuts:
        measurement.process(received[:, cut])
    measurement.finish()
    return measurement.rows()


def assert_agrees_with_the_simulator(row, constellation):
    model = {"fading": row["fading"], "min_errors": 3000, "with_theory": False, "workers": 1}
    (truth,) = mlnc.simulate(constellation, row["antennas"], row["snr_db"], **model)
    assert row["errors"] >= 10
    assert stats.binomtest(row["errors"], row["symbols"], truth["ser"]).pvalue > 0.002, (row, truth)
    assert row["warnings"] == ""


@pytest.mark.parametrize("repeats", [200, 256])
def test_a_file_with_carrier_and_clock_offset(repeats, tmp_path):
    LEVELS.save("c.json")
    plan = f"--backoff-db 26:28:2 --virtual-antennas {repeats} --blocks 1000"
    said = command(f"plan --constellation c.json {plan} --sps 4 --output plan.json")
    command("tx --plan plan.json --output tx.cf32")
    size = (tmp_path / "tx.cf32").stat().st_size
    assert f"{size / 1e6:.3g} MB" in said
    assert f"{size / 8e6:.2g} s at 1 MS/s" in said
    # Full power is (0.7/4)², and the noise puts it at 24 dB.
    air = channels.channel_model(0.175 * np.sqrt(4 / 10**2.4), 0.07 / 4, 1 + 80e-6, [1], 1)
    top = gr.top_block()
    top.connect(blocks.file_source(8, "tx.cf32"), air, sink := blocks.file_sink(8, "rx.cf32"))
    run(top)
    sink.close()
    command("rx --plan plan.json rx.cf32 --results r.json --results r.csv", 0)
    rows = json.loads((tmp_path / "r.json").read_text())
    assert [row["snr_db"] for row in rows] == pytest.approx([-2, -4], abs=0.1)
    for row in rows:
        assert (row["antennas"], row["symbols"]) == (repeats, 1000)
        assert row["ser_low"] < row["ser"] < row["ser_high"]
        assert_agrees_with_the_simulator(row, LEVELS)
    with (tmp_path / "r.csv").open() as table:
        assert [int(row["errors"]) for row in csv.DictReader(table)] == [r["errors"] for r in rows]


def test_the_counts_are_those_of_brute_force(rng):
    plan = MeasurementPlan({"levels": LEVELS}, (20,), 800, 32)
    sender = Sender(plan, 2)
    labels = np.concatenate([layout.labels_of(plan, n) for n in range(plan.frames)])
    payloads = [sender.segment(n)[layout.spans_of(plan, n).payload] for n in range(plan.frames)]
    y = np.concatenate(payloads) + gaussian(rng, 800 * 64) * 10 ** (-24 / 20)
    y = y.reshape(800, 32, 2).transpose(1, 0, 2).reshape(32, -1)
    decided = brute_force_scores(LEVELS.points, y, 10**-2.4, 0.02, "rayleigh").argmax(axis=1)
    (row,) = measured(plan, noisy(rng, sent(plan), 24))
    for name, mask in (("errors", 63), ("level_errors", 32), ("direction_errors", 31)):
        truth = np.count_nonzero((labels ^ decided) & mask)
        assert abs(row[name] - truth) < 3 * np.sqrt(2 * truth), name


def test_the_coefficients_are_rayleigh_and_new_in_each_pass():
    first, second = (layout.coefficients_of(SMALL, n).ravel() for n in (0, SMALL.frames))
    for part in (first.real, first.imag):
        assert stats.kstest(part * 2**0.5, "norm").pvalue > 0.01
    assert abs(np.vdot(first, second)) / len(first) < 0.06


@pytest.mark.parametrize("backoff_db", [0, 8, 30])
def test_nothing_clips_and_the_steps_are_exact(backoff_db):
    plan = MeasurementPlan({"a": mlnc.Constellation.load("array-8")}, (backoff_db,), 800, 100)
    sender = Sender(plan, 2.5)
    assert max(np.abs(frame).max() for frame in sender.frames()) <= 0.7
    payloads = [sender.segment(n)[layout.spans_of(plan, n).payload] for n in range(plan.frames)]
    power = np.mean(np.abs(np.concatenate(payloads)) ** 2)
    assert 10 * np.log10(power) == pytest.approx(-backoff_db, abs=0.3)
    assert (sender.headroom_db > 0) == (backoff_db < 10)


def test_channels_join_into_one_cable(rng):
    received = noisy(rng, sent(SMALL), 20, [1, 1j, 0.5])
    received[1] = 10 * np.roll(received[1], 3).conj()
    rows = measured(SMALL, received)
    assert [row["snr_db"] for row in rows] == pytest.approx([3.52, -0.48], abs=0.15)
    assert_agrees_with_the_simulator(rows[1], LEVELS)


@pytest.mark.parametrize("name", ["bench-6", "bench-k4-8"])
def test_real_antennas(name, rng):
    plan = MeasurementPlan({name: (c := mlnc.Constellation.load(name))}, (20,), 8000)
    snr_db = 10 if c.block_len == 2 else 2
    gains = np.array([1.2, -0.8j, 0.6 + 0.6j, 1.2**0.5])
    (row,) = measured(plan, noisy(rng, sent(plan), 20 + snr_db, gains) * [[1], [3], [1], [0.2]])
    assert (row["antennas"], row["fading"], row["level_errors"]) == (4, "steady", None)
    assert row["snr_db"] == pytest.approx(snr_db, abs=0.12)
    assert_agrees_with_the_simulator(row, c)


def test_a_step_with_no_error_is_bounded_by_its_blocks(rng):
    plan = MeasurementPlan({"a": mlnc.Constellation.load("bench-2")}, (5,), 3000)
    (row,) = measured(plan, noisy(rng, sent(plan), 30))
    assert (row["errors"], row["ser_high"]) == (0, pytest.approx(3 / 3000, rel=0.01))


def test_levels_alone_with_k_1(rng):
    plan = MeasurementPlan({"energy": (c := mlnc.design_constellation(1, 3, 5))}, (20,), 3000, 32)
    (row,) = measured(plan, noisy(rng, sent(plan), 25))
    assert row["snr_db"] == pytest.approx(5, abs=0.15)
    assert_agrees_with_the_simulator(row, c)


def test_the_rows_do_not_depend_on_the_cuts_or_on_where_the_signal_lies(rng):
    received = noisy(rng, sent(SMALL, 5), 22, sps=5)
    rows = measured(SMALL, received, 5)
    assert measured(SMALL, received, 5, pieces(rng, received.shape[1])) == rows
    moved = received * np.exp(2j * np.pi * -1.2 / 5 * np.arange(received.shape[1]))
    for row, other in zip(rows, measured(SMALL, moved + 0.3, 5, offset=-1.2), strict=True):
        assert other["snr_db"] == pytest.approx(row["snr_db"], abs=0.02)
        assert other["errors"] == pytest.approx(row["errors"], abs=3)


def test_a_damaged_frame_costs_only_its_own_blocks(rng):
    received = noisy(rng, sent(SMALL), 30)
    length = received.shape[1] // SMALL.frames
    received[:, 3 * length : 3 * length + 400] = 0
    received[:, 5 * length + 4000] = np.nan
    lost = [*range(length // 2), *range(8 * length + 3000, 8 * length + 3010)]
    lost += range(11 * length + 3000, 11 * length + 4000)
    rows = measured(SMALL, np.delete(received, lost, axis=1))
    assert sum(row["symbols"] for row in rows) == 640 - 5 * 40
    assert [row["snr_db"] for row in rows] == pytest.approx([10, 6], abs=0.15)


def tone(samples, cycles, power):
    return samples + np.sqrt(power) * np.exp(2j * np.pi * cycles * np.arange(samples.shape[1]))


def wandering(rng, samples):
    phases = np.cumsum(rng.normal(0, 0.01, samples.shape[1]))
    return samples + 0.1 * np.exp(1j * phases)


def bursts(rng, samples):
    is_on = np.arange(samples.shape[1]) % 1700 < 150
    return samples + 0.3 * is_on * gaussian(rng, *samples.shape)


TROUBLES = {
    "quantisation": lambda rng, x: np.round(x * 5) / 5,
    "leakage": wandering,
    "compression": lambda rng, x: x / np.sqrt(1 + 0.15 * np.abs(x) ** 2),
    "distortion": lambda rng, x: x + 0.6 * np.roll(x, 3),
    "interference": lambda rng, x: tone(x, 0.11, 0.002),
    "interference ": bursts,
    "": lambda rng, x: tone(x + 0.2, 0, 0.01),
}


@pytest.mark.parametrize("cause", TROUBLES)
def test_what_is_not_thermal_noise_is_named(cause, rng):
    rows = measured(SMALL, TROUBLES[cause](rng, noisy(rng, sent(SMALL), 24)))
    assert cause.strip() in rows[0]["warnings"].split(", ")


@pytest.mark.campaign
def test_memory_does_not_grow_with_the_plan(rng, monkeypatch):
    # So that the table of recent frames fills early.
    monkeypatch.setattr("gnuradio.mlnc.transport.duplicates._REMEMBERED_FRAMES", 100)
    plan = MeasurementPlan({"levels": LEVELS}, (20,), 8, 16)
    measurement, used = Measurement(plan, 1, 2), []
    received = noisy(rng, sent(plan, passes=48), 40)
    tracemalloc.start()
    for piece in np.array_split(received, 12, axis=1):
        measurement.process(piece)
        gc.collect()
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert measurement.frames > 380
    # One frame's samples are 20 kB.
    assert used[-1] < used[5] + 40_000


def test_a_recording_carries_its_plan(tmp_path):
    SMALL.save("plan.json")
    said = command("loopback --plan plan.json --sps 2 --record r.sigmf-meta --results first.json")
    assert "M=64 emulated Rayleigh antennas" in said
    (tmp_path / "plan.json").unlink()
    command("rx r.sigmf-meta --results again.json --plot r.svg")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "first.json").read_text()
    assert "lines: simulated" in (tmp_path / "r.svg").read_text()


def test_the_stored_samples_of_version_1(tmp_path):
    command(f"rx --plan {DATA / 'plan-v1.json'} --sps 2 {DATA / 'plan-v1.ci8'} --results r.json")
    (row,) = json.loads((tmp_path / "r.json").read_text())
    assert (row["symbols"], row["errors"], row["antennas"]) == (2, 0, 64)
    (stored,) = json.loads((DATA / "plan-results-v1.json").read_text())
    assert stored.keys() <= row.keys()


def test_plans_that_differ_are_named(tmp_path):
    SMALL.save("plan.json")
    (tmp_path / "r.json").write_text("older")
    document = json.loads((tmp_path / "plan.json").read_text())
    (tmp_path / "other.json").write_text(json.dumps(document | {"seed": 1}))
    command("tx --plan other.json --output tx.cf32")
    assert "differs from this one" in command("rx --plan plan.json tx.cf32 --results r.json", 2)
    assert (tmp_path / "r.json").read_text() == "older"
    assert "give its --plan" in command("rx --constellation bench-4 tx.cf32", 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "other"}, "not a plan file"),
        ({"blocks": 0}, "blocks must be"),
        ({"backoff_db": [-3]}, "is broken"),
        ({"backoff_db": 3}, "must be a list"),
        ({"virtual_antennas": "many"}, "is broken"),
        ({"constellations": {"a": {}}}, "is broken"),
        ({"constellations": []}, "is broken"),
    ],
)
def test_a_broken_plan_is_named(change, cause, tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(SMALL.as_document() | change))
    assert cause in command("tx --plan plan.json --output tx.cf32", 2)
    assert not (tmp_path / "tx.cf32").exists()


def test_the_blocks(tmp_path):
    SMALL.save("plan.json")
    sender = mlnc.plan_tx("plan.json", 2, repeat=0)
    air = mlnc.channel(2, 21, fading="steady", sps=2, signal_power=sender.power())
    receiver = mlnc.plan_rx("plan.json", 2, 2, results="r.json", plot="r.png", end_when_done=True)
    top = gr.top_block()
    top.connect(sender, air, receiver)
    top.connect((air, 1), (receiver, 1))
    run(top)
    rows = json.loads((tmp_path / "r.json").read_text())
    assert [row["snr_db"] for row in rows] == pytest.approx([4, 0], abs=0.15)
    assert (rows, receiver.progress()) == (receiver.results(), 1)
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_through_two_radios_with_a_late_start(tmp_path):
    MeasurementPlan({"levels": LEVELS}, (24, 26), 250, 256).save("plan.json")
    link = "--plan plan.json --freq 915M --rate 2M"
    habits = {"clock": 245.76e6, "rise": 200e-6, "leak_db": -30, "queue": 3}
    stand_in.run(f"tx {link} --repeat 2", "soapy", tmp_path, **habits)
    habits = {"clock": 184.32e6, "ppm": 10, "dc_db": -35, "noise_db": -80, "late": 0.1}
    stand_in.run(f"rx {link} --results r.json", "usrp", tmp_path, overflow=0.3, **habits)
    rows = json.loads((tmp_path / "r.json").read_text())
    # −15.14 dBFS, less 27 and 21 dB, over −80 dBFS of noise in four times the symbol rate.
    assert [row["snr_db"] for row in rows] == pytest.approx([-1.11, -3.11], abs=0.12)
    assert min(row["symbols"] for row in rows) >= 250
    assert_agrees_with_the_simulator(rows[1], LEVELS)


def test_one_b210_keeps_its_results_when_interrupted(tmp_path):
    MeasurementPlan({"levels": LEVELS}, (24, 26), 10**6, 64).save("plan.json")
    text = "loopback --plan plan.json --freq 915M --results r.json"
    process = stand_in.start(text, "usrp", tmp_path, model="B210", noise_db=-80)
    while "left" not in (line := process.stderr.readline()) or "SNR" not in line:
        assert line
    process.send_signal(signal.SIGINT)
    assert "did not come" in stand_in.finish(process, 1)[1]
    assert json.loads((tmp_path / "r.json").read_text())[0]["symbols"] > 0
