"""What a live display shows of received blocks, as plain arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from ..constellation import geometry
from ..constellation.value import Constellation
from ..kernels.arguments import ChannelState, Codebook
from ..spectra import periodograms
from .search import AnySearch, Search

_THRESHOLD_STEPS, _MOST_SYMBOLS = 2000, 4096
_HEADROOM = 1.35
SPECTRUM_BINS = 128
_SPECTRUM_SEGMENTS, _SPECTRUM_ANTENNAS = 32, 8


class Snapshot:
    """Gram terms (K², blocks) seen against their constellation.

    Attributes:
        amplitudes: (blocks,) each whole block's apparent ‖s‖.
        is_wrong: (blocks,), if `wrong_bits` covers them all. It ends with the last block's bits.
        levels: those that are sent.
        span: an amplitude a little above the largest point's.
        thresholds: the apparent amplitudes at which the level changes; none for a set that is not
            levels × directions.
    """

    def __init__(
        self,
        search: AnySearch,
        terms: np.ndarray,
        antennas: int,
        noise_var: float,
        gain: float,
        wrong_bits: np.ndarray | None = None,
    ) -> None:
        self._search, is_finite = search, np.isfinite(terms).all(axis=0)
        self._terms, self.is_wrong = terms[:, is_finite], None
        if wrong_bits is not None and len(wrong_bits) >= (
            count := is_finite.size * search.constellation.bits
        ):
            self.is_wrong = wrong_bits[-count:].reshape(is_finite.size, -1).any(axis=1)[is_finite]
        self._state = state = search.state(antennas, noise_var, gain)
        projections = search.decide(self._terms, state)[1]
        self.amplitudes = np.sqrt(np.maximum(projections / antennas - noise_var, 0) / gain)
        if isinstance(search, Search):
            self.levels = np.unique(np.sqrt(search.label_energies).round(2))
            self.span = _HEADROOM * float(self.levels.max())
            self.thresholds = _thresholds(search, state, self.span)
        else:
            self.amplitudes = self.amplitudes[search.lengths(self._terms) == search.rule.block_len]
            sent = search.constellation.amplitudes
            self.levels = np.ones(1) if sent is None else sent
            # A long block's energy also varies with its data.
            self.span, self.thresholds = 1.2 * _HEADROOM * float(self.levels.max()), np.empty(0)

    def bloch_vectors(self) -> np.ndarray:
        """For K=2, the received directions on the unit sphere: (blocks, 3)."""
        return geometry.bloch_vectors(self._terms.astype(float))

    def data_symbols(self) -> np.ndarray:
        """For a constellation with no table: (n,), in phase with their references, at power 1."""
        assert not isinstance(self._search, Search)
        block_len, state = self._search.rule.block_len, self._state
        symbols = self._search.data_symbols(self._terms[:, -_MOST_SYMBOLS // block_len :])
        return symbols * math.sqrt(block_len / (state.antennas * float(state.gain)))

    def reliabilities(self) -> tuple[np.ndarray, float]:
        """Each block's margin, and the bit error rate that the soft bits predict.

        The margin is the log-likelihood ratio of the best codeword to the next best, in nats. With
        max-log soft bits that is the least |LLR| of the block.
        """
        llrs = np.abs(self._search.soft_bits(self._terms, self._state))
        if not isinstance(self._search, Search):
            held = self._search.rule.bits_by_length[self._search.lengths(self._terms)]
            llrs[np.arange(llrs.shape[1]) >= held[:, None]] = np.inf
        sent = llrs[llrs < np.inf]
        return llrs.min(axis=1), float(expit(-sent).mean()) if sent.size else math.nan


def _thresholds(search: Search, state: ChannelState, span: float) -> np.ndarray:
    if not search.codebook.split:
        return np.empty(0)
    grid = np.linspace(0, span, _THRESHOLD_STEPS)
    levels_alone = Codebook(np.ones((1, 1)), search.codebook.energies, True)
    probes = state.antennas * (state.noise_var + state.gain * grid[None] ** 2)
    levels = search.kernels.decide(probes, levels_alone, state)[0]
    return grid[1:][np.diff(levels) != 0]


def amplified(terms: np.ndarray, constellation: Constellation, power: Any) -> np.ndarray:
    """The terms of the same blocks at `power` times their power: one number, or (blocks,)."""
    if not constellation.rule:
        return terms * power
    # After the diagonal, a long block's terms are amplitudes.
    diagonal, rest = np.split(terms, [constellation.block_len])
    return np.vstack([diagonal * power, rest * np.sqrt(power)])


def spectrum(streams: Sequence[np.ndarray]) -> np.ndarray | None:
    """The latest samples' power in each of SPECTRUM_BINS, from −fs/2 up, by Welch's method.

    It is the mean over the first antennas, and white noise reads as its variance. None for too
    few samples.
    """
    segments = min(_SPECTRUM_SEGMENTS, len(streams[0]) // SPECTRUM_BINS) if len(streams) else 0
    if not segments:
        return None
    latest = [stream[-segments * SPECTRUM_BINS :] for stream in streams[:_SPECTRUM_ANTENNAS]]
    return np.fft.fftshift(periodograms(np.array(latest), SPECTRUM_BINS).mean((0, 1), float))


def codebook_bloch_vectors(constellation: Constellation) -> np.ndarray:
    """For K=2, the set's directions on the unit sphere: (directions, 3)."""
    directions = constellation.directions
    rows = constellation.points if directions is None else directions
    return geometry.bloch_vectors(geometry.outer_terms(rows, 1).T)


def flattened(vectors: np.ndarray) -> np.ndarray:
    """Map the sphere (n, 3), keeping areas, to unit discs at x = −1.1 (north) and 1.1: (n, 2)."""
    x, y, z = vectors.T
    shrink = 1 / np.sqrt(1 + np.abs(z))
    return np.column_stack([np.where(z >= 0, x * shrink - 1.1, 1.1 - x * shrink), y * shrink])
