"""A constellation, made ready for the search kernels."""

import functools

import numpy as np

from .. import checks, kernels
from ..constellation import cube_split, geometry
from ..constellation.value import Constellation, checked, in_gray_order
from ..kernels.arguments import ChannelState, Codebook, Grid, Streams
from ..kernels.tables import GROUP_POINTS, Neighbourhoods, SearchTables, side_by_side
from ..kernels.twins.search import point_scores
from . import bloch_grid, neighbourhoods
from .rule_search import Decided, RuleSearch

SEARCHES = ("ml", "greedy")

# Scores are about M·g/σ² nats. Above this, float32 would round them by more than 0.01.
_FLOAT32_SCORE = 5e4
# With more points than this, neighbours can be too close for float32 at any SNR.
_FLOAT32_BITS_PER_DIMENSION = 5
# A shorter job would not repay the table's making.
_BLOCKS_BEFORE_GRID = 1 << 17
_MOST_IN_ORDER = 64


class Search:
    """Turns samples into Gram terms (K², blocks), and those into labels or soft bits."""

    def __init__(
        self,
        constellation: Constellation,
        fading: str | None = None,
        backend: str = "auto",
        search: str = "ml",
    ) -> None:
        self.constellation = checked(constellation)
        fading = constellation.fading if fading is None else fading
        self.steady = checks.choice("fading", fading, checks.FADINGS) == "steady"
        self.kernels = kernels.select(backend)
        self.term_count = constellation.block_len**2
        self.label_energies = geometry.energies(constellation.points).astype(np.float32)
        self.codebook, self.tables = _prepared(constellation)
        self._direction_bits = len(self.codebook.weights).bit_length() - 1
        sizes = bloch_grid.SIZES if self.codebook.split else neighbourhoods.SIZES
        self._until_grid = _BLOCKS_BEFORE_GRID * (
            constellation.block_len == 2
            and len(self.codebook.weights) in sizes
            and (self.codebook.split or self.steady)
            and kernels.name_of(self.kernels) == "native"
        )
        dimensions = 2 * constellation.block_len - 1
        self._dense = constellation.bits > _FLOAT32_BITS_PER_DIMENSION * dimensions
        self._greedy = checks.choice("search", search, SEARCHES) == "greedy"
        if self._greedy and not _is_cube_split(_directions_of(constellation)):
            raise ValueError("the greedy search needs Cube-Split directions; use search='ml'")

    def for_stream(self) -> "Search":
        """Make the tables now. Later it could take a second, in which a radio would overflow."""
        if self._until_grid > 0 and not self._greedy:
            self._expect(self._until_grid)
        return self

    def gram(self, streams: Streams) -> np.ndarray:
        """Gram terms of the whole blocks in (antennas, symbols), however that lies in memory."""
        block_len = self.constellation.block_len
        if isinstance(streams, np.ndarray) and streams.T.flags.c_contiguous and len(streams) > 1:
            return self.kernels.gram_vectors(streams.T, block_len)
        return self.kernels.gram_streams(streams, block_len)

    def payload_terms(self, symbols: np.ndarray) -> np.ndarray:
        """As `gram`, for all of a payload (streams, n), whose last block may be shorter."""
        return self.kernels.gram_streams(symbols, self.constellation.block_len)

    def varying(self, terms: np.ndarray) -> np.ndarray:
        """The part of a payload's terms that depends on its data, in order of time."""
        return terms - terms.mean(axis=1, keepdims=True)

    def block_operations(self, per_point: float) -> float:
        """About the nanoseconds to demap a block, from those to score one of its points."""
        return 20 + per_point * len(self.codebook.weights)

    def summed(self, parts: np.ndarray) -> np.ndarray:
        """The terms of all the antennas, from those of some each (parts, terms, blocks)."""
        return np.ascontiguousarray(parts.sum(axis=0))

    def pack(self, labels: np.ndarray, bits: int) -> np.ndarray:
        return self.kernels.pack_labels(labels, bits)

    def residual_peaks(self, terms: np.ndarray, labels: np.ndarray, window: int) -> np.ndarray:
        return self.kernels.residual_peaks(terms, labels, self.codebook.weights, window)

    def block_ratios(
        self, terms: np.ndarray, decided: Decided, signal: float, noise: float
    ) -> np.ndarray:
        """Each block's power and noise over what its label predicts: (2, blocks).

        Args:
            signal, noise: the gain and one symbol's noise, each summed over the antennas.
        """
        block_len = self.constellation.block_len
        expected = self.label_energies * np.float32(signal) + block_len * noise
        return self.kernels.block_ratios(terms, *decided, expected, max(1, block_len - 1) * noise)

    def state(self, antennas: int, noise_var: float, gain: float | np.ndarray) -> ChannelState:
        largest = gain if isinstance(gain, float) else float(np.max(gain))
        precise = self._dense or antennas * largest > _FLOAT32_SCORE * noise_var
        return ChannelState(self.steady, antennas, noise_var, gain, bool(precise))

    def decide(self, terms: np.ndarray, channel: ChannelState) -> Decided:
        """Each block's label, and vᴴGv for its direction."""
        if self._greedy:
            return self._decide_greedily(terms, channel)
        if self._until_grid > 0:
            self._expect(terms.shape[1])
        return self.kernels.decide(terms, self.codebook, channel, self.tables)

    def soft_bits(self, terms: np.ndarray, channel: ChannelState) -> np.ndarray:
        """Max-log LLRs (blocks, bits), positive for 1."""
        return self.kernels.soft_bits(terms, self.codebook, channel, self.tables)

    def scores(self, terms: np.ndarray, channel: ChannelState) -> np.ndarray:
        """Each label's log-likelihood (blocks, points), up to what a block's labels share."""
        return point_scores(terms, self.codebook, channel)

    def _expect(self, blocks: int) -> None:
        self._until_grid -= blocks
        if self._until_grid > 0:
            return
        if self.codebook.split:
            self.codebook = self.codebook._replace(grid=_grid_of(self.constellation))
        else:
            self.tables = self.tables._replace(neighbourhoods=_neighbourhoods(self.constellation))

    def _decide_greedily(
        self, terms: np.ndarray, channel: ChannelState
    ) -> tuple[np.ndarray, np.ndarray]:
        usable = np.isfinite(terms).all(axis=0)
        terms = np.where(usable, terms, 0)
        dominant = np.linalg.eigh(geometry.gram_matrices(terms))[1][:, :, -1]
        directions = cube_split.greedy_labels(dominant, self._direction_bits)
        projections = np.einsum("bt,tb->b", self.codebook.weights[directions], terms)
        # Given the direction, choosing the level is detection with K=1.
        levels_alone = Codebook(np.ones((1, 1)), self.codebook.energies, True)
        levels, projections = self.kernels.decide(projections[None], levels_alone, channel)
        return (levels << self._direction_bits | directions) * usable, projections


AnySearch = Search | RuleSearch


def search_for(
    constellation: Constellation,
    fading: str | None = None,
    backend: str = "auto",
    search: str = "ml",
) -> AnySearch:
    if not checked(constellation).rule:
        return Search(constellation, fading, backend, search)
    checks.choice("with no table of points, search", search, SEARCHES[:1])
    return RuleSearch(constellation, fading, backend)


def free_form(points: np.ndarray) -> tuple[Codebook, SearchTables]:
    """What the kernels need to search the rows of `points` (n, K), whatever their structure."""
    weights, energies = geometry.outer_terms(geometry.unit(points), 2), geometry.energies(points)
    groups = None
    if len(points) >= GROUP_POINTS:
        groups = side_by_side(weights, energies, np.arange(len(points)).reshape(-1, GROUP_POINTS))
    tables = SearchTables(weights.astype(np.float32), groups, float(energies.max()))
    return Codebook(weights, energies, False), tables


_IN_ORDER: dict[str, tuple[Codebook, SearchTables]] = {}


def free_form_in_order(c: Constellation, order: np.ndarray) -> tuple[Codebook, SearchTables]:
    """`order` is that of its set partition, which its fingerprint names."""
    if (found := _IN_ORDER.get(c.fingerprint)) is None:
        if len(_IN_ORDER) > _MOST_IN_ORDER:
            _IN_ORDER.clear()
        found = _IN_ORDER[c.fingerprint] = free_form(c.points[order])
    return found


def _prepared(constellation: Constellation) -> tuple[Codebook, SearchTables]:
    if constellation.amplitudes is None:
        return free_form(constellation.points)
    weights = geometry.outer_terms(_directions_of(constellation), 2)
    energies = in_gray_order(constellation.amplitudes**2)
    tables = SearchTables(weights.astype(np.float32), None, float(energies.max()))
    return Codebook(weights, energies, True), tables


def _directions_of(constellation: Constellation) -> np.ndarray:
    """The lines, as points of the Grassmannian G(K, 1) with norm 1."""
    directions = constellation.directions
    return geometry.unit(constellation.points) if directions is None else directions


@functools.lru_cache(maxsize=16)
def _neighbourhoods(constellation: Constellation) -> Neighbourhoods:
    return neighbourhoods.neighbourhoods(constellation.points)


def _grid_of(constellation: Constellation) -> Grid:
    assert constellation.directions is not None
    return _cached_grid(constellation.directions.tobytes())


@functools.lru_cache(maxsize=16)
def _cached_grid(directions: bytes) -> Grid:
    return bloch_grid.bloch_grid(
        geometry.outer_terms(np.frombuffer(directions, complex).reshape(-1, 2), 2)
    )


def _is_cube_split(directions: np.ndarray) -> bool:
    count, block_len = directions.shape
    return block_len > 1 and np.allclose(
        directions, cube_split.cube_split(block_len, count.bit_length() - 1)
    )
