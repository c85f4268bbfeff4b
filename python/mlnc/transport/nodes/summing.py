"""Decoding one frame from several nodes' reports."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from ...kernels.arguments import AntennaWeights
from ...link import payload
from ...link.catalogue import Catalogue
from ...link.conditioning.interference import Interference
from ...link.conditioning.window import Window
from ...link.decoding import Attempt, Decisions, Observation, decide, decided
from ...link.formats import unpacked_header
from ...link.frames import Frame
from ...link.header import TRAINING_SYMBOLS, training_symbols
from ...link.jobs import FrameSpec
from ...link.recovery.prediction import HOPELESS, expected_errors
from ...link.recovery.retries import COMBINERS, EQUALISER
from ...link.synchronisation.carrier import derotated
from ...link.synchronisation.sync import Sync
from .messages import SUMS, Report

_NO_TRAINING = np.empty(0, np.complex64)
# Symbols on all antennas that a combiner is given: 128 MB.
_MOST_COMBINED = 1 << 24
_MOST_ANTENNAS = 256


def frame_of(reports: Sequence[Report], time: float, catalogue: Catalogue) -> Frame:
    """Of reports with one header. Its `antenna_snr` is one number, the mean; its `sps` is 1."""
    header = unpacked_header(reports[0].header)
    shape, decisions, combiner = catalogue.shape_of(header), None, "noncoherent"
    total, outcome, data = reports[0].numbers, "cut", None
    if shape:
        search, payload_symbols = shape.search, shape.length - TRAINING_SYMBOLS
        blocks = -(-payload_symbols // search.constellation.block_len)
        size = len(SUMS) + blocks * search.term_count
        if whole := [each.numbers for each in reports if len(each.numbers) == size]:
            numbers = np.array(whole)
            total = numbers[:, : len(SUMS)].sum(axis=0)
            noise, squares, signal = total[:3].tolist()
            # Satterthwaite's equal antennas, as in the kernel `training_weights`.
            count = min(max(1, round(noise**2 / squares)), 1 << 16)
            terms = search.summed(
                numbers[:, len(SUMS) :].reshape(len(whole), blocks, -1).transpose(0, 2, 1)
            )
            spec = FrameSpec(header, _NO_TRAINING, *shape)
            state = search.state(count, noise / count, signal / count)
            (decisions,), _ = decided([spec], terms[None], [state])
            for name, other in () if decisions.is_intact else _combined(reports, spec):
                if other.is_intact:
                    decisions, combiner = other, name
                    break
            outcome, data = ("ok", decisions.data) if decisions.is_intact else ("bad", None)
    named = payload.with_trailer(header, data) if data and header.version > 2 else header
    if not (shape and named):
        outcome = catalogue.refusal(header)[0]
    antennas, snr, carrier = total[3 : len(SUMS)].tolist()
    return Frame(
        outcome,
        data[: header.length] if data and named and not header.kind else None,
        named or header,
        catalogue.constellation_of(header),
        time,
        (shape.length if shape else TRAINING_SYMBOLS) - 1,
        1,
        np.array([snr / antennas]),
        carrier / antennas,
        False,
        decisions,
        combiner,
    )


class _Stacked(Observation):
    """Symbols with no samples behind them: the carrier can be corrected, but not the timing."""

    def at(self, sync: Sync) -> Observation:
        moved = _Stacked(self.window, sync, self.spec, self.weights)
        moved.symbols = derotated(self.symbols, sync.cfo - self.sync.cfo)
        return moved


def _combined(reports: Sequence[Report], spec: FrameSpec) -> Iterator[tuple[str, Decisions]]:
    """By each combiner that needs no samples, across all the nodes that sent symbols."""
    parts = [
        each.symbols.reshape(-1, spec.length)
        for each in reports
        if len(each.symbols) == each.numbers[3] * spec.length
    ]
    if not parts:
        return
    spec, kernels = spec._replace(training=training_symbols(spec.header)), spec.search.kernels
    symbols = _on_one_carrier(parts)[: min(_MOST_ANTENNAS, _MOST_COMBINED // spec.length)]
    weights = AntennaWeights(*kernels.training_weights(symbols, spec.training))
    floors = weights.antenna_noise.astype(np.float32)
    known = Interference(np.empty(0), np.empty((0, len(symbols)), np.complex64), 0, floors, False)
    sync = Sync(0, np.zeros(len(symbols)), 1, 0, False, known)
    observation = _Stacked(Window(symbols, 0, kernels), sync, spec, weights)
    observation.symbols = symbols
    for row in (each for each in COMBINERS if each is not EQUALISER):
        last: Attempt | None = None
        for _ in range(row.rounds):
            combined = row.combine(observation, last)
            if not combined or expected_errors(spec, combined.snr) > HOPELESS:
                break
            before, (last,) = last, decide([combined])
            yield row.name, last.decisions
            if before and np.array_equal(before.decisions.labels, last.decisions.labels):
                break


def _on_one_carrier(parts: list[np.ndarray]) -> np.ndarray:
    """Each node's carrier estimate errs in its own way, which the strongest waveform shows."""
    beams = np.array(list(map(_strongest_waveform, parts)))
    bins = 1 << math.ceil(math.log2(4 * beams.shape[1]))
    rows = []
    for part, product in zip(parts, beams * beams[0].conj(), strict=True):
        coarse = 2 * math.pi * int(np.abs(fft.fft(product, bins)).argmax()) / bins
        early, late = (each.sum() for each in np.array_split(derotated(product, coarse), 2))
        fine = float(np.angle(late * early.conjugate())) / (len(product) / 2)
        rows.append(derotated(part, coarse + fine))
    return np.vstack(rows)


def _strongest_waveform(symbols: np.ndarray) -> np.ndarray:
    direction = np.linalg.eigh(symbols.astype(complex) @ symbols.conj().T)[1][:, -1]
    return direction.conj() @ symbols
