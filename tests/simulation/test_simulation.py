import csv
import json
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import mlnc
from gnuradio.mlnc.simulation import paper, plots, results, runner
from gnuradio.mlnc.simulation.counts import Counts
from scipy import stats
from support import DATA, REFERENCE_RATES, gaussian, mlnc_command, noise_var, through_channel

SIX_BITS = mlnc.design_constellation(2, 6, 0)
CAMPAIGN = {"antennas": [64, 256], "snr_db": [0, 3], "min_errors": 3000, "max_symbols": 2_000_000}


@pytest.fixture(scope="module")
def alone():
    return mlnc.simulate(SIX_BITS, workers=1, **CAMPAIGN)


@pytest.mark.parametrize("case", REFERENCE_RATES, ids=str)
def test_the_reference_rates(case):
    fading, antennas, bits, snr_db, one_level, levels, level_bits, _ = case
    schemes = {m: mlnc.design_constellation(2, bits, snr_db, m) for m in ("one-level", "kl")}
    options = {"fading": fading, "min_errors": 4000, "with_theory": False, "workers": 1}
    rows = mlnc.simulate(schemes, antennas, snr_db, **options)
    assert schemes["kl"].level_bits == level_bits
    assert [row["ser"] for row in rows] == pytest.approx([one_level, levels], rel=0.13)


def test_all_three_rates_agree_with_the_detector_on_measured_vectors(rng):
    vectors = gaussian(rng, 50, 16) * np.logspace(0, -1, 16)
    vectors /= np.mean(np.abs(vectors) ** 2) ** 0.5
    sent = rng.integers(64, size=120_000)
    y = through_channel(rng, SIX_BITS, sent, 16, 12, rng.choice(vectors, len(sent)))
    wrong = mlnc.Detector(SIX_BITS, noise_var(SIX_BITS, 12)).detect(y) ^ sent
    bit_errors = np.unpackbits(wrong.astype(np.uint8)).mean() * 8 / 6
    expected = np.mean(wrong > 0), bit_errors, wrong.reshape(-1, 4).any(axis=1).mean()
    options = {"channels": 7 * vectors, "packet_size": 3, "min_errors": 30_000, "workers": 1}
    (row,) = mlnc.simulate(SIX_BITS, 16, 12, **options)
    assert [row["ser"], row["ber"], row["bler"]] == pytest.approx(expected, rel=0.03)


def test_it_stops_at_the_errors_or_the_budget(alone):
    assert all(row["errors"] >= 3000 or row["symbols"] >= 2e6 for row in alone)
    assert alone[0]["symbols"] < 2e5
    assert 2e6 <= alone[3]["symbols"] < 2e6 + 43
    (row,) = mlnc.simulate(SIX_BITS, 256, 20, max_symbols=43_000, workers=1)
    assert (row["ser"], row["ser_low"]) == (0, 0)
    assert row["ser_high"] == pytest.approx(1 - 0.05 ** (1 / 43_000))


def test_intervals(alone, rng):
    exact = stats.binomtest(alone[2]["errors"], alone[2]["symbols"]).proportion_ci()
    assert (alone[2]["ser_low"], alone[2]["ser_high"]) == pytest.approx(exact)
    # One packet in ten is faded, and has half its symbols wrong.
    covered = 0
    for _ in range(300):
        decided = (rng.random((400, 1)) < 0.1) & (rng.random((400, 50)) < 0.5)
        row = Counts.of_labels(np.zeros((400, 50), int), decided.astype(int), 2).rates(False)
        covered += row["ser_low"] < 0.05 < row["ser_high"]
    assert 275 <= covered <= 298


def test_the_seed_decides_and_the_workers_do_not(alone):
    assert mlnc.simulate(SIX_BITS, workers=3, **CAMPAIGN) == alone
    assert mlnc.simulate(SIX_BITS, 64, 0, min_errors=3000, seed=1)[0]["ber"] != alone[0]["ber"]


def test_an_interrupted_campaign_resumes(alone, monkeypatch):
    real, pieces = runner._run_piece, []

    def failing_once(*arguments):
        pieces.append(arguments[1:3])
        if len(pieces) == 7:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(runner, "_run_piece", failing_once)
    with pytest.raises(KeyboardInterrupt):
        mlnc.simulate(SIX_BITS, workers=1, **CAMPAIGN)
    assert mlnc.simulate(SIX_BITS, workers=1, **CAMPAIGN) == alone
    assert len(pieces) == len(set(pieces)) + 1


def test_a_killed_command_resumes(tmp_path):
    options = ["simulate", "--snr-db", "2", "--max-symbols", "1e7", "--min-errors", "999999"]
    options += ["--workers", "1", "--json", "--checkpoint", tmp_path / "kept.json"]
    # It waits to be killed once it has saved, however fast the machine is.
    program = """
import time
from gnuradio.mlnc.cli.main import main
from gnuradio.mlnc.simulation import checkpoint
write, checkpoint._SECONDS_BETWEEN = checkpoint.write_text, 0
checkpoint.write_text = lambda *both: (write(*both), time.sleep(200))
main()
"""
    with subprocess.Popen([sys.executable, "-c", program, *options]) as first:
        while not (tmp_path / "kept.json").exists() and first.poll() is None:
            time.sleep(0.05)
        first.send_signal(signal.SIGKILL)
    again = mlnc_command(*options)
    assert "Resuming after" in again.stderr
    assert json.loads(again.stdout)[0]["symbols"] == pytest.approx(1e7, abs=43)


@pytest.mark.campaign
def test_a_cluster_gives_the_same_though_a_worker_is_killed(monkeypatch):
    distributed = pytest.importorskip("distributed")
    campaign = CAMPAIGN | {"max_symbols": 10_000_000}
    expected = mlnc.simulate(SIX_BITS, **campaign)
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads", "1"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        real, counted = Counts.plus, []

        def killing_midway(*counts):
            counted.append(len(cluster.scheduler.workers))
            if len(counted) == 5:
                workers[0].kill()
            return real(*counts)

        monkeypatch.setattr(Counts, "plus", killing_midway)
        try:
            cluster.wait_for_workers(2, 60)
            rows = mlnc.simulate(SIX_BITS, scheduler=cluster.scheduler_address, **campaign)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (counted[0], counted[-1]) == (2, 1)
    assert rows == expected


def test_the_link_mode_is_near_the_bare_detector():
    c, options = mlnc.Constellation.load("bench-4"), {"min_errors": 300, "workers": 1}
    (ideal,) = mlnc.simulate(c, 4, 8, **options)
    plain = mlnc.Link(sps=2, combining="noncoherent")
    (real,) = mlnc.simulate(c, 4, 8, link=plain, carrier_offset=0.05, **options)
    assert ideal["bler_low"] < real["bler_high"] < 1.3 * ideal["bler"]
    assert real["ser"] == pytest.approx(ideal["ser"], rel=0.35)
    coded = mlnc.Link("conv", 2, mlnc.viterbi)
    assert mlnc.simulate(c, 4, 8, link=coded, max_symbols=6400, **options)[0]["bler"] == 0


def test_the_command_prints_and_writes_the_same(tmp_path):
    SIX_BITS.save(tmp_path / "=1+$x^.json")
    options = "--constellation", "=1+$x^.json", "--method", "pilot-qam", "--coherent", "perfect"
    options += "--antennas", 64, "--snr-db", "0:4:2,30", "--max-symbols", "1e5"
    files = "--output", "r.csv", "--output", "r.json", "--plot", "r.svg"
    table = mlnc_command("simulate", *options, *files, cwd=tmp_path).stdout
    rows = json.loads(mlnc_command("simulate", *options, "--json", cwd=tmp_path).stdout)
    assert [row["snr_db"] for row in rows] == [0, 2, 4, 30] * 3
    assert json.loads((tmp_path / "r.json").read_text()) == rows
    lines = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [float(line["ser"]) for line in lines] == [row["ser"] for row in rows]
    assert lines[0]["scheme"] == "'=1+$x^.json"
    assert f"{rows[0]['ser']:.2e}" in table
    assert "< 3.0e-05" in table
    assert "=1+$x^.json" in (tmp_path / "r.svg").read_text()


def test_version_1_results_and_checkpoints_still_hold(tmp_path, monkeypatch):
    monkeypatch.delattr(runner, "_run_piece")
    kept = shutil.copy(DATA / "checkpoint-v1.json", tmp_path)
    (stored,) = json.loads((DATA / "results-v1.json").read_text())
    c = mlnc.Constellation.load("bench-4")
    (row,) = mlnc.simulate({"bench-4": c}, 4, 8, checkpoint=kept, workers=1)
    assert {name: row[name] for name in stored} == pytest.approx(stored)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"points": {"key": {"pieces": None}}}, "kept.json is .* damaged"),
        ({"version": 2, "points": []}, "kept.json is from a newer release"),
    ],
)
def test_a_damaged_or_newer_checkpoint_is_named_and_kept(tmp_path, change, cause):
    text = json.dumps(json.loads((DATA / "checkpoint-v1.json").read_text()) | change)
    (kept := tmp_path / "kept.json").write_text(text)
    with pytest.raises(ValueError, match=cause):
        mlnc.simulate(SIX_BITS, 4, 0, checkpoint=kept)
    assert kept.read_text() == text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"snr_db": []}, "1 to 10000 points"),
        ({"min_errors": 0}, "min_errors"),
        ({"dopler": 1}, "doppler"),
        ({"channels": np.ones((3, 2), complex)}, "has 2 antennas"),
        ({"scheduler": " "}, "address is empty"),
        ({"checkpoint": DATA / "stats-v1.json"}, "not a checkpoint"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        mlnc.simulate(SIX_BITS, **({"antennas": 4, "snr_db": 0} | options))


def test_the_papers_figures(monkeypatch, tmp_path):
    from click.testing import CliRunner
    from gnuradio.mlnc.cli.paper import command

    monkeypatch.setattr(paper, "QUICK", paper.Effort(300, 60_000))
    monkeypatch.setattr(paper, "_PANELS", [(*panel[:2], (6,)) for panel in paper._PANELS])
    monkeypatch.setattr(paper, "_K2_CURVES", [(2, b, paper._K2[:2], range(-2, 5)) for b in (6, 8)])
    monkeypatch.setattr(paper, "_RATE_CURVES", paper._RATE_CURVES[:2])
    result = CliRunner().invoke(command, ["--output-dir", tmp_path, "--workers", 1])
    assert result.exit_code == 0, result.output
    assert len(list(tmp_path.glob("*.png"))) == 3
    rows = list(csv.DictReader((tmp_path / "two-symbols.csv").read_text().splitlines()))
    curve = [{key: float(row[key]) for key in ("snr_db", "ser")} for row in rows[:4]]
    assert results.snr_for(curve, 1e-2) == pytest.approx(-1.2, abs=0.15)


def test_coherent_qam_shares_the_channel_of_the_constellation_beside_it():
    schemes = {"qam": mlnc.CoherentQam(2), "ours": mlnc.Constellation.load("bench-4")}
    rows = mlnc.simulate(schemes, 4, 0, workers=1, with_theory=False)
    assert [row["fading"] for row in rows] == ["steady", "steady"]
    assert plots.rates_figure(rows, "ser").axes[0].get_title() == "M=4, steady channel"
    rows[0]["fading"] = "rayleigh"
    legend = plots.rates_figure(rows, "ser").axes[0].get_legend()
    assert legend.get_texts()[0].get_text() == "qam, rayleigh channel"
