"""Habits of particular radios, each of which once lost packets or threatened the device."""

import json
import re
import types

import pytest
import stand_in
from gnuradio import mlnc, uhd
from stand_in import finish, logged, run, start_python

LINK = "--constellation bench-4 --freq 915M"


def test_the_stand_in_drops_what_a_timed_sink_gives_it_late(tmp_path):
    program = f"""
import time
from gnuradio import blocks, gr, uhd
stream = uhd.stream_args(cpu_format="fc32", channels=[0, 1])
top, sink = gr.top_block(), uhd.usrp_sink({stand_in.device("usrp", stall=0.01)!r}, stream, "")
for port in (0, 1):
    top.connect(blocks.vector_source_c([0.1] * 200_000), (sink, port))
top.run()
"""
    finish(start_python(["-c", program], tmp_path))
    assert logged(tmp_path)["late"] > 100_000


@pytest.mark.parametrize("stall", [0, 0.05])
def test_a_timed_sink_loses_no_packet_to_a_late_start_or_a_stall(stall, tmp_path):
    said = run("loopback --freq 2.45G --packets 50", "usrp", tmp_path, model="B210", stall=stall)
    assert "Packets lost:   0 of 50" in said


def test_a_short_file_leaves_a_hackrf_with_its_amplifier_off(tmp_path, rng):
    (tmp_path / "sent").write_bytes(data := rng.bytes(3000))
    hackrf = {"model": "HackRF", "buffer": 131072, "clock": 48e6}
    said = run(f"tx {LINK} --input sent", "soapy", tmp_path, **hackrf)
    assert "8 MS/s, 250 ksymbols/s" in said
    assert "gain 33 dB of 0 to 61" in said
    run(f"rx {LINK} --output got --seconds 5", "soapy", tmp_path, loss_db=30, **hackrf)
    assert (tmp_path / "got").read_bytes() == data
    seen = logged(tmp_path)
    assert ("amplifier" in seen, seen["rx_rate"], abs(seen["rx_gain"] - 51) <= 1) == (0, 8e6, 1)
    said = run(f"tx {LINK} --test --packets 1 --gain 55", "soapy", tmp_path, **hackrf)
    assert "over 47 dB the RF amplifier is on" in said
    assert [logged(tmp_path)[name] for name in ("amplifier", "tx_gain")] == [1, 55]


def test_the_default_rate_avoids_the_droop_of_an_odd_factor(tmp_path):
    n310, snrs = {"clock": 125e6, "cic": 1, "noise_db": -105}, {}
    for rate in ("", "--rate 1M"):
        said = run(f"loopback --freq 2.45G --packets 30 {rate}", "usrp", tmp_path, **n310)
        snrs[rate] = float(re.findall(r"SNR: +([\d.]+)", said)[-1])
        assert ("odd factor" in said, "250 ksymbols/s" in said) == (bool(rate), True)
        assert logged(tmp_path)["rx_rate"] == pytest.approx(1e6 if rate else 125e6 / 124)
    assert snrs["--rate 1M"] < 27 < 33 < snrs[""]


def test_an_n210_has_no_pps_and_a_twinrx_has_a_port_for_each_channel(tmp_path):
    listen = f"rx {LINK} --antennas 2 --seconds 0.01"
    run(f"{listen} --time-source internal", "usrp", tmp_path, 1, model="N210")
    assert logged(tmp_path)["rx_channels"] == 2
    said = run(f"{listen} --port RX2,RX1", "usrp", tmp_path, 1, model="TwinRX")
    assert re.findall(r"port (RX\d)", said) == ["RX2", "RX1"]
    assert "one for each channel" in run(f"{listen} --port A,B,C", "usrp", tmp_path, 2)


def test_several_usrps_must_share_their_references():
    """The stand-in is always one board, so a double takes the place of the block."""
    calls = []

    class TwoBoards:
        def __getattr__(self, name):
            assert hasattr(uhd.usrp_source, name)
            answers = {"get_num_mboards": 2, "get_mboard_sensor_names": []}
            answers["get_time_sources"] = ["none", "external", "mimo"]
            answers["output_signature"] = types.SimpleNamespace(max_streams=lambda: 2)
            return lambda *arguments: calls.append((name, *arguments)) or answers.get(name)

    for sources in [(None, None), ("external", ""), ("mimo", "mimo"), ("internal", "none,mimo")]:
        with pytest.raises(ValueError, match="share 10 MHz"):
            mlnc.set_references(TwoBoards(), *sources)
    mlnc.set_references(TwoBoards(), "external", "external")
    assert ("set_time_source", "external", 1) in calls
    assert calls[-1][0] == "set_time_unknown_pps"
    calls.clear()
    mlnc.set_references(TwoBoards(), "internal,mimo", ",mimo")
    assert [call for call in calls if call[0].endswith("_source")] == [
        ("set_clock_source", "internal", 0),
        ("set_clock_source", "mimo", 1),
        ("set_time_source", "mimo", 1),
    ]
    assert (calls[-1][0], calls[-1][2]) == ("set_time_now", 0)


def test_an_interrupted_transmitter_leaves_no_thread_making_bursts(tmp_path):
    program = f"""
import signal, threading
from gnuradio import mlnc
radio = mlnc.Radio(soapy={stand_in.device("soapy")!r}, freq=915e6, gain="60%")
stop = lambda job: job.stats()["packets_ok"] and signal.raise_signal(signal.SIGINT)
mlnc.loopback(radio, mlnc.Constellation.load("bench-4"), packets=10**9, on_status=stop)
print([each.name for each in threading.enumerate() if "_make" in each.name])
"""
    assert finish(start_python(["-c", program], tmp_path))[0].strip() == "[]"


def test_a_program_does_what_the_commands_do(tmp_path, rng):
    (tmp_path / "sent").write_bytes(data := rng.bytes(2000))
    program = f"""
import json, threading
from gnuradio import mlnc
c = mlnc.Constellation.load("bench-4")
radio = mlnc.Radio(soapy={stand_in.device("soapy")!r}, freq=915e6, gain="60%")
sent = mlnc.send(radio, c, file="sent", fec="conv")
got = []
listener = threading.Thread(target=lambda: got.append(mlnc.receive(radio, c, output="got")))
listener.start(), listener.join()
looped = mlnc.loopback(radio, c, packets=5)
print(json.dumps([sent.load, got[0].is_right, looped.is_right, looped.stats()["packets_ok"]]))
"""
    printed, _ = finish(start_python(["-c", program], tmp_path))
    assert json.loads(printed) == [2000, True, True, 5]
    assert (tmp_path / "got").read_bytes() == data
