"""Exit status 0 of `mlnc rx --output` means that the output is the file."""

import hashlib
import io
import json
import re
import resource
import signal
import struct
import types

import numpy as np
import pytest
from commands import command
from gnuradio import mlnc
from gnuradio.mlnc.transport import transfer
from gnuradio.mlnc.transport.delivery import Delivery
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, gaussian, mlnc_command

FILE, OTHER = (np.random.default_rng(seed).bytes(9000) for seed in (1, 2))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sent(folder, data, options=""):
    (folder / "in").write_bytes(data)
    command(f"tx --constellation bench-4 --input in --output tx.cf32 {options}")
    return np.fromfile("tx.cf32", np.complex64)


def received(folder, parts, status=0, options=""):
    np.concatenate(parts).tofile("rx.cf32")
    said = command(f"rx --constellation bench-4 rx.cf32 --output out --stats s {options}", status)
    return (folder / "out").read_bytes(), json.loads((folder / "s").read_text()), said


def share(samples, first, last):
    return samples[int(first * len(samples)) : int(last * len(samples))]


@pytest.mark.parametrize("size", [0, 1, 48, 64 * 48, 9000])
def test_a_whole_file(size, tmp_path):
    (tmp_path / "out").write_text("older")
    data, stats, _ = received(tmp_path, [sent(tmp_path, FILE[:size])])
    assert data == FILE[:size]
    assert stats["packets_ok"] == -(-size // 48)
    assert stats["transfer"]["sha256"] == hashlib.sha256(data).hexdigest()


@pytest.mark.parametrize("kept", [[(0, 0.7)], [(0.2, 1)], [(0, 0.3), (0.5, 0.6), (0.9, 1)]])
def test_the_missing_bytes_are_named(kept, tmp_path):
    samples = sent(tmp_path, FILE)
    data, stats, said = received(tmp_path, [share(samples, *part) for part in kept], 1)
    is_kept = np.ones(len(FILE), bool)
    for first, last in stats["transfer"]["missing"]:
        is_kept[first : last + 1] = False
        assert f"{first:,} to {last:,}" in said
    assert data == np.frombuffer(FILE, np.uint8)[is_kept].tobytes()
    assert is_kept.mean() == pytest.approx(sum(last - first for first, last in kept), abs=0.03)


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ("", [(0, 1)] * 3),
        ("", [(0, 0.4), (0, 1)]),
        ("", [(0, 0.6), (0.05, 0.1), (0.5, 1)]),
        ("--repeat 2", [(0.3, 0.85)]),
        ("--repeat --fec conv", [(0.1, 0.2), (0.25, 0.6), (0.7, 0.8)]),
    ],
)
def test_passes_add_up_to_the_file_once(options, kept, tmp_path):
    samples = sent(tmp_path, FILE, options)
    assert received(tmp_path, [share(samples, *part) for part in kept])[0] == FILE


def test_a_sender_that_starts_again_with_another_file(tmp_path):
    first, second = sent(tmp_path, OTHER), sent(tmp_path, FILE)
    data, _, said = received(tmp_path, [share(first, 0, 0.5), second])
    assert (data, "1 other file" in said) == (FILE, True)
    data, _, said = received(tmp_path, [second, first], 1)
    assert (data, "2 different files" in said) == (FILE, True)
    # The second sender's packets continue the first one's numbers, with no announcement between.
    assert "hash fails" in received(tmp_path, spliced(first, second), 1)[2]


def spliced(first, second):
    return [share(first, 0, 0.1), share(second, 0.09, 0.2), share(first, 0.19, 1)]


def test_no_frame_leaves_the_output_alone(tmp_path):
    (tmp_path / "out").write_text("mine")
    data, _, said = received(tmp_path, [np.zeros(9000, np.complex64)], 1)
    assert (data, "nothing but noise" in said) == (b"mine", True)


def test_a_stream_with_no_announcements_decodes_as_before(tmp_path):
    transmitter = mlnc.Transmitter(mlnc.Constellation.load("bench-4"))
    bursts = [transmitter.burst(FILE[start : start + 90]) for start in range(0, 900, 90)]
    data, stats, _ = received(tmp_path, bursts)
    assert (data, stats["transfer"]) == (FILE[:900], None)
    assert "start again" in received(tmp_path, bursts * 2, 1)[2]


def test_pipes_at_both_ends(tmp_path):
    link = "--constellation", "bench-4"
    samples = mlnc_command("tx", *link, "--input", "-", "--output", "-", input=FILE, text=False)
    (tmp_path / "whole.cf32").write_bytes(samples.stdout)
    (tmp_path / "cut.cf32").write_bytes(samples.stdout[:1_600_000])
    assert mlnc_command("rx", *link, "whole.cf32", "--output", "-", text=False).stdout == FILE
    assert "length is unknown" in command("rx --constellation bench-4 cut.cf32 --output out", 1)


def test_a_signal_off_the_centre_is_found_and_received(tmp_path, rng):
    samples = sent(tmp_path, FILE[:1500], "--rate 6M --symbol-rate 250k")
    samples = samples * np.exp(-2j * np.pi * 0.15 * np.arange(len(samples)))
    parts = [(samples + 0.01 * gaussian(rng, len(samples))).astype(np.complex64)]
    wide = "--rate 6M --symbol-rate 250k"
    advice = re.search(r"--offset (-[\d.]+)k", received(tmp_path, parts, 1, wide)[2])
    assert float(advice[1]) == pytest.approx(-900, abs=5)
    options = f"{wide} {advice[0]} --record r.sigmf-meta --combining noncoherent"
    data, stats, said = received(tmp_path, parts, 0, options)
    assert (data, stats["combining"], "the paper's" in said) == (FILE[:1500], "noncoherent", True)
    assert "SHA-256 holds" in command("rx r.sigmf-meta")


def test_what_the_receiver_finds_in_the_channels_is_shown(tmp_path, rng):
    samples = sent(tmp_path, FILE[:3000])
    rows = np.stack([samples, np.roll(samples, 40), samples.conj()])
    np.save("cap.npy", rows + 0.01 * gaussian(rng, *rows.shape))
    said = command("rx --constellation bench-4 cap.npy --stats s")
    assert json.loads((tmp_path / "s").read_text())["channel_lags"] == [0, 40, 0]
    assert re.search(r"Channel lags: +0 40 0", said)
    assert re.search(r"Inverted: +channel 2", said)
    assert re.search(r"Receiver: +auto \(noncoherent", said)


def test_an_input_is_never_overwritten(tmp_path):
    np.save("cap.npy", sent(tmp_path, FILE[:100]))
    before = (tmp_path / "cap.npy").read_bytes()
    for flag in ("--output", "--stats", "--log", "--record"):
        assert "overwritten" in command(f"rx --constellation bench-4 cap.npy {flag} cap.npy", 2)
    assert (tmp_path / "cap.npy").read_bytes() == before


def test_the_stored_sample_of_version_1(tmp_path):
    command(f"rx --constellation bench-4 --sps 2 {DATA / 'transfer-v1.ci8'} --output out")
    assert (tmp_path / "out").read_bytes() == b"A transfer of version 1, in two packets."


def test_the_announcement_is_laid_out_as_the_manual_says(tmp_path):
    (tmp_path / "in").write_bytes(FILE)
    with (tmp_path / "in").open("rb") as stream:
        contents = [content for kind, content in transfer.frames_of(stream, 48) if kind != "data"]
    digest = hashlib.sha256(FILE).digest()
    assert contents[2] == b"\1" + digest[:8] + struct.pack(">HHQQ", 48, 64, 64, 9000) + digest


@pytest.mark.parametrize("content", [b"\2" + bytes(60), b"\1", b"\1" + b"\xff" * 60, None])
def test_an_unreadable_announcement_is_no_success(content):
    delivery = Delivery(io.BytesIO(), None, False)
    delivery.add(types.SimpleNamespace(kind="transfer", content=content))
    delivery.add(types.SimpleNamespace(kind="data", payload=b"x", sequence=0))
    delivery.finish()
    assert re.match("The output cannot be checked", delivery.fault())


def test_a_file_of_more_packets_than_sequence_numbers(tmp_path, rng):
    (tmp_path / "in").write_bytes(data := rng.bytes(70_000))
    delivery, sequence = Delivery(output := io.BytesIO(), None, False), 0
    with (tmp_path / "in").open("rb") as stream:
        for place, (kind, content) in enumerate(transfer.frames_of(stream, 1, passes=2)):
            frame = {"kind": kind, "content": content, "payload": content, "sequence": sequence}
            sequence = (sequence + (kind == "data")) % 65536
            if not 1000 < place < 68_000:
                delivery.add(types.SimpleNamespace(**frame))
    delivery.finish()
    assert (output.getvalue(), delivery.fault()) == (data, "")


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 9))))
def test_ranges_against_a_set(spans):
    ranges, held = transfer.Ranges(), set()
    for start, length in spans:
        assert ranges.covers(start, start + length) == (set(range(start, start + length)) <= held)
        ranges.add(start, start + length)
        held |= set(range(start, start + length))
    assert {n for gap in ranges.gaps(45) for n in range(*gap)} == set(range(45)) - held


def test_a_sender_that_starts_again_with_another_packet_size(tmp_path):
    large, small = sent(tmp_path, FILE, "--packet-size 100"), sent(tmp_path, FILE)
    assert received(tmp_path, [share(large, 0, 0.6), share(small, 0.4, 1)])[0] == FILE


def test_a_whole_file_after_parts_of_many_others(tmp_path):
    parts = [share(sent(tmp_path, OTHER[n : n + 500]), 0, 0.5) for n in range(9)]
    first, second = sent(tmp_path, FILE[:100]), sent(tmp_path, FILE[:900])
    data, _, said = received(tmp_path, [*parts, first])
    assert (data, "9 other files" in said) == (FILE[:100], True)
    assert received(tmp_path, [first, *parts, second], 1)[0] == FILE[:100]


def test_an_interrupted_sender_leaves_the_older_file(tmp_path, monkeypatch):
    def interrupted(*arguments):
        frames = frames_of(*arguments)
        yield from (next(frames) for _ in range(9))
        signal.raise_signal(signal.SIGINT)

    frames_of, older = transfer.frames_of, sent(tmp_path, OTHER)
    monkeypatch.setattr(transfer, "frames_of", interrupted)
    command("tx --constellation bench-4 --input in --output tx.cf32", 130)
    np.testing.assert_array_equal(np.fromfile("tx.cf32", np.complex64), older)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in", "tx.cf32"]


def test_a_log_on_standard_output_and_a_format_for_no_record(tmp_path):
    said = received(tmp_path, [sent(tmp_path, FILE[:96])], 0, "--log - --record-format ci16")[2]
    assert json.loads(re.findall(r"^{.*", said, re.MULTILINE)[-1])["packets_ok"] == 2
    assert not (tmp_path / "-").exists()
    assert "--record-format has no effect" in said


def test_a_full_disk_names_the_output_and_leaves_it(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    sent(tmp_path, FILE)
    (tmp_path / "out").write_text("mine")
    rx = "rx", "--constellation", "bench-4", "tx.cf32", "--output", "out"
    assert "Error: out: " in mlnc_command(*rx, status=2, preexec_fn=limit).stderr
    assert (tmp_path / "out").read_text() == "mine"
