"""How a constellation's bits meet a polar code. docs/polar.md specifies both forms."""

from typing import Any, NamedTuple

from .. import checks

FORMS = MULTILEVEL, BIT_INTERLEAVED = "multilevel", "bit-interleaved"
RATES = ("1/2", "2/3", "3/4", "5/6", "11/12")


class SetPartition(NamedTuple):
    """With no labels, it says that a preset's own partition is not to be used."""

    # The label of each index. Level i is the index's bit i.
    labels: tuple[int, ...]
    # For each of `RATES`, each level's part of the information.
    shares: tuple[tuple[int, ...], ...]

    def as_document(self) -> dict[str, Any]:
        return {"labels": self.labels, "shares": dict(zip(RATES, self.shares, strict=False))}

    @classmethod
    def from_document(cls, document: Any, bits: int) -> "SetPartition":
        try:
            labels = tuple(checks.integer("a label", n, 0, 1 << bits) for n in document["labels"])
            rows = [document["shares"][rate] for rate in RATES if labels]
            shares = tuple(tuple(checks.integer("a share", n, 0, 1 << 20) for n in r) for r in rows)
        except (KeyError, TypeError, ValueError):
            labels, shares = (-1,), ()
        is_whole = sorted(labels) == list(range(1 << bits)) and {*map(len, shares)} == {bits}
        if labels and not is_whole:
            raise ValueError('"partition" must list each label once, and each level\'s shares')
        return cls(labels, shares)


NO_PARTITION = SetPartition((), ())
