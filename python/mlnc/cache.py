"""Keeps the results of slow optimisers between runs."""

import logging
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .files import atomic_writer

_log = logging.getLogger("gnuradio.mlnc")


def folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gr-mlnc"


def cached_points(
    name: str, shape: tuple[int, int], optimise: Callable[[], np.ndarray]
) -> np.ndarray:
    """Return the complex array cached as `name`, or run `optimise` and keep what it returns."""
    path = folder() / f"{name}.npz"
    try:
        # The archive's CRC turns any damage into an error, of one of many types.
        with path.open("rb") as stream:
            points: np.ndarray = np.load(stream)["points"]
        if points.shape == shape:
            return points
    except (FileNotFoundError, NotADirectoryError):
        pass
    except Exception as error:
        _log.warning("%s is damaged (%s), so it is computed again", path, error)
    points = optimise()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_writer(path) as output:
            np.savez(output, points=points)
    except OSError as error:
        _log.warning("cannot cache the result (%s); set XDG_CACHE_HOME to a writable folder", error)
    return points
