"""Bytes to labels and back, most significant bit first, and the scrambler."""

import functools
from collections.abc import Callable

import numpy as np

from .labels import labels_from_bits


class Unpacker:
    """Cuts a stream of bytes into labels."""

    def __init__(self, bits: int) -> None:
        self._bits = bits
        self._left = np.empty(0, np.uint8)

    @property
    def waiting_bits(self) -> int:
        return len(self._left)

    @property
    def waiting_ones(self) -> int:
        return int(self._left.sum())

    def process(self, data: np.ndarray) -> np.ndarray:
        stream = np.concatenate([self._left, np.unpackbits(data)])
        whole = len(stream) - len(stream) % self._bits
        self._left = stream[whole:]
        return labels_from_bits(stream[:whole], self._bits)

    def flush(self) -> np.ndarray:
        """The last label, filled up with zeros, if any bits are waiting."""
        left, self._left = self._left, self._left[:0]
        return labels_from_bits(np.pad(left, (0, -len(left) % self._bits)), self._bits)


class Packer:
    """Joins a stream of labels into bytes, with the kernel `pack_labels`."""

    def __init__(self, bits: int, pack: Callable[[np.ndarray, int], np.ndarray]) -> None:
        self._bits, self._pack = bits, pack
        # Eight labels end on a byte, so those since the last such end are packed again.
        self._left = np.empty(0, np.int32)

    def process(self, labels: np.ndarray) -> np.ndarray:
        given = len(self._left) * self._bits // 8
        if len(self._left):
            labels = np.concatenate([self._left, labels])
        self._left = labels[len(labels) // 8 * 8 :]
        return self._pack(labels, self._bits)[given:]


def scrambling_bits(first: int, count: int) -> np.ndarray:
    """`count` bits of the scrambling sequence from bit `first` on, one to a uint8."""
    return _repeated(_period(), first, count)


def scrambling_bytes(first: int, count: int) -> np.ndarray:
    """`count` bytes of the scrambling sequence from byte `first` on."""
    return _repeated(_byte_period(), first, count)


def scrambling_rows(firsts: list[int], count: int) -> np.ndarray:
    """(len(firsts), count): `scrambling_bytes` from each of these bytes on."""
    runs = _byte_runs(count)
    return runs[[first % len(runs) for first in firsts]]


@functools.lru_cache(maxsize=256)
def _byte_runs(count: int) -> np.ndarray:
    period = _byte_period()
    return np.lib.stride_tricks.sliding_window_view(
        np.resize(period, len(period) + count - 1), count
    )


def _repeated(period: np.ndarray, first: int, count: int) -> np.ndarray:
    first %= len(period)
    if first + count > len(period):
        period = np.tile(period, (first + count) // len(period) + 1)
    return period[first : first + count]


@functools.cache
def _period() -> np.ndarray:
    """c[n] = c[n−14] xor c[n−15], whose period is 32,767. The start is far from any long run."""
    bits = [int(digit) for digit in "110100101110010"]
    while len(bits) < 2**15 - 1:
        bits.append(bits[-14] ^ bits[-15])
    return np.array(bits, np.uint8)


@functools.cache
def _byte_period() -> np.ndarray:
    return np.packbits(np.tile(_period(), 8))
