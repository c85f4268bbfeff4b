"""The polar code of 3GPP TS 38.212: its construction, rate matching, encoder and CRC.

It is the uplink's form, with mother codes of up to 1,024 bits and no input interleaver. Clause
numbers are the standard's, and K and E are its information bits and rate-matched bits.
"""

import functools
import json
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...kernels.twins.polar import PolarLevels

LONGEST, CRC_BITS = 1024, 11
DATA = Path(__file__).with_name("data")

# Table 5.4.1.1-1.
_SUB_BLOCKS = np.array(
    [
        *(0, 1, 2, 4, 3, 5, 6, 7, 8, 16, 9, 17, 10, 18, 11, 19),
        *(12, 20, 13, 21, 14, 22, 15, 23, 24, 25, 26, 28, 27, 29, 30, 31),
    ]
)
# Clause 5.1: D¹¹ + D¹⁰ + D⁹ + D⁵ + 1.
_CRC_POLYNOMIAL = 0b1110_0010_0001


def mother_length(count: int, sent: int) -> int:
    """N for K = `count` and E = `sent`: clause 5.3.1."""
    covering = 1 << (sent - 1).bit_length()
    if 16 * sent <= 9 * covering and 16 * count < 9 * sent:
        covering //= 2
    return max(min(covering, 1 << (8 * max(count, 1) - 1).bit_length(), LONGEST), 32)


def rate_matched(count: int, sent: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inputs that carry information, the outputs shortened, and those sent: clause 5.4.1."""
    length = mother_length(count, sent)
    interleaved = np.arange(length).reshape(32, -1)[_SUB_BLOCKS].ravel()
    usable, shortened = np.ones(length, bool), interleaved[:0]
    if sent >= length:
        places = np.resize(interleaved, sent)
    elif 16 * count <= 7 * sent:
        places = interleaved[length - sent :]
        weak = 3 * length / 4 - sent / 2 if 4 * sent >= 3 * length else 9 * length / 16 - sent / 4
        usable[interleaved[: length - sent]] = usable[: math.ceil(weak)] = False
    else:
        places, shortened = interleaved[:sent], interleaved[sent:]
        usable[shortened] = False
    order = _reliability_order()[_reliability_order() < length]
    return np.sort(order[usable[order]][::-1][:count]), shortened, places


def levels_of(
    counts: Sequence[int], scrambling: np.ndarray, is_sent: np.ndarray | None = None
) -> PolarLevels:
    """A code for each of `counts`, with a bit for each number of `scrambling`.

    Where `is_sent` (levels, sent) says that a level has none, it repeats one to no effect.
    """
    is_sent = np.ones((len(counts), len(scrambling)), bool) if is_sent is None else is_sent
    sizes = list(zip(counts, is_sent.sum(axis=1).tolist(), strict=True))
    lengths = np.array([mother_length(*each) for each in sizes], np.int32)
    information, shortened = np.zeros((2, len(counts), lengths.max()), np.uint8)
    places = np.zeros(is_sent.shape, np.int32)
    for level, size in enumerate(sizes):
        carrying, known, places[level, is_sent[level]] = rate_matched(*size)
        information[level, carrying] = shortened[level, known] = 1
    return PolarLevels(lengths, information, shortened, places, scrambling.astype(np.int32))


def interleaved_code(count: int, sent: int) -> PolarLevels:
    """One level, whose bits then pass the triangular channel interleaver of clause 5.4.1.3."""
    side = (math.isqrt(8 * sent - 7) + 1) // 2
    columns = np.concatenate([np.arange(side - row) for row in range(side)])[:sent]
    code = levels_of([count], np.zeros(sent))
    return code._replace(places=code.places[:, np.argsort(columns, kind="stable")].copy())


def encode(bits: np.ndarray, code: PolarLevels) -> np.ndarray:
    """(sent,) numbers whose bit i is what level i sends. `bits` fill level 0 first."""
    inputs = np.zeros(code.information.shape, np.uint8)
    inputs[code.information.view(bool)] = bits
    # All levels' butterflies at once, as shifts of one whole number.
    word = int.from_bytes(np.packbits(inputs, bitorder="little").tobytes(), "little")
    for span, mask in _butterflies(*inputs.shape):
        word ^= word >> span & mask
    packed = np.frombuffer(word.to_bytes(inputs.size // 8, "little"), np.uint8)
    levels = np.arange(len(inputs))
    outputs = np.unpackbits(packed, bitorder="little")
    return (1 << levels) @ outputs.take(
        code.places + levels[:, None] * inputs.shape[1]
    ) ^ code.scrambling


def crc(bits: np.ndarray) -> np.ndarray:
    """The 11 parity bits of each row of `bits`. Those of a row that ends in its own are all 0."""
    count = bits.shape[-1]
    return (bits @ _crc_rows(1 << count.bit_length())[-count:]).astype(np.int32).astype(
        np.uint8
    ) & 1


@functools.cache
def _reliability_order() -> np.ndarray:
    return np.array(json.loads((DATA / "polar_sequence.json").read_text())["least_reliable_first"])


@functools.cache
def _butterflies(levels: int, length: int) -> list[tuple[int, int]]:
    places = np.arange(levels * length)
    return [
        (
            span,
            int.from_bytes(np.packbits(places & span == 0, bitorder="little").tobytes(), "little"),
        )
        for span in (1 << stage for stage in range(length.bit_length() - 1))
    ]


@functools.cache
def _crc_rows(count: int) -> np.ndarray:
    """(count, 11) float32: what each bit of a message adds to its parity."""
    remainders = [1 << CRC_BITS - 1]
    for _ in range(count):
        doubled = remainders[-1] << 1
        remainders.append(doubled ^ _CRC_POLYNOMIAL * (doubled >> CRC_BITS))
    return (np.array(remainders[:0:-1])[:, None] >> np.arange(CRC_BITS)[::-1] & 1).astype(
        np.float32
    )
