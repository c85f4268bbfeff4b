"""The constellation: a block for each bit label, from a table or from a rule. It is immutable."""

import functools
import hashlib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..files import AnyPath, holds_json, write_text
from . import catalogue, exchange, geometry, storage
from .labels import gray, labels_from_bits
from .partition import SetPartition
from .rule import GRASS_LATTICE, Rule

Note = str | int | float | None


class Constellation:
    """2**bits blocks of K complex symbols, with mean energy ‖s‖² = 1.

    Get one from `design_constellation`, `Constellation.load` or `Constellation.from_points`.

    Attributes:
        points: (2**bits, K) complex, read-only. The row is the bit label. One with a `rule` has
            too many to list, and raises a ValueError; see `blocks_of`.
        block_len: K, the symbols in a block.
        bits: bits in a block.
        fading: the model that detectors use unless told another: "rayleigh" or "steady".
        level_bits: how many leading label bits pick the level, or None for a set that is not
            levels × directions.
        amplitudes: (2**level_bits,) in rising order, or None. Level i has the Gray code of i.
        directions: (2**(bits − level_bits), K) unit rows in label order, or None.
        design: what it was designed for, such as "method" and "snr_db".
        partition: for the polar codes, where `with_coding` has set one.
        rule: what makes its blocks, where it has no table.
    """

    block_len: int
    bits: int
    fading: str
    level_bits: int | None
    amplitudes: np.ndarray | None
    directions: np.ndarray | None
    design: Mapping[str, Note]
    partition: SetPartition | None
    rule: Rule | None

    def __init__(self) -> None:
        raise TypeError("use design_constellation, Constellation.load or Constellation.from_points")

    @classmethod
    def from_points(cls, points: ArrayLike, fading: str = "rayleigh") -> "Constellation":
        """Wrap your own set, (2**bits, K) in label order. It is scaled to mean energy 1."""
        return of_points(points, fading, {})

    @classmethod
    def load(cls, path: AnyPath, fading: str | None = None) -> "Constellation":
        """Read a file written by `save`, a preset such as "bench-6", or a table of points.

        Args:
            path: a table ends in .npy, .npz, .mat or .csv. It is (2**bits, K), its transpose, or
                GrassBox's (K, 1, 2**bits). FILE:NAME picks one of a file's arrays.
            fading: replaces the file's. A table that names none has "rayleigh".
        """
        loaded = preset(str(path)) if catalogue.is_preset(path) else _read(path)
        if fading in (None, loaded.fading):
            return loaded
        return with_partition(loaded, loaded.partition, fading)

    def save(self, path: AnyPath) -> None:
        """Write a JSON file, atomically; or a table of points, for .npy, .npz, .mat or .csv."""
        if exchange.handles(path):
            if self.rule or self.partition:
                raise ValueError(f"a table holds no rule or set partition; save {path} as .json")
            exchange.write(path, self.points, self.fading)
        else:
            exchange.warn_if_misnamed(path)
            write_text(path, as_text(self))

    @functools.cached_property
    def points(self) -> np.ndarray:
        raise ValueError(
            f"this constellation ({self}) is a rule, with no table of `points`; "
            "its blocks_of(labels) gives any block"
        )

    def blocks_of(self, labels: ArrayLike) -> np.ndarray:
        """(n, K) complex, for labels (n,), or their bits (n, bits) with the top one first.

        Labels of over 31 bits are Python's own whole numbers.
        """
        labels = np.asarray(labels, object if self.bits > 31 else None)
        if labels.shape[1:] == (self.bits,) and np.isin(labels, (0, 1)).all():
            labels = labels_from_bits(labels.astype(np.uint8), self.bits)
        if labels.ndim != 1:
            raise ValueError(f"labels must be (n,), or (n, {self.bits}) zeros and ones")
        if labels.size and not 0 <= labels.min() <= labels.max() < 1 << self.bits:
            raise ValueError(f"labels must be from 0 to 2**{self.bits} − 1")
        if self.rule:
            return self.rule.blocks_at(self.rule.indices_of(labels))
        return self.points.take(labels, axis=0)

    @functools.cached_property
    def peak(self) -> float:
        """No symbol has a larger magnitude."""
        return self.rule.peak if self.rule else float(np.abs(self.points).max())

    @functools.cached_property
    def fingerprint(self) -> str:
        """16 hex digits that name the points and their labels, the same on every machine.

        The points are rounded to 2⁻²⁰ first, as the last bits of exp and log vary by machine.
        """
        if rule := self.rule:
            scaled = np.rint(1e4 * np.array([rule.margin, rule.plain_rate, *rule.levels]))
            named = (
                rule.family.encode()
                + np.array([self.block_len, self.bits, *scaled], "<i4").tobytes()
            )
        else:
            grid = np.rint(self.points.view(float) * 2**20).astype("<i4")
            named = bytes([self.block_len, self.bits]) + grid.tobytes()
        if self.partition:
            numbers = [
                len(self.partition.labels),
                *self.partition.labels,
                *sum(self.partition.shares, ()),
            ]
            named += np.array(numbers, "<i4").tobytes()
        return hashlib.sha256(named).hexdigest()[:16]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Constellation cannot change; make another to set {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Constellation cannot change; {name} cannot be deleted")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Constellation):
            return NotImplemented
        return (self.fingerprint, self.fading) == (other.fingerprint, other.fading)

    def __hash__(self) -> int:
        return hash((self.fingerprint, self.fading))

    def __reduce__(self) -> tuple[Any, ...]:
        if self.rule:
            return of_rule, (self.rule, self.fading, dict(self.design), self.partition)
        parts = self.points, self.fading, dict(self.design), self.amplitudes, self.directions
        return _assemble, (*parts, self.partition)

    def __str__(self) -> str:
        return f"K={self.block_len}, {self.bits} bits"

    def __repr__(self) -> str:
        levels = "" if self.level_bits is None else f" ({self.level_bits} in the level)"
        return (
            f"<Constellation {self.fingerprint}: K={self.block_len}, {self.bits} bits{levels}, "
            f"{self.fading} fading>"
        )


@functools.cache
def preset(name: str) -> Constellation:
    return _read(catalogue.path_of(name))


def as_text(constellation: Constellation) -> str:
    """The constellation file's JSON."""
    c = constellation
    table = c.rule or (c.points if c.directions is None else c.directions)
    amplitudes = None if c.rule else c.amplitudes
    return storage.as_text(
        storage.Stored(table, amplitudes, c.bits, c.fading, c.design, c.fingerprint, c.partition)
    )


def from_document(document: dict[str, Any]) -> Constellation:
    """The constellation that a file's parsed JSON describes."""
    stored = storage.parse(document)
    if isinstance(stored.table, Rule):
        constellation = of_rule(stored.table, stored.fading, stored.design, stored.partition)
    elif stored.amplitudes is None:
        constellation = of_points(stored.table, stored.fading, stored.design)
    else:
        constellation = of_levels(stored.amplitudes, stored.table, stored.fading, stored.design)
    if constellation.bits != stored.bits:
        raise ValueError(
            f"it holds {len(constellation.points)} points, but says {stored.bits} bits"
        )
    constellation = with_partition(constellation, stored.partition)
    if stored.fingerprint not in (None, constellation.fingerprint):
        raise ValueError(
            "the points do not match the fingerprint, so the file is damaged; restore it, or "
            'delete its "fingerprint" line if you changed the points on purpose'
        )
    return constellation


def with_partition(
    c: Constellation, partition: SetPartition | None, fading: str | None = None
) -> Constellation:
    design = {
        name: note
        for name, note in c.design.items()
        if name != "preset" or partition == c.partition
    }
    if c.rule:
        return of_rule(c.rule, fading or c.fading, design, partition)
    return _assemble(c.points, fading or c.fading, design, c.amplitudes, c.directions, partition)


def _read(path: AnyPath) -> Constellation:
    # The first release wrote JSON under any name.
    is_table = exchange.handles(path) and not holds_json(path)
    document = None if is_table else storage.read_document(path)
    try:
        if document:
            return from_document(document)
        points, fading = exchange.read(path)
        return of_points(points, fading or "rayleigh", {})
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def checked(value: object) -> Constellation:
    if isinstance(value, Constellation):
        return value
    makers = "design_constellation or Constellation.load"
    if isinstance(value, str) and catalogue.is_ladder(value):
        makers = "preset_ladder"
    raise TypeError(f"expected a Constellation, not {checks.shown(value)}; make one with {makers}")


def with_table(value: object, purpose: str) -> Constellation:
    if (c := checked(value)).rule:
        raise ValueError(
            f"{purpose} needs a table of every point, and this constellation ({c}) is a rule; "
            "use one such as bench-k4-12"
        )
    return c


def as_list(value: object) -> list[Constellation]:
    """One constellation, or a list or tuple of them or of ladders, as a list."""
    if isinstance(value, list | tuple) and value:
        return [each for item in value for each in as_list(item)]
    return [checked(value)]


def of_points(points: ArrayLike, fading: str, design: Mapping[str, Note]) -> Constellation:
    """A set with no structure that a detector could use."""
    table = _with_unit_energy(_checked_table("points", points))
    _refuse_twins("points", table)
    return _assemble(table, fading, design, None, None)


def of_levels(
    amplitudes: np.ndarray, directions: np.ndarray, fading: str, design: Mapping[str, Note]
) -> Constellation:
    """Every amplitude (rising) times every unit direction (in label order)."""
    directions = _checked_table("directions", directions)
    if np.abs(geometry.energies(directions) - 1).max() > 1e-6:
        raise ValueError("each direction must have norm 1")
    _refuse_twins("directions", directions)
    amplitudes = _checked_table("amplitudes", amplitudes).real[:, 0]
    if np.any(np.diff(amplitudes) <= 0) or amplitudes[0] < 0:
        raise ValueError("the amplitudes must rise, from 0 or more")
    if amplitudes[0] == 0 and len(directions) > 1:
        raise ValueError("the lowest amplitude must be above 0, or its directions look alike")
    if len(amplitudes) * len(directions) > 2**checks.MAX_BITS:
        raise ValueError(f"levels × directions is over the limit of 2**{checks.MAX_BITS} points")
    amplitudes = _with_unit_energy(amplitudes[:, None])[:, 0]
    points = in_gray_order(amplitudes)[:, None, None] * directions
    return _assemble(
        points.reshape(-1, directions.shape[1]), fading, design, amplitudes, directions
    )


def in_gray_order(by_level: np.ndarray) -> np.ndarray:
    """Reorder values from rising level to label."""
    return by_level[np.argsort(gray(np.arange(len(by_level))))]


def _assemble(
    points: np.ndarray,
    fading: str,
    design: Mapping[str, Note],
    amplitudes: np.ndarray | None,
    directions: np.ndarray | None,
    partition: SetPartition | None = None,
) -> Constellation:
    if len(points) < 2:
        raise ValueError("a constellation needs at least 2 points")
    constellation = object.__new__(Constellation)
    constellation.__dict__.update(
        points=_frozen(points),
        block_len=points.shape[1],
        bits=len(points).bit_length() - 1,
        fading=checks.choice("fading", fading, checks.FADINGS),
        level_bits=None if amplitudes is None else len(amplitudes).bit_length() - 1,
        amplitudes=None if amplitudes is None else _frozen(amplitudes),
        directions=None if directions is None else _frozen(directions),
        design=MappingProxyType(dict(design)),
        partition=partition,
        rule=None,
    )
    return constellation


def of_rule(
    rule: Rule, fading: str, design: Mapping[str, Note], partition: SetPartition | None = None
) -> Constellation:
    constellation = object.__new__(Constellation)
    constellation.__dict__.update(
        block_len=rule.block_len,
        bits=rule.bits,
        fading=checks.choice("fading", fading, checks.FADINGS),
        level_bits=rule.level_bits,
        amplitudes=_frozen(rule.amplitudes) if rule.family == GRASS_LATTICE else None,
        directions=None,
        design=MappingProxyType(dict(design)),
        partition=partition,
        rule=rule,
    )
    return constellation


def _frozen(array: np.ndarray) -> np.ndarray:
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def _checked_table(name: str, values: ArrayLike) -> np.ndarray:
    try:
        table = np.array(values, complex, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be numbers, in rows of equal length") from None
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or not 1 <= table.shape[1] <= checks.MAX_BLOCK_LEN:
        raise ValueError(
            f"{name} must have the shape (2**bits, K) with K from 1 to {checks.MAX_BLOCK_LEN}, "
            f"not {table.shape}"
        )
    if len(table).bit_count() != 1 or len(table) > 2**checks.MAX_BITS:
        raise ValueError(
            f"the number of {name} must be a power of two up to 2**{checks.MAX_BITS}, "
            f"not {len(table)}"
        )
    if not np.all(np.abs(table.view(float)) < 1e100):
        raise ValueError(f"{name} must be finite, and below 1e100")
    return table


def _with_unit_energy(table: np.ndarray) -> np.ndarray:
    energy = geometry.energies(table).mean()
    if energy == 0:
        raise ValueError("the points are all zero")
    # A set that is scaled already stays the same to the last bit.
    return table if abs(energy - 1) < 1e-13 else table / np.sqrt(energy)


def _refuse_twins(name: str, table: np.ndarray) -> None:
    """Twins are found by sorting on a mix of s·sᴴ's terms, which a common phase leaves alone."""
    mixer = np.random.default_rng(0).standard_normal((table.shape[1], 6)).view(complex)
    keys = np.abs(table @ mixer)
    order = np.argsort(keys[:, 0])
    alike = np.flatnonzero(np.abs(np.diff(keys[order], axis=0)).max(axis=1) < 1e-11)
    if len(alike):
        first, second = sorted(order[alike[0] : alike[0] + 2])
        raise ValueError(
            f"{name} {first} and {second} differ at most by a common phase, which a non-coherent "
            "receiver cannot see; change one's energy or the phase between its symbols"
        )
