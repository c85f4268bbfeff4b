"""Packets that the receiver can predict, so that it can count symbol and bit errors."""

import hashlib

import numpy as np

from ..link import payload
from ..link.formats import SEQUENCE_NUMBERS
from ..link.frames import Frame


def known_payload(sequence: int, length: int) -> bytes:
    return hashlib.shake_128((sequence % SEQUENCE_NUMBERS).to_bytes(2, "big")).digest(length)


class ErrorCounts(dict[str, int]):
    """Symbols are counted before any decoding, and bits after it."""

    def __init__(self) -> None:
        super().__init__(symbols=0, symbol_errors=0, bits=0, bit_errors=0, foreign_packets=0)

    def count(self, frame: Frame) -> None:
        if frame.decisions is None or frame.constellation is None or frame.kind != "data":
            return
        sent = known_payload(frame.sequence, frame.header.length)
        if frame.payload not in (None, sent):
            self["foreign_packets"] += 1
            return
        labels = payload.to_labels(sent, frame.header, frame.constellation)
        wrong = int.from_bytes(sent, "big") ^ int.from_bytes(
            frame.decisions.data[: len(sent)], "big"
        )
        self["symbols"] += len(labels)
        self["symbol_errors"] += int(np.count_nonzero(labels != frame.decisions.labels))
        self["bits"] += 8 * len(sent)
        self["bit_errors"] += wrong.bit_count()
