"""`mlnc tx`, `rx` and `loopback` through the real gr-uhd, UHD and gr-soapy, on the stand-in."""

import json
import signal
import time

import numpy as np
import pytest
import stand_in
from gnuradio import mlnc
from stand_in import DRIVERS, finish, logged, run, start
from support import mlnc_command

LINK = "--constellation bench-4 --freq 915M"
# Every habit of a transmitter at once, and a receiver whose clock differs from it by 2,700 ppm.
HARD_SENDER = {"clock": 245.76e6, "queue": 3, "buffer": 131072, "rise": 200e-6, "leak_db": -30}
HARD_RECEIVER = {"clock": 184.32e6, "ppm": 8, "dc_db": -35}


def read_until(process, text):
    said = ""
    while text not in said:
        line = process.stderr.readline()
        assert line, said
        said += line
    return said


@pytest.fixture(scope="module")
def known_air(tmp_path_factory):
    """The air's file, with 500 test packets at 915 MHz and the LO beside them."""
    folder = tmp_path_factory.mktemp("air")
    run(f"tx {LINK} --test --packets 5e2", "soapy", folder)
    return folder / "air"


@pytest.mark.parametrize(("sender", "receiver"), [("usrp", "soapy"), ("soapy", "usrp")])
def test_a_file_crosses_radios_with_every_habit(sender, receiver, tmp_path):
    (tmp_path / "sent").write_bytes(data := stand_in.SOURCE.read_bytes()[:9000])
    said = run(f"tx {LINK} --input sent", sender, tmp_path, **HARD_SENDER)
    assert "999.0244 kS/s, 250 ksymbols/s" in said
    assert "gain 62.75 dB of 0 to 89.75, port TX/RX" in said
    assert ("shifted digitally" in said) == (sender == "soapy")
    command = f"rx {LINK} --antennas 2 --output got --stats stats --seconds 30"
    said = run(command, receiver, tmp_path, **HARD_RECEIVER)
    assert "1.001739 MS/s" in said
    assert (tmp_path / "got").read_bytes() == data
    stats, seen = json.loads((tmp_path / "stats").read_text()), logged(tmp_path)
    assert (stats["packets_ok"], stats["packets_lost"]) == (188, 0)
    assert stats["carrier_offset_hz"] == pytest.approx(-8 * 915, abs=50)
    # The signal reaches 169 kHz from the carrier.
    assert min(seen["tx_lo"], seen["rx_lo"]) > 915.19e6
    assert seen["rx_gain"] == 38


def test_the_symbol_rate_on_the_air_is_the_one_asked_for(tmp_path):
    options = "--test --packets 100 --rate 1M --symbol-rate 240k --lo-offset 0"
    run(f"tx {LINK} {options}", "soapy", tmp_path, clock=184.32e6)
    rate = np.fromfile(tmp_path / "air", float, 1)[0]
    power = np.abs(np.fromfile(tmp_path / "air", np.complex64, offset=24)) ** 2
    # A linear modulation's power has a line at its symbol rate; the frames' grids blur it.
    spectrum = np.abs(np.fft.rfft(power[: len(power) // 4096 * 4096].reshape(-1, 4096), 1 << 16))
    frequencies = np.fft.rfftfreq(1 << 16, 1 / rate)
    line = frequencies[np.argmax((spectrum**2).sum(axis=0) * (frequencies > 200e3))]
    assert rate == pytest.approx(1_001_739, abs=1)
    assert line == pytest.approx(240e3, rel=600e-6)


@DRIVERS
def test_bursts_outlast_a_slow_transmitter(driver, tmp_path):
    run(f"tx {LINK} --test --packets 40 --bursts", driver, tmp_path, rise=200e-6)
    assert logged(tmp_path)["bursts"] >= 40
    said = run(f"rx {LINK} --test --seconds 0.3", "soapy", tmp_path)
    assert "40 packets good" in said


def test_a_late_receiver_with_an_overflow_fills_its_holes(tmp_path, rng):
    (tmp_path / "sent").write_bytes(data := rng.bytes(5000))
    run(f"tx {LINK} --input sent --repeat 3", "soapy", tmp_path)
    command = f"rx {LINK} --output got --stats stats --record r.sigmf-meta --seconds 30"
    run(command, "usrp", tmp_path, late=0.05, overflow=0.1)
    assert (tmp_path / "got").read_bytes() == data
    stats = json.loads((tmp_path / "stats").read_text())
    assert (stats["overflows"], stats["first_sequence"] > 10, stats["packets_lost"] > 0) == (
        1,
        1,
        1,
    )
    recording = mlnc.Recording(tmp_path / "r.sigmf-meta")
    assert recording.frequency == 915e6
    assert recording.length < 20e6
    mlnc_command("rx", "r", "--output", "again", cwd=tmp_path)
    assert (tmp_path / "again").read_bytes() == data


def test_levels_and_an_overflow_with_no_time_stamps(known_air, tmp_path):
    command = f"rx {LINK} --antennas 2 --test --gain 60 --seconds 0.4 --stats stats --log log"
    said = run(command, "soapy", tmp_path, 1, air=known_air, tilt_db=-8, stamps=0, overflow=0.2)
    stats = json.loads((tmp_path / "stats").read_text())
    assert "channel 0 clips: lower --gain" in said
    assert "channel 1 clips" not in said
    sent = np.fromfile(known_air, np.complex64, 400_000, offset=24)
    sent_dbfs = 10 * np.log10(np.mean(np.abs(sent) ** 2))
    assert stats["level_dbfs"][1] == pytest.approx(sent_dbfs - 21 - 8 + 60, abs=0.5)
    assert stats["noise_floor_dbfs"][1] == pytest.approx(-98 + 60, abs=1)
    assert stats["overflows"] == 1
    assert json.loads((tmp_path / "log").read_text().splitlines()[-1]).items() >= stats.items()


@pytest.mark.parametrize(
    ("options", "heard"),
    [
        ("--freq 920M --gain 30", "heard nothing but noise"),
        ("--freq 915.3M --rate 2M --sps 8 --lo-offset 0", "300 kHz below the centre"),
        ("--freq 915M --symbol-rate 100k --lo-offset 0", "wide, not 100 kHz"),
    ],
)
def test_what_is_there_when_no_frame_comes(options, heard, known_air, tmp_path):
    command = f"rx --constellation bench-4 {options} --seconds 0.3"
    said = run(command, "soapy", tmp_path, 1, air=known_air)
    assert heard in said.replace("299 k", "300 k").replace("301 k", "300 k")
    assert ("raise --gain" in said) == ("nothing" in heard)


@DRIVERS
def test_one_b210_sends_and_receives(driver, tmp_path):
    command = "loopback --freq 2.45G --packets 50 --tx-gain 60 --gain 55%"
    said = run(command, driver, tmp_path, model="B210", leak_db=-30, dc_db=-35)
    assert "Packets lost:   0 of 50" in said
    assert "Bit errors:     0 of 102,400" in said
    seen = logged(tmp_path)
    assert [seen[name] for name in ("tx_channels", "rx_channels", "tx_gain")] == [2, 2, 60]


@pytest.mark.parametrize(
    ("command", "driver", "habits", "cause"),
    [
        (f"rx {LINK}", "usrp", {"refuse": "setup"}, "FPGA image is too old"),
        (f"tx {LINK} --test", "soapy", {"refuse": "setup"}, "FPGA image is too old"),
        (f"rx {LINK}", "soapy", {"refuse": "activate"}, "gives no samples"),
        (f"rx {LINK}", "usrp", {"absent": 1}, "uhd_find_devices"),
        (f"tx {LINK} --test --port RX2", "soapy", {}, "it has TX/RX"),
        (f"tx {LINK} --test --lo-offset 1M", "soapy", {}, "--lo-offset of 332 kHz at most"),
        ("tx --constellation bench-4 --test --freq 915", "usrp", {}, "cannot tune"),
    ],
)
def test_a_refusal_is_named_and_loses_nothing(command, driver, habits, cause, tmp_path):
    (tmp_path / "got").write_text("mine")
    said = run(command.replace("rx ", "rx --output got "), driver, tmp_path, 2, **habits)
    assert cause in said.splitlines()[-1]
    assert (tmp_path / "got").read_text() == "mine"
    assert not (tmp_path / "air").exists()


@pytest.mark.parametrize(
    ("driver", "habit", "cause"),
    [("usrp", "unplug", "USB device has gone"), ("soapy", "hang", "went silent")],
)
def test_a_receiver_that_stops_is_said(driver, habit, cause, known_air, tmp_path):
    command = f"rx {LINK} --output got --record r.sigmf-meta"
    assert cause in run(command, driver, tmp_path, 1, air=known_air, **{habit: 0.2})
    assert (tmp_path / "got").stat().st_size > 100 * 48
    assert mlnc.Recording(tmp_path / "r.sigmf-meta").length >= 190_000


def test_a_transmitter_that_stops_is_said(tmp_path):
    assert "went silent" in run(f"tx {LINK} --test", "usrp", tmp_path, 1, silent=0.1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_leaves_whole_files_and_a_summary(number, known_air, tmp_path):
    command = f"rx {LINK} --output data --log log --record r.sigmf"
    process = start(command, "soapy", tmp_path, air=known_air)
    read_until(process, "SNR")
    process.send_signal(number)
    assert "Interrupted" in finish(process)[1]
    last = json.loads((tmp_path / "log").read_text().splitlines()[-1])
    assert (tmp_path / "data").stat().st_size == 48 * last["packets_ok"] > 0
    assert mlnc.Recording(tmp_path / "r.sigmf").length > 10_000
    assert not list(tmp_path.glob(".*.part"))


def test_the_frame_that_stopping_cuts_is_not_lost(tmp_path):
    run(f"tx {LINK} --test --packets 3 --packet-size 4096 --symbol-rate 50k", "soapy", tmp_path)
    said = run(f"rx {LINK} --test --symbol-rate 50k --seconds 0.4", "soapy", tmp_path)
    assert "frames cut 1" in said
    assert "Packets lost:   0 of 1" in said


def test_a_killed_receiver_leaves_a_recording_that_decodes(known_air, tmp_path):
    process = start(f"rx {LINK} --record r.sigmf-meta", "soapy", tmp_path, air=known_air)
    read_until(process, "SNR")
    process.kill()
    finish(process, -signal.SIGKILL)
    recording = mlnc.Recording(tmp_path / "r.sigmf-meta")
    kept = recording.settings
    receiver = mlnc.Receiver(kept.constellations, 1, kept.sps, offset=kept.offset)
    assert any(receiver.process(samples) for samples, _ in recording.pieces())


@pytest.mark.parametrize(
    ("source", "status", "habits"),
    [("--input -", 1, {}), ("--test --packet-rate 200", 0, {"hang": 0.05})],
)
def test_ctrl_c_stops_a_transmitter(source, status, habits, tmp_path):
    process = start(f"tx {LINK} {source}", "usrp", tmp_path, **habits)
    read_until(process, "Ctrl-C stops")
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert "Interrupted. Sent" in finish(process, status)[1]


def test_ctrl_c_works_while_a_device_opens(tmp_path):
    process = start(f"rx {LINK}", "soapy", tmp_path, opening=1000)
    while not (tmp_path / "radio.log").exists() and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    finish(process, -signal.SIGINT, 20)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("tx --constellation bench-4 --test", "--freq"),
        (f"tx {LINK} --test --peak 2", "--peak"),
        (f"rx {LINK} --device-channels 0,0", "different"),
    ],
)
def test_options_are_checked_before_a_device_is_opened(arguments, cause, tmp_path):
    assert cause in run(arguments, "usrp", tmp_path, 2)
    assert not (tmp_path / "radio.log").exists()


def test_several_radios_make_one_array_and_outlive_one_of_them(known_air, tmp_path):
    habits = [("usrp", {"ppm": 14, "late": 0.02}), ("soapy", {"ppm": 3, "unplug": 0.3})]
    others = "".join(f" --{n} {stand_in.device(n, air=known_air, **own)}" for n, own in habits)
    command = f"rx {LINK} --test --antennas 2 --seconds 2 --stats stats --record r.sigmf-meta"
    said = run(command + others, "soapy", tmp_path, 1, air=known_air, ppm=-11, clock=184.32e6)
    assert "Device 1: The radio failed" in said
    live = json.loads((tmp_path / "stats").read_text())
    mlnc_command("rx", "r-0", "r-1", "r-2", "--stats", "again", cwd=tmp_path)
    for stats in (live, json.loads((tmp_path / "again").read_text())):
        assert (stats["packets_ok"], stats["packets_lost"], stats["bit_errors"]) == (500, 0, 0)
        carriers = [each["carrier_offset"] * 250e3 / 915 for each in stats["devices"]]
        assert carriers == pytest.approx([0, 11, 25], abs=0.2)
        assert 0.1 < stats["devices"][1]["share"] < 0.6 < 0.95 < stats["devices"][2]["share"]
