"""What our blocks need to know of a gr-uhd or gr-soapy block."""

from typing import Any

from .. import checks


def is_usrp(radio: Any) -> bool:
    return hasattr(radio, "get_samp_rate")


def rate_of(radio: Any) -> float:
    """The sample rate that the device took, which divides its master clock."""
    if is_usrp(radio):
        return radio.get_samp_rate()
    if hasattr(radio, "get_sample_rate"):
        return radio.get_sample_rate(0)
    raise ValueError(f"radio must be a USRP or Soapy source or sink, not {checks.shown(radio)}")


def coerced(radio: Any, sps: float, sample_rate: float | None) -> tuple[float, float | None]:
    """The samples per symbol and the sample rate that keep the symbol rate at `sample_rate/sps`."""
    if radio is None:
        return sps, sample_rate
    if not sample_rate:
        raise ValueError("with radio, give sample_rate too: the rate that the radio was asked for")
    rate = rate_of(radio)
    return checks.number("sps", sps) * rate / checks.sample_rate(sample_rate), rate
