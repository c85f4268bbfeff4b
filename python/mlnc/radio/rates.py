"""The sample rate of a gr-uhd or gr-soapy block: what it took, and what would suit it."""

import logging
import math
from typing import Any

from .. import checks
from ..link.transmitter import MAX_SPS
from ..wording import shown
from .settings import DEFAULT_RATE

# Below this, a HackRF's converter and filters are out of their specification, and its maker advises
# against it.
_HACKRF_RATE = 8e6


def is_usrp(radio: Any) -> bool:
    return hasattr(radio, "get_samp_rate")


def rate_of(radio: Any) -> float:
    """The sample rate that the device took, which divides its master clock."""
    if is_usrp(radio):
        return radio.get_samp_rate()
    if hasattr(radio, "get_sample_rate"):
        return radio.get_sample_rate(0)
    raise ValueError(f"radio must be a USRP or Soapy source or sink, not {checks.shown(radio)}")


def set_rate(radio: Any, rate: float) -> None:
    if is_usrp(radio):
        radio.set_samp_rate(rate)
        return
    ports = max(radio.input_signature().max_streams(), radio.output_signature().max_streams())
    for channel in range(ports):
        radio.set_sample_rate(channel, rate)


def set_suitable_rate(radio: Any, least: float, symbol_rate: float) -> None:
    """The lowest from about `least` up at which the device works well."""
    if not is_usrp(radio):
        # gr-soapy does not say which driver it has, so a HackRF is known by its gain stages.
        if {"AMP", "VGA"} <= set(radio.list_gains(0)):
            least = max(least, min(_HACKRF_RATE, MAX_SPS * symbol_rate // 1e6 * 1e6))
        spans = [(each.minimum(), each.maximum()) for each in radio.get_sample_rate_range(0)]
        above = [max(low, least) for low, high in spans if high >= least]
        least = min(above) if above else max((high for _, high in spans), default=least)
    set_rate(radio, least)
    if better := _even_rate(radio):
        set_rate(radio, better)


def warn_if_odd(radio: Any) -> None:
    if better := _even_rate(radio):
        logging.getLogger("gnuradio.mlnc").warning(
            "Warning: %s is an odd factor of the radio's clock. That leaves only its CIC filter, "
            "whose droop limits the SNR; use %s with the same symbol rate",
            *(shown(rate_of(radio), "S/s"), shown(better, "S/s")),
        )


def _even_rate(radio: Any) -> float | None:
    """Where the rate is an odd factor of the clock: the next above it with half-band filters."""
    # A user's own wrapper of a radio may give its rate alone.
    clock = getattr(radio, "get_clock_rate" if is_usrp(radio) else "get_master_clock_rate", float)()
    factor = clock / rate_of(radio)
    if factor < 2 or not math.isclose(factor % 2, 1, abs_tol=1e-6):
        return None
    return clock / (round(factor) // 4 * 4 or 2)


def coerced(radio: Any, sps: float, sample_rate: float | None) -> tuple[float, float | None]:
    """The samples per symbol and the sample rate that keep the symbol rate at `sample_rate/sps`.

    With a radio and no `sample_rate`, it sets a rate that suits the radio, as the commands do.
    """
    if radio is None:
        return sps, sample_rate
    symbol_rate = checks.sample_rate(sample_rate or DEFAULT_RATE) / checks.number("sps", sps, 1)
    rate_of(radio)
    if sample_rate:
        warn_if_odd(radio)
    else:
        set_suitable_rate(radio, DEFAULT_RATE, symbol_rate)
    return rate_of(radio) / symbol_rate, rate_of(radio)
