"""Flowgraphs, compiled by Companion's own compiler and run."""

import ast
import re
import shutil
import socket
import subprocess
import sys

import pytest
import yaml
from flowgraphs import compile_grc, drive, example, python
from gnuradio import mlnc
from gnuradio.mlnc.cli.installation import companion_environment
from support import DATA, ROOT, mlnc_command

SOURCES = ["file", "design", "preset"]
ANTENNAS = range(4)


def drawn(blocks, connections):
    """Blocks as Companion names them when they are dragged in, with only these edits."""
    document = yaml.safe_load(example("loopback").read_text())
    document["blocks"] = [
        {"name": f"{kind}_0", "id": kind, "parameters": edits, "states": {"state": "enabled"}}
        for kind, edits in ({"mlnc_constellation": {}} | blocks).items()
    ]
    links = [[f"{a}_0", str(out), f"{b}_0", str(into)] for a, out, b, into in connections]
    return document | {"connections": links}


def default_symbol_chain():
    source, counter = "analog_random_source_x", "mlnc_error_rate"
    kinds = ["mlnc_modulator", "mlnc_channel", "mlnc_demodulator", counter]
    links = [(source, 0, "mlnc_modulator", 0), ("mlnc_modulator", 0, "mlnc_channel", 0)]
    links += [("mlnc_channel", n, "mlnc_demodulator", n) for n in ANTENNAS]
    links += [(source, 0, counter, 0), ("mlnc_demodulator", 0, counter, 1)]
    return drawn({source: {"type": "byte"}} | {kind: {} for kind in kinds}, links)


def default_packet_chain():
    tx, rx, control = "mlnc_packet_tx", "mlnc_packet_rx", "mlnc_rate_control"
    blocks = {kind: {} for kind in (tx, "mlnc_channel", rx, control, "blocks_message_debug")}
    links = [("blocks_message_strobe", "strobe", tx, "pdus"), (tx, 0, "mlnc_channel", 0)]
    links += [("mlnc_channel", n, rx, n) for n in ANTENNAS]
    links += [(rx, "pdus", "blocks_message_debug", "store"), (rx, "reports", control, "reports")]
    links += [(control, "select", tx, "select")]
    return drawn(blocks | {"blocks_message_strobe": {"period": "2"}}, links)


def other_choices(source, folder):
    path = folder / 'it\'s a "$(file)" ${x}.json'
    path.write_bytes((DATA / "constellation-v1-levels.json").read_bytes())
    document = yaml.safe_load(example("loopback").read_text())
    parameters = {block["name"]: block["parameters"] for block in document["blocks"]}
    parameters["constellation"] |= {"source": source, "path": str(path), "preset": "bench-3"}
    parameters["constellation"] |= {"bits": "3", "level_bits": "1", "directions": "cube-split"}
    parameters["channel"] |= {"fading": "steady"}
    parameters["demodulator"] |= {"fading": "'steady'", "gain": "1", "backend": "numpy"}
    return document


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    documents = {"symbols": default_symbol_chain(), "packets": default_packet_chain()}
    documents |= {f"from_{source}": other_choices(source, folder) for source in SOURCES}
    for path in (DATA / "flowgraphs-v1").iterdir():
        documents[f"v1_{path.stem}"] = yaml.safe_load(path.read_text())
    for name, document in documents.items():
        document["options"]["parameters"]["id"] = name
        (folder / f"{name}.grc").write_text(yaml.safe_dump(document))
    names = [path.stem for path in ROOT.glob("examples/*.grc") if "usrp" not in path.stem]
    compile_grc([*map(example, names), *folder.glob("*.grc")], folder)
    return folder


def test_the_symbol_blocks_work_together_as_they_are_dragged_in(compiled):
    counts = "top.mlnc_error_rate_0.counts()"
    report = f"{counts}['bit_errors'] / {counts}['bits']"
    assert float(drive("symbols", compiled, f"{counts}['bits'] > 1e6", report)) < 1e-3


def test_the_packet_blocks_work_together_as_they_are_dragged_in(compiled):
    store, counters = "top.blocks_message_debug_0", "top.mlnc_packet_rx_0.counters()"
    report = f"{counters}['packets_missing'], {counters}['packets_bad'], "
    report += f"bytes(pmt.to_python({store}.get_message(0))[1])"
    said = drive("packets", compiled, f"{store}.num_messages() > 200", report, "import pmt")
    assert said == "0 0 b'TEST'"


@pytest.mark.parametrize("name", ["loopback", "v1_loopback"])
def test_the_headless_loopback_reproduces_the_papers_rate(name, compiled):
    said = python([f"{name}.py"], compiled)
    errors, blocks = map(int, re.search(r"(\d+) \w+ errors in (\d+)", said).groups())
    assert blocks == 100_000
    assert errors / blocks == pytest.approx(1.7e-3, rel=0.3)


@pytest.mark.parametrize("name", ["loopback_qt", "v1_loopback_qt"])
def test_the_qt_loopback_follows_its_slider(name, compiled):
    shown = "top.view.qwidget().status"
    done = f"'SNR 2' in {shown} or 'SNR 6' in {shown} and top.set_snr_db(25)"
    report = "top.errors.counts()['bit_errors'] / top.errors.counts()['bits']"
    assert float(drive(name, compiled, done, report)) < 0.01


def test_the_qt_loopback_marks_the_errors_of_a_smaller_array(compiled):
    shown = "top.view.qwidget()._shown"
    wrong = f"{shown}[1].is_wrong"
    is_few = "top.view.qwidget()._report['antennas'] == 4"
    done = f"{shown} and {wrong} is not None and len({wrong}) > 200"
    done += f" and ({is_few} or top.set_in_use(4))"
    # Blocks that are marked were decided less surely, so the marks are on the right ones.
    margins = f"{shown}[1].reliabilities()[0]"
    report = f"{wrong}.mean(), {margins}[{wrong}].mean() / {margins}[~{wrong}].mean()"
    share, margin = map(float, drive("loopback_qt", compiled, done, report).split())
    assert (0.3 < share < 0.9, margin < 0.85) == (True, True)


def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    notebook = shutil.copy(ROOT / "examples/own_detector.ipynb", tmp_path)
    python(
        ["-c", f"import nbclient, nbformat; nbclient.execute(nbformat.read({notebook!r}, 4))"],
        tmp_path,
    )
    assert (tmp_path / "correlated.pdf").read_bytes().startswith(b"%PDF")


def test_the_stream_loopback_counts_its_errors(compiled):
    done, report = "top.errors.counts()['symbols'] > 100_000", "top.errors.counts()"
    counts = ast.literal_eval(drive("stream_loopback", compiled, done, report).strip())
    assert 1e-4 < counts["symbol_errors"] / counts["symbols"] < 3e-3


@pytest.mark.parametrize("name", ["packet_loopback", "v1_packet_loopback"])
def test_the_packet_loopback_climbs_and_falls(name, compiled):
    shown = "top.view.qwidget().status"
    done = f"'4 bits' in {shown} and top.snr_db < 19 or '7 bits' in {shown} and top.set_snr_db(13)"
    assert int(drive(name, compiled, done, "top.receiver.counters()['packets_ok']")) > 9


def test_the_crowd_is_shown_sender_by_sender(compiled):
    senders = "top.receiver.senders().values()"
    done = f"len({senders}) == 3 and min(each['packets_ok'] for each in {senders}) > 20"
    report = f"sum(each['packets_missing'] for each in {senders})"
    assert int(drive("crowd", compiled, done, report)) < 8


def test_replay_names_a_missing_file_and_plays_one_that_is_there(compiled):
    command = [sys.executable, "replay.py"]
    missing = subprocess.run(command, cwd=compiled, capture_output=True, text=True, timeout=60)
    assert (missing.returncode, "Traceback" in missing.stderr) == (2, False)
    assert "capture.sigmf-meta: No such file" in missing.stderr
    link = ["--constellation", "bench-6", "--antennas", 2, "--snr-db", 30]
    sent = DATA / "levels.csv"
    mlnc_command("loopback", *link, "--input", sent, "--record", compiled / "capture.sigmf-meta")
    for name in ("replay", "v1_replay"):
        done = f"os.path.getsize('payloads.bin') == {sent.stat().st_size}"
        drive(name, compiled, done, "0", "import os")
        assert (compiled / "payloads.bin").read_bytes() == sent.read_bytes()


def test_a_file_crosses_the_link(compiled, rng):
    (compiled / "sent").write_bytes(data := rng.bytes(100_001))
    assert "true copy" in python(["send_file.py", "--source", "sent"], compiled)
    assert (compiled / "received.bin").read_bytes() == data
    for flags, cause in [("--snr-db 5", "incomplete"), ("--target ./sent", "is the source")]:
        (compiled / "sent").write_bytes(data[:999])
        command = [sys.executable, "send_file.py", "--source", "sent", *flags.split()]
        result = subprocess.run(command, cwd=compiled, capture_output=True, text=True, timeout=60)
        assert (result.returncode, cause in result.stderr) == (1, True)
    assert (compiled / "sent").read_bytes() == data[:999]


def test_a_typed_line_comes_back(compiled):
    entry, shown = (f"top.findChild(Qt.{kind})" for kind in ("QLineEdit", "QPlainTextEdit"))
    entry = f"top.chat_box.qwidget(){entry.removeprefix('top')}"
    typing = (
        f"not {shown}.toPlainText() and ({entry}.setText('héllo'), {entry}.returnPressed.emit())"
    )
    done = f"'received' in {shown}.toPlainText() or ({typing}) and False"
    said = drive("chat", compiled, done, f"min({shown}.toPlainText().splitlines())")
    assert said == "received: héllo"


def test_a_long_datagram_comes_back(compiled):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    before = f"""
import select, socket
ours = socket.socket(type=socket.SOCK_DGRAM)
ours.bind(("127.0.0.1", 0))
data = bytes(range(250)) * 20
def answered():
    ours.sendto(data, ("127.0.0.1", {port}))
    return select.select([ours], [], [], 0.5)[0]
"""
    ports = f"in_port={port}, out_port=ours.getsockname()[1]"
    assert drive("udp", compiled, "answered()", "ours.recv(9999) == data", before, ports) == "True"


def test_gr_fec_decodes_our_soft_bits(compiled):
    said = python(["soft_bits.py"], compiled)
    errors, bits = map(int, re.search(r"(\d+) bit errors in (\d+)", said).groups())
    (uncoded,) = mlnc.simulate(mlnc.Constellation.load("bench-6"), 4, [9], workers=1)
    assert bits > 230_000
    assert errors / bits < uncoded["ber"] / 10


def test_no_example_overlaps_itself_or_runs_off_the_screen(tmp_path):
    if not shutil.which("xvfb-run"):
        pytest.skip("Companion's canvas needs a screen, and there is no xvfb-run")
    command = ["xvfb-run", "-a", sys.executable, ROOT / "scripts/draw_examples.py", tmp_path]
    paths, environment = list(ROOT.glob("examples/*.grc")), companion_environment()
    environment["HOME"] = str(tmp_path)
    result = subprocess.run([*command, *paths], capture_output=True, env=environment, timeout=150)
    assert result.returncode == 0, result.stdout + result.stderr
    assert len(list(tmp_path.glob("*.png"))) == len(paths)


@pytest.mark.parametrize("source", SOURCES)
def test_the_other_choices_run(source, compiled):
    assert "0 block errors in 800" in python([f"from_{source}.py", "--data-bytes", 300], compiled)


@pytest.mark.parametrize("path", sorted(ROOT.glob("grc/*.yml")), ids=lambda path: path.name)
def test_each_parameter_changes_live_or_is_shown_as_fixed(path):
    block = yaml.safe_load(path.read_text())
    assert len(block["documentation"]) > 100
    callbacks = block["templates"].get("callbacks", [])
    for callback in callbacks:
        assert hasattr(getattr(mlnc, block["id"].removeprefix("mlnc_")), callback.split("(")[0])
    for parameter in block["parameters"]:
        is_live = any(f"${{{parameter['id']}}}" in callback for callback in callbacks)
        # A variable cannot be given for a choice from a list.
        if parameter["dtype"] not in ("enum", "gui_hint"):
            assert parameter["label"].endswith("fixed)") != is_live, parameter["id"]
