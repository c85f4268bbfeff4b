import json
import os
import re
import subprocess
import sys

import pytest
from gnuradio import mlnc
from gnuradio.mlnc.cli import doctor
from gnuradio.mlnc.cli.main import main
from support import DATA, measured, mlnc_command


def test_design_prints_saves_and_plots(tmp_path):
    files = "--output", tmp_path / "[b]c.json", "--plot", tmp_path / "c.png"
    result = mlnc_command("design", "--block-len", 2, "--bits", 6, "--snr-db", 0, *files)
    (chosen,) = [line.split() for line in result.stdout.splitlines() if "chosen" in line]
    assert [float(word) for word in chosen[:4]] == pytest.approx([1, 5, 0.1031917, 0.0810795], 1e-5)
    assert "1.148385" in result.stdout
    assert "[b]c.json" in result.stderr
    assert mlnc.Constellation.load(tmp_path / "[b]c.json") == mlnc.design_constellation(2, 6, 0)
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


LOOPS = pytest.mark.parametrize("loop", [[], ["--symbols"]])


def test_the_symbol_loop_needs_no_arguments():
    assert " identical" in mlnc_command("loopback", "--symbols").stdout


@LOOPS
@pytest.mark.parametrize("size", [0, 1, 5000])
def test_loopback_carries_a_pipe(loop, size):
    options = "--input", "-", "--output", "-", "--bits", 11, "--snr-db", 30, "--fading", "steady"
    data = bytes(size)
    assert mlnc_command("loopback", *loop, *options, input=data, text=False).stdout == data


@LOOPS
def test_a_file_crosses_a_measured_channel(loop, tmp_path):
    files = "--input", DATA / "packings.csv", "--output", tmp_path / "out"
    result = mlnc_command("loopback", *loop, *files, "--channels", measured("kuleuven_ula.npy"))
    assert "64 antennas" in result.stdout
    assert (tmp_path / "out").read_bytes() == (DATA / "packings.csv").read_bytes()


@LOOPS
def test_loopback_owns_up_to_errors(loop):
    result = mlnc_command("loopback", *loop, "--antennas", 2, "--snr-db", 3, status=1)
    assert "NOT identical" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("design --bits 40", "bits must be"),
        ("design --output nowhere/c.json", "folder is missing"),
        ("design --plot c.txt", ".png"),
        ("loopback --input absent", "absent: No such file"),
        ("loopback --input mine --output mine", "overwritten"),
        ("loopback --constellation mine", "not valid JSON"),
        ("loopback --channels mine", ".npy"),
        ("loopback --antennas 0", "--antennas must"),
        ("loopback --impair dopler=1", "doppler"),
        ("tx --constellation bench-4 --input mine", "one destination"),
        ("tx --constellation bench-4 --input mine --output mine", "overwritten"),
        ("tx --constellation bench-4 --test --output x --packet-size 4097", "1 to 4096"),
        ("tx --constellation bench-9 --test --output x", "bench-10"),
        ("rx --constellation bench-4", "one source"),
        ("rx --constellation bench-4 absent", "absent: No such file"),
        ("rx --constellation bench-4 mine --output mine", "overwritten"),
        ("rx mine", "--constellation"),
        ("design --method joint", "antennas"),
        ("design --error-rate 1e-3", "--antennas"),
        ("simulate --snr-db 5:1", "range"),
        ("simulate --snr-db 0:2:20", "FIRST:LAST:STEP"),
        ("simulate --constellation bench", "is a ladder"),
        ("design --output c.png", "--plot c.png"),
        ("tx --constellation bench-4 --test --output x.wav", "cannot write .wav"),
        ("loopback --input mine --record mine", "overwritten"),
        ("simulate --output x.txt", ".csv"),
        ("simulate --impair skew=1", "link mode"),
        ("simulate --checkpoint mine", "not valid JSON"),
        ("companion absent", "loopback_qt"),
    ],
)
def test_unusable_arguments(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").write_text("mine")
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    printed, said = capsys.readouterr()
    assert cause in said
    assert (printed, (tmp_path / "mine").read_text()) == ("", "mine")


@pytest.mark.parametrize(
    ("arguments", "flag"),
    [
        ("simulate --constellation bench-2 --bits 8 --snr-db -20 --workers 1", "--bits"),
        ("tx --constellation bench-2 --test --packets 1 --output x --gain 30", "--gain"),
        ("design --preset bench-2 --bits 4", "--bits"),
    ],
)
def test_a_flag_that_does_nothing_is_named(arguments, flag, tmp_path):
    said = mlnc_command(*arguments.split(), cwd=tmp_path).stderr
    assert said.count("has no effect") == 1
    assert f"{flag} has no effect" in said


def test_a_recorded_loopback_decodes_with_no_flags(tmp_path):
    (tmp_path / "sent").write_bytes(data := bytes(range(250)) * 4)
    air = "--constellation bench-6 --antennas 2 --snr-db 22 --record r.sigmf-meta"
    mlnc_command("loopback", "--input", "sent", *air.split(), cwd=tmp_path)
    assert mlnc.Recording(tmp_path / "r.sigmf-meta").antennas == 2
    said = mlnc_command("rx", "r.sigmf-meta", "--output", "got", cwd=tmp_path).stderr
    assert (tmp_path / "got").read_bytes() == data
    assert "1,000 written" in said
    for flags, advice in (("--test", "--test at both"), ("--constellation bench-2", "be bench-6")):
        said = mlnc_command("rx", "r.sigmf-meta", *flags.split(), cwd=tmp_path, status=1).stderr
        assert advice in said


def test_doctor_gives_fixes():
    environment = os.environ | {"MLNC_BACKEND": "numpy", "GRC_BLOCKS_PATH": ""}
    said = mlnc_command("doctor", env=environment).stdout
    assert "ok    GNU Radio 3.10" in said
    assert "Back end: NumPy" in said
    assert "Fix:" in said
    assert "Companion" in said


def test_following_the_doctors_fixes_cures_the_faults():
    environment = os.environ | {"MLNC_BACKEND": "numpy", "GRC_BLOCKS_PATH": ""}
    said = mlnc_command("doctor", env=environment).stdout
    steps = [fix for fix in re.findall(r"Fix: (.*)", said) if fix.startswith(("export", "unset"))]
    script = " && ".join([*steps, '"$0" -m gnuradio.mlnc.cli doctor'])
    after = subprocess.run(
        ["sh", "-c", script, sys.executable], env=environment, capture_output=True, text=True
    )
    assert "ok    Companion sees the blocks" in after.stdout
    assert "by request" not in after.stdout


def test_the_demo_has_levels_and_names_what_to_try_next():
    result = mlnc_command("loopback")
    assert re.search(r"Levels: .* = [\d.]+, [\d.]+, each with 32 directions", result.stdout)
    assert " identical" in result.stdout
    assert "Try next" in result.stderr


def test_loopback_takes_the_channels_impairments():
    air = "loopback", "--constellation", "bench-4", "--antennas", 6, "--snr-db", 25, "--impair"
    said = mlnc_command(*air, "carrier-offset=-50m,dead=1", "--impair", "dc_db=off").stdout
    assert re.search(r"Carrier offset: -(5.0|4.9)\d%", said)
    assert "dead=1" in said
    assert "dc_db" not in said


@pytest.mark.parametrize("prefix", ["/usr", "/some/venv"])
def test_the_advice_to_install_a_package_works_on_debian(prefix, monkeypatch):
    monkeypatch.setattr(sys, "base_prefix", "/usr")
    monkeypatch.setattr(sys, "prefix", prefix)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"pip install .*distributed") as error:
        mlnc.simulate(mlnc.Constellation.load("bench-2"), 2, 0, scheduler="tcp://127.0.0.1:1")
    assert ("--user" in str(error.value)) == (prefix == "/usr")


@pytest.mark.parametrize(("qt", "warnings"), [("qt6-main", 1), ("qt-main", 0)])
def test_the_doctor_knows_a_qwt_for_another_qt(qt, warnings, tmp_path, monkeypatch):
    (folder := tmp_path / "conda-meta").mkdir()
    for name, needs in (("gnuradio-qtgui-3.10.11.0-2", "qt-main"), ("qwt-6.3.0-4", qt)):
        (folder / f"{name}.json").write_text(json.dumps({"depends": ["libgcc", f"{needs} >=5"]}))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert ["qwt=" in each.fix for each in doctor._plots()] == [True] * warnings
