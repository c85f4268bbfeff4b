"""Constellations shipped as data, so that two machines have the very same points."""

import functools
from pathlib import Path

from .. import checks
from ..files import AnyPath
from . import storage
from .value import Constellation

# Each ladder's bits a block. A preset's name is its ladder's and its bits, such as "bench-6".
LADDERS = {"bench": (2, 3, 4, 5, 6, 7, 8, 10), "array": (2, 4, 6, 8, 10)}
NAMES = tuple(f"{ladder}-{bits}" for ladder, sizes in LADDERS.items() for bits in sizes)


def path_of(name: str) -> Path:
    return Path(__file__).with_name("data") / f"{name}.json"


@functools.cache
def _preset(name: str) -> Constellation:
    return storage.load(path_of(name))


def preset_ladder(name: str) -> list[Constellation]:
    """The presets of "bench" (2 to 8 antennas) or "array" (large arrays), slowest first."""
    return [_preset(f"{name}-{bits}") for bits in LADDERS[checks.choice("ladder", name, LADDERS)]]


def named_by(digits: str) -> list[str]:
    """The presets whose fingerprints start with these digits."""
    return [name for name in NAMES if _preset(name).fingerprint.startswith(digits)]


def _is_ladder(source: AnyPath) -> bool:
    return str(source) in LADDERS and not Path(source).is_file()


def load(source: AnyPath) -> Constellation:
    """A file, or else a preset."""
    if str(source) in NAMES and not Path(source).is_file():
        return _preset(str(source))
    if _is_ladder(source):
        raise ValueError(
            f"{source} is a ladder, and one constellation is needed here, such as {source}-6; "
            "`mlnc rx` and `mlnc.preset_ladder` take a ladder"
        )
    if (
        str(source).startswith(tuple(LADDERS))
        and not Path(source).suffix
        and not Path(source).is_file()
    ):
        raise ValueError(f"{source} is no file, and no preset: {', '.join(NAMES)}")
    return storage.load(source)


def load_all(source: AnyPath) -> list[Constellation]:
    """The same, or else a whole ladder."""
    if _is_ladder(source):
        return preset_ladder(str(source))
    return [load(source)]
