"""`mlnc tx` and `mlnc rx` on the stand-ins for radios."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import radio_doubles
from air import delivered, receive
from gnuradio import mlnc, uhd
from support import ROOT, mlnc_command

DRIVERS = pytest.mark.parametrize("driver", ["--usrp", "--soapy"])
LINK = "--constellation bench-4 --freq 915e6"


def start(arguments, folder, **options):
    command = [sys.executable, ROOT / "tests/radio_doubles.py", *arguments.split()]
    environment = os.environ | {"RADIO_DOUBLES": json.dumps(options)}
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)


def finish(process, folder, status):
    try:
        process.wait(60)
    finally:
        process.kill()
    printed, said = process.communicate()
    assert (process.returncode, printed) == (status, ""), said
    assert "Traceback" not in said
    seen = json.loads((folder / "radio.json").read_text())
    assert seen["faults"] == []
    return said, seen


def test_the_stand_ins_know_the_real_signatures():
    radio_doubles.check_call(uhd.usrp_source, "set_gain", [1.0, 0])
    for arguments in (["high", 0], [1.0, 0.5], []):
        with pytest.raises(TypeError):
            radio_doubles.check_call(uhd.usrp_source, "set_gain", arguments)


@DRIVERS
def test_a_file_is_transmitted(driver, tmp_path, rng):
    (tmp_path / "data").write_bytes(data := rng.bytes(20_000))
    options = "--input data --fec conv --gain 12 --port TX/RX --lo-offset 1e6"
    _, seen = finish(start(f"tx {driver} x=1 {LINK} {options}", tmp_path), tmp_path, 0)
    frames, _ = receive(
        np.fromfile(tmp_path / "sent.cf32", np.complex64)[None], mlnc.preset_ladder("bench")
    )
    assert b"".join(delivered(frames)) == data
    assert seen["calls"][0] == ["open", "x=1", 1]
    assert {915e6, 12, "TX/RX"} <= {value for call in seen["calls"] for value in call}


@DRIVERS
def test_test_packets_are_counted_and_recorded(driver, tmp_path):
    options = "--antennas 3 --test --stats stats.json --log log"
    options += " --record r.sigmf-meta --record-format ci16"
    said, _ = finish(start(f"rx {driver} x {LINK} {options}", tmp_path, packets=120), tmp_path, 1)
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert [stats[name] for name in ("packets_ok", "packets_lost", "overflows")] == [118, 2, 2]
    assert (stats["bits"], stats["bit_errors"]) == (118 * 384, 0)
    assert stats["carrier_offset_hz"] == pytest.approx(5000, abs=20)
    assert "2 of 120" in said
    assert json.loads((tmp_path / "log").read_text().splitlines()[-1]).items() >= stats.items()
    metadata = json.loads((tmp_path / "r.sigmf-meta").read_text())
    assert len(metadata["annotations"]) == 120
    assert {capture["core:frequency"] for capture in metadata["captures"]} == {915e6}
    again = json.loads(mlnc_command("rx", "r", "--stats", "-", cwd=tmp_path, status=1).stdout)
    assert again == stats


def test_ctrl_c_leaves_whole_files_and_a_summary(tmp_path):
    process = start(
        f"rx --usrp x {LINK} --antennas 2 --output data --log log --record r.sigmf", tmp_path
    )
    assert any("Frames" in process.stderr.readline() for _ in range(5))
    process.send_signal(signal.SIGINT)
    said, _ = finish(process, tmp_path, 1)
    assert "Interrupted" in said
    last = json.loads((tmp_path / "log").read_text().splitlines()[-1])
    assert (tmp_path / "data").stat().st_size == 48 * last["packets_ok"] > 0
    assert mlnc.Recording(tmp_path / "r.sigmf").length > 100_000
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize(("source", "status"), [("--test --packet-rate 200", 0), ("--input -", 1)])
def test_ctrl_c_stops_an_endless_transmitter(source, status, tmp_path):
    process = start(f"tx --usrp x {LINK} {source}", tmp_path)
    assert any("Transmitting" in process.stderr.readline() for _ in range(5))
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert "Interrupted. Sent" in finish(process, tmp_path, status)[0]


def test_several_devices_share_their_clocks_at_a_coerced_rate(tmp_path):
    options = "--antennas 4 --clock-source external --time-source external --seconds 20"
    process = start(
        f"rx --usrp a,b {LINK} {options}", tmp_path, boards=2, packets=20, rate=1.25e6, sps=5
    )
    said, seen = finish(process, tmp_path, 0)
    assert "20 packets good" in said
    assert ["set_time_source", "external", 1] in seen["calls"]
    assert ["set_time_unknown_pps"] in seen["calls"]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (f"rx --usrp x {LINK}", {"absent": True}, "No devices found"),
        (f"tx --soapy x {LINK} --test", {"absent": True}, "SoapySDRUtil"),
        (f"rx --usrp a,b {LINK} --antennas 4", {"boards": 2}, "share 10 MHz"),
        ("tx --usrp x --constellation bench-4 --test", {}, "--freq"),
        ("tx --usrp x --constellation bench-4 --test --freq 915", {}, "cannot tune"),
        (f"tx --usrp x {LINK} --test --peak 2", {}, "--peak"),
        (f"rx --usrp x {LINK} --device-channels 0,0", {}, "different"),
    ],
)
def test_one_clear_line_and_nothing_radiated(arguments, options, cause, tmp_path):
    said, seen = finish(start(arguments, tmp_path, **options), tmp_path, 2)
    assert cause in said
    assert (said.count("\n"), seen["bursts"]) == (1, 0)
