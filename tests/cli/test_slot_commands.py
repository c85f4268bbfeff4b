"""Slots and airtime in the commands."""

import json

import pytest
from commands import command
from gnuradio import mlnc
from gnuradio.mlnc.simulation.bounds import loss_bound
from support import mlnc_command


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_file_goes_in_slots_and_the_receiver_needs_no_setting(tmp_path, rng):
    (tmp_path / "in").write_bytes(data := rng.bytes(9001))
    options = "--constellation bench-6 --packet-size 32 --slots --rate 1M --input in"
    said = mlnc_command("tx", *options.split(), "--output", "s.sigmf-meta").stderr
    assert "100 symbols with all overhead, so 2.55 payload bits per symbol: 0.402 ms" in said
    # The transfer's announcements are frames, and come on top.
    assert 2.1 < 8 * 9001 / ((tmp_path / "s.sigmf-data").stat().st_size / 8 / 4) < 2.55
    command("rx s --output out")
    assert (tmp_path / "out").read_bytes() == data


def test_test_packets_in_slots_count_their_errors(tmp_path):
    command(
        "tx --constellation bench-6 --test --packets 90 --slots --slot-period 200 --output s.cf32"
    )
    command("rx s.cf32 --constellation bench-6 --test --stats stats")
    stats = json.loads((tmp_path / "stats").read_text())
    assert (stats["packets_ok"], stats["symbols"], stats["symbol_errors"]) == (90, 90 * 70, 0)


def test_loopback_and_simulate_take_slots():
    said = command(
        "loopback --constellation bench-6 --antennas 8 --snr-db 17 --packet-size 16 --slots"
    )
    assert ("2.25 payload bits" in said, " identical" in said) == (True, True)
    options = "--constellation bench-6 --antennas 4 --snr-db 13 --link --slots --min-errors 30"
    (row,) = json.loads(mlnc_command("simulate", *options.split(), "--json").stdout)
    assert (row["slots"], 0.05 < row["bler"] < 0.3) == (True, True)


def test_design_bounds_a_rare_loss():
    said = command(
        "design --antennas 64 --snr-db 8.3 --packet-size 32 --loss 1e-5 --preset array-6"
    )
    assert ("union bound" in said, "2.55 payload bits" in said) == (True, True)
    command("design --antennas 64 --snr-db 7.5 --packet-size 32 --loss 1e-5 --preset array-6", 1)
    assert "still channel" in command("design --antennas 4 --loss 1e-5 --doppler 0.01", 2)


@pytest.mark.parametrize(("fading", "snr_db"), [("steady", 14.5), ("rayleigh", 18)])
def test_the_bound_is_just_above_the_simulated_loss(fading, snr_db):
    c = mlnc.Constellation.load("bench-6")
    options = {"fading": fading, "min_errors": 10**6, "max_symbols": 43 * 2000, "workers": 1}
    (row,) = mlnc.simulate(c, 4, [snr_db], link=mlnc.Link(combining="noncoherent"), **options)
    assert row["bler_low"] < loss_bound(c, 4, snr_db, 36, fading) < 1.5 * row["bler_high"]
