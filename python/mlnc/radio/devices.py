"""Opening, tuning and reading back a radio. Nothing here runs unless the user names one."""

import gc
import logging
import signal

from ..interruption import handling
from ..link.pulse import ROLL_OFF
from ..wording import shown
from . import rates
from .drivers import Soapy, Usrp
from .running import DriverLog
from .settings import Gain, Radio, one_each

_TX_GAIN, _RX_GAIN = Gain(0.7, True), Gain(0.5, True)
# These three are in symbol rates. An LO at the nearest offset stays outside the signal when the
# two ends' carriers differ by a tenth of the symbol rate.
_HALF_BAND = (1 + ROLL_OFF) / 2
_NEAREST_LO, _USUAL_LO = _HALF_BAND + 0.1, 1.0
# The share of the sample rate, on each side, in which radios' decimation filters are flat.
_FLAT_BAND = 0.4

_log = logging.getLogger("gnuradio.mlnc")


class Device:
    """One direction of a radio, set as it asks, for `sps` at its nominal rate.

    Attributes:
        block: the source or sink.
        rate: the sample rate that the device took.
        sps: samples per symbol at that rate, for the symbol rate that was asked for.
        centre: the frequency of the samples' centre, in hertz.
        shift: where the carrier lies in the device's samples, in cycles per sample.
    """

    def __init__(
        self, radio: Radio, sps: float, channels: list[int], transmits: bool, bursts: bool = False
    ) -> None:
        assert radio.freq
        self._radio, self._transmits = radio, transmits
        self.channels, self.bursts = len(channels), bursts
        self._carrier, self._symbol_rate = radio.freq, radio.nominal_rate / sps
        self._ports = one_each("port", radio.port, len(channels), "channel")
        driver = Usrp if radio.soapy is None else Soapy
        try:
            # Python's handler cannot run while a driver loads its firmware, so let Ctrl-C kill.
            with DriverLog(), handling([signal.SIGINT], signal.SIG_DFL):
                self._driver = driver(radio, transmits, channels, bursts)
                self.block = self._driver.block
                if radio.rate:
                    rates.set_rate(self.block, radio.rate)
                    rates.warn_if_odd(self.block)
                else:
                    rates.set_suitable_rate(self.block, radio.nominal_rate, self._symbol_rate)
                self._driver.synchronise()
                self.rate = rates.rate_of(self.block)
                self.sps = self.rate / self._symbol_rate
                self._check_rate()
                lo_offset = self._tune()
                settings = [self._set_channel(place) for place in range(self.channels)]
        except _Unfit as error:
            raise ValueError(str(error)) from None
        except (RuntimeError, ValueError, IndexError, KeyError) as error:
            cause = " ".join(str(error).split())[:300]
            arguments = radio.usrp if radio.soapy is None else radio.soapy
            raise ValueError(
                f"cannot use the radio {arguments!r}: {cause} ({driver.finder} lists devices)"
            ) from None
        self._described = self._describe(lo_offset, settings[: 1 if transmits else None])

    def say_settings(self) -> None:
        _log.info("%s", self._described)

    def close(self) -> None:
        """Let go of the block, so that the radio is free for another use."""
        del self.block, self._driver
        # The flowgraph that held it is in a cycle with its Python blocks.
        gc.collect()

    def _check_rate(self) -> None:
        if not 1.6 <= self.sps <= 256:
            raise _Unfit(
                f"the radio offers {shown(self.rate, 'S/s')}, which is {self.sps:.4g} samples per "
                "symbol; choose a `rate` and `symbol_rate` that give 1.6 to 256"
            )

    def _tune(self) -> float:
        """Set `shift`, and return how far the LO is from the carrier."""
        asked = self._radio.lo_offset
        room = min(_USUAL_LO, _FLAT_BAND * self.sps - _HALF_BAND)
        choices = [_USUAL_LO, *[room] * (room >= _NEAREST_LO), 0]
        share = 0.5 if asked is not None else _FLAT_BAND
        # Whole kilohertz keep the printed frequencies readable.
        offsets = [round(each * self._symbol_rate, -3) for each in choices]
        for offset in offsets if asked is None else [asked]:
            tuned = [self._driver.tune(n, self._carrier, offset) for n in range(self.channels)]
            centre, lo = tuned[0]
            self.centre = centre
            self.shift = (self._carrier - centre) / self.rate
            most = max(share - _HALF_BAND / self.sps + 1e3 / self.rate, 0.01)
            if abs(self.shift) <= most:
                return lo - self._carrier
        # A radio clamps a frequency to its range without an error.
        if abs(centre - self._carrier - offset) > self.rate / 100:
            raise _Unfit(
                f"the radio cannot tune to {shown(self._carrier, 'Hz')}; it offers "
                f"{shown(centre, 'Hz')}. Check `freq`"
            )
        raise _Unfit(
            "this driver cannot move its LO by itself, and at this `rate` a digital shift has room "
            f"for an `lo_offset` of {shown(most * self.rate, 'Hz', 3)} at most"
        )

    def _set_channel(self, place: int) -> str:
        driver, port = self._driver, self._ports[place]
        if not self._transmits:
            driver.stop_automatic_gain(place)
        if port and port not in (ports := driver.ports(place)) and ports:
            raise _Unfit(f"the radio has no port {port!r}; it has {', '.join(ports)}")
        if port:
            driver.set_port(place, port)
        low, safe, high = driver.gain_range(place)
        usual = _TX_GAIN if self._transmits else _RX_GAIN
        gain = usual if self._radio.gain is None else Gain.of(self._radio.gain)
        wanted = low + gain.value * (safe - low) if gain.is_share else gain.value
        if not low <= wanted <= high:
            _log.warning(
                "Warning: a gain of %g dB is outside the radio's %g to %g dB.", wanted, low, high
            )
        # A second transmit channel is open only because a B210 demands it.
        is_idle = self._transmits and place > 0
        driver.set_gain(place, low if is_idle else min(max(wanted, low), high))
        taken = f"gain {self.block.get_gain(place):.4g} dB of {low:g} to {high:g}"
        return f"{taken}, port {self.block.get_antenna(place) or 'unnamed'}"

    def _describe(self, lo_offset: float, settings: list[str]) -> str:
        lo = f"LO {shown(abs(lo_offset), 'Hz', 4)} {'above' if lo_offset > 0 else 'below'}"
        if abs(lo_offset) < _HALF_BAND * self._symbol_rate:
            lo = "LO inside the signal" + " (4 samples per symbol would move it out)" * (
                self._radio.lo_offset is None and self.sps < 3.9
            )
        elif abs(self.shift) > 0.01:
            lo += ", shifted digitally"
        lines = [
            f"{'Transmitting' if self._transmits else 'Receiving'} at "
            f"{shown(self._carrier, 'Hz', 10)}, {lo}",
            f"{shown(self.rate, 'S/s')}, {shown(self._symbol_rate, 'symbols/s')}, "
            f"{self.sps:.6g} samples per symbol",
            *(f"channel {place}: {text}" for place, text in enumerate(settings)),
        ]
        return "\n  ".join(lines)


class _Unfit(Exception):
    """The device is there, and cannot do what is asked."""
