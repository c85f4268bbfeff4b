"""Detection with h ~ CN(0, R), in the eigenbeams of R.

They are independent, with the gains λᵢ, so the log-likelihood is a sum over them:
Σ λᵢ·Tᵢ/(σ²·(σ² + λᵢ‖s‖²)) − ln(1 + λᵢ‖s‖²/σ²), where Tᵢ = |yᵢᴴs|². See Vilà-Insa, Martí, Riba
and Lamarca, arXiv:2309.15030.
"""

import numpy as np

from .. import checks
from ..constellation import geometry
from ..kernels import twins
from ..kernels.twins.search import llrs_of
from .estimation import MAX_SNR, Estimate, usable_blocks
from .search import Search

# A beam this far below the noise at the highest level adds under 1e-8 nats on average.
_FAINT = 1e-4
# Larger scores would be rounded by more than 0.01 in float32.
_FLOAT32_SCORE = 5e4
_SCORES_AT_ONCE = 1 << 20
# Blocks: before the first estimate, between two at the most, and in the mean.
STARTUP_BLOCKS, _LONGEST_INTERVAL, _MEMORY = 1024, 8192, 1 << 15


class Beams:
    """Args:
    covariance: R with the gain in it, (antennas, antennas).
    """

    def __init__(self, search: Search, covariance: np.ndarray, noise_var: float) -> None:
        values, vectors = np.linalg.eigh(covariance / noise_var)
        points = search.constellation.points
        energies, self._levels = np.unique(geometry.energies(points).round(12), return_inverse=True)
        kept = values * energies[-1] > min(_FAINT, values[-1] * energies[-1] / 2)
        values, self.antennas = values[kept, None], len(covariance)
        self._rotation = (vectors[:, kept].conj().T / np.sqrt(noise_var)).astype(np.complex64)
        self._shares = values / (1 + values * energies)
        self._penalties = np.log1p(values * energies).sum(axis=0)
        self._weights, self._block_len = geometry.outer_terms(points, 2), points.shape[1]
        self._kernels = twins if values.sum() * energies[-1] > _FLOAT32_SCORE else search.kernels
        self.blocks_at_once = max(
            4, _SCORES_AT_ONCE // (len(points) + self.antennas * points.shape[1] ** 2)
        )

    def scores(self, y: np.ndarray) -> np.ndarray:
        """(blocks, points) from (antennas, blocks·K). A block with NaN or infinity gives zeros."""
        with np.errstate(invalid="ignore", over="ignore"):
            beams = self._rotation @ np.asarray(y, np.complex64)
            tables = self._shares, self._penalties, self._levels, self._weights
            scores = self._kernels.beam_scores(beams, self._block_len, *tables)
            scores[~np.isfinite(scores.sum(axis=1))] = 0
        return scores


class BeamTracker:
    """As `Tracker`, on samples, with the covariance told or learnt.

    E[y·yᴴ] = g·R/K + σ²·I, and the noise is what the decided directions leave over. Estimates are
    made at fixed block counts, so the output does not depend on the cuts of the stream.
    """

    def __init__(
        self,
        search: Search,
        antennas: int,
        noise_var: float | None,
        gain: float | None,
        soft: bool,
        covariance: np.ndarray | None,
    ) -> None:
        self.search, self._antennas, self._soft, self._told = search, antennas, soft, covariance
        self._block_len = search.constellation.block_len
        self._beams: Beams | None = None
        self.estimate: Estimate | None = None
        self._recent: list[np.ndarray] = []
        self._sums, self._noise_sum = np.zeros((antennas, antennas), complex), 0.0
        self._counted = self._waiting = self.held = 0
        self._interval = STARTUP_BLOCKS
        self.tell(noise_var, gain)

    def tell(self, noise_var: float | None, gain: float | None) -> None:
        """From the next estimate on. A covariance that is learnt has its own gain."""
        if noise_var is None and self._block_len == 1:
            raise ValueError("with a covariance and K=1, give noise_var; it cannot be learnt too")
        self.known_noise_var = None if noise_var is None else checks.power("noise_var", noise_var)
        self.known_gain = None if gain is None else checks.power("gain", gain)

    def process(self, y: np.ndarray) -> np.ndarray:
        """From whole blocks (antennas, n·K): labels (m,) or soft bits (m, bits)."""
        outputs = [self._output(y[:, :0])]
        while y.shape[1]:
            count = min(y.shape[1] // self._block_len, self._interval - self._waiting)
            piece, y = np.hsplit(y, [count * self._block_len])
            self._recent.append(np.array(piece, np.complex64))
            self._waiting += count
            if self._beams:
                outputs.append(self._output(piece))
            else:
                self.held += count
            if self._waiting == self._interval:
                outputs.append(self._refit())
        return np.concatenate(outputs)

    def flush(self) -> np.ndarray:
        return self._refit() if self.held else self._output(np.empty((self._antennas, 0)))

    def _output(self, y: np.ndarray) -> np.ndarray:
        points, step = (
            len(self.search.label_energies),
            self._beams.blocks_at_once if self._beams else 256,
        )
        pieces = np.hsplit(y, range(step * self._block_len, y.shape[1], step * self._block_len))
        scores = (
            self._beams.scores(each)
            if self._beams
            else np.zeros((each.shape[1] // self._block_len, points))
            for each in pieces
        )
        return np.concatenate(
            [llrs_of(s) if self._soft else s.argmax(axis=1).astype(np.int32) for s in scores]
        )

    def _refit(self) -> np.ndarray:
        """Returns the decisions on the blocks that were held."""
        y, block_len, antennas = np.hstack(self._recent), self._block_len, self._antennas
        held, self._recent, self._waiting, self.held = y[:, : self.held * block_len], [], 0, 0
        terms = self.search.gram(y)
        totals = terms[:block_len].sum(axis=0)
        with np.errstate(invalid="ignore"):
            is_usable = (totals > 0) & (
                totals <= usable_blocks(terms, block_len)[:block_len].sum(axis=0).max(initial=0)
            )
        if count := int(is_usable.sum()):
            self._add(y[:, is_usable.repeat(block_len)], terms[:, is_usable], count)
            power = self._sums.trace().real / (self._counted * antennas * block_len)
            noise_var = self.known_noise_var or max(
                self._noise_sum / self._counted, power / MAX_SNR
            )
            gain = self.known_gain or max(power - noise_var, 1e-3 * power) * block_len
            learnt = self._sums / self._counted - block_len * noise_var * np.eye(antennas)
            if self._told is not None:
                learnt = self._told * (
                    gain / (1 if self.known_gain else self._told.trace().real / antennas)
                )
            elif learnt.trace().real <= 0:
                learnt = gain * np.eye(antennas)
            self._beams, self.estimate = (
                Beams(self.search, learnt, noise_var),
                Estimate(gain, noise_var),
            )
            self._interval = min(max(self._counted, STARTUP_BLOCKS), _LONGEST_INTERVAL)
        return self._output(held)

    def _add(self, y: np.ndarray, terms: np.ndarray, count: int) -> None:
        block_len, antennas = self._block_len, self._antennas
        totals = terms[:block_len].sum(axis=0, dtype=float)
        power = float(totals.mean()) / antennas
        rough = self.estimate or Estimate(0.9 * power, 0.1 * power / block_len)
        along = self.search.decide(terms, self.search.state(antennas, rough.noise_var, rough.gain))[
            1
        ]
        before = self._sums.trace().real / antennas / max(self._counted, 1)
        # After a step in the gain, what was learnt is of no use.
        kept = min(self._counted, _MEMORY) * (power / 1.5 < before < 1.5 * power)
        fading, self._counted = kept / max(self._counted, 1), kept + count
        self._sums = fading * self._sums + y @ y.conj().T
        self._noise_sum *= fading
        self._noise_sum += float(totals.sum() - along.sum(dtype=float)) / (
            antennas * max(block_len - 1, 1)
        )
