"""`simulate`: error rates over schemes, antenna counts and SNRs."""

import dataclasses
import hashlib
import itertools
import logging
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, parts
from ..constellation.partition import FORMS
from ..constellation.value import Constellation
from ..files import AnyPath, split_variable
from ..link import receiver
from ..link.codes import CODES
from ..link.codes.binary import BinaryCode, BitInterleaved
from ..link.formats import MAX_PAYLOAD_BYTES
from ..parts import BlockDetector, ChannelDraw
from . import information as information_rates
from . import runner, theory
from .channel_files import given_channels
from .identity import identity
from .impairments import Impairments
from .link_trial import Link
from .schemes import TOLD_COVARIANCE, Receiving, Rival, link_rate, name_of, trials_of
from .setting import Setting
from .trials import CoherentQam, GramTrial, Trial

# Of the rows that `simulate` returns. docs/simulation.md lists their fields.
VERSION = 1
MAX_POINTS = 10_000

_log = logging.getLogger("gnuradio.mlnc")
_FLAT = ("doppler", "phase_noise", "correlation", "rician_db", "normalise")

Scheme = Constellation | CoherentQam | Rival | Callable[[float, int], Constellation]


def simulate(
    schemes: Scheme | Mapping[str, Scheme],
    antennas: int | ArrayLike,
    snr_db: float | ArrayLike,
    *,
    fading: str | None = None,
    channels: AnyPath | ArrayLike | ChannelDraw | None = None,
    packet_size: int = 32,
    min_errors: int = 100,
    max_symbols: int = 10_000_000,
    seed: int = 0,
    link: Link | None = None,
    fec: str | BinaryCode = "none",
    coding: str = "auto",
    detector: BlockDetector | str | None = None,
    information: bool = False,
    with_theory: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: AnyPath | None = None,
    **impairments: Any,
) -> list[dict[str, Any]]:
    """Measure block, bit and packet error rates. Returns a dict for each scheme, M and SNR.

    The result depends on the seed, but not on the workers or on interruptions. An interrupted
    campaign resumes when it is run again.

    Args:
        schemes: a Constellation; a function of (snr_db, antennas) that designs one for each point;
            a CoherentQam, Dpsk, Dapsk or PilotQam; or a dict of these by name.
        antennas, snr_db: a number or a list of them each.
        fading: "rayleigh" or "steady", for the channel and the detector; None for the
            constellation's own. The rivals then have the first Constellation's, or Rayleigh.
        channels: a .npy file or an array (snapshots, antennas) of channel vectors to draw from.
            Or your own g(rng, blocks, antennas) → h (blocks, antennas), which is used as it is.
        packet_size: bytes in a packet, for the packet error rate.
        min_errors: a point ends at this many wrong blocks; or lost packets, where a packet's
            blocks share a channel.
        max_symbols: or after this many blocks. A rival's blocks are single symbols.
        link: a Link sends the packets through the real transmitter and receiver.
        fec: the code, with ideal synchronisation: a name, or your own `BinaryCode`. A link has
            its own.
        coding: the polar codes' form: "multilevel" or "bit-interleaved". With "auto" a
            constellation is multilevel unless its file says not, and a rival gets the better one.
        detector: for the constellations. "covariance" is ours, told the channel's covariance. Or
            your own f(y, constellation, noise_var): y (blocks, antennas, K) at a mean gain of 1 →
            log-likelihoods (blocks, points).
        information: add each constellation's `information_rate`, whole and bit-wise.
        with_theory: add the union bound, and for K=1 the exact rate, where the model has them.
        workers: processes; None for one a core.
        scheduler: the address of a Dask scheduler, to use in their place.
        checkpoint: a file for the counts; None for one in the cache, removed at the end.
        impairments: `doppler`, `phase_noise`, `correlation`, `rician_db` and `normalise`; with
            `link`, any of the channel block's.
    """
    if isinstance(schemes, list | tuple):
        raise ValueError("give several schemes as a dict, by their names")
    named = dict(schemes) if isinstance(schemes, Mapping) else {"": schemes}
    counts = [
        checks.antennas(each, receiver.MAX_ANTENNAS if link else checks.MAX_ANTENNAS)
        for each in _listed(antennas)
    ]
    snrs = [checks.number("snr_db", each, -100, 100) + 0.0 for each in _listed(snr_db)]
    if not 0 < len(named) * len(counts) * len(snrs) <= MAX_POINTS:
        raise ValueError(f"schemes × antenna counts × SNRs must make 1 to {MAX_POINTS} points")
    size = checks.integer("packet_size", packet_size, 1, MAX_PAYLOAD_BYTES)
    limits = (
        checks.integer("min_errors", min_errors, 1, 2**62),
        checks.integer("max_symbols", max_symbols, 1, 2**62),
    )
    impairments = _checked_impairments(impairments, link, channels is not None)
    if detector == TOLD_COVARIANCE and "rician_db" in impairments:
        _log.warning("told a covariance, the detector distrusts the levels on a line of sight")
    way = _receiving(link, fec, coding, detector, size)
    normalise = bool(impairments.get("normalise"))
    vectors = {count: given_channels(channels, count, normalise) for count in counts}
    data = {count: _digest_of(each) for count, each in vectors.items()}
    own = {"detector": detector, "channel": channels, "combiner": link and link.combiner}
    shown = {role: parts.name_of(part) for role, part in own.items() if callable(part)}
    shown |= {"detector": detector} if isinstance(detector, str) else {}
    unseen = [each for each in own.values() if callable(each)] + [fec] * (not isinstance(fec, str))
    unseen += filter(None, map(_digest_of, impairments.values()))
    named_parts = identity(*unseen, detector if isinstance(detector, str) else None) * bool(
        unseen or shown
    )
    seed, groups = checks.seed(seed), []
    # A rival has no fading of its own, and is only a yardstick on the same channel.
    beside = [each.fading for each in named.values() if isinstance(each, Constellation)]
    for (name, given), count, snr in itertools.product(named.items(), counts, snrs):
        scheme = given(snr, count) if callable(given) else given
        usual = getattr(scheme, "fading", [*beside, "rayleigh"][0])
        model = checks.choice("fading", fading or usual, checks.FADINGS)
        setting, group = Setting(count, snr, model, size, vectors[count], impairments), []
        setting.model.draw(np.random.default_rng(0), 1)
        for trial, row in trials_of(scheme, setting, way):
            row |= {"antennas": count, "snr_db": snr, "fading": model, "packet_size": size}
            row |= {"measured": data[count] is not None, "seed": seed}
            row |= {key: _plain(value) for key, value in impairments.items()}
            point = runner.Point(
                trial, runner.digest(sorted(row.items()), data[count]), *limits, named_parts
            )
            row |= {k: v for k, v in shown.items() if k == "channel" or "constellation" in row}
            row |= link_rate(trial)
            row |= _information(scheme, setting) if information and "constellation" in row else {}
            group.append(
                (point, {"version": VERSION, "scheme": str(name) or name_of(scheme)} | row)
            )
        groups.append(group)
    runner.run([point for group in groups for point, _ in group], workers, scheduler, checkpoint)
    rows = []
    for group in groups:
        point, row = min(
            group, key=lambda each: each[0].counts.block_errors / each[0].counts.blocks
        )
        row |= point.counts.rates(point.trial.independent_symbols)
        rows.append(row | (_theory(point.trial) if with_theory else {}))
    return rows


def _receiving(
    link: Link | None, fec: str | BinaryCode, coding: str, detector: Any, size: int
) -> Receiving:
    coding = checks.choice("coding", coding, ("auto", *FORMS))
    if isinstance(detector, str):
        checks.choice("detector", detector, [TOLD_COVARIANCE])
        if link:
            raise ValueError(
                "the link's receiver takes no covariance; leave out `detector` or `link`"
            )
    else:
        parts.function("detector", detector)
    if link and link.slots and (detector or link.combiner):
        raise ValueError("slots take no detector or combiner of your own; send frames")
    if not isinstance(fec, str):
        if link:
            raise ValueError("a frame's header can name only our codes; leave out `link`")
        return Receiving(None, BitInterleaved.of(fec, size), parts.name_of(fec), coding, detector)
    if checks.choice("fec", fec, CODES) != "none" and link and fec != link.fec:
        raise ValueError(f"a link has a code of its own; give Link(fec={fec!r})")
    fec = link.fec if link else fec
    return Receiving(link, fec, fec, coding, detector)


def _digest_of(value: object) -> str | None:
    """Of an array, or of the file that a value names."""
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, str | os.PathLike) and (path := split_variable(value)[0]).is_file():
        return f"{path.stat().st_size} bytes at {path.stat().st_mtime_ns}"
    return None


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | range) else np.ravel(values).tolist()


def _checked_impairments(
    given: dict[str, Any], link: Link | None, measured: bool
) -> dict[str, Any]:
    known = {field.name: field.default for field in dataclasses.fields(Impairments)}
    allowed = list(known) if link else list(_FLAT)
    Impairments.of(given)
    used = {
        name: np.asarray(value) if np.ndim(value) > 1 else value
        for name, value in given.items()
        if _plain(value) != known[name]
    }
    if extra := sorted(used.keys() - allowed):
        raise ValueError(f"{extra[0]} acts on shaped samples, so it needs the link mode (--link)")
    if measured and "doppler" in used:
        raise ValueError("doppler and channels are two kinds of fading; give only one")
    return used


def _plain(value: Any) -> Any:
    """An impairment's value as JSON can hold it: a number, a name, a file's name or a list."""
    if isinstance(value, numbers.Real):
        return value if isinstance(value, bool) else float(value)
    if np.ndim(value) > 1 or np.iscomplexobj(value):
        return f"an array {np.shape(value)}"
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _information(constellation: Any, setting: Setting) -> dict[str, float]:
    if setting.impairments.keys() - {"correlation"} or setting.channels is not None:
        raise ValueError(
            "`information` is for Rayleigh or steady block fading, with any `correlation`"
        )
    channel = (
        setting.antennas,
        setting.snr_db,
        setting.fading,
        setting.impairments.get("correlation"),
    )
    whole, by_bits = information_rates.rates(constellation, *channel)
    return {"mutual_information": whole, "bitwise_information": by_bits}


def _theory(trial: Trial) -> dict[str, float]:
    if type(trial) is not GramTrial or not trial.setting.model.is_plain:
        return {}
    model = trial.constellation, trial.setting.antennas, trial.setting.snr_db, trial.setting.fading
    exact = (
        {"exact_ser": theory.energy_error_rate(*model)}
        if trial.constellation.block_len == 1
        else {}
    )
    return {"union_bound": theory.union_bound(*model)} | exact
