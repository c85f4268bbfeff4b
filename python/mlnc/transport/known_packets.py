"""Packets that the receiver can predict, so that it can count symbol and bit errors."""

import hashlib

import numpy as np

from ..link import payload
from ..link.formats import SEQUENCE_NUMBERS, USER_KINDS
from ..link.frames import Frame
from ..recordings.export import ReceivedBlocks


def known_payload(sequence: int, length: int) -> bytes:
    return hashlib.shake_128((sequence % SEQUENCE_NUMBERS).to_bytes(2, "big")).digest(length)


def blocks_of(frame: Frame, is_test: bool) -> ReceivedBlocks | None:
    """What was sent is known where the CRC holds, and in a test packet."""
    y, channel, decisions, c = frame.blocks, frame.channel, frame.decisions, frame.constellation
    if y is None or channel is None or not (decisions and c) or frame.kind not in USER_KINDS:
        return None
    data, state = frame.content, decisions.channel
    if data is None and is_test:
        data = known_payload(frame.sequence, frame.header.length)
    return ReceivedBlocks(
        c,
        y,
        None if data is None else payload.to_labels(data, frame.header, c),
        decisions.labels,
        channel,
        None if frame.weights is None else frame.weights[:, 0],
        state.noise_var,
        # Unequal antennas count as fewer equal ones, with the same total gain.
        float(np.mean(state.gain)) * state.antennas / len(channel),
        frame.sequence,
        frame.arrival_sample,
        frame.snr_db,
    )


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
