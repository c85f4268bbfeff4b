"""One attempt at one payload, as a pure function of samples, synchronisation and format."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..detection.search import Search
from ..kernels.arguments import AntennaWeights, ChannelState
from . import payload
from .codes.interface import Code, Demapper
from .conditioning.window import Window
from .formats import Header
from .header import TRAINING_SYMBOLS
from .synchronisation.sync import Sync, matched


class FrameSpec(NamedTuple):
    """What a good header tells of its frame."""

    header: Header
    code: Code
    search: Search
    # The preamble and the header as sent, (92,).
    training: np.ndarray
    # Symbols in the whole frame.
    length: int
    # Over the training's power: the payload's, and the whole frame's mean.
    payload_power: float = 1.0
    mean_power: float = 1.0


class Observation(NamedTuple):
    """A frame's symbols at each antenna, and where they came from."""

    window: Window
    sync: Sync
    spec: FrameSpec
    # (antennas, length).
    symbols: np.ndarray
    # What the training symbols show of each antenna.
    weights: AntennaWeights


class Combined(NamedTuple):
    """A combiner's output: streams that the detector may treat as equal antennas."""

    # (streams, length).
    symbols: np.ndarray
    antennas: int
    # In one training symbol of one of those antennas.
    noise_var: float
    power: float

    @property
    def snr(self) -> float:
        """Es/N0 summed over the antennas, linear."""
        return self.antennas * self.power / self.noise_var


class Decisions(NamedTuple):
    """A payload as it was decided, right or wrong."""

    # With its CRC.
    data: bytes
    # The blocks' labels, before any decoding.
    labels: np.ndarray
    # Gram terms (K², blocks) of the combined streams, and what the search was told of them.
    terms: np.ndarray
    channel: ChannelState
    is_intact: bool


class Attempt(NamedTuple):
    observation: Observation
    # A key of `combining.COMBINERS`.
    combiner: str
    combined: Combined
    decisions: Decisions


class Evidence(NamedTuple):
    """How a failed frame differs from a steady channel in white noise."""

    # The antennas share an interferer.
    is_coloured: bool
    has_echoes: bool
    # The training's residual is correlated from symbol to symbol.
    has_tone: bool
    # The payload has more noise than the training, or comes from another direction.
    changes: bool
    # The payload's mean signal power over the training's.
    gain_ratio: float
    # Wrong blocks to expect if the antennas were ideally combined.
    least_errors: float


class Combiner(NamedTuple):
    """A linear step before the Gram terms."""

    is_called_for: Callable[[Evidence], bool]
    # Given a frame and the combiner's own last attempt, if any. None if it has nothing to add.
    combine: Callable[[Observation, Attempt | None], Combined | None]
    # The most by which a round that is trained on decisions can raise the SNR.
    decision_gain: float = 1


def observe(window: Window, sync: Sync, spec: FrameSpec) -> Observation:
    symbols = matched(window, sync, spec.length)
    weights = AntennaWeights(*window.kernels.training_weights(symbols, spec.training))
    return Observation(window, sync, spec, symbols, weights)


def gram_terms(spec: FrameSpec, symbols: np.ndarray) -> np.ndarray:
    """Of the payload in a whole frame's symbols (streams, length)."""
    search = spec.search
    return search.kernels.gram_streams(
        symbols[:, TRAINING_SYMBOLS:], search.constellation.block_len
    )


def decide(spec: FrameSpec, combined: Combined, gains: np.ndarray | None = None) -> Decisions:
    """Demap and decode. `gains` (blocks,) replaces the one power gain that the training shows."""
    search, terms = spec.search, gram_terms(spec, combined.symbols)
    gain = (
        combined.power * spec.payload_power * search.constellation.block_len
        if gains is None
        else gains
    )
    channel = search.state(combined.antennas, combined.noise_var, gain)
    data, labels, intact = payload.decode(Demapper(search, terms, channel), spec.header, spec.code)
    return Decisions(data, labels, terms, channel, intact)


def weighted(observation: Observation) -> Combined:
    """The paper's combining: a real weight for each antenna, and no channel estimate."""
    weights = observation.weights
    symbols = observation.window.kernels.scale_rows(observation.symbols, weights.scales)
    return Combined(symbols, weights.antennas, weights.noise_var, weights.power)


def noncoherent(observation: Observation) -> Attempt:
    combined = weighted(observation)
    return Attempt(observation, "noncoherent", combined, decide(observation.spec, combined))


def decode_frame(window: Window, sync: Sync, spec: FrameSpec) -> Attempt:
    """The paper's receiver, taking it that nothing has changed since the header."""
    return noncoherent(observe(window, sync, spec))
