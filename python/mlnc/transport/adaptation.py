"""Adaptive modulation and coding: choosing a constellation and a code from reports of the SNR."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from .. import checks
from ..constellation.presets import CodedLadder
from ..constellation.value import Constellation, as_list
from ..design.prediction import Prediction

# About one uncoded packet of 64 bytes in a hundred is lost at this block error rate.
_ERROR_RATE = 1e-4
# The share of the way that the remembered SNR rises to a better report.
_RISE = 0.25
# Fitted to `scripts/benchmark long_blocks motion`. A channel's change within a block is lost to the
# signal, and harms as much as this many times its power in noise. Its change over a frame costs
# what combining wins, which is little where each antenna has a high SNR.
_HARM = 6.0
_FRAME_SYMBOLS, _FRAME_CHANGE, _COMBINING_DB = 256, 0.2, 1.5


class Rung(NamedTuple):
    snr_db: float
    constellation: Constellation
    # None leaves the transmitter's code as it is.
    fec: str | None

    @property
    def bits_per_symbol(self) -> Fraction:
        code_rate = Fraction((self.fec or "").partition("-")[2] or 1)
        return code_rate * self.constellation.bits / self.constellation.block_len

    def moving(self, doppler: float, phase_noise: float) -> "Rung":
        """With the SNR that it needs on such a channel, to about 1 dB; infinite if none will do."""

        def change(symbols: int) -> float:
            """The share of the channel's power that lies outside its mean over so many."""
            turning = (2 * math.pi * doppler) ** 2 / 24 + phase_noise**2 / (6 * symbols)
            return turning * (symbols**2 - 1)

        if not (doppler or phase_noise):
            return self
        snr, within = 10 ** (self.snr_db / 10), change(self.constellation.block_len)
        noise = (1 - within) / snr - _HARM * within
        lost_db = _COMBINING_DB / (1 + snr) * min(change(_FRAME_SYMBOLS) / _FRAME_CHANGE, 1)
        return self._replace(snr_db=lost_db - 10 * math.log10(noise) if noise > 0 else math.inf)


def rungs_of(constellations: Any, antennas: int) -> list[Rung]:
    """Of a constellation, a list of them or a ladder; lists may hold lists, as Companion's do."""
    if isinstance(constellations, CodedLadder):
        # Combining makes M antennas worth one with M times the SNR.
        measured, rungs = constellations.measured_near(antennas)
        shift = 10 * math.log10(measured / antennas)
        return [Rung(snr_db + shift, c, fec) for c, fec, snr_db in rungs]
    if isinstance(constellations, list | tuple) and constellations:
        return [rung for each in constellations for rung in rungs_of(each, antennas)]
    (c,) = as_list(constellations)
    return [Rung(Prediction(c, antennas, "steady").required_snr_db(_ERROR_RATE), c, None)]


class Ladder:
    """Picks the fastest rung that the SNR allows. It falls at once, and climbs slowly.

    Args:
        constellations: in any order; or a coded ladder, whose rungs have codes and measured SNRs.
        antennas: the receiver's, from which the SNR that each needs is predicted.
        margin_db: SNR to keep in hand.
        hysteresis_db: SNR to have beyond that before climbing.
        required_snr_db: one figure a rung, in place of the predictions.
        doppler, phase_noise: the channel's, in symbol rates and in radians per symbol.
    """

    def __init__(
        self,
        constellations: Constellation | Sequence[Constellation],
        antennas: int,
        margin_db: float = 1.0,
        hysteresis_db: float = 1.0,
        required_snr_db: Sequence[float] | None = None,
        doppler: float = 0.0,
        phase_noise: float = 0.0,
    ) -> None:
        rungs = rungs_of(constellations, checks.antennas(antennas))
        if len({rung.fec is None for rung in rungs}) > 1:
            raise ValueError(
                "a coded ladder sets the code, so give it without other constellations"
            )
        if required_snr_db is not None:
            if len(required_snr_db) != len(rungs):
                each = "a rung" if rungs[0].fec else "a constellation"
                raise ValueError(f"required_snr_db must have {len(rungs)} figures, one {each}")
            rungs = [
                rung._replace(snr_db=checks.number("required_snr_db", need))
                for rung, need in zip(rungs, required_snr_db, strict=True)
            ]
        motion = (
            checks.number("doppler", doppler, 0, 0.5),
            checks.number("phase_noise", phase_noise, 0, 1),
        )
        rungs = [rung.moving(*motion) for rung in rungs]
        rungs.sort(key=lambda rung: rung.snr_db)
        self._rungs = [(float(rung.bits_per_symbol), rung) for rung in rungs]
        self.set_hysteresis_db(hysteresis_db)
        self.set_margin_db(margin_db)
        self._snr_db: float | None = None
        self._chosen = self._rungs[0]

    def set_margin_db(self, margin_db: float) -> None:
        self._margin_db = checks.number("margin_db", margin_db, -60, 60)

    def set_hysteresis_db(self, hysteresis_db: float) -> None:
        self._hysteresis_db = checks.number("hysteresis_db", hysteresis_db, 0, 60)

    def choose(self, snr_db: float) -> Constellation:
        return self.choose_rung(snr_db).constellation

    def choose_rung(self, snr_db: float) -> Rung:
        known = snr_db if self._snr_db is None else self._snr_db
        self._snr_db = min(snr_db, known + _RISE * (snr_db - known))
        spare = self._snr_db - self._margin_db
        allowed = [
            (rate, rung)
            for rate, rung in self._rungs
            if rung.snr_db + self._hysteresis_db * (rate > self._chosen[0]) <= spare
        ]
        self._chosen = max(
            allowed, key=lambda pair: (pair[0], -pair[1].snr_db), default=self._rungs[0]
        )
        return self._chosen[1]
