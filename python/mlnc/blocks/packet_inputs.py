"""The payloads that packet_tx takes from messages and from streams of bytes."""

import time
from typing import Any

import numpy as np
import pmt

from ..radio import tags as radio_tags

TX_TIME = pmt.intern("tx_time")

# Upstream blocks hand over bytes in pieces. A pause this long is taken for the end of the data.
_PAUSE_SECONDS = 0.05


def unpacked(message: Any) -> tuple[bytes, Any]:
    """The bytes of a PDU or of a text, and the PDU's `tx_time` or None."""
    metadata, body = pmt.PMT_NIL, message
    if pmt.is_pair(message):
        metadata, body = pmt.car(message), pmt.cdr(message)
    try:
        is_text = pmt.is_symbol(body)
        data = (
            pmt.symbol_to_string(body).encode() if is_text else bytes(pmt.u8vector_elements(body))
        )
        # Companion's message boxes pair their text with a key.
        is_bare = pmt.is_null(metadata) or (is_text and pmt.is_symbol(metadata))
        stamp = pmt.PMT_NIL if is_bare else pmt.dict_ref(metadata, TX_TIME, pmt.PMT_NIL)
    except (ValueError, TypeError, RuntimeError):
        raise ValueError("it must be text, or a pair of a dict and a vector of bytes") from None
    if pmt.is_null(stamp):
        return data, None
    if (checked := radio_tags.as_time(stamp)) is None:
        raise ValueError("tx_time must be a tuple of whole seconds and a fraction")
    return data, radio_tags.from_time(checked)


class ByteCutter:
    """Cuts a stream into payloads of one size, and a shorter one where the stream pauses."""

    def __init__(self, size: int) -> None:
        self._size, self._left, self._since = size, 0, 0.0

    def cut(self, data: np.ndarray) -> tuple[list[bytes], int]:
        """The payloads at the start of `data`, and the number of bytes in them."""
        count = len(data) - len(data) % self._size
        if count or len(data) != self._left:
            self._left, self._since = len(data) - count, time.monotonic()
        elif time.monotonic() - self._since > _PAUSE_SECONDS:
            count, self._left = len(data), 0
        starts = range(0, count, self._size)
        return [data[start : start + self._size].tobytes() for start in starts], count


class TagCutter:
    """Collects the packets of a tagged stream, which may be longer than any buffer."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._packet, self._length = bytearray(), 0
        self._is_skipping = False

    def cut(self, data: np.ndarray, lengths: dict[int, Any]) -> tuple[list[bytes], list[str]]:
        """Take all of `data`, with the length tags' values by place.

        Returns the packets that it completes, and the cause for each that was turned away.
        """
        packets, causes = [], []
        places = sorted({0, *lengths})
        for first, last in zip(places, [*places[1:], len(data)], strict=True):
            if first in lengths:
                causes += self._begin(radio_tags.as_number(lengths[first]))
            wanted = min(last - first, self._length - len(self._packet))
            self._packet += data[first : first + wanted].tobytes()
            if self._length and len(self._packet) == self._length:
                packets.append(bytes(self._packet))
                self._packet, self._length = bytearray(), 0
            if first + wanted < last and not self._is_skipping:
                causes.append("bytes came outside any length tag; check input_tag")
                self._is_skipping = True
        return packets, causes

    def _begin(self, length: float | None) -> list[str]:
        causes = ["a length tag came before its packet's end"] if self._length else []
        self._packet, self._length = bytearray(), int(length or 0)
        self._is_skipping = not 1 <= self._length <= self._longest
        if self._is_skipping:
            causes.append(f"a length tag must be from 1 to {self._longest}, not {self._length}")
            self._length = 0
        return causes
