"""From a user's radio or recording to a source of samples."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .. import checks
from ..constellation.value import Constellation, as_list
from ..recordings.reader import Recording
from .device_files import side_by_side
from .settings import DEFAULT_SPS, Radio, check_rates
from .several import Radios
from .sources import FileSource, RadioSource, Source


def constellations_for(
    source: object, given: Constellation | Sequence[Constellation] | None
) -> list[Constellation]:
    kept = source.settings if isinstance(source, Recording) else None
    if constellations := as_list(given) if given else kept and kept.constellations:
        return list(constellations)
    raise ValueError("give `constellation`: the transmitter's file, or its preset's name")


def opened(
    source: Radio | Sequence[Radio] | Recording,
    constellations: Sequence[Constellation],
    antennas: int | None,
    seconds: float | None,
    sps: float | None,
    offset: float | None,
    rate: float | None,
    freq: float | None,
) -> Source:
    """The arguments are those of `receive`."""
    check_rates(freq, rate, None)
    if seconds is not None:
        checks.number("seconds", seconds, 0, 1e9)
    if not isinstance(source, Recording):
        return _listening(source, antennas, seconds, DEFAULT_SPS if sps is None else sps, offset)
    kept, is_as_kept = source.settings, sps is None and offset is None
    sps = checks.number(
        "sps", (kept.sps if kept else DEFAULT_SPS) if sps is None else sps, 1.6, 256
    )
    rate, shift = rate or source.sample_rate, kept.offset / kept.sps if kept else 0.0
    if offset and not rate:
        raise ValueError("`offset` is in hertz, so it needs the recording's sample rate (`rate`)")
    if offset is not None:
        shift = checks.number("offset", offset, -rate / 2, rate / 2) / rate if rate else 0.0
    return side_by_side(
        FileSource(source, sps, shift * sps, rate, freq), constellations, is_as_kept
    )


def _listening(
    source: Radio | Sequence[Radio],
    antennas: int | None,
    seconds: float | None,
    sps: float,
    offset: float | None,
) -> Source:
    radios: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not (radios and all(isinstance(each, Radio) for each in radios)):
        wanted = "a Radio, a list of them or a Recording"
        raise ValueError(f"source must be {wanted}, not {checks.shown(source)}")
    names = [(each.usrp, each.soapy) for each in radios]
    if len(set(names)) < len(names):
        raise ValueError("two radios have the same arguments; name each, as with serial=NUMBER")
    checks.antennas(sum(len(each.channels(antennas)) for each in radios), 256)
    symbol_rate = radios[0].nominal_rate / checks.number("sps", radios[0].sps(sps), 1.6, 256)
    from .devices import Device

    members = []
    for each in radios:
        radio = replace(each, freq=each.freq + (offset or 0))
        own = radio.sps(radio.nominal_rate / symbol_rate)
        device = Device(radio, own, radio.channels(antennas), transmits=False)
        device.say_settings()
        members.append(RadioSource(device, seconds))
    logging.getLogger("gnuradio.mlnc").info("Ctrl-C stops.")
    return Radios(members) if len(members) > 1 else members[0]
