"""Frequency-selective channels: 3GPP's tapped delay lines, and a user's own impulse responses."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..files import AnyPath
from ..link.pulse import ROLL_OFF
from .fading import BlockFading, DopplerFading, Fading, complex_normal

MAX_TAPS = 512

# Delays over the delay spread, and powers in dB: 3GPP TR 38.901, tables 7.7.2-1 to 7.7.2-4.
# TDL-D's first path is the line of sight.
_TABLES = {
    "A": (
        "0 .3819 .4025 .5868 .461 .5375 .6708 .575 .7618 1.5375 1.8978 2.2242 2.1718 2.4942 2.5119 "
        "3.0582 4.081 4.4579 4.5695 4.7966 5.0066 5.3043 9.6586",
        "-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 -12.7 "
        "-16.2 -18.3 -18.9 -16.6 -19.9 -29.7",
    ),
    "B": (
        "0 .1072 .2155 .2095 .287 .2986 .3752 .5055 .3681 .3697 .57 .5283 1.1021 1.2756 1.5474 "
        "1.7842 2.0169 2.8294 3.0219 3.6187 4.1067 4.279 4.7834",
        "0 -2.2 -4 -3.2 -9.8 -1.2 -3.4 -5.2 -7.6 -3 -8.9 -9 -4.8 -5.7 -7.5 -1.9 -7.6 -12.2 -9.8 "
        "-11.4 -14.9 -9.2 -11.3",
    ),
    "C": (
        "0 .2099 .2219 .2329 .2176 .6366 .6448 .656 .6584 .7935 .8213 .9336 1.2285 1.3083 2.1704 "
        "2.7105 4.2589 4.6003 5.4902 5.6077 6.3065 6.6374 7.0427 8.6523",
        "-4.4 -1.2 -3.5 -5.2 -2.5 0 -2.2 -3.9 -7.4 -7.1 -10.7 -11.1 -5.1 -6.8 -8.7 -13.2 -13.9 "
        "-13.9 -15.8 -17.1 -16 -15.7 -21.6 -22.8",
    ),
    "D": (
        "0 0 .035 .612 1.363 1.405 1.804 2.596 1.775 4.042 7.937 9.424 9.708 12.525",
        "-.2 -13.5 -18.8 -21 -22.8 -17.9 -20.1 -21.9 -22.9 -27.8 -23.6 -24.8 -30 -27.7",
    ),
}
TDL_MODELS = tuple(_TABLES)


class Profile(NamedTuple):
    # (paths,) in symbols.
    delays: np.ndarray
    # (paths,) summing to 1.
    powers: np.ndarray
    has_line_of_sight: bool


def tdl_name(model: object) -> str:
    """The letter of "A" or "TDL-A", in either case."""
    name = model.upper().removeprefix("TDL-") if isinstance(model, str) else model
    return checks.choice("tdl", name, TDL_MODELS)


def tdl_profile(model: str, delay_spread: float) -> Profile:
    """With an RMS delay spread in symbols."""
    delays, levels_db = (np.array(row.split(), float) for row in _TABLES[tdl_name(model)])
    powers = 10 ** (levels_db / 10)
    return Profile(delays * delay_spread, powers / powers.sum(), tdl_name(model) == "D")


class PathFading(BlockFading):
    """Gains (paths·antennas) that are independent between paths."""

    def __init__(
        self, profile: Profile, model: Fading, hold: int, rng: np.random.Generator
    ) -> None:
        self._profile = profile
        super().__init__(model, hold, rng)

    def _draw(self, count: int) -> np.ndarray:
        self._drawn += count
        white = complex_normal(self._rng, count, len(self._profile.delays), self._model.antennas)
        return _shaped(self._profile, self._model, white)


class MovingPaths(DopplerFading):
    """The same with Clarke's spectrum on each path. The line of sight has a steady magnitude."""

    def __init__(
        self, profile: Profile, model: Fading, doppler: float, rng: np.random.Generator
    ) -> None:
        self._profile, self._model = profile, model
        super().__init__(len(profile.delays) * model.antennas, doppler, rng)

    def replace(self) -> None:
        super().replace()
        if self._profile.has_line_of_sight:
            antennas = self._model.antennas
            self._bearings[:antennas], self._phases[:antennas] = 0.25, self._phases[:antennas, :1]

    def take(self, count: int) -> np.ndarray:
        white = super().take(count).reshape(count, len(self._profile.delays), self._model.antennas)
        return _shaped(self._profile, self._model, white)


def _shaped(profile: Profile, model: Fading, white: np.ndarray) -> np.ndarray:
    """(n, paths·antennas) from CN(0, 1) gains (n, paths, antennas).

    With steady fading the antennas then receive a total power of M.
    """
    gains = model.correlated(white)
    if profile.has_line_of_sight:
        gains[:, 0] /= np.abs(gains[:, 0])
    gains = gains * np.sqrt(profile.powers).astype(np.float32)[:, None]
    if model.is_steady:
        overlaps = _pulse_correlation(profile.delays[:, None] - profile.delays).astype(np.float32)
        powers = np.einsum("npm,npm->n", gains.conj(), overlaps @ gains).real
        gains *= np.sqrt(model.antennas / powers)[:, None, None]
    return gains.reshape(len(gains), gains.shape[1] * model.antennas)


def impulse_responses(source: AnyPath | ArrayLike, antennas: int, sps: float) -> np.ndarray:
    """(snapshots, taps, antennas) from (antennas, taps) or (snapshots, antennas, taps).

    The taps are one sample apart. They are scaled so that our signal keeps its mean power.
    """
    name = "impulse_responses"
    if isinstance(source, str | os.PathLike):
        name = str(source)
        try:
            source = np.lib.format.open_memmap(Path(name).expanduser(), mode="r")
        except (ValueError, EOFError):
            raise ValueError(f"{name} is not a whole .npy array; use numpy.save") from None
    table = np.asarray(source)
    table = table[None] if table.ndim == 2 else table
    if table.ndim != 3 or table.dtype.kind not in "iufc" or not 0 < table.size <= 1 << 26:
        raise ValueError(
            f"{name} must be up to 2**26 numbers in the shape (antennas, taps) or (snapshots, "
            f"antennas, taps), not {table.dtype} {table.shape}"
        )
    if table.shape[1] < antennas or table.shape[2] > MAX_TAPS:
        raise ValueError(
            f"{name} has {table.shape[1]} antennas and {table.shape[2]} taps; it needs {antennas} "
            f"antennas or more, and {MAX_TAPS} taps or fewer"
        )
    largest = np.abs(table[:, :antennas]).max()
    if not 0 < largest < math.inf:
        raise ValueError(f"{name} holds NaN or infinity, or only zeros; remove those snapshots")
    taps = (table[:, :antennas] / largest).astype(np.complex64)
    delays = np.arange(taps.shape[2]) / sps
    overlaps = _pulse_correlation(delays[:, None] - delays).astype(np.float32)
    power = np.sum((taps @ overlaps * taps.conj()).real, dtype=float) / (len(taps) * antennas)
    return (taps / np.float32(math.sqrt(power))).transpose(0, 2, 1)


def _pulse_correlation(lags: np.ndarray) -> np.ndarray:
    """The raised cosine at these lags in symbols, written so that it is nowhere 0/0."""
    edges = np.sinc(ROLL_OFF * lags + 0.5) + np.sinc(ROLL_OFF * lags - 0.5)
    return np.sinc(lags) * edges * np.pi / 4
