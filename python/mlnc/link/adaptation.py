"""Choosing a constellation from reports of the SNR."""

from collections.abc import Sequence

from .. import checks
from ..constellation.value import Constellation, as_list
from ..design.prediction import Prediction

# About one uncoded packet of 64 bytes in a hundred is lost at this symbol error rate.
_ERROR_RATE = 1e-4
# The share of the way that the remembered SNR rises to a better report.
_RISE = 0.25


class Ladder:
    """Picks the fastest constellation that the SNR allows. It falls at once, and climbs slowly.

    Args:
        constellations: in any order.
        antennas: the receiver's, from which the SNR that each needs is predicted.
        margin_db: SNR to keep in hand.
        hysteresis_db: SNR to have beyond that before climbing.
        required_snr_db: one figure a constellation, in place of the predictions.
    """

    def __init__(
        self,
        constellations: Sequence[Constellation],
        antennas: int,
        margin_db: float = 1.0,
        hysteresis_db: float = 1.0,
        required_snr_db: Sequence[float] | None = None,
    ) -> None:
        rungs, antennas = as_list(constellations), checks.antennas(antennas)
        if required_snr_db is None:
            needs = [Prediction(c, antennas, "steady").required_snr_db(_ERROR_RATE) for c in rungs]
        elif len(required_snr_db) == len(rungs):
            needs = [checks.number("required_snr_db", need) for need in required_snr_db]
        else:
            raise ValueError(f"required_snr_db must have {len(rungs)} figures, one a constellation")
        self._rungs = sorted(zip(needs, rungs, strict=True), key=lambda rung: rung[0])
        self._hysteresis_db = checks.number("hysteresis_db", hysteresis_db, 0, 60)
        self.set_margin_db(margin_db)
        self._snr_db: float | None = None
        self._chosen = self._rungs[0][1]

    def set_margin_db(self, margin_db: float) -> None:
        self._margin_db = checks.number("margin_db", margin_db, -60, 60)

    def choose(self, snr_db: float) -> Constellation:
        known = snr_db if self._snr_db is None else self._snr_db
        self._snr_db = min(snr_db, known + _RISE * (snr_db - known))
        spare = self._snr_db - self._margin_db
        allowed = [
            rung
            for need, rung in self._rungs
            if need + self._hysteresis_db * (_rate(rung) > _rate(self._chosen)) <= spare
        ]
        self._chosen = max(allowed, key=_rate, default=self._rungs[0][1])
        return self._chosen


def _rate(constellation: Constellation) -> float:
    return constellation.bits / constellation.block_len
