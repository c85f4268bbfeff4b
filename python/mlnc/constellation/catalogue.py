"""The names of the presets, and where their files are."""

from pathlib import Path

from ..files import AnyPath

# Each ladder's bits per block, at K=2. Its presets have names such as "bench-6".
LADDERS = {"bench": (2, 3, 4, 5, 6, 7, 8, 10), "array": (2, 4, 6, 8, 10)}
# Every preset. "bench-k6-12" has K=6 and 12 bits per block. A version 2 frame names its
# constellation by three hex digits of these, so all must differ in their first three.
FINGERPRINTS = {
    "bench-2": "9742b4422cf4ecd0",
    "bench-3": "8e5dafa05c7b226a",
    "bench-4": "9f24c6c306351361",
    "bench-5": "c9f2340f82074613",
    "bench-6": "b7679ff11ff455ba",
    "bench-7": "2e1e45f1c1ee7c27",
    "bench-8": "ab0aa0faf6fa5985",
    "bench-10": "5daa23f220df5eed",
    "array-2": "bc3a9fa0088e02c9",
    "array-4": "76454aa63d58c878",
    "array-6": "e947ae513e9d3068",
    "array-8": "b5e10e9943832bed",
    "array-10": "bbd142df602d8eeb",
    "bench-k2-12": "ee0a6777ce0bfcca",
    "bench-k3-6": "af19cae7f1cc86ca",
    "bench-k3-9": "13c04931bdb78b67",
    "bench-k3-12": "a5c4f1de95487292",
    "bench-k3-13": "a1414089fac49cec",
    "bench-k4-8": "094faae9d08957c4",
    "bench-k4-12": "60e4640edf87778f",
    "bench-k5-10": "96bae9ebce04918b",
    "bench-k6-12": "969ea178c4cab8d2",
    "bench-k7-10": "bf0cff83141bede7",
    "bench-k8-8": "8a814d947aaa402a",
    "bench-k8-12": "33a6410784681272",
    "array-k3-9": "cb5d1bd844e5f41b",
    "array-k3-12": "f7feceebf3b26988",
    "array-k4-8": "9964de02052357ca",
    "array-k4-12": "a2a9f91482a85409",
    "array-k6-12": "564453e7fc2653c7",
    "array-k8-8": "2a1063a28993365e",
}
NAMES = tuple(FINGERPRINTS)
# The antennas, and each rung's preset, code and SNR in dB: `scripts/benchmark choosing ladders`.
CODED_LADDERS = {
    "bench-coded": (
        4,
        (
            ("bench-k8-8", "polar-1/2", -4.4),
            ("bench-k8-12", "polar-1/2", -2.9),
            ("bench-k8-12", "polar-2/3", -1.8),
            ("bench-k6-12", "polar-2/3", -0.2),
            ("bench-k6-12", "polar-5/6", 1.3),
            ("bench-k6-12", "polar-11/12", 2.3),
            ("bench-k4-12", "polar-2/3", 3.5),
            ("bench-k4-12", "polar-3/4", 4.6),
            ("bench-k4-12", "polar-5/6", 5.6),
            ("bench-k4-12", "polar-11/12", 7.0),
            ("bench-k3-12", "polar-3/4", 8.6),
            ("bench-k3-12", "polar-5/6", 10.0),
            ("bench-k3-12", "polar-11/12", 11.5),
            ("bench-k3-13", "polar-11/12", 12.6),
            ("bench-k2-12", "polar-2/3", 15.0),
            ("bench-10", "polar-5/6", 15.7),
            ("bench-k2-12", "polar-3/4", 17.2),
            ("bench-10", "polar-11/12", 17.6),
            ("bench-k2-12", "polar-5/6", 19.2),
        ),
    ),
    "array-coded": (
        64,
        (
            ("array-k8-8", "polar-1/2", -11.3),
            ("array-k8-8", "polar-3/4", -9.7),
            ("array-k6-12", "polar-1/2", -9.4),
            ("array-k6-12", "polar-2/3", -8.3),
            ("array-k6-12", "polar-5/6", -7.4),
            ("array-k4-12", "polar-2/3", -7.1),
            ("array-k4-12", "polar-3/4", -6.4),
            ("array-k4-12", "polar-5/6", -5.4),
            ("array-k4-12", "polar-11/12", -4.2),
            ("array-k3-12", "polar-3/4", -2.5),
            ("array-k3-12", "polar-5/6", -1.1),
            ("array-k3-12", "polar-11/12", 0.5),
            ("bench-k3-13", "polar-11/12", 1.4),
            ("bench-k2-12", "polar-2/3", 3.8),
            ("bench-10", "polar-5/6", 4.1),
            ("bench-k2-12", "polar-3/4", 5.6),
            ("bench-10", "polar-11/12", 6.1),
            ("bench-k2-12", "polar-5/6", 7.7),
        ),
    ),
}
LADDER_NAMES = (*LADDERS, *CODED_LADDERS)


def path_of(name: str) -> Path:
    return Path(__file__).with_name("data") / f"{name}.json"


def is_ladder(source: AnyPath) -> bool:
    return str(source) in LADDER_NAMES and not Path(source).is_file()


def is_preset(source: AnyPath) -> bool:
    """Whether `source` names a preset and no file. A near miss is an error."""
    if Path(source).is_file():
        return False
    if is_ladder(source):
        raise ValueError(
            f"{source} is a ladder, and one constellation is needed here, such as "
            f"{str(source).partition('-')[0]}-6; `mlnc rx` and `mlnc.preset_ladder` take a ladder"
        )
    name = str(source)
    if name not in NAMES and name.startswith(tuple(LADDERS)) and not Path(source).suffix:
        raise ValueError(f"{source} is no file, and no preset: {', '.join(NAMES)}")
    return name in NAMES
