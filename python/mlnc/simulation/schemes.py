"""From a scheme and its setting to the trials that measure it, and its row's first fields."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..constellation.partition import BIT_INTERLEAVED, MULTILEVEL
from ..constellation.value import Constellation, checked, with_table
from ..design import partitions
from ..design.levels import noise_var_at
from ..detection.detector import Detector
from ..link.codes import CODES
from ..link.codes.interface import Code
from ..link.codes.polar_multilevel import form_of, with_coding
from ..link.payload import CRC_BYTES, symbols_for
from ..parts import BlockDetector
from .differential import Dapsk, Dpsk
from .link_trial import Link, LinkTrial
from .packet_trial import PacketTrial, modem_partition
from .pilot_aided import PilotQam
from .setting import Setting
from .trials import BlockTrial, CoherentQam, CoherentTrial, GramTrial, Trial

Rival = Dpsk | Dapsk | PilotQam
# The detector that is told the covariance of the setting's channel.
TOLD_COVARIANCE = "covariance"

_with_coding = functools.lru_cache(maxsize=256)(with_coding)


@dataclass(frozen=True)
class Receiving:
    """How each scheme of a campaign is sent and received; see `simulate`."""

    link: Link | None
    fec: str | Code
    fec_name: str
    coding: str
    detector: BlockDetector | str | None

    @property
    def is_polar(self) -> bool:
        return isinstance(self.fec, str) and self.fec.startswith("polar")


def trials_of(scheme: Any, setting: Setting, way: Receiving) -> list[tuple[Trial, dict[str, Any]]]:
    """Where there are several, the one that loses the fewest packets counts."""
    if way.link and isinstance(scheme, CoherentQam | Rival):
        raise ValueError(f"the link sends constellations, and not {name_of(scheme)}")
    if isinstance(scheme, Rival):
        return _rival_trials(scheme, setting, way)
    if isinstance(scheme, CoherentQam):
        if way.fec != "none":
            raise ValueError(
                "coherent QAM is uncoded; the coded one is PilotQam (--rival qam:BITS)"
            )
        row = {"block_len": 1, "label_bits": scheme.bits, "pilots": scheme.pilots}
        return [(CoherentTrial(scheme, setting), row)]
    return [_own_trial(checked(scheme), setting, way)]


def name_of(scheme: Constellation | CoherentQam | Rival) -> str:
    if isinstance(scheme, Rival):
        return str(scheme)
    if isinstance(scheme, CoherentQam):
        channel = f"{scheme.pilots} pilots" if scheme.pilots else "perfect channel"
        return f"coherent {2**scheme.bits}-QAM, {channel}"
    return f"{scheme.design.get('method', 'own points')}, {scheme}"


def _rival_trials(
    rival: Rival, setting: Setting, way: Receiving
) -> list[tuple[Trial, dict[str, Any]]]:
    row: dict[str, Any] = {"block_len": 1, "label_bits": rival.bits, "rival": str(rival)}
    row |= {name: value for name, value in vars(rival).items() if name != "bits"}
    if not way.is_polar:
        return [_counted(PacketTrial(rival, setting, way.fec), row, way)]
    forms = (
        [BIT_INTERLEAVED, *[MULTILEVEL] * (rival.bits > 1)]
        if way.coding == "auto"
        else [way.coding]
    )
    found = []
    for form in forms:
        partition = modem_partition(rival, setting.antennas) if form == MULTILEVEL else None
        trial = PacketTrial(rival, setting, way.fec, partition=partition)
        found.append(_counted(trial, row | {"coding": form}, way))
    return found


def _own_trial(c: Constellation, setting: Setting, way: Receiving) -> tuple[Trial, dict[str, Any]]:
    row: dict[str, Any] = {"constellation": c.fingerprint, "block_len": c.block_len}
    row |= {"label_bits": c.bits, "level_bits": c.level_bits}
    if way.is_polar:
        if way.coding != "auto" or (
            c.partition is None and c.bits <= partitions.MAX_BITS and not c.rule
        ):
            c = _with_coding(c, MULTILEVEL if way.coding == "auto" else way.coding)
        row["coding"] = form_of(c)
    if way.detector:
        with_table(c, "a `detector`")
    detector = _Told(c, setting) if isinstance(way.detector, str) else way.detector
    if link := way.link:
        trial = LinkTrial(c, setting, link, detector)
        # The channel checks the impairments against the antennas.
        trial.channel(0, 1)
        row |= {"slots": True} if link.slots else {}
        return trial, row | {"fec": link.fec, "sps": link.sps, "combining": link.combining}
    if way.fec != "none":
        return _counted(PacketTrial(c, setting, way.fec, detector), row, way)
    is_whole = setting.moves or detector or c.rule
    return BlockTrial(c, setting, detector) if is_whole else GramTrial(c, setting), row


def link_rate(trial: Trial) -> dict[str, float]:
    """As a coded row's: the payload and its CRC, over their symbols."""
    if not isinstance(trial, LinkTrial):
        return {}
    c, size = trial.constellation, trial.setting.packet_size + CRC_BYTES
    return {"bits_per_symbol": 8 * size / symbols_for(CODES[trial.link.fec].coded_bits(size, c), c)}


def _counted(
    trial: PacketTrial, row: dict[str, Any], way: Receiving
) -> tuple[Trial, dict[str, Any]]:
    return trial, row | {
        "fec": way.fec_name,
        "bits_per_symbol": 8 * trial.size / trial.channel_uses,
    }


class _Told:
    """Our detector with the channel's covariance. It is made in the worker, as it is large."""

    def __init__(self, constellation: Constellation, setting: Setting) -> None:
        self._constellation, self._setting = constellation, setting

    def __reduce__(self) -> tuple[Any, ...]:
        return _Told, (self._constellation, self._setting)

    def __call__(self, y: np.ndarray, constellation: Constellation, noise_var: float) -> np.ndarray:
        return self._detector.log_likelihoods(y)

    @functools.cached_property
    def _detector(self) -> Detector:
        c, setting = self._constellation, self._setting
        noise_var = noise_var_at(setting.snr_db, c.block_len)
        return Detector(c, noise_var, covariance=setting.model.covariance())
