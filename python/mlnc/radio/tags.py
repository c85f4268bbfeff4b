"""Reading and writing the tags of gr-uhd and gr-soapy."""

import math
from collections.abc import Iterator
from typing import Any

import pmt

from ..link.clock import Time

RX_TIME, RX_RATE, RX_FREQ = "rx_time", "rx_rate", "rx_freq"
# gr-uhd's sink stamps a stream of several channels with times, and the radio drops what comes late.
# This tag ends that, though UHD still stamps the first piece that it gets. So a continuous stream
# has one on its first sample, and another where its lead-in of zeros ends.
START_OF_BURST = pmt.intern("tx_sob")


def as_time(value: Any) -> Time | None:
    """A tuple of whole seconds and a fraction, or None for anything else."""
    if not (pmt.is_tuple(value) and pmt.length(value) == 2):
        return None
    seconds, fraction = pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)
    if not (pmt.is_uint64(seconds) or pmt.is_integer(seconds)) or not pmt.is_real(fraction):
        return None
    time = pmt.to_python(seconds), pmt.to_double(fraction)
    return time if time[0] >= 0 and abs(time[1]) < 1e9 else None


def from_time(time: Time) -> Any:
    return pmt.make_tuple(pmt.from_uint64(max(time[0], 0)), pmt.from_double(time[1]))


def as_number(value: Any) -> float | None:
    number = pmt.to_double(value) if pmt.is_real(value) or pmt.is_integer(value) else math.nan
    return number if math.isfinite(number) else None


def by_place(tags: list[tuple[int, Any]]) -> Iterator[tuple[int, dict[str, Any]]]:
    """The radio's tags at each place that has any."""
    places: dict[int, dict[str, Any]] = {}
    for place, tag in tags:
        if (key := str(tag.key)) in (RX_TIME, RX_RATE, RX_FREQ):
            places.setdefault(place, {})[key] = tag.value
    return iter(places.items())


def as_rate(tags: dict[str, Any]) -> float | None:
    rate = as_number(tags.get(RX_RATE, pmt.PMT_NIL))
    return rate if rate and 1e-3 < rate < 1e12 else None
