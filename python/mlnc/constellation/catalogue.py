"""The names of the presets, and where their files are."""

from pathlib import Path

from ..files import AnyPath

# Each ladder's bits a block. A preset's name is its ladder's and its bits, such as "bench-6".
LADDERS = {"bench": (2, 3, 4, 5, 6, 7, 8, 10), "array": (2, 4, 6, 8, 10)}
NAMES = tuple(f"{ladder}-{bits}" for ladder, sizes in LADDERS.items() for bits in sizes)


def path_of(name: str) -> Path:
    return Path(__file__).with_name("data") / f"{name}.json"


def is_ladder(source: AnyPath) -> bool:
    return str(source) in LADDERS and not Path(source).is_file()


def is_preset(source: AnyPath) -> bool:
    """Whether `source` names a preset and no file. A near miss is an error."""
    if Path(source).is_file():
        return False
    if is_ladder(source):
        raise ValueError(
            f"{source} is a ladder, and one constellation is needed here, such as {source}-6; "
            "`mlnc rx` and `mlnc.preset_ladder` take a ladder"
        )
    name = str(source)
    if name not in NAMES and name.startswith(tuple(LADDERS)) and not Path(source).suffix:
        raise ValueError(f"{source} is no file, and no preset: {', '.join(NAMES)}")
    return name in NAMES
