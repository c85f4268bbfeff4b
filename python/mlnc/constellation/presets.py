"""Constellations shipped as data, so that two machines have the very same points."""

from .. import checks
from ..files import AnyPath
from .catalogue import ALL_CODED, CODED_LADDERS, FINGERPRINTS, LADDER_NAMES, is_ladder
from .catalogue import LADDERS as LADDERS
from .catalogue import NAMES as NAMES
from .catalogue import path_of as path_of
from .value import Constellation, preset

load = Constellation.load
# Up to this many antennas the defaults are the bench's: steady fading, and its presets.
BENCH_ANTENNAS = 8


class CodedLadder(list[Constellation]):
    """A ladder's constellations, for the packet blocks, with its rungs for `rate_control`.

    Attributes:
        rungs: (constellation, code, SNR in dB), slowest first. At that SNR the link loses 1% of
            48-byte packets on a still channel.
        antennas: with which the SNRs were measured. Those of "all-coded" are the bench's.
    """

    def __init__(self, name: str) -> None:
        self._names = list(CODED_LADDERS) if name == ALL_CODED else [name]
        listed = [rung for each in self._names for rung in CODED_LADDERS[each][1]]
        super().__init__(dict.fromkeys(preset(rung[0]) for rung in listed))
        self.antennas, self.rungs = self.measured_near(1)

    def measured_near(
        self, antennas: int
    ) -> tuple[int, tuple[tuple[Constellation, str, float], ...]]:
        """`antennas` and `rungs`, of those of its ladders that suit this many."""
        counts = sorted({CODED_LADDERS[each][0] for each in self._names})
        count = counts[0 if antennas <= BENCH_ANTENNAS else -1]
        ladders = (CODED_LADDERS[each] for each in self._names)
        listed = [rung for own, rungs in ladders if own == count for rung in rungs]
        listed.sort(key=lambda rung: rung[2] * (len(self._names) > 1))
        return count, tuple((preset(each), fec, snr_db) for each, fec, snr_db in listed)


def preset_ladder(name: str) -> list[Constellation]:
    """A ladder's presets, slowest first.

    "long-coded" is for 2 to 8 antennas, and "array-long-coded" for large arrays. Where the channel
    moves within 32 symbols, "bench-coded" and "array-coded" have shorter blocks; "all-coded" has
    all four. With those, `rate_control` also sets the code. "bench" and "array" have K=2, and
    leave the code alone.
    """
    if checks.choice("ladder", name, LADDER_NAMES) in LADDERS:
        return [preset(f"{name}-{bits}") for bits in LADDERS[name]]
    return CodedLadder(name)


def named_by(digits: str) -> list[str]:
    """The presets whose fingerprints start with these digits."""
    return [name for name, fingerprint in FINGERPRINTS.items() if fingerprint.startswith(digits)]


def load_all(source: AnyPath) -> list[Constellation]:
    """A file or a preset, or else a whole ladder."""
    if is_ladder(source):
        return preset_ladder(str(source))
    return [load(source)]
