"""Payloads to bursts of samples."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from .. import checks, kernels
from ..constellation.value import Constellation, as_list
from . import payload, pulse
from .codes import CODES
from .formats import (
    FORMATS,
    MARKER_KINDS,
    MAX_PAYLOAD_BYTES,
    UNNAMED,
    USER_KINDS,
    FrameFormat,
    Header,
    header_of,
    oldest_format,
)
from .header import TRAINING_SYMBOLS, training_symbols
from .markers.sending import SlotSender

PEAK = 0.7
# The worst peak over the root mean square, for all but the most uneven constellations.
CREST_FACTOR = 4.0
MIN_PADDING = 2
# From one frame's last symbol to the next one's first, back to back.
SYMBOLS_BETWEEN_FRAMES = 2 * (pulse.HALF_SPAN + MIN_PADDING)
MIN_SPS, MAX_SPS = 1.6, 256.0
# A receiver with a slow clock waits longer for a frame's end: one symbol in this many.
_SYMBOLS_A_SPARE = 5000
# At each end. A burst then takes 1 GiB.
_MOST_PADDING_SAMPLES = 1 << 26
_KINDS = [each for each in FORMATS[max(FORMATS)].kinds if each not in MARKER_KINDS]


def by_id(
    constellations: Constellation | Sequence[Constellation], layout: FrameFormat = FORMATS[1]
) -> dict[int, Constellation]:
    """The constellations by the number that a header names them with."""
    table: dict[int, Constellation] = {}
    for constellation in as_list(constellations):
        known = table.setdefault(layout.id_of(constellation), constellation)
        if known.fingerprint != constellation.fingerprint:
            raise ValueError(
                f"{known!r} and {constellation!r} start with the same {layout.id_digits} digits, "
                "so a header cannot tell them apart; design one again at a slightly different SNR"
            )
    return table


class Transmitter:
    """Makes one burst of each payload.

    Args:
        constellation: one, or a list to `select` from. The first is used at the start.
        sps: samples per symbol, 1.6 to 256; it need not be whole.
        fec: "none", "conv" for the rate-1/2 convolutional code, or a polar code such as
            "polar-1/2".
        peak: a bound on each sample's magnitude. The root mean square is a quarter of it, or less
            for a constellation that would pass the bound.
        padding: symbols of zeros at each end of a burst, 2 or more.
        sender: 0 to 255, to name this sender in each frame. That takes two more bytes.

    Attributes:
        sequence: the next frame's sequence number.
        power: the mean power of a frame's samples, without its ends.
    """

    def __init__(
        self,
        constellation: Constellation | Sequence[Constellation],
        sps: float = 4,
        fec: str = "none",
        *,
        peak: float = PEAK,
        padding: int = MIN_PADDING,
        sender: int | None = None,
    ) -> None:
        self.sender = None if sender is None else checks.integer("sender", sender, 0, UNNAMED - 1)
        self.constellations = as_list(constellation)
        by_id(self.constellations)
        sps = checks.number("sps", sps, MIN_SPS, MAX_SPS)
        self.sps: float = int(sps) if sps.is_integer() else sps
        self._peak = checks.number("peak", peak, 1e-6, 1e6)
        self.padding = checks.integer("padding", padding, MIN_PADDING, 1 << 20)
        if self.padding * sps > _MOST_PADDING_SAMPLES:
            most = int(_MOST_PADDING_SAMPLES / sps)
            raise ValueError(f"padding must be {most:,} or less at {sps:g} samples per symbol")
        self._kernels, self._bank = kernels.select(), pulse.shaping_filter()
        self._start = np.array([-self.padding - pulse.HALF_SPAN - self._bank.centre], float)
        self.sequence = 0
        self.set_fec(fec)
        self.select(0)

    @property
    def fec(self) -> str:
        return self._fec

    def set_fec(self, fec: str) -> None:
        layout = oldest_format(checks.choice("fec", fec, CODES), "data", self.sender)
        by_id(self.constellations, layout)
        self._fec = fec

    def select(self, which: int | str) -> None:
        """Use another of the constellations from now on, given its place or its fingerprint."""
        if isinstance(which, str):
            fingerprints = [each.fingerprint for each in self.constellations]
            which = fingerprints.index(checks.choice("the fingerprint", which, fingerprints))
        place = checks.integer("the constellation's place", which, 0, len(self.constellations) - 1)
        self.constellation = chosen = self.constellations[place]
        largest = max(1.0, chosen.peak * math.sqrt(chosen.block_len))
        worst = largest * np.abs(self._bank.taps[..., 0]).sum(axis=1).max()
        self.power = float(self._peak / max(CREST_FACTOR, worst)) ** 2

    def burst(self, data: bytes) -> np.ndarray:
        """The next frame's samples, complex64, for a payload of 1 to 4,096 bytes."""
        return self.frame(data, "data")

    def frame(
        self, data: bytes, kind: str, sequence: int | None = None, fec: str | None = None
    ) -> np.ndarray:
        """As `burst`, for any kind of frame.

        Args:
            kind: "data", "fragment", "transfer" or "plan". Only the first two advance `sequence`.
            sequence, fec: for this frame alone, in place of the transmitter's.
        """
        data = memoryview(data).tobytes()
        if not 1 <= len(data) <= MAX_PAYLOAD_BYTES:
            raise ValueError(
                f"a payload must have 1 to {MAX_PAYLOAD_BYTES} bytes, not {len(data)}; split it"
            )
        fec = self._fec if fec is None else checks.choice("fec", fec, CODES)
        number = self.sequence if sequence is None else sequence
        kind = checks.choice("kind", kind, _KINDS)
        header = header_of(self.constellation, len(data), fec, kind, self.sender, number)
        if sequence is None and kind in USER_KINDS:
            self.sequence = header.sequence + 1
        symbols = self.symbols(header, data)
        span = len(symbols) + len(symbols) // _SYMBOLS_A_SPARE
        count = math.ceil((span - 1 + 2 * (pulse.HALF_SPAN + self.padding)) * self.sps)
        return self._kernels.filter_at(
            symbols[None], self._bank.taps, self._start, 1 / self.sps, count, 0.0, *pulse.NO_TONES
        )[0]

    def slots(self, payloads: Iterable[bytes | None], period: int | None = None) -> np.ndarray:
        """The samples of equal-sized packets with no preamble each, which `Receiver` reads.

        Args:
            payloads: None leaves a slot empty.
            period: symbols from one slot to the next. None is back to back.
        """
        listed = [None if each is None else memoryview(each).tobytes() for each in payloads]
        if len(sizes := {len(each) for each in listed if each is not None}) != 1:
            raise ValueError("slots need one payload or more, all of one size")
        return SlotSender(self, sizes.pop(), period).burst(listed)

    def airtime(self, size: int, slots: bool = False, period: int | None = None) -> float:
        """Symbols for each packet of `size` bytes, with all overhead, in a long transmission."""
        if slots:
            return SlotSender(self, size, period).airtime
        size = checks.integer("size", size, 1, MAX_PAYLOAD_BYTES)
        header = header_of(self.constellation, size, self._fec, "data", self.sender, 0)
        span = TRAINING_SYMBOLS + payload.symbol_count(header, self.constellation)
        return span + span // _SYMBOLS_A_SPARE - 1 + 2 * (pulse.HALF_SPAN + self.padding)

    def symbols(self, header: Header, data: bytes) -> np.ndarray:
        """A frame's symbols, complex64 at the mean power `power`, before the pulses."""
        labels = payload.to_labels(data, header, self.constellation)
        body = payload.in_a_row(labels, header, self.constellation)
        symbols = np.concatenate([training_symbols(header), body], dtype=np.complex64)
        lead, rest = payload.powers(header, self.constellation, len(body))
        symbols *= payload.rotations(header, 1)[0] * math.sqrt(self.power * rest)
        symbols[:TRAINING_SYMBOLS] *= math.sqrt(lead / rest)
        return symbols
