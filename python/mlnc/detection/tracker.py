"""Detection of an endless stream, with gain and noise estimated as it goes.

Fitting is costly, so it is done at doubling intervals, and at once when a cheap watch on the
decisions sees the channel move. All of it happens at fixed block counts, so the output does not
depend on how the stream is cut into calls.
"""

import numpy as np

from .. import checks
from ..kernels.arguments import ChannelState
from .estimation import Estimate, Window, by_moments, usable_blocks
from .rule_search import Decided
from .search import AnySearch, Search
from .watch import SEGMENT, Watch

# The first blocks wait for an estimate made from themselves.
STARTUP_BLOCKS = 1024
_WINDOW_BLOCKS = 4096
_LONGEST_INTERVAL = 1 << 21
# Nats by which a fit on few blocks must beat an estimate that rests on more: 4 standard errors.
_CONVINCING = 8.0


class Tracker:
    """Turns Gram terms into labels, or soft bits. What is None is estimated."""

    def __init__(
        self,
        search: AnySearch,
        antennas: int,
        noise_var: float | None = None,
        gain: float | None = None,
        soft: bool = False,
    ) -> None:
        self.search, self._antennas, self._soft = search, antennas, soft
        self._block_len = search.constellation.block_len
        self._history = np.empty((search.term_count, 0), np.float32)
        self._held = 0
        self.estimate: Estimate | None = None
        self.tell(noise_var, gain)

    def tell(self, noise_var: float | None, gain: float | None) -> None:
        """Set what is known, from the next block on."""
        noise_var = None if noise_var is None else checks.power("noise_var", noise_var)
        self.known_gain = None if gain is None else checks.power("gain", gain)
        self.known_noise_var = noise_var
        self._blind = gain is None or noise_var is None
        if self.known_gain and noise_var:
            self.estimate = Estimate(self.known_gain, noise_var)
        elif self.estimate:
            self.estimate = Estimate(
                self.known_gain or self.estimate.gain, noise_var or self.estimate.noise_var
            )
        self._support = self._age = self._since_fit = 0
        self._until_fit = SEGMENT if self.estimate else STARTUP_BLOCKS - self._held
        self._watch: Watch | None = None

    @property
    def held(self) -> int:
        """Blocks taken in and not yet given out."""
        return self._held

    def process(self, terms: np.ndarray) -> np.ndarray:
        """Decide blocks (K², n): labels (m,) or soft bits (m, bits). m ≠ n only at the start."""
        if not self._blind:
            output = self._output(terms)
            return np.concatenate([self.flush(), output]) if self._held else output
        outputs = []
        while terms.shape[1]:
            # A run that the watch cuts short is wasted, so runs grow only as the channel holds.
            piece = terms[:, : min(self._until_fit, max(4 * SEGMENT, self._since_fit))]
            alarm_span = 0
            if self.estimate is None:
                self._held += piece.shape[1]
            else:
                labels, _ = decided = self.search.decide(piece, self._state())
                if self._watch:
                    count, alarm_span = self._watch.check(self._ratios(piece, decided))
                    piece, labels = piece[:, :count], labels[:count]
                outputs.append(self._output(piece) if self._soft else labels)
            self._remember(piece)
            terms = terms[:, piece.shape[1] :]
            if alarm_span:
                # The change lies inside the span, so only its later half can be trusted.
                self._age, self._watch = alarm_span // 2 * SEGMENT, None
                self._until_fit = 0 if self._age else SEGMENT
            if self._until_fit == 0:
                self._refit()
                if self._held:
                    outputs.append(self._release())
        return outputs[0] if len(outputs) == 1 else np.concatenate(outputs or [self._output(terms)])

    def flush(self) -> np.ndarray:
        """Give out the blocks held at the start, on what little is known so far."""
        if self._held and self._blind:
            self._refit()
        return self._release()

    def _release(self) -> np.ndarray:
        held, self._held = self._held, 0
        return self._output(self._history[:, self._history.shape[1] - held :])

    def _state(self) -> ChannelState:
        gain, noise_var = self.estimate or (1.0, 1.0)
        return self.search.state(self._antennas, noise_var, gain)

    def _output(self, terms: np.ndarray) -> np.ndarray:
        if self._soft:
            return self.search.soft_bits(terms, self._state())
        return self.search.decide(terms, self._state())[0]

    def _remember(self, terms: np.ndarray) -> None:
        count = terms.shape[1]
        kept = self._history[:, max(0, self._history.shape[1] + count - _WINDOW_BLOCKS) :]
        self._history = np.concatenate([kept, terms[:, -_WINDOW_BLOCKS:]], axis=1)
        self._age += count
        self._since_fit += count
        self._until_fit -= count

    def _refit(self) -> None:
        recent = self._history[:, -self._age :]
        recent = usable_blocks(recent, self._block_len)
        self._since_fit = 0
        if not recent.shape[1]:
            self._age, self._watch = 0, None
            self._until_fit = 4 * SEGMENT if self.estimate else STARTUP_BLOCKS
            return
        known, is_surer = (self.known_gain, self.known_noise_var), recent.shape[1] >= self._support
        if isinstance(self.search, Search):
            window = Window(self.search, self._antennas, recent, *known)
            found, likelihood = window.fit(self.estimate)
            if self.estimate and not is_surer:
                is_surer = likelihood > window.likelihood(self.estimate) + _CONVINCING
        else:
            found, is_surer = by_moments(self.search, self._antennas, recent, *known), True
        if self.estimate is None or is_surer:
            self.estimate, self._support = found, recent.shape[1]
        if recent.shape[1] < min(self._age, _WINDOW_BLOCKS) // 2:
            self._age = min(self._age, 2 * recent.shape[1])
        self._until_fit = min(max(self._age, SEGMENT), _LONGEST_INTERVAL)
        self._watch = Watch(self._ratios(recent, self.search.decide(recent, self._state())))

    def _ratios(self, terms: np.ndarray, decided: Decided) -> np.ndarray:
        """Each block's power and noise over what its label and the estimate predict: (2, n)."""
        assert self.estimate
        signal, noise = (self._antennas * value for value in self.estimate)
        return self.search.block_ratios(terms, decided, signal, noise)
