"""One frame, from its preamble's place to its payload."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..constellation import geometry
from ..detection.search import Search
from ..kernels.arguments import ChannelState, Combining
from . import payload, pulse, tracking
from .acquisition import LIMITING, Candidate
from .codes.interface import Code, Demapper
from .header import PREAMBLE_SYMBOLS, TRAINING_SYMBOLS, Header, read_header, training_symbols
from .history import History
from .interference import Interference

# Symbols read after a frame's last. The rest of its pulse is 40 dB down, and is not waited for.
_TAIL_SYMBOLS = 4
# In a shorter frame the drift is too small to see in the power, and small enough for decisions.
_SHORT_FRAME_SYMBOLS = 700
_TRACKING_ROUNDS = 3


class Decisions(NamedTuple):
    """A payload as it was decided, right or wrong."""

    # With its CRC.
    data: bytes
    # The blocks' labels, before any decoding.
    labels: np.ndarray
    # Gram terms (K², blocks) of the weighted antennas, and what the search was told of them.
    terms: np.ndarray
    channel: ChannelState
    is_intact: bool


def header_end(candidate: Candidate, sps: float) -> int:
    return math.ceil(candidate.place + (TRAINING_SYMBOLS - 1 + _TAIL_SYMBOLS) * sps)


class Reception:
    """Reads one frame out of the history.

    Attributes:
        start, end: the places of the first sample that it reads, and of the one after its last.
        centres: (antennas,) the first symbol's place.
        omega: the carrier offset in radians a sample.
        drift: how much longer than `sps` samples a symbol is, as a fraction.
        combining: what the preamble and the header tell of the antennas, once measured.
    """

    header: Header
    combining: Combining

    def __init__(self, history: History, sps: float, candidate: Candidate) -> None:
        self._history, self._sps, self._bank = history, sps, pulse.matched_filter(sps)
        self._interference = candidate.interference
        self.place, self.omega, self.inverted = candidate[:3]
        self.start = math.floor(candidate.place - (pulse.HALF_SPAN + 1) * sps)
        self.end = header_end(candidate, sps)
        self.centres = np.array([candidate.place] * history.antennas)
        self.drift, self.length = 0.0, TRAINING_SYMBOLS

    def read_header(self) -> bool:
        """Decode the header, then use it and the preamble to refine the timing and the carrier."""
        symbols = self._symbols(TRAINING_SYMBOLS)
        steps = self._history.kernels.summed_steps(symbols, self._interference.floors, LIMITING)
        header = read_header(steps[PREAMBLE_SYMBOLS - 1 :])
        if header is None:
            return False
        self.header, self._known = header, training_symbols(header)
        self._align(symbols)
        return True

    def expect(self, search: Search, code: Code) -> None:
        """Extend the frame by a payload in this constellation."""
        self._code = code
        self.search, constellation = search, search.constellation
        self.length += payload.block_count(self.header, constellation) * constellation.block_len
        last = (self.length - 1) * (1 + tracking.MOST_DRIFT)
        self.end = math.ceil(self.place + (last + _TAIL_SYMBOLS) * self._sps)

    def measure(self, count: int) -> np.ndarray:
        """Set `combining`, and return the frame's first symbols (antennas, count)."""
        symbols = self._symbols(count)
        self.combining = Combining(*self._history.kernels.training_weights(symbols, self._known))
        return symbols

    def attempts(self, refit: Callable[[], Interference]) -> Iterator[Decisions]:
        """Ever more careful decisions of the payload, for as long as the caller asks for them."""
        block_len = self.search.constellation.block_len
        # First as if nothing had changed since the header.
        symbols = self.measure(self.length)
        combining = self.combining
        terms = self._terms(symbols, combining)
        yield self._decide(terms, combining, combining.power * block_len)

        # Then with a new fit of the interference, tracking the timing, the gain and the noise.
        self._interference = refit()
        self._align(self._symbols(TRAINING_SYMBOLS))
        symbols = self.measure(self.length)
        combining = self.combining
        if self.length > _SHORT_FRAME_SYMBOLS:
            thirds = self._symbols(3 * self.length, 1 / 3) * combining.scales
            self.drift = tracking.drift_from_power(geometry.energies(thirds.T))
            symbols = self._symbols(self.length)
        terms, drift = self._terms(symbols, combining), self.drift
        received = (
            terms[:block_len].sum(axis=0) / combining.antennas - block_len * combining.noise_var
        )
        gains = tracking.blind_gains(received, block_len, combining.power * block_len)
        yield (last := self._refine(terms, combining, gains, tracking.SLOW_SPAN))

        # Where the gain moves, smoothing can settle on the wrong level, and following cannot.
        if (
            not self.header.code
            and np.ptp(last.channel.gain)
            and np.ptp(self.search.label_energies) > 1e-3
        ):
            known = geometry.energies((symbols[:, :TRAINING_SYMBOLS] * combining.scales).T)
            known = (known / combining.antennas - combining.noise_var) * block_len
            gains = tracking.followed_gains(self.search, terms, combining, known)
            self.drift = drift
            yield self._refine(terms, combining, gains, tracking.FAST_SPAN)

    def _refine(
        self,
        terms: np.ndarray,
        combining: Combining,
        gains: np.ndarray,
        span: int,
    ) -> Decisions:
        for remaining in range(_TRACKING_ROUNDS, 0, -1):
            gains, blocks = self._track(terms, combining, gains, span)
            symbols = self._symbols(self.length)
            if remaining == 1 and blocks.shape[1] > 1:
                combining, gains = self._reweigh(symbols, blocks, combining, gains)
            terms = self._terms(symbols, combining)
        return self._decide(terms, combining, gains)

    def _symbols(self, count: int, spacing: float = 1) -> np.ndarray:
        symbols = self._history.filtered(
            self._bank,
            (self.start, self.end),
            self.centres - self.drift * tracking.ANCHOR * self._sps if self.drift else self.centres,
            spacing * self._sps * (1 + self.drift),
            count,
            self.omega,
            self._interference,
        )
        return symbols.conj() if self.inverted else symbols

    def _align(self, symbols: np.ndarray) -> None:
        lateness, turn = self._history.kernels.training_offsets(
            symbols, self._known, pulse.SLOPE_TAPS
        )
        self.centres = self.centres - lateness * self._sps
        self.omega += (-turn if self.inverted else turn) / self._sps

    def _terms(self, symbols: np.ndarray, combining: Combining) -> np.ndarray:
        parts = symbols.view(np.float32)[:, 2 * TRAINING_SYMBOLS :]
        return self.search.gram((parts * combining.scales).view(np.complex64))

    def _track(
        self, terms: np.ndarray, combining: Combining, gains: np.ndarray, span: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decide, and correct the drift. Return better gains, and the blocks (n, K) decided."""
        search, antennas, noise_var = self.search, combining.antennas, combining.noise_var
        block_len = search.constellation.block_len
        labels, projections = search.decide(terms, search.state(antennas, noise_var, gains))
        received = projections / antennas - noise_var
        gains = tracking.decided_gains(
            received, search.label_energies[labels], span // block_len, gains
        )
        blocks = payload.to_symbols(labels, self.header, search.constellation)
        slopes = pulse.slopes(np.concatenate([self._known, blocks.ravel()]))[TRAINING_SYMBOLS:]
        late = tracking.drift_error(
            terms,
            blocks,
            slopes.reshape(blocks.shape),
            gains * antennas / block_len,
            noise_var * antennas,
        )
        self.drift = min(max(self.drift - late, -tracking.MOST_DRIFT), tracking.MOST_DRIFT)
        return gains, blocks

    def _reweigh(
        self,
        symbols: np.ndarray,
        blocks: np.ndarray,
        combining: Combining,
        gains: np.ndarray,
    ) -> tuple[Combining, np.ndarray]:
        """Turn down antennas that the payload shows to be noisier, as a saturated one is."""
        received = symbols[:, TRAINING_SYMBOLS:].reshape(len(symbols), *blocks.shape)
        along = np.einsum("mnk,nk->mn", received, geometry.unit(blocks).conj().astype(np.complex64))
        along = geometry.energies(along * combining.scales) / len(blocks)
        total = geometry.energies(symbols[:, TRAINING_SYMBOLS:] * combining.scales) / len(blocks)
        noise = (total - along) / (blocks.shape[1] - 1)
        expected = combining.scales[:, 0].astype(float) ** 2 * combining.antenna_noise + 1e-30
        # Decisions explain some of the noise away, so it is only ever raised, and only if clearly.
        excess = np.where(noise > 1.5 * expected, noise / expected, 1)
        signal = np.maximum(along - noise, 1e-9)
        scales = (combining.scales / np.sqrt(excess[:, None])).astype(np.float32)
        return combining._replace(scales=scales), gains * (signal @ (1 / excess) / signal.sum())

    def _decide(
        self,
        terms: np.ndarray,
        combining: Combining,
        gain: float | np.ndarray,
    ) -> Decisions:
        search, header = self.search, self.header
        channel = search.state(combining.antennas, combining.noise_var, gain)
        data, labels, intact = payload.decode(Demapper(search, terms, channel), header, self._code)
        return Decisions(data, labels, terms, channel, intact)
