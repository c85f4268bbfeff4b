"""gr-uhd's and gr-soapy's blocks behind one interface. `place` counts the channels opened."""

import contextlib
import importlib
import time
from typing import Any

from .radios import Radio

LENGTH_TAG = "packet_len"

_LOCK_SECONDS = 5


def _library(name: str) -> Any:
    try:
        return importlib.import_module(f"gnuradio.{name}")
    except ImportError:
        raise ValueError(f"this GNU Radio has no gr-{name}; install that component") from None


class Usrp:
    finder = "uhd_find_devices"

    def __init__(self, radio: Radio, transmits: bool, channels: list[int], bursts: bool) -> None:
        self._uhd = uhd = _library("uhd")
        stream = uhd.stream_args(cpu_format="fc32", channels=channels)
        if transmits:
            self.block = block = uhd.usrp_sink(radio.usrp, stream, LENGTH_TAG * bursts)
        else:
            self.block = block = uhd.usrp_source(radio.usrp, stream)
        boards = range(block.get_num_mboards())
        if len(boards) > 1 and {radio.clock_source, radio.time_source} & {None, "internal"}:
            raise ValueError(
                "several devices must share 10 MHz and PPS; give --clock-source external "
                "--time-source external"
            )
        for board in boards:
            for setter, value in (
                (block.set_clock_source, radio.clock_source),
                (block.set_time_source, radio.time_source),
                (block.set_subdev_spec, radio.subdev),
            ):
                if value:
                    setter(value, board)
            if radio.clock_source not in (None, "internal"):
                self._wait_for_reference(board)
        block.set_samp_rate(radio.rate)
        if radio.time_source or (len(channels) > 1 and not transmits):
            block.set_time_unknown_pps(uhd.time_spec(0.0))

    def tune(self, place: int, carrier: float, lo_offset: float) -> tuple[float, float]:
        """Return the frequencies of the samples' centre and of the LO."""
        result = self.block.set_center_freq(self._uhd.tune_request(carrier, lo_offset), place)
        return self.block.get_center_freq(place), result.actual_rf_freq

    def gain_range(self, place: int) -> tuple[float, float]:
        span = self.block.get_gain_range(place)
        return span.start(), span.stop()

    def set_gain(self, place: int, gain: float) -> None:
        self.block.set_gain(gain, place)

    def set_port(self, place: int, port: str) -> None:
        self.block.set_antenna(port, place)

    def ports(self, place: int) -> list[str]:
        return self.block.get_antennas(place)

    def stop_automatic_gain(self, place: int) -> None:
        # UHD throws for the USRPs that have none.
        with contextlib.suppress(RuntimeError):
            self.block.set_rx_agc(False, place)

    def _wait_for_reference(self, board: int) -> None:
        deadline = time.monotonic() + _LOCK_SECONDS
        while "ref_locked" in self.block.get_mboard_sensor_names(board):
            if self.block.get_mboard_sensor("ref_locked", board).to_bool():
                return
            if time.monotonic() > deadline:
                raise ValueError(
                    f"device {board} does not lock to its 10 MHz reference; check the cable"
                )
            time.sleep(0.1)


class Soapy:
    finder = "SoapySDRUtil --find"

    def __init__(self, radio: Radio, transmits: bool, channels: list[int], bursts: bool) -> None:
        make = getattr(_library("soapy"), "sink" if transmits else "source")
        self.block = block = make(radio.soapy, "fc32", len(channels), "", "", [""], [""])
        if bursts:
            block.set_length_tag_name(LENGTH_TAG)
        if radio.clock_source:
            block.set_clock_source(radio.clock_source)
        if radio.time_source:
            block.set_time_source(radio.time_source)
        for channel in channels:
            block.set_sample_rate(channel, radio.rate)

    def tune(self, place: int, carrier: float, lo_offset: float) -> tuple[float, float]:
        # Drivers ignore the tune argument OFFSET, so the LO and the centre move together.
        self.block.set_frequency(place, carrier + lo_offset)
        return (self.block.get_frequency(place),) * 2

    def gain_range(self, place: int) -> tuple[float, float]:
        span = self.block.get_gain_range(place)
        return span.minimum(), span.maximum()

    def set_gain(self, place: int, gain: float) -> None:
        self.block.set_gain(place, gain)

    def set_port(self, place: int, port: str) -> None:
        self.block.set_antenna(place, port)

    def ports(self, place: int) -> list[str]:
        return self.block.list_antennas(place)

    def stop_automatic_gain(self, place: int) -> None:
        if self.block.has_gain_mode(place):
            self.block.set_gain_mode(place, False)
