"""With what Windows lacks taken away. No other system than Linux is tried."""

import json
import subprocess
import sys

import pytest
from gnuradio import mlnc

PRELUDE = """
import errno, multiprocessing, os, select, signal, sys
import multiprocessing.popen_spawn_posix, selectors, subprocess, random, logging, threading
import concurrent.futures.process, concurrent.futures.thread
for module, names in [
    (signal, "SIGHUP SIGKILL SIGALRM SIGPIPE"),
    (os, "fork pwrite pread sched_getaffinity getuid fchmod"),
    (select, "select"),
    (errno, "EDQUOT"),
]:
    for name in names.split():
        delattr(module, name)
multiprocessing.get_all_start_methods = lambda: ["spawn"]
"""


def without_posix(program, folder, **options):
    (folder / "script.py").write_text(PRELUDE + program)
    command = [sys.executable, "script.py"]
    result = subprocess.run(command, cwd=folder, capture_output=True, timeout=100, **options)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout


def command(text, folder, **options):
    program = f"from gnuradio.mlnc.cli.main import main\nmain({text.split()})"
    return without_posix(program, folder, **options)


@pytest.mark.parametrize("name", ["r.sigmf", "r.npy"])
def test_a_file_is_sent_and_decoded_through_a_pipe(name, tmp_path, rng):
    (tmp_path / "sent").write_bytes(data := rng.bytes(3000))
    samples = command("tx --constellation bench-4 --input sent --output -", tmp_path)
    command(f"rx --constellation bench-4 - --record {name}", tmp_path, input=samples)
    assert command(f"rx --constellation bench-4 {name} --output -", tmp_path) == data


def test_spawned_workers_give_the_same_counts_and_need_no_guard(tmp_path):
    arguments = {"antennas": 4, "snr_db": [12, 13], "min_errors": 300}
    program = f"""
import json
from gnuradio import mlnc
rows = mlnc.simulate(mlnc.Constellation.load("bench-6"), workers=2, **{arguments})
print(json.dumps([row["errors"] for row in rows]))
"""
    rows = mlnc.simulate(mlnc.Constellation.load("bench-6"), workers=1, **arguments)
    assert json.loads(without_posix(program, tmp_path)) == [row["errors"] for row in rows]


def test_a_program_with_threads_of_its_own_is_not_forked(tmp_path):
    program = """
import os, threading
from gnuradio import mlnc
threading.Thread(target=threading.Event().wait, daemon=True).start()
os.register_at_fork(before=lambda: os._exit(3))
(row,) = mlnc.simulate(mlnc.Constellation.load("bench-6"), 4, 12, min_errors=30, workers=2)
assert row["errors"] >= 30
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, timeout=100)
