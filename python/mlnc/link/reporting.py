"""What is said of a settled frame: its outcome, and the antennas that it reached."""

import math
from collections.abc import Callable

import numpy as np

from ..kernels.arguments import AntennaWeights
from . import payload
from .alignment.history import History
from .budget import Budget
from .cancellation import replica
from .cancellation.canceller import Canceller
from .cancellation.entries import Entry
from .catalogue import Catalogue
from .frames import Frame, antenna_set
from .gaps import Gaps
from .header import TRAINING_SYMBOLS
from .jobs import LEAD_SYMBOLS, end_of
from .synchronisation.least_squares import FEW_BEAMS
from .synchronisation.sync import matched

# Four deviations of the Es/N0 that is measured on an antenna with noise alone.
HEARD_SNR = 0.3


class Reporter:
    def __init__(
        self,
        history: History,
        catalogue: Catalogue,
        canceller: Canceller,
        gaps: Gaps,
        budget: Budget,
        warn: Callable[[str], None],
    ) -> None:
        self._history, self._catalogue, self._canceller = history, catalogue, canceller
        self._gaps, self._budget, self._warn = gaps, budget, warn

    def frame_of(self, entry: Entry) -> Frame:
        """For the entry that is being released."""
        history, decoded = self._history, entry.decoded
        header, training, sync, spec, _, end = entry.job
        arrival = history.input_place(entry.first)
        outcome, data = "ok", None
        if decoded:
            sync, weights = decoded.sync, decoded.weights
        else:
            window = history.window(entry.first - LEAD_SYMBOLS * sync.sps, end_of(sync))
            symbols = matched(window, sync, TRAINING_SYMBOLS)
            weights = AntennaWeights(*history.kernels.training_weights(symbols, training))
        if decoded and spec and entry.is_good:
            data = decoded.decisions.data
        elif spec:
            is_broken = not decoded or self._canceller.has_later_frame_inside(entry)
            span = arrival, arrival + end - entry.first
            outcome = "cut" if is_broken or self._gaps.lie_between(*span, history.lags) else "bad"
        whole = payload.with_trailer(header, data) if data and header.version > 2 else header
        if not (spec and whole):
            outcome, message = self._catalogue.refusal(header)
            self._warn(message)
        cfo, snr = sync.cfo * sync.sps / (2 * math.pi), weights.antenna_snr
        return Frame(
            outcome,
            data[: header.length] if data and whole and not header.kind else None,
            whole or header,
            spec.search.constellation if spec else self._catalogue.constellation_of(header),
            arrival + sync.arrival - entry.first,
            entry.length,
            sync.sps,
            snr * spec.mean_power if spec and spec.mean_power != 1 else snr,
            -cfo if sync.inverted else cfo,
            sync.inverted,
            decoded and decoded.decisions,
            decoded.combiner if decoded else "noncoherent",
            1e6 * sync.clock_offset,
            self._missed_by(entry) if decoded and history.antennas > 1 else 0,
            entry.is_overlaid,
            decoded and decoded.heard,
            weights.scales if decoded and decoded.symbols is None else None,
        )

    def _missed_by(self, entry: Entry) -> int:
        decoded, spec = entry.decoded, entry.job.spec
        assert decoded and spec
        snrs, floors = decoded.weights.antenna_snr, decoded.sync.interference.floors
        if entry.is_good and entry.is_overlaid and _shows_on_one_antenna(snrs):
            # Another frame's training can be much like this one's, so the payload must tell.
            self._budget.charge(150e3)
            window = self._history.window(
                entry.first - LEAD_SYMBOLS * decoded.sync.sps, entry.job.end
            )
            if not (is_missed := replica.antennas_without(window, spec, decoded)).all():
                return antenna_set(is_missed)
        if decoded.least_snr > HEARD_SNR:
            return 0
        if not entry.is_overlaid and (entry.is_distorted or decoded.combiner == "equaliser"):
            # Echoes count as noise, so the power must tell.
            is_missed = decoded.weights.antenna_noise * (1 + snrs) < (1 + 3 * HEARD_SNR) * floors
        else:
            is_missed = snrs < min(HEARD_SNR, max(snrs.tolist()) / 3)
        missed = antenna_set(is_missed)
        return missed * (missed.bit_count() < len(snrs))


def _shows_on_one_antenna(snrs: np.ndarray) -> bool:
    """For a good frame. With few antennas it must, though echoes may hide that in the training."""
    return len(snrs) <= FEW_BEAMS or max(snrs.tolist()) > HEARD_SNR
