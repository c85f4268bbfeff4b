"""A measurement plan and its file. docs/plan.md specifies it."""

import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import checks
from ..constellation import value
from ..constellation.value import Constellation
from ..files import AnyPath, read_json, write_text

FORMAT, VERSION = "gr-mlnc-plan", 1
MAX_CONSTELLATIONS, MAX_STEPS, MAX_BACKOFF_DB, MAX_FRAMES = 16, 256, 80, 2**32 - 1

# A recording's metadata must be able to hold the plan.
_MAX_FILE_BYTES = 64 << 20
# With 2,000 ppm between the clocks, the closing pilots are then within 17 symbols of their place.
_PAYLOAD_SYMBOLS = 8192
# Even a short plan visits each step this often, so that drift favours none.
_LEAST_ROUNDS = 8


class Step(NamedTuple):
    """One row of the results."""

    scheme: str
    constellation: Constellation
    backoff_db: float


@dataclass(frozen=True)
class MeasurementPlan:
    """What both ends of a measurement hold.

    Attributes:
        constellations: by name.
        backoff_db: how far each step's payload is below the preamble.
        blocks: for each constellation and back-off, in one pass.
        virtual_antennas: V, the repeats of each block; None to measure the real antennas.
    """

    constellations: Mapping[str, Constellation]
    backoff_db: tuple[float, ...]
    blocks: int
    virtual_antennas: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        checks.integer(
            "the number of constellations", len(self.constellations), 1, MAX_CONSTELLATIONS
        )
        checks.integer("the number of steps", len(self.backoff_db), 1, MAX_STEPS)
        checked: dict[str, Any] = {
            "backoff_db": tuple(
                checks.number("backoff_db", each, 0, MAX_BACKOFF_DB) + 0.0
                for each in self.backoff_db
            ),
            "blocks": checks.integer("blocks", self.blocks, 1, 10**12),
            "seed": checks.seed(self.seed),
        }
        if (repeats := self.virtual_antennas) is not None:
            most = checks.MAX_ANTENNAS
            checked["virtual_antennas"] = checks.integer("virtual_antennas", repeats, 1, most)
        vars(self).update(checked)
        if self.frames > MAX_FRAMES:
            raise ValueError(f"the plan has over {MAX_FRAMES:,} frames; ask for fewer blocks")

    @functools.cached_property
    def steps(self) -> list[Step]:
        named = self.constellations.items()
        return [Step(name, each, backoff) for name, each in named for backoff in self.backoff_db]

    @property
    def repeats(self) -> int:
        return self.virtual_antennas or 1

    @functools.cached_property
    def rounds(self) -> int:
        """How many frames each step has in a pass."""
        longest = self.repeats * max(each.block_len for each in self.constellations.values())
        needed = -(-self.blocks // max(1, _PAYLOAD_SYMBOLS // longest))
        return max(needed, min(self.blocks, _LEAST_ROUNDS))

    @property
    def frames(self) -> int:
        """In one pass."""
        return self.rounds * len(self.steps)

    def slot(self, frame: int) -> tuple[int, int]:
        """A frame's place in `steps`, and its number of blocks. Frames count on through passes."""
        lap, place = divmod(frame, len(self.steps))
        turn = lap % self.rounds
        blocks = (turn + 1) * self.blocks // self.rounds - turn * self.blocks // self.rounds
        # Every other round runs backwards, which cancels a steady drift.
        return (len(self.steps) - 1 - place if lap % 2 else place), blocks

    @functools.cached_property
    def fingerprint(self) -> str:
        """Of all that decides what is sent, and so not of the names."""
        words = [each.fingerprint for each in self.constellations.values()]
        words += [f"{each:.6f}" for each in self.backoff_db]
        words += map(str, (self.blocks, self.virtual_antennas or 0, self.seed))
        return hashlib.sha256(" ".join(words).encode()).hexdigest()[:12]

    def as_document(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            "backoff_db": list(self.backoff_db),
            "blocks": self.blocks,
            "virtual_antennas": self.virtual_antennas,
            "seed": self.seed,
            "constellations": {
                name: json.loads(value.as_text(each)) for name, each in self.constellations.items()
            },
        }

    def as_text(self) -> str:
        """JSON with a line for each field and each constellation."""
        document = self.as_document()
        stored = document.pop("constellations").items()
        fields = "".join(f'  "{key}": {json.dumps(each)},\n' for key, each in document.items())
        rows = ",\n".join(f"    {json.dumps(name)}: {json.dumps(each)}" for name, each in stored)
        text = f'{{\n{fields}  "constellations": {{\n{rows}\n  }}\n}}\n'
        if len(text) > _MAX_FILE_BYTES // 4:
            raise ValueError(
                "the plan's constellations take over 16 MiB; use fewer or smaller ones"
            )
        return text

    def save(self, path: AnyPath) -> None:
        write_text(path, self.as_text())

    @classmethod
    def load(cls, path: AnyPath) -> "MeasurementPlan":
        try:
            document = read_json(path, _MAX_FILE_BYTES)
        except ValueError as error:
            raise ValueError(f"the plan {error}") from None
        return cls.from_document(document, f"the plan {path}")

    @classmethod
    def from_document(cls, document: Any, name: str) -> "MeasurementPlan":
        """`name` is for errors."""
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise ValueError(f"{name} is not a plan file; `mlnc plan --output` writes one")
        version = document.get("version")
        if isinstance(version, int) and version > VERSION:
            raise ValueError(f"{name} has version {version}, newer than {VERSION}; upgrade gr-mlnc")
        try:
            return cls._parsed(document)
        except KeyError as error:
            cause = f"the field {error} is missing"
        except ValueError as error:
            cause = str(error)
        raise ValueError(f"{name} is broken ({cause}); make it again with `mlnc plan`")

    @classmethod
    def _parsed(cls, document: dict[str, Any]) -> "MeasurementPlan":
        checks.integer("version", document["version"], 1, VERSION)
        stored, steps = document["constellations"], document["backoff_db"]
        if not isinstance(stored, dict) or not all(isinstance(c, dict) for c in stored.values()):
            raise ValueError("constellations must map names to constellations")
        if not isinstance(steps, list):
            raise ValueError("backoff_db must be a list")
        constellations = {name: value.from_document(each) for name, each in stored.items()}
        # SigMF has no null.
        numbers = document["blocks"], document.get("virtual_antennas"), document["seed"]
        return cls(constellations, tuple(steps), *numbers)
