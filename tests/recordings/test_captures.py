"""What was captured stays, and opens."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import sigmf
from commands import command
from gnuradio import mlnc
from gnuradio.mlnc.files import check_outputs, data_output
from gnuradio.mlnc.recordings.writer import Plan, capturing
from test_recordings import SAMPLES, encoded, read, write_sigmf

NAMES = ["r.sigmf-meta", "r.sigmf", "r.sigmf-collection", "r.npy", "r.cf32"]
CAPTURE = """
import os, resource, sys
import numpy as np
from gnuradio.mlnc.recordings.writer import Plan, capturing
resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_003, 1_000_003))
with capturing(Plan.checked(sys.argv[1], 3, sample_rate=1e6)) as writer:
    for piece in range(99):
        writer.write(np.arange(piece * 3000, (piece + 1) * 3000) * np.array([[1], [1j], [-1]]))
        if piece == 4 and sys.argv[2] == "kill":
            os.kill(os.getpid(), 9)
"""


@pytest.mark.parametrize("fate", ["kill", "full"])
@pytest.mark.parametrize("name", NAMES)
def test_a_capture_survives(name, fate, tmp_path, caplog):
    path = tmp_path / name
    for file in (files := Plan.checked(path, 3).files):
        file.write_text("old")
    command = [sys.executable, "-c", CAPTURE, path, fate]
    said = subprocess.run(command, capture_output=True, text=True, timeout=60).stderr
    samples = read(path, antennas=3)
    length = samples.shape[1]
    np.testing.assert_array_equal(samples, np.arange(length) * np.array([[1], [1j], [-1]]))
    assert not caplog.text
    assert [file.read_text() for file in tmp_path.glob("r.previous.*")] == ["old"] * len(files)
    if fate == "kill":
        assert length == 15_000
    else:
        assert length > (1_000_000 - 70_000 * (name == "r.sigmf")) // 24 - 10
        assert f"keeps its first {length:,} samples" in said
    if name in NAMES[:2]:
        np.testing.assert_array_equal(sigmf.fromfile(path).read_samples().T, samples)
    if name == "r.npy":
        np.testing.assert_array_equal(np.load(path), samples)


@pytest.mark.parametrize("name", NAMES)
def test_a_capture_goes_on_after_it_was_completed(name, tmp_path, caplog):
    plan = Plan.checked(tmp_path / name, 3)
    for file in plan.files:
        file.write_text("old")
    with capturing(plan):
        pass
    assert {file.read_text() for file in tmp_path.iterdir()} == {"old"}
    with capturing(plan) as writer:
        for first in (0, 1000, 2000):
            writer.write(SAMPLES[:, first : first + 1000])
            writer.annotate(first, 10, sequence=first, outcome="ok")
            for _ in range(2):
                np.testing.assert_array_equal(read(plan.path, None, 3), SAMPLES[:, : first + 1000])
                writer.complete()
    assert sorted(tmp_path.iterdir()) == sorted(plan.files)
    assert not caplog.text
    if name in NAMES[:2]:
        assert len(sigmf.fromfile(plan.path).get_annotations()) == 3
    if name == "r.sigmf":
        listed = subprocess.run(["tar", "tf", plan.path], capture_output=True, text=True)
        assert (listed.stdout, listed.stderr) == ("r/r.sigmf-data\nr/r.sigmf-meta\n", "")
    if name == "r.sigmf-collection":
        sigmf.fromfile(plan.path).verify_stream_hashes()


def test_clipping_is_said(tmp_path, caplog):
    with capturing(Plan.checked(tmp_path / "r.ci16", 1)) as writer:
        writer.write(np.array([[1, -1j, 0.9 + 0.9j, 1.5, -3j]]))
    assert "record as cf32" in caplog.text
    assert "2 samples were clipped in r.ci16; the largest was 3 times full scale" in caplog.text


def test_a_copy_keeps_the_metadata_and_has_no_nan(tmp_path):
    extension = {"name": "lab", "version": "1.0.0", "optional": True}
    fields = {"core:author": "Zoë", "core:hw": "B210", "core:extensions": [extension]}
    fields |= {"lab:temperature": float("nan"), "lab:room": 7, "core:offset": 50}
    when = "2026-01-01T00:00:00Z"
    captures = [{"core:sample_start": 50, "core:global_index": 900, "core:datetime": when}]
    captures += [{"core:sample_start": 550, "core:frequency": 2e9}]
    captures += [{"core:sample_start": 1050, "core:global_index": 1930, "core:frequency": 3e9}]
    note = {"core:sample_start": 250, "core:sample_count": 5, "core:comment": "door"}
    path = write_sigmf(tmp_path / "r", fields=fields, captures=captures, annotations=[note])
    source = mlnc.Recording(path)
    plan = Plan.checked(tmp_path / "copy.sigmf-meta", 3, description=source.description)
    with capturing(plan) as writer:
        for samples, lost in source.pieces():
            if lost:
                writer.begin_capture(lost)
            writer.write(samples)
        writer.annotate(100, 9, sequence=1, outcome="bad", snr_db=float("nan"))
    sigmf.fromfile(plan.path).validate()
    copy = json.loads(plan.path.read_text(), parse_constant=pytest.fail)
    kept = ("core:author", "core:hw", "lab:room")
    assert [copy["global"][name] for name in kept] == ["Zoë", "B210", 7]
    assert extension in copy["global"]["core:extensions"]
    assert copy["captures"] == [
        {"core:sample_start": 0, "core:global_index": 900, "core:datetime": when},
        {"core:sample_start": 500, "core:global_index": 1400, "core:frequency": 2e9},
        {"core:sample_start": 1000, "core:global_index": 1930, "core:frequency": 3e9},
    ]
    assert [each["core:sample_start"] for each in copy["annotations"]] == [100, 200]


def test_no_output_may_be_an_input_by_any_name(tmp_path):
    np.save(tmp_path / "r.npy", SAMPLES)
    np.savez(tmp_path / "r.npz", x=SAMPLES)
    os.link(tmp_path / "r.npy", tmp_path / "hard")
    (tmp_path / "soft").symlink_to("r.npy")
    meta = write_sigmf(tmp_path / "s")
    cases = [("r.npy", "r.npy"), ("r.npy", "hard"), ("r.npy", "soft"), ("r.npz:x", "r.npz")]
    for source, output in [*cases, ("s", meta.name), ("s", "s.sigmf-data")]:
        with pytest.raises(ValueError, match="would be overwritten"):
            check_outputs([tmp_path / output], mlnc.Recording(tmp_path / source).files)


def test_an_empty_result_leaves_the_old_output(tmp_path):
    (tmp_path / "old").write_text("kept")
    for name in ("old", "new"):
        with data_output(tmp_path / name, keep_if_empty=True):
            pass
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {
        "old": "kept",
        "new": "",
    }


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
def test_all_that_a_pipe_gave_is_in_the_capture(number, tmp_path):
    rx = "-m gnuradio.mlnc.cli rx - --constellation bench-4 --antennas 3 --record r.sigmf-meta"
    raw, data, deadline = encoded(SAMPLES), tmp_path / "r.sigmf-data", time.monotonic() + 60
    with subprocess.Popen(
        [sys.executable, *rx.split()], bufsize=0, stdin=subprocess.PIPE, cwd=tmp_path
    ) as process:
        # The first part ends within a sample.
        for part, stored in [(raw[:2405], 2400), (raw[2405:], len(raw))]:
            process.stdin.write(part)
            while not data.exists() or data.stat().st_size < stored:
                assert time.monotonic() < deadline
                time.sleep(0.02)
        process.send_signal(number)
        process.wait(60)
    np.testing.assert_array_equal(read(data), SAMPLES)


def test_a_copy_keeps_loose_annotations_and_takes_the_given_frequency(tmp_path):
    notes = [{"core:sample_start": 7.0, "core:sample_count": "4"}, {"sample_start": "9"}]
    notes += [{"core:sample_start": 11, "core:sample_count": None}]
    captures = [{"core:sample_start": n, "core:frequency": 9e8 + n} for n in (0, 50)]
    path, copy = write_sigmf(tmp_path / "r", captures=captures, annotations=notes), tmp_path / "c"
    command(f"rx {path} --constellation bench-4 --freq 2.4G --record {copy}.sigmf-meta", 1)
    theirs = sigmf.fromfile(f"{copy}.sigmf-meta")
    theirs.validate()
    assert [list(each.values()) for each in theirs.get_annotations()] == [[7, 4], [9], [11]]
    assert [each["core:frequency"] for each in theirs.get_captures()] == [2.4e9, 2.4e9 + 50]


@pytest.mark.parametrize(
    ("name", "scales", "is_said"),
    [
        ("r.ci16", [1e-6], True),
        ("r.cu8", [0.02, 0], True),
        ("r.ci8", [0.02, 1], False),
        ("r.ci16", [0], False),
        ("r.cf32", [1e-9], False),
    ],
)
def test_rounding_that_spoils_a_capture_is_said(name, scales, is_said, tmp_path, caplog):
    with capturing(Plan.checked(tmp_path / name, 3)) as writer:
        for scale in scales:
            writer.write(scale * SAMPLES)
    assert ("spoilt by rounding" in caplog.text) == is_said


def test_a_radios_faint_noise_is_not_spoilt(tmp_path, caplog):
    with capturing(Plan.checked(tmp_path / "r.ci16", 3)) as writer:
        writer.write(np.round(5 * SAMPLES) / 32767)
    assert not caplog.text


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
@pytest.mark.parametrize("flag", ["--output", "--stats", "--record"])
def test_a_file_that_the_shell_appends_to_keeps_what_it_had(flag, name, tmp_path):
    (sent := tmp_path / "sent").write_text("new")
    command(f"tx --constellation bench-4 --input {sent} --output {tmp_path}/r.sigmf-meta")
    (log := tmp_path / "log").write_text("old")
    program = [sys.executable, "-m", "gnuradio.mlnc.cli", "rx", tmp_path / "r.sigmf-meta"]
    with log.open("ab") as stream:
        subprocess.run([*program, flag, name], stdout=stream, check=True, timeout=60)
    assert log.read_bytes().startswith(b"old")
    assert log.stat().st_size >= 6
