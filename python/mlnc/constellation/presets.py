"""Constellations shipped as data, so that two machines have the very same points."""

from .. import checks
from ..files import AnyPath
from .catalogue import FINGERPRINTS, is_ladder
from .catalogue import LADDERS as LADDERS
from .catalogue import NAMES as NAMES
from .catalogue import path_of as path_of
from .value import Constellation, preset

load = Constellation.load


def preset_ladder(name: str) -> list[Constellation]:
    """The presets of "bench" (2 to 8 antennas) or "array" (large arrays), slowest first."""
    return [preset(f"{name}-{bits}") for bits in LADDERS[checks.choice("ladder", name, LADDERS)]]


def named_by(digits: str) -> list[str]:
    """The presets whose fingerprints start with these digits."""
    return [name for name, fingerprint in FINGERPRINTS.items() if fingerprint.startswith(digits)]


def load_all(source: AnyPath) -> list[Constellation]:
    """A file or a preset, or else a whole ladder."""
    if is_ladder(source):
        return preset_ladder(str(source))
    return [load(source)]
