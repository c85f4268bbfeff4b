"""A frame's one attempt, with a user's combiner or detector in place of ours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import parts
from ..constellation.value import Constellation, with_table
from ..kernels.arguments import AntennaWeights
from . import payload
from .codes.interface import Scored, demapped
from .conditioning.window import Window
from .decoding import Decisions, Decoded, first_attempts
from .header import PREAMBLE, TRAINING_SYMBOLS
from .jobs import FrameSpec
from .synchronisation.sync import Sync


@dataclass(frozen=True)
class OwnParts:
    combiner: parts.Combiner | None
    detector: parts.BlockDetector | None

    def check(self, constellation: Constellation, antennas: int) -> None:
        """Call each on a made-up frame, so that a wrong shape shows before any stream runs."""
        rng, training = np.random.default_rng(0), np.resize(PREAMBLE, TRAINING_SYMBOLS)
        sent = np.concatenate([training, constellation.blocks_of(np.arange(7) % 2).ravel()])
        symbols = sent + 0.1 * rng.standard_normal((antennas, 2 * len(sent))).view(complex)
        streams = self._combined(symbols.astype(np.complex64), training)
        if self.detector:
            with_table(constellation, "a `detector`")
            parts.scores_from(self.detector, _blocks(streams, constellation), constellation, 0.02)

    def first_attempts(
        self, window: Window, syncs: Sequence[Sync], specs: Sequence[FrameSpec], ends: Sequence[int]
    ) -> list[Decoded]:
        return list(map(self._again, first_attempts(window, syncs, specs, ends), specs))

    def _again(self, ours: Decoded, spec: FrameSpec) -> Decoded:
        if ours.overlap.is_overloaded:
            return ours
        search, streams = spec.search, self._combined(ours.heard, spec.training)
        c, weights = (
            search.constellation,
            AntennaWeights(*search.kernels.training_weights(streams, spec.training)),
        )
        weighted, scale = streams * weights.scales, spec.payload_power * c.block_len
        terms = search.payload_terms(weighted[:, TRAINING_SYMBOLS:])
        state = search.state(weights.antennas, weights.noise_var, weights.power * scale)
        (evidence,) = demapped(search, [terms], [state])
        if self.detector:
            # It gets equal noise on each stream, and a mean gain of 1.
            snr = max(float(weights.antenna_snr.mean()), 1e-3) * scale
            white = streams / np.sqrt(weights.antenna_noise * snr)[:, None].astype(np.float32)
            scores = parts.scores_from(self.detector, _blocks(white, c), c, 1 / snr)
            evidence = Scored(c, search.kernels, scores)
        data, labels, is_intact = payload.decode(evidence, spec.header, spec.code)
        decisions = Decisions(data, labels, terms, state, is_intact)
        return ours._replace(decisions=decisions, combiner="own", symbols=weighted)

    def _combined(self, symbols: np.ndarray, training: np.ndarray) -> np.ndarray:
        if not self.combiner:
            return symbols
        streams = np.atleast_2d(self.combiner(symbols.copy(), training.copy()))
        return parts.finite(
            "the combiner", self.combiner, streams, {"streams": None, "symbols": symbols.shape[1]}
        )


def _blocks(streams: np.ndarray, constellation: Constellation) -> np.ndarray:
    shaped = streams[:, TRAINING_SYMBOLS:].reshape(len(streams), -1, constellation.block_len)
    return shaped.transpose(1, 0, 2)
