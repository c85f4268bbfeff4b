"""The frame's layouts, one for each version. docs/frame.md specifies them."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

from ..constellation.value import Constellation

MAX_PAYLOAD_BYTES = 4096
SEQUENCE_NUMBERS = 1 << 16
HEADER_BITS = 48
# Every version starts its header with this field.
_VERSION_BITS = 2
# In place of a sender's number. Higher values are kept for later use, and name none either.
UNNAMED = 256


class Header(NamedTuple):
    # Payload bytes, without the CRC.
    length: int
    sequence: int
    # A place in its format's `codes`.
    code: int
    # The first bits of the constellation's fingerprint.
    constellation_id: int
    version: int = 1
    # A place in its format's `kinds`.
    kind: int = 0
    sender_id: int = UNNAMED

    @property
    def sender(self) -> int | None:
        return self.sender_id if self.sender_id < UNNAMED else None

    @property
    def kind_name(self) -> str:
        return self._named(self.format.kinds, self.kind)

    @property
    def is_marker(self) -> bool:
        return self.kind > 0 and self.kind_name in MARKER_KINDS

    @property
    def fec(self) -> str:
        return self._named(self.format.codes, self.code)

    @property
    def seed(self) -> int:
        """What starts the scrambler and the rotations, so that no two senders' frames are alike."""
        if self.version < 3:
            return self.sequence
        bits = self.format.fields["sequence"]
        return self.sender_id << bits | self.sequence & (1 << bits) - 1

    @property
    def format(self) -> "FrameFormat":
        """A version that this release does not know is read as if it were the first."""
        return FORMATS.get(self.version, FORMATS[1])

    def packed(self) -> bytes:
        rest, shift, mask = _packed_rest(self.version, self.length, self[2:])
        return (rest | (self.sequence & mask) << shift).to_bytes(HEADER_BITS // 8, "big")

    def _named(self, names: tuple[str, ...], place: int) -> str:
        return names[place] if self.version in FORMATS and place < len(names) else "unknown"


@dataclass(frozen=True)
class FrameFormat:
    """What the transmitter and the receiver of one version agree on.

    Attributes:
        fields: the header's after the version, in the order sent, each with its width in bits.
        codes, kinds: what the numbers in those fields mean. A released place never changes.
        trailer_bytes: between the payload and its CRC. They hold the sequence number's high bits,
            in place of which the header has the sender.
    """

    version: int
    fields: dict[str, int]
    codes: tuple[str, ...]
    kinds: tuple[str, ...]
    trailer_bytes: int = 0

    @property
    def id_digits(self) -> int:
        """Hex digits of the fingerprint that name a constellation."""
        return self.fields["constellation_id"] // 4

    def id_of(self, constellation: Constellation) -> int:
        return int(constellation.fingerprint[: self.id_digits], 16)

    @functools.cached_property
    def places(self) -> list[tuple[int, int, int]]:
        """For each field of a Header: its shift, its mask, and the value that zero stands for."""
        places, shift = {}, HEADER_BITS
        for name, width in ({"version": _VERSION_BITS} | self.fields).items():
            shift -= width
            places[name] = shift, (1 << width) - 1, int(name == "length")
        return [
            places.get(name, (0, 0, Header._field_defaults.get(name, 0))) for name in Header._fields
        ]


# From frame to frame, mostly the sequence number alone changes.
@functools.lru_cache(maxsize=4096)
def _packed_rest(version: int, length: int, rest: tuple[int, ...]) -> tuple[int, int, int]:
    """The other fields' bits, and the sequence number's shift and mask."""
    places = FORMATS.get(version, FORMATS[1]).places
    fields = zip((length, 0, *rest), places, strict=True)
    bits = sum((field - base & mask) << shift for field, (shift, mask, base) in fields)
    return bits, *places[1][:2]


@functools.lru_cache(maxsize=4096)
def _unpacked_rest(version: int, value: int) -> tuple[int, list[int]]:
    length, _, *rest = ((value >> s & mask) + base for s, mask, base in FORMATS[version].places)
    return length, rest


_CODES = ("none", "conv", "polar-1/2", "polar-2/3", "polar-3/4", "polar-5/6", "polar-11/12")
_KINDS = ("data", "fragment", "transfer", "plan", "slots", "stream")
FORMATS = {
    1: FrameFormat(
        1, {"code": 2, "length": 12, "sequence": 16, "constellation_id": 16}, _CODES[:2], _KINDS[:1]
    ),
    2: FrameFormat(
        2,
        {"kind": 3, "code": 3, "length": 12, "sequence": 16, "constellation_id": 12},
        _CODES[:7],
        _KINDS[:4],
    ),
    3: FrameFormat(
        3,
        {"kind": 3, "code": 4, "length": 12, "sender_id": 9, "sequence": 6, "constellation_id": 12},
        _CODES,
        _KINDS,
        trailer_bytes=2,
    ),
}
# Frames of these kinds carry a user's bytes, and share one running sequence number.
USER_KINDS = ("data", "fragment")
MARKER_KINDS = ("slots", "stream")


# The codes from this place on work at an SNR that the preamble and the header would not survive.
_FIRST_STRONG_CODE = 2
# Bits per symbol. Near this rate, a payload with K=8 was measured to fail where the header does.
_PLAIN_RATE = 1.5
_MOST_BOOST = 4


def training_boost(header: Header, constellation: Constellation, rate: float) -> float:
    """The power of the preamble and header over that of a payload of `rate` bits per symbol.

    At low rates the SNR that a payload needs falls about as its rate does.
    """
    if header.code < _FIRST_STRONG_CODE:
        return 1.0
    plain = constellation.rule.plain_rate if constellation.rule else _PLAIN_RATE
    return min(max(plain / rate, 1.0), _MOST_BOOST)


def oldest_format(code: str, kind: str, sender: int | None = None) -> FrameFormat:
    """The first version that can say this, so that the most receivers understand it."""
    return next(
        each
        for each in FORMATS.values()
        if code in each.codes and kind in each.kinds
        if sender is None or "sender_id" in each.fields
    )


def header_of(
    constellation: Constellation, length: int, fec: str, kind: str, sender: int | None, number: int
) -> Header:
    layout = oldest_format(fec, kind, sender)
    fields = layout.codes.index(fec), layout.id_of(constellation), layout.version
    named = () if sender is None else (sender,)
    return Header(length, number % SEQUENCE_NUMBERS, *fields, layout.kinds.index(kind), *named)


def unpacked_header(value: int) -> Header:
    layout = FORMATS.get(value >> HEADER_BITS - _VERSION_BITS) or FORMATS[1]
    shift, mask, _ = layout.places[1]
    length, rest = _unpacked_rest(layout.version, value & ~(mask << shift))
    return Header(length, value >> shift & mask, *rest)
