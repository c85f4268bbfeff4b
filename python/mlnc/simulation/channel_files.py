"""Measured channel vectors, from the files and arrays that people have."""

import logging
import math
import os

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from .. import arrays, checks
from ..constellation import geometry
from ..files import AnyPath
from ..parts import ChannelDraw

MAX_MEASURED_VALUES = 1 << 27
# Measurements have more snapshots than antennas. A table this much wider than long is transposed.
_WIDEST = 4
# Powers whose quantiles lie 10 dB further apart than Rayleigh fading's are worth a warning.
_TAILS, _SPREAD = (0.05, 0.95), 10

_log = logging.getLogger("gnuradio.mlnc")


def given_channels(
    source: AnyPath | ArrayLike | ChannelDraw | None, antennas: int, normalise: bool
) -> np.ndarray | ChannelDraw | None:
    """A function as it is, or else `measured_vectors`: with `normalise`, each at the power M."""
    if source is None or callable(source):
        return source
    vectors = measured_vectors(source, antennas)
    powers = geometry.energies(vectors)
    if normalise:
        return vectors[powers > 0] * np.sqrt(antennas / powers[powers > 0])[:, None].astype("f")
    low, high = np.quantile(powers, _TAILS) + 1e-30
    usual = np.divide(*gammaincinv(antennas, _TAILS[::-1]))
    if high / low > _SPREAD * usual:
        _log.warning(
            "Warning: the channels' total powers span %.0f dB, far more than Rayleigh fading's "
            "%.0f. Only their mean has the SNR, and a detector that is told the mean gain takes a "
            "weak one for a lower level, at any SNR. If that is path loss, give `normalise`.",
            *(10 * math.log10(high / low), 10 * math.log10(usual)),
        )
    return vectors


def measured_vectors(source: AnyPath | ArrayLike, antennas: int | None = None) -> np.ndarray:
    """Channel vectors (snapshots, antennas) with mean power 1.

    Args:
        source: an array, or a .npy, .npz or .mat file; FILE:NAME picks one of its arrays. It is
            complex, or real with I and Q on the last axis. Every axis but the antennas' counts as
            snapshots, such as places and subcarriers.
        antennas: picks the axis of this length. If none has it, the first antennas of the last
            axis are used.
    """
    is_file = isinstance(source, str | os.PathLike)
    name = str(source) if is_file else "the channel array"
    try:
        if isinstance(source, str | os.PathLike):
            file = arrays.ArrayFile(source)
            source = file.read(file.choose("channels"))
        return _scaled(_by_antenna(np.asarray(source), antennas, name))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _by_antenna(table: np.ndarray, antennas: int | None, name: str) -> np.ndarray:
    """The same values with the antennas last, and only those that are used."""
    table = arrays.paired(table) if table.ndim > 2 else table
    if table.ndim < 2 or table.dtype.kind != "c" or table.size == 0:
        raise ValueError(
            "it must be complex with the shape (snapshots, antennas), "
            f"not {table.dtype} {table.shape}"
        )
    while table.ndim > 2 and 1 in table.shape and antennas != 1:
        table = table.squeeze(table.shape.index(1))
    shape = table.shape
    if len(shape) == 2 and shape[0] == 1 < shape[1] and antennas in (None, 1):
        # MATLAB and SciPy store any vector as a row.
        table = table.T if antennas else table
        _log.warning(
            "Warning: %s is one row, and is taken as %d snapshots of %d antennas; if it is the "
            "other way round, give --antennas %d",
            *(name, *table.shape, len(table)),
        )
    elif antennas != shape[-1] and shape.count(antennas or 0) == 1 and antennas != 1:
        axis = shape.index(antennas or 0)
        if table.ndim > 2 or shape[0] < shape[1]:
            _log.warning("Note: axis %d of %s, %s, is taken as the antennas", axis, name, shape)
            table = np.moveaxis(table, axis, -1)
    elif antennas != shape[-1] and 1 < min(shape) < shape[-1]:
        unclear = (
            f"its shape is {shape}, so the last axis may not be the antennas; "
            f"give their number, such as --antennas {min(shape)} or --antennas {shape[-1]}"
        )
        if table.ndim > 2 or (antennas is None and shape[1] >= _WIDEST * shape[0]):
            raise ValueError(unclear)
        _log.warning("Warning: %s: %s", name, unclear)
    if (antennas or 0) > table.shape[-1]:
        raise ValueError(f"it has {table.shape[-1]} antennas (columns); ask for at most that")
    return table[..., : checks.antennas(antennas or table.shape[-1])]


def _scaled(table: np.ndarray) -> np.ndarray:
    if table.size > MAX_MEASURED_VALUES:
        raise ValueError(f"it has over {MAX_MEASURED_VALUES} values; use fewer snapshots")
    largest = np.abs(table).max()
    if not 0 < largest < math.inf:
        raise ValueError("it holds NaN or infinity, or only zeros; remove those rows")
    scaled = (table / largest).astype(np.complex64).reshape(-1, table.shape[-1])
    return scaled / math.sqrt(np.mean(np.abs(scaled) ** 2, dtype=float))
