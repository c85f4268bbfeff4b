"""Constellations shipped as data, so that two machines have the very same points."""

from .. import checks
from ..files import AnyPath
from .catalogue import CODED_LADDERS, FINGERPRINTS, LADDER_NAMES, is_ladder
from .catalogue import LADDERS as LADDERS
from .catalogue import NAMES as NAMES
from .catalogue import path_of as path_of
from .value import Constellation, preset

load = Constellation.load


class CodedLadder(list[Constellation]):
    """A ladder's constellations, for the packet blocks, with its rungs for `rate_control`.

    Attributes:
        rungs: (constellation, code, SNR in dB), slowest first. At that SNR the link loses 1% of
            48-byte packets on a still channel.
        antennas: with which the SNRs were measured.
    """

    def __init__(self, name: str) -> None:
        self.antennas, listed = CODED_LADDERS[name]
        self.rungs = tuple((preset(each), fec, snr_db) for each, fec, snr_db in listed)
        super().__init__(dict.fromkeys(rung[0] for rung in self.rungs))


def preset_ladder(name: str) -> list[Constellation]:
    """A ladder's presets, slowest first.

    "bench-coded" is for 2 to 8 antennas, and "array-coded" for large arrays; with those,
    `rate_control` also sets the code. "bench" and "array" have K=2, and leave the code alone.
    """
    if checks.choice("ladder", name, LADDER_NAMES) in CODED_LADDERS:
        return CodedLadder(name)
    return [preset(f"{name}-{bits}") for bits in LADDERS[name]]


def named_by(digits: str) -> list[str]:
    """The presets whose fingerprints start with these digits."""
    return [name for name, fingerprint in FINGERPRINTS.items() if fingerprint.startswith(digits)]


def load_all(source: AnyPath) -> list[Constellation]:
    """A file or a preset, or else a whole ladder."""
    if is_ladder(source):
        return preset_ladder(str(source))
    return [load(source)]
