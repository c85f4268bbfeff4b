import re

import pytest
import yaml
from flowgraphs import compile_grc, drive, example, python
from gnuradio import mlnc
from support import DATA, ROOT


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
    assert all(parameter["label"] for parameter in block["parameters"])
    for callback in block["templates"].get("callbacks", []):
        assert hasattr(getattr(mlnc, block["id"].removeprefix("mlnc_")), callback.split("(")[0])
