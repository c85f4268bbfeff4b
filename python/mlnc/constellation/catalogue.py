"""The names of the presets, and where their files are."""

from pathlib import Path

from ..files import AnyPath

# Each ladder's bits per block, at K=2. Its presets have names such as "bench-6".
LADDERS = {"bench": (2, 3, 4, 5, 6, 7, 8, 10), "array": (2, 4, 6, 8, 10)}
# Every preset. "bench-k6-12" has K=6 and 12 bits per block; those with K=32 have no table. A
# version 2 frame names its constellation by three hex digits of these, so all must differ in
# their first three.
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
    "bench-k32-62": "0bd92fdb64b322d0",
    "bench-k32-72": "c203366cbb950892",
    "bench-k32-124": "7f54e1e7df250365",
    "bench-k32-140": "5704c82c98a78122",
    "bench-k32-155": "d13cdbf3ac1106c9",
    "bench-k32-170": "35b05c5ac363a4ac",
    "bench-k32-186": "3cdc007327e9a25d",
    "bench-k32-202": "8d9a0d65dd25048b",
    "bench-k32-217": "1d1eeb994b8b8424",
    "bench-k32-232": "9b48acafc123518e",
    "bench-k32-248": "4828ea2d06a6d1be",
    "array-k32-62": "5c9aa818586a32b4",
    "array-k32-72": "a7cdc76c4344c61a",
    "array-k32-124": "ca6a496bbee8f0c0",
    "array-k32-140": "cf2718f9681c14af",
    "array-k32-155": "d4a53473986f1c7e",
    "array-k32-170": "bca12b62438bcc84",
    "array-k32-186": "eb4a2a1a1f9e12a8",
    "array-k32-202": "f8088fbe7bb91ec1",
    "array-k32-217": "16909208014f1536",
    "array-k32-232": "3e2e0035e7218b24",
    "array-k32-248": "f1b9311c0ff8727b",
}
NAMES = tuple(FINGERPRINTS)
# The antennas, and each rung's preset, code and SNR in dB. They are the `ladders` of
# `scripts/benchmark choosing`, and of `long_blocks`.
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
    "long-coded": (
        4,
        (
            ("bench-k32-62", "polar-1/2", -2.0),
            ("bench-k32-72", "polar-1/2", -1.5),
            ("bench-k32-62", "polar-2/3", -0.9),
            ("bench-k32-72", "polar-2/3", 0.0),
            ("bench-k32-72", "polar-3/4", 0.9),
            ("bench-k32-124", "polar-1/2", 1.3),
            ("bench-k32-140", "polar-1/2", 2.3),
            ("bench-k32-155", "polar-1/2", 3.3),
            ("bench-k32-124", "polar-2/3", 3.9),
            ("bench-k32-124", "polar-3/4", 5.3),
            ("bench-k32-155", "polar-2/3", 6.2),
            ("bench-k32-170", "polar-2/3", 7.3),
            ("bench-k32-186", "polar-2/3", 8.2),
            ("bench-k32-202", "polar-2/3", 9.4),
            ("bench-k32-217", "polar-2/3", 10.8),
            ("bench-k32-202", "polar-3/4", 11.4),
            ("bench-k32-217", "polar-3/4", 12.5),
            ("bench-k32-232", "polar-3/4", 13.5),
            ("bench-k32-248", "polar-3/4", 14.7),
            ("bench-k32-232", "polar-5/6", 15.7),
            ("bench-k32-248", "polar-5/6", 16.9),
        ),
    ),
    "array-long-coded": (
        64,
        (
            ("array-k32-62", "polar-1/2", -10.9),
            ("array-k32-72", "polar-1/2", -10.6),
            ("array-k32-62", "polar-2/3", -10.0),
            ("array-k32-72", "polar-2/3", -9.8),
            ("array-k32-72", "polar-3/4", -9.0),
            ("array-k32-124", "polar-1/2", -8.5),
            ("array-k32-140", "polar-1/2", -8.0),
            ("array-k32-155", "polar-1/2", -7.6),
            ("array-k32-124", "polar-2/3", -6.9),
            ("array-k32-124", "polar-3/4", -6.0),
            ("array-k32-155", "polar-2/3", -5.0),
            ("array-k32-170", "polar-2/3", -4.1),
            ("array-k32-186", "polar-2/3", -3.2),
            ("array-k32-202", "polar-2/3", -2.1),
            ("array-k32-217", "polar-2/3", -0.8),
            ("array-k32-202", "polar-3/4", 0.0),
            ("array-k32-217", "polar-3/4", 0.9),
            ("array-k32-232", "polar-3/4", 2.1),
            ("array-k32-248", "polar-3/4", 3.2),
            ("array-k32-232", "polar-5/6", 4.1),
            ("array-k32-248", "polar-5/6", 5.5),
        ),
    ),
}
# All of those together.
ALL_CODED = "all-coded"
LADDER_NAMES = (*LADDERS, *CODED_LADDERS, ALL_CODED)


def path_of(name: str) -> Path:
    return Path(__file__).with_name("data") / f"{name}.json"


def is_ladder(source: AnyPath) -> bool:
    return str(source) in LADDER_NAMES and not Path(source).is_file()


def is_preset(source: AnyPath) -> bool:
    """Whether `source` names a preset and no file. A near miss is an error."""
    if Path(source).is_file():
        return False
    if is_ladder(source):
        example = "array-" if "array" in str(source) else "bench-"
        example += "k32-124" if "long" in str(source) else "6"
        raise ValueError(
            f"{source} is a ladder, and one constellation is needed here, such as "
            f"{example}; `mlnc rx` and "
            "`mlnc.preset_ladder` take a ladder"
        )
    name = str(source)
    if name not in NAMES and name.startswith(tuple(LADDERS)) and not Path(source).suffix:
        raise ValueError(f"{source} is no file, and no preset: {', '.join(NAMES)}")
    return name in NAMES
