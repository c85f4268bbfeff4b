import ast
import json
import re

import pytest
import yaml
from flowgraphs import compile_grc, drive, example, python
from gnuradio import mlnc
from support import DATA, ROOT, mlnc_command


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    compile_grc([example(path.stem) for path in ROOT.glob("examples/*.grc")], folder)
    return folder


def test_the_headless_loopback_reproduces_the_papers_rate(compiled):
    said = python(["loopback.py"], compiled)
    errors, symbols = map(int, re.search(r"(\d+) symbol errors in (\d+)", said).groups())
    assert symbols == 100_000
    assert errors / symbols == pytest.approx(1.7e-3, rel=0.3)


def test_the_qt_loopback_follows_its_slider(compiled):
    shown = "top.view.qwidget().status"
    done = f"'SNR 2' in {shown} or 'SNR 6' in {shown} and top.set_snr_db(25)"
    assert float(drive("loopback_qt", compiled, done, "top.errors.counts()['symbols']")) > 1000


def test_the_packet_loopback_climbs_and_falls(compiled):
    shown = "top.view.qwidget().status"
    done = f"'4 bits' in {shown} and top.snr_db < 19 or '7 bits' in {shown} and top.set_snr_db(13)"
    assert (
        int(drive("packet_loopback", compiled, done, "top.receiver.counters()['packets_ok']")) > 9
    )


DOUBLES = "import radio_doubles; radio_doubles.install()"


@pytest.mark.parametrize("name", ["usrp_rx_2", "usrp_rx_4", "usrp_b210", "usrp_record"])
def test_the_receivers(name, compiled):
    done = "top.receiver.counters()['packets_missing'] and 'SNR' in top.view.qwidget().status"
    said = drive(
        name, compiled, done, "top.receiver.counters()", DOUBLES, "freq=915e6, lo_offset=1e6"
    )
    counters, seen = ast.literal_eval(said), json.loads((compiled / "radio.json").read_text())
    assert counters["packets_ok"] >= 50
    assert counters["packets_bad"] == 0
    assert 1 <= counters["overflows"] <= min(counters["frames_cut"], counters["headers_ok"] // 50)
    assert seen["faults"] == []
    assert ["set_center_freq", 915e6, 1] in seen["calls"]
    assert ["set_clock_source", "internal", 0] in seen["calls"]
    if name == "usrp_record":
        done = f"top.receiver.counters()['packets_ok'] == {counters['packets_ok']}"
        done += f" and os.path.getsize('payloads.bin') == {48 * counters['packets_ok']}"
        assert (
            drive("replay", compiled, done, "top.receiver.counters()['overflows']", "import os")
            != "0"
        )


def test_the_transmitter(compiled):
    drive("usrp_tx", compiled, "len(radio_doubles.state.bursts) >= 10", "0", DOUBLES, "freq=915e6")
    assert json.loads((compiled / "radio.json").read_text())["faults"] == []
    mlnc_command("rx", "--constellation", "bench", compiled / "sent.cf32")


@pytest.mark.parametrize("name", ["usrp_tx", "usrp_b210"])
def test_no_example_radiates_by_default(name, compiled):
    program = f"{DOUBLES}\nimport {name}\ntry: {name}.main()\nexcept SystemExit as end: print(end)"
    assert "Set freq" in python(["-c", program], compiled)
    assert json.loads((compiled / "radio.json").read_text())["bursts"] == 0


@pytest.mark.parametrize("source", ["file", "design", "preset"])
def test_the_other_choices_compile_and_run(source, tmp_path):
    path = tmp_path / 'it\'s a "$(file)" ${x}.json'
    path.write_bytes((DATA / "constellation-v1-levels.json").read_bytes())
    document = yaml.safe_load(example("loopback").read_text())
    parameters = {block["name"]: block["parameters"] for block in document["blocks"]}
    parameters["constellation"] |= {
        "source": source,
        "path": str(path),
        "bits": "3",
        "preset": "bench-3",
    }
    parameters["constellation"] |= {"level_bits": "1", "directions": "cube-split"}
    parameters["channel"] |= {"fading": "steady"}
    parameters["demodulator"] |= {"fading": "'steady'", "gain": "1", "backend": "numpy"}
    (tmp_path / "changed.grc").write_text(yaml.safe_dump(document))
    compile_grc([tmp_path / "changed.grc"], tmp_path)
    assert "0 symbol errors in 800" in python(["loopback.py", "--data-bytes", 300], tmp_path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("grc/*.yml")), ids=lambda path: path.name)
def test_block_definitions_are_complete(path):
    block = yaml.safe_load(path.read_text())
    assert block["documentation"]
    assert block["asserts"]
    assert all(parameter["label"] for parameter in block["parameters"])
    for callback in block["templates"].get("callbacks", []):
        assert hasattr(getattr(mlnc, block["id"].removeprefix("mlnc_")), callback.split("(")[0])
