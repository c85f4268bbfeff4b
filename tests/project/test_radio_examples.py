"""The radio examples, unchanged but for their parameters, through the real gr-uhd and UHD."""

import ast
import json
import signal
import time

import pytest
import stand_in
from flowgraphs import compile_grc, example
from stand_in import finish, logged, start_python
from support import mlnc_command

NAMES = ["usrp_tx", "usrp_rx_2", "usrp_rx_4", "usrp_record", "usrp_b210"]
NAMES += ["usrp_plan_tx", "usrp_plan_rx", "usrp_two_b210s"]
NAMES += ["usrp_stream_tx", "usrp_stream_rx", "usrp_stream_b210"]
PROGRAM = """
import time
from PyQt5 import Qt
app = Qt.QApplication([])
import {name}
top = {name}.{name}(device={device!r}, freq=915e6)
{name}.snippets_main_after_init(top)
top.start()
deadline = time.monotonic() + 40
while not ({done}) and time.monotonic() < deadline:
    app.processEvents()
    time.sleep(0.02)
top.stop()
top.wait()
print("counters:", top.{block}.counters())
"""


def drive(name, folder, block, done, counts="counters", **habits):
    # A USRP starts with automatic gain off.
    device = stand_in.device("usrp", agc=0, leak_db=-30, dc_db=-35, **habits)
    program = PROGRAM.format(name=name, device=device, block=block, done=done)
    program = program.replace(".counters())", f".{counts}())")
    printed, _ = finish(start_python(["-c", program], folder))
    return ast.literal_eval(printed.split("counters: ")[1].splitlines()[0])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The programs, and what usrp_tx sent at the even factor of its clock next to 1 MS/s."""
    folder = tmp_path_factory.mktemp("examples")
    plan = "--constellation array-4 --backoff-db 20,24 --virtual-antennas 64 --blocks 200"
    mlnc_command("plan", *plan.split(), "--output", "plan.json", cwd=folder)
    compile_grc(map(example, NAMES), folder)
    done = "top.transmitter.counters()['packets_sent'] >= 60"
    drive("usrp_tx", folder, "transmitter", done, clock=40.9e6, rise=200e-6)
    assert logged(folder)["tx_rate"] == pytest.approx(40.9e6 / 40, abs=1)
    return folder


@pytest.mark.parametrize("name", ["usrp_rx_2", "usrp_rx_4", "usrp_record"])
def test_the_receivers_hear_the_transmitter(name, folder):
    done = "top.receiver.counters()['packets_ok'] >= 30"
    counters = drive(name, folder, "receiver", done, channels=4, clock=30.72e6)
    assert counters["packets_ok"] >= 30
    assert (counters["packets_bad"], counters["packets_missing"]) == (0, 0)
    if name == "usrp_record":
        # Stopping may cut a frame short, which is then lost, or is whole but for its last pulses.
        mlnc_command("rx", "capture", "--stats", "stats", cwd=folder, status=(0, 1))
        stats = json.loads((folder / "stats").read_text())
        assert stats["packets_ok"] - counters["packets_ok"] in (0, 1)
        assert stats["packets_lost"] == stats["frames_cut"] <= 1


def test_two_b210s_with_their_own_crystals_make_one_array(folder):
    first, second = (stand_in.device("usrp", agc=0, model="B210", ppm=ppm) for ppm in (-9, 12))
    done = "top.receiver.counters()['packets_ok'] >= 30"
    program = PROGRAM.format(name="usrp_two_b210s", device="", block="receiver", done=done)
    program = program.replace("device=''", f"first={first!r}, second={second!r}")
    program = program.replace("usrp_two_b210s.snippets_main_after_init(top)", "")
    printed, _ = finish(start_python(["-c", program + "print(top.receiver.devices())"], folder))
    other = ast.literal_eval(printed.splitlines()[-1])[1]
    assert (other["state"], other["share"] > 0.9) == ("locked", True)
    assert other["carrier_offset"] == pytest.approx(-21 * 915 / 250e3, abs=1e-3)


def test_the_bare_modem_crosses_two_radios_and_one(folder):
    done = "top.radio.nitems_read(0) > 1.5e6"
    drive("usrp_stream_tx", folder, "transmitter", done, "power", air="stream", clock=40.9e6)
    done = "top.errors.counts()['bits'] > 300_000"
    for name, habits in [
        ("usrp_stream_rx", {"air": "stream", "ppm": 9, "late": 0.2, "clock": 30.72e6}),
        ("usrp_stream_b210", {"air": "alone", "model": "B210"}),
    ]:
        counts = drive(name, folder, "errors", done, "counts", **habits)
        assert counts["bit_errors"] < 30 < 300_000 < counts["bits"]


def test_one_b210_outlasts_a_stall_of_the_host(folder):
    done = "top.receiver.counters()['packets_ok'] >= 60"
    counters = drive("usrp_b210", folder, "receiver", done, model="B210", air="own", stall=0.1)
    assert counters["packets_ok"] >= 60
    assert (counters["packets_bad"], counters["packets_missing"]) == (0, 0)


@pytest.mark.parametrize("model", ["N210", "TwinRX"])
def test_the_receiver_leaves_a_device_its_own_references_and_ports(model, folder):
    done = "top.receiver.counters()['packets_ok'] >= 1"
    assert drive("usrp_rx_2", folder, "receiver", done, model=model, clock=125e6)["packets_ok"]
    assert logged(folder)["rx_rate"] == pytest.approx(125e6 / 124)
    assert logged(folder)["rx_ports"] == (2 if model == "TwinRX" else 1)


def test_the_two_ends_of_a_measurement(folder):
    def start(name, **habits):
        device = stand_in.device("usrp", agc=0, air="plan", noise_db=-80, **habits)
        return start_python([f"{name}.py", "--device", device, "--freq", "915M"], folder)

    sender = start("usrp_plan_tx", clock=40.9e6)
    air = folder / "plan"
    while sender.poll() is None and not (air.exists() and air.stat().st_size > 6e6):
        time.sleep(0.05)
    sender.send_signal(signal.SIGINT)
    finish(sender)
    finish(start("usrp_plan_rx", late=0.1))
    rows = json.loads((folder / "results.json").read_text())
    assert rows[0]["snr_db"] - rows[1]["snr_db"] == pytest.approx(4, abs=0.15)
    assert (folder / "results.png").exists()


def test_the_stand_in_refuses_what_a_b210_does(folder):
    program = f"""
from gnuradio import soapy
device = {stand_in.device("soapy", model="B210", air="unused")!r}
kinds = (soapy.source, 2), (soapy.sink, 1)
ends = [make(device, "fc32", n, "", "", [""], [""]) for make, n in kinds]
try:
    for end in ends:
        end.start()
except RuntimeError as error:
    print(error)
"""
    assert "2 RX with 1 TX" in finish(start_python(["-c", program], folder))[0]


@pytest.mark.parametrize(
    "name", ["usrp_tx", "usrp_b210", "usrp_plan_tx", "usrp_stream_tx", "usrp_stream_b210"]
)
def test_no_example_radiates_by_default(name, folder):
    device = stand_in.device("usrp", air="unasked")
    assert "Set freq" in finish(start_python([f"{name}.py", "--device", device], folder), 1)[1]
    assert not (folder / "unasked").exists()
