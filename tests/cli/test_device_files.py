"""Recordings of radios that share no clock, in the commands and in a flowgraph."""

import json
import re

import numpy as np
import pytest
from commands import command
from gnuradio import blocks, gr, mlnc
from gnuradio.mlnc.experiment.sender import Sender
from messages import data_of, listen
from radios import heard_by, transmission
from support import mlnc_command, pieces, run

BENCH = mlnc.Constellation.load("bench-6")
RX = "rx --constellation bench-6 --output out --stats stats"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(parts, rates=None, frequencies=None):
    for number, part in enumerate(parts):
        described = {"sample_rate": rates[number] if rates else 1e6}
        described["frequency"] = frequencies and frequencies[number]
        described["sample_format"] = ("cf32", "ci16")[number % 2]
        with mlnc.RecordingWriter(f"r{number}.sigmf-meta", len(part), **described) as writer:
            writer.write(part)
    return " ".join(f"r{number}" for number in range(len(parts)))


def test_any_starts_rates_and_centres_need_no_flag_and_are_copied(rng, tmp_path, monkeypatch):
    # The starts are then further apart than the array could wait.
    monkeypatch.setattr("gnuradio.mlnc.link.devices.joiner.PATIENCE_SYMBOLS", 50_000)
    sent, signal = transmission(rng, BENCH, 60, lead=420_000)
    parts = heard_by(rng, signal, [2] * 3, 15.5, [400_000, 0, 7], [11, -14, 2], steps=[1, 1, 0.5])
    parts[2] *= np.exp(-2j * np.pi * 0.15 * np.arange(parts[2].shape[1]))
    names = stored(parts, [1e6, 1e6, 2e6], [915e6, 915e6, 915.3e6])
    for arguments in (f"{names} --record c.sigmf-meta", "c-0 c-1 c-2"):
        assert "Device 2:" in command(f"{RX} {arguments}")
        assert (tmp_path / "out").read_bytes() == b"".join(sent)
        devices = json.loads((tmp_path / "stats").read_text())["devices"]
        assert [each["ppm"] for each in devices] == pytest.approx([0, -25, -9], abs=1.5)


def test_files_on_one_clock_stay_one_device(rng, tmp_path):
    _, signal = transmission(rng, BENCH, 100)
    command(f"{RX} {stored(heard_by(rng, signal, [1] * 4, 19, [0] * 4, [5] * 4))}")
    assert json.loads((tmp_path / "stats").read_text())["devices"] == []


def test_what_cannot_be_joined_is_named(rng, tmp_path):
    (sent, signal), (_, other) = (transmission(rng, BENCH, 40, lead=999) for _ in range(2))
    parts = heard_by(rng, signal, [2, 2], 20, [0, 500], [0, 10])
    parts += [heard_by(rng, each, [1], 20, [0], [0])[0] for each in (other, 0 * other)]
    said = command(f"{RX} {stored(parts)}", 1)
    assert "r2.sigmf-data is left out: it has no frame in common" in said
    assert "r3.sigmf-data is left out: no header could be read in it alone" in said
    assert (tmp_path / "out").read_bytes() == b"".join(sent)


def test_a_plan_is_measured_on_all_the_antennas(rng, tmp_path):
    plan = mlnc.MeasurementPlan({"six": BENCH}, (8,), 16_000)
    plan.save("plan.json")
    sender = Sender(plan, 4)
    signal = np.concatenate([np.zeros(40_000), *sender.frames(), np.zeros(999)]) / sender.power**0.5
    parts = heard_by(rng, signal, [2] * 4, 15, [0, 30_000, 7000, 123], [20, -20, 3, -11])
    command(f"rx {stored(parts)} --plan plan.json --results r.json")
    (row,) = json.loads((tmp_path / "r.json").read_text())
    (true,) = mlnc.simulate(BENCH, 8, [7], workers=1, min_errors=2000)
    assert (row["antennas"], row["symbols"], row["warnings"]) == (8, 16_000, "")
    assert row["snr_db"] == pytest.approx(7, abs=0.15)
    assert row["ser"] == pytest.approx(true["ser"], rel=0.25)


def test_packet_rx_joins_its_inputs(rng):
    sent, signal = transmission(rng, BENCH, 80, lead=30_000)
    rows = np.vstack(heard_by(rng, signal, [2, 2], 17.5, [0, 25_000], [20, -20], len(signal)))
    top, receiver = gr.top_block(), mlnc.packet_rx(BENCH, 4, devices=[2, 2])
    for port, row in enumerate(np.pad(rows, [(0, 0), (0, 300_000)])):
        top.connect(blocks.vector_source_c(row), (receiver, port))
    pdus = listen(top, receiver, "pdus")
    run(top)
    assert data_of(pdus()) == sent
    assert receiver.devices()[1]["ppm"] == pytest.approx(-40, abs=1.5)


@pytest.mark.parametrize("seconds", ["00.4", "59", "soon"])
def test_a_stated_time_is_only_a_hint(seconds, rng, tmp_path):
    sent, signal = transmission(rng, BENCH, 60, lead=420_000)
    names = stored(heard_by(rng, signal, [2, 2], 17.5, [0, 400_000], [11, -14]))
    for name, stated in zip(names.split(), ("00", seconds), strict=True):
        metadata = json.loads((path := tmp_path / f"{name}.sigmf-meta").read_text())
        metadata["captures"][0]["core:datetime"] = f"2026-01-01T00:00:{stated}Z"
        path.write_text(json.dumps(metadata))
    if seconds == "00.4":
        assert mlnc.Recording("r1").start_time == pytest.approx(1_767_225_600.4, abs=1e-6)
    command(f"{RX} {names}")
    assert (tmp_path / "out").read_bytes() == b"".join(sent)


def test_the_channels_crystals_agree_with_an_independent_model(rng):
    _, signal = transmission(rng, BENCH, 60)
    faults = {"devices": [1, 1], "device_ppm": 30, "device_start": 500, "device_drift": 5}
    channel = mlnc.ArrayChannel(2, 150, sps=4, signal_power=1, **faults)
    rows = np.hstack([channel.process(signal[cut]) for cut in pieces(rng, len(signal))])
    count, padded = rows.shape[1], np.pad(signal, (2000, 0))
    true = heard_by(rng, padded, [1, 1], 150, [2000, 0], [-30, 30], count, 5 * count / 4e6)
    for row, (other,) in zip(rows, true, strict=True):
        assert abs(np.vdot(row, other)) > 0.9995 * np.linalg.norm(row) * np.linalg.norm(other)


@pytest.mark.parametrize("more", ["--record r.sigmf-meta", "--senders 2 --packets 20 --snr-db 20"])
def test_loopback_simulates_devices(more, tmp_path):
    options = "--devices 2x2,4 --constellation bench-4 --packet-size 100"
    said = mlnc_command("loopback", *options.split(), *more.split(), cwd=tmp_path).stdout
    assert float(re.search(r"Device 2.*?(\S+) ppm", said)[1]) == pytest.approx(40, abs=2)
    assert (tmp_path / "r-2.sigmf-meta").exists() == ("record" in more)
