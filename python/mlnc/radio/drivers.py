"""gr-uhd's and gr-soapy's blocks behind one interface. `place` counts the channels opened."""

import contextlib
import importlib
import logging
from typing import Any

from .references import set_references
from .settings import Radio, one_each

LENGTH_TAG = "packet_len"

# The gain stage, in front of a HackRF, that an input over −5 dBm destroys while it is on.
_AMPLIFIER = "AMP"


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
        boards = block.get_num_mboards()
        for board, subdev in enumerate(one_each("subdev", radio.subdev, boards, "board")):
            if subdev:
                block.set_subdev_spec(subdev, board)
        self._references = radio.clock_source, radio.time_source

    def synchronise(self) -> None:
        """After the rate, whose change can stop the time's counter."""
        set_references(self.block, *self._references)

    def tune(self, place: int, carrier: float, lo_offset: float) -> tuple[float, float]:
        """Return the frequencies of the samples' centre and of the LO."""
        result = self.block.set_center_freq(self._uhd.tune_request(carrier, lo_offset), place)
        return self.block.get_center_freq(place), result.actual_rf_freq

    def gain_range(self, place: int) -> tuple[float, float, float]:
        """In dB: the least, the most that is safe for any input, and the most."""
        span = self.block.get_gain_range(place)
        return span.start(), span.stop(), span.stop()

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

    def synchronise(self) -> None:
        """Its channels share one time already."""

    def tune(self, place: int, carrier: float, lo_offset: float) -> tuple[float, float]:
        # Drivers ignore the tune argument OFFSET, so the LO and the centre move together.
        self.block.set_frequency(place, carrier + lo_offset)
        return (self.block.get_frequency(place),) * 2

    def gain_range(self, place: int) -> tuple[float, float, float]:
        span = self.block.get_gain_range(place)
        return span.minimum(), span.maximum() - self._amplifier_gain(place), span.maximum()

    def set_gain(self, place: int, gain: float) -> None:
        """The driver would turn the amplifier on early, so then the stages are set one by one."""
        block, (low, safe, _) = self.block, self.gain_range(place)
        if not (boost := self._amplifier_gain(place)):
            block.set_gain(place, gain)
            return
        block.set_gain(place, _AMPLIFIER, boost := boost * (gain > safe))
        if boost:
            logging.getLogger("gnuradio.mlnc").warning(
                "Warning: over %g dB the RF amplifier is on, and −5 dBm at the port may then "
                "damage the radio",
                safe,
            )
        left, room = gain - boost - low, safe - low
        for name in (each for each in block.list_gains(place) if each != _AMPLIFIER):
            span = block.get_gain_range(place, name)
            width, step = span.maximum() - span.minimum(), span.step() or 1
            part = min(max(round(left * width / (room or 1) / step) * step, 0), width)
            block.set_gain(place, name, span.minimum() + part)
            left, room = left - part, room - width

    def _amplifier_gain(self, place: int) -> float:
        if _AMPLIFIER not in self.block.list_gains(place):
            return 0.0
        span = self.block.get_gain_range(place, _AMPLIFIER)
        return span.maximum() - span.minimum()

    def set_port(self, place: int, port: str) -> None:
        self.block.set_antenna(place, port)

    def ports(self, place: int) -> list[str]:
        return self.block.list_antennas(place)

    def stop_automatic_gain(self, place: int) -> None:
        if self.block.has_gain_mode(place):
            self.block.set_gain_mode(place, False)
