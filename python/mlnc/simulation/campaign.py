"""`simulate`: error rates over schemes, antenna counts and SNRs."""

import dataclasses
import hashlib
import itertools
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..constellation.value import Constellation, checked
from ..files import AnyPath
from ..link import receiver
from ..link.codes import CODES
from ..link.formats import MAX_PAYLOAD_BYTES
from . import runner, theory
from .channel_files import measured_vectors
from .differential import Dapsk, Dpsk
from .impairments import Impairments
from .packet_trial import PacketTrial
from .pilot_aided import PilotQam
from .setting import Setting
from .trials import (
    CoherentQam,
    CoherentTrial,
    GramTrial,
    Link,
    LinkTrial,
    MovingTrial,
    Trial,
)

# Of the rows that `simulate` returns. docs/simulation.md lists their fields.
VERSION = 1
MAX_POINTS = 10_000

Rival = Dpsk | Dapsk | PilotQam
Scheme = Constellation | CoherentQam | Rival | Callable[[float, int], Constellation]


def simulate(
    schemes: Scheme | Mapping[str, Scheme],
    antennas: int | ArrayLike,
    snr_db: float | ArrayLike,
    *,
    fading: str | None = None,
    channels: AnyPath | ArrayLike | None = None,
    packet_size: int = 32,
    min_errors: int = 100,
    max_symbols: int = 10_000_000,
    seed: int = 0,
    link: Link | None = None,
    fec: str = "none",
    with_theory: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: AnyPath | None = None,
    **impairments: Any,
) -> list[dict[str, Any]]:
    """Measure symbol, bit and block error rates. Returns a dict for each scheme, M and SNR.

    The result depends on the seed, but not on the workers or on interruptions. An interrupted
    campaign resumes when it is run again.

    Args:
        schemes: a Constellation; a function of (snr_db, antennas) that designs one for each point;
            a CoherentQam, Dpsk, Dapsk or PilotQam; or a dict of these by name.
        antennas, snr_db: a number or a list of them each.
        fading: "rayleigh" or "steady", for the channel and the detector; None for the
            constellation's own. The rivals then have the first Constellation's, or Rayleigh.
        channels: a .npy file or an array (snapshots, antennas) of channel vectors to draw from.
        packet_size: bytes in a block, for the block error rate.
        min_errors: a point ends at this many symbol errors; or block errors, where a packet's
            symbols share a channel.
        max_symbols: or after this many symbols.
        link: a Link sends the packets through the real transmitter and receiver.
        fec: the code, with ideal synchronisation. A link has its own.
        with_theory: add the union bound, and for K=1 the exact rate, where the model has them.
        workers: processes; None for one a core.
        scheduler: the address of a Dask scheduler, to use in their place.
        checkpoint: a file for the counts; None for one in the cache, removed at the end.
        impairments: `doppler` and `phase_noise`; with `link`, any of the channel block's.
    """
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
    if checks.choice("fec", fec, CODES) != "none" and link and fec != link.fec:
        raise ValueError(f"a link has a code of its own; give Link(fec={fec!r})")
    measured = {m: None if channels is None else measured_vectors(channels, m) for m in counts}
    seed, points, rows = checks.seed(seed), [], []
    # A rival has no fading of its own, and is only a yardstick on the same channel.
    beside = [each.fading for each in named.values() if isinstance(each, Constellation)]
    for (name, given), count, snr in itertools.product(named.items(), counts, snrs):
        scheme = given(snr, count) if callable(given) else given
        own = getattr(scheme, "fading", [*beside, "rayleigh"][0])
        model = checks.choice("fading", fading or own, checks.FADINGS)
        vectors = measured[count]
        setting = Setting(count, snr, model, size, vectors, impairments)
        trial, row = _trial(scheme, setting, link, fec)
        row |= {"antennas": count, "snr_db": snr, "fading": model, "packet_size": size}
        row |= {"measured": vectors is not None, "seed": seed} | impairments
        data = None if vectors is None else hashlib.sha256(vectors.tobytes()).hexdigest()
        points.append(runner.Point(trial, runner.digest(sorted(row.items()), data), *limits))
        rows.append({"version": VERSION, "scheme": str(name) or _name(scheme)} | row)
    runner.run(points, workers, scheduler, checkpoint)
    for row, point in zip(rows, points, strict=True):
        row |= point.counts.rates(point.trial.independent_symbols)
        row |= _theory(point.trial) if with_theory else {}
    return rows


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, list | tuple | range) else np.ravel(values).tolist()


def _checked_impairments(
    given: dict[str, Any], link: Link | None, measured: bool
) -> dict[str, Any]:
    known = {field.name: field.default for field in dataclasses.fields(Impairments)}
    allowed = list(known) if link else ["doppler", "phase_noise"]
    Impairments.of(given)
    used = {name: _plain(value) for name, value in given.items() if _plain(value) != known[name]}
    if extra := sorted(used.keys() - allowed):
        raise ValueError(f"{extra[0]} acts on shaped samples, so it needs the link mode (--link)")
    if measured and "doppler" in used:
        raise ValueError("doppler and channels are two kinds of fading; give only one")
    return used


def _plain(value: Any) -> Any:
    """An impairment's value as JSON can hold it: a number, a name, a file's name or a list."""
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _trial(
    scheme: Any, setting: Setting, link: Link | None, fec: str
) -> tuple[Trial, dict[str, Any]]:
    if link and isinstance(scheme, CoherentQam | Rival):
        raise ValueError(f"the link sends constellations, and not {_name(scheme)}")
    if isinstance(scheme, Rival):
        row: dict[str, Any] = {"block_len": 1, "label_bits": scheme.bits, "rival": str(scheme)}
        row |= {name: value for name, value in vars(scheme).items() if name != "bits"}
        return _packet_trial(PacketTrial(scheme, setting, fec), row)
    if isinstance(scheme, CoherentQam):
        if fec != "none":
            raise ValueError(
                "coherent QAM is uncoded; the coded one is PilotQam (--rival qam:BITS)"
            )
        return CoherentTrial(scheme, setting), {
            "block_len": 1,
            "label_bits": scheme.bits,
            "pilots": scheme.pilots,
        }
    row = {"constellation": checked(scheme).fingerprint, "block_len": scheme.block_len}
    row |= {"label_bits": scheme.bits, "level_bits": scheme.level_bits}
    if link:
        trial = LinkTrial(scheme, setting, link)
        # The channel checks the impairments against the antennas.
        trial.channel(0, 1)
        row |= {"slots": True} if link.slots else {}
        return trial, row | {"fec": link.fec, "sps": link.sps, "combining": link.combining}
    if fec != "none":
        return _packet_trial(PacketTrial(scheme, setting, fec), row)
    return (MovingTrial if setting.impairments else GramTrial)(scheme, setting), row


def _packet_trial(trial: PacketTrial, row: dict[str, Any]) -> tuple[Trial, dict[str, Any]]:
    return trial, row | {"fec": trial.fec, "bits_per_symbol": 8 * trial.size / trial.channel_uses}


def _name(scheme: Constellation | CoherentQam | Rival) -> str:
    if isinstance(scheme, Rival):
        return str(scheme)
    if isinstance(scheme, CoherentQam):
        channel = f"{scheme.pilots} pilots" if scheme.pilots else "perfect channel"
        return f"coherent {2**scheme.bits}-QAM, {channel}"
    return f"{scheme.design.get('method', 'own points')}, {scheme}"


def _theory(trial: Trial) -> dict[str, float]:
    if type(trial) is not GramTrial or trial.setting.channels is not None:
        return {}
    model = trial.constellation, trial.setting.antennas, trial.setting.snr_db, trial.setting.fading
    exact = (
        {"exact_ser": theory.energy_error_rate(*model)}
        if trial.constellation.block_len == 1
        else {}
    )
    return {"union_bound": theory.union_bound(*model)} | exact
