"""A user's own detector, combiner or channel: their signatures, and checks of what they return."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import checks

# f(y, constellation, noise_var): y (blocks, antennas, K) → log-likelihoods (blocks, points).
BlockDetector = Callable[[np.ndarray, Any, float], np.ndarray]
# f(symbols, training): (antennas, n), whose first 92 are `training` → (streams, n).
Combiner = Callable[[np.ndarray, np.ndarray], np.ndarray]
# g(rng, blocks, antennas) → h (blocks, antennas).
ChannelDraw = Callable[[np.random.Generator, int, int], np.ndarray]


def name_of(part: object) -> str:
    part = getattr(part, "func", part)
    has_name = type(part).__str__ is not object.__str__
    return str(getattr(part, "__name__", str(part) if has_name else type(part).__name__))


def function(name: str, part: Any) -> Any:
    if part is not None and not callable(part):
        raise ValueError(f"{name} must be a function, not {checks.shown(part)}")
    return part


def returned(
    role: str, part: object, value: object, shape: dict[str, int | None], kinds: str
) -> np.ndarray:
    """`value` as an array, if it has this shape (None is any length) and these NumPy kinds."""
    who, array = f"{role} {name_of(part)}", np.asarray(value)
    fits = array.ndim == len(shape) and all(
        length == wanted or (wanted is None and length > 0)
        for length, wanted in zip(array.shape, shape.values(), strict=False)
    )
    if not fits or array.dtype.kind not in kinds:
        axes = ", ".join(name if size is None else f"{size} {name}" for name, size in shape.items())
        kind = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(
            f"{who} must return {kind} in the shape ({axes}), not {array.dtype} {array.shape}"
        )
    if np.isnan(array).any():
        raise ValueError(f"{who} returned NaN")
    return array


def scores_from(
    detector: BlockDetector, y: np.ndarray, constellation: Any, noise_var: float
) -> np.ndarray:
    """−∞ rules a point out."""
    shape: dict[str, int | None] = {"blocks": len(y), "points": len(constellation.points)}
    scores = returned(
        "the detector", detector, detector(y, constellation, noise_var), shape, "biuf"
    )
    if not np.isfinite(scores.max(axis=1)).all():
        raise ValueError(f"the detector {name_of(detector)} returned +∞, or −∞ for every point")
    return scores.astype(float, copy=False)


def finite(role: str, part: object, value: object, shape: dict[str, int | None]) -> np.ndarray:
    """As complex64."""
    array = returned(role, part, value, shape, "iufc")
    if not (np.abs(array) < 1e15).all():
        raise ValueError(f"{role} {name_of(part)} returned infinity, or a number over 1e15")
    return np.ascontiguousarray(array, np.complex64)
