"""The commands with several senders on the air."""

import json

import numpy as np
import pytest
from commands import command


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_one_of_two_files_on_the_air_is_received(tmp_path, rng):
    files, heard = {name: rng.bytes(3000) for name in (4, 9)}, np.zeros((2, 200_000), "c8")
    for name, gains, start in [(4, [1, 0.5j], 0), (9, [0.4, -1], 777)]:
        (tmp_path / "in").write_bytes(files[name])
        command(f"tx --constellation bench-4 --input in --output tx.cf32 --sender {name}")
        samples = np.fromfile("tx.cf32", "c8")
        heard[:, start : start + len(samples)] += np.outer(gains, samples)
    heard += 0.004 * rng.standard_normal((2, 400_000), np.float32).view("c8")
    heard[0].tofile("a.cf32"), heard[1].tofile("b.cf32")
    for name, data in files.items():
        command(f"rx --constellation bench-4 a.cf32 b.cf32 --output out --sender {name} --stats s")
        assert (tmp_path / "out").read_bytes() == data
    stats = json.loads((tmp_path / "s").read_text())
    assert [each["sender"] for each in stats["senders"]] == [4, 9]
    assert "--sender" in command("rx --constellation bench-4 a.cf32 b.cf32 --output out", 1)
    assert "sender 5" in command(
        "rx --constellation bench-4 a.cf32 b.cf32 --output x --sender 5", 1
    )


def test_a_crowded_loopback_and_its_recording(tmp_path):
    link = "--constellation bench-4 --antennas 8 --snr-db 25 --packets 12"
    said = command(f"loopback {link} --senders 3 --load 0.4 --record r.sigmf-meta")
    assert said.count("12 good, 0 lost") == 3
    command("rx r.sigmf-meta --test --stats s")
    stats = json.loads((tmp_path / "s").read_text())
    assert (stats["effort"], stats["packets_ok"], stats["bit_errors"]) == ("full", 36, 0)
    # No computer would keep up with this rate.
    command("rx r.sigmf-meta --test --effort live --rate 100M --stats s", 1)
    stats = json.loads((tmp_path / "s").read_text())
    assert (stats["effort"], stats["frames_shed"] > 0, stats["packets_ok"] > 0) == ("live", 1, 1)
