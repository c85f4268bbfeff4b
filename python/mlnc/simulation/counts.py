"""Error counts, and the confidence intervals that follow from them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from ..constellation.labels import label_bits

CONFIDENCE = 0.95


class Counts(NamedTuple):
    """In the results' released names, a symbol is one label, and a block is one packet (BLER)."""

    blocks: int = 0
    block_errors: int = 0
    symbols: int = 0
    errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    # Sums of each block's count squared, which tell how errors cluster.
    errors_squared: int = 0
    bit_errors_squared: int = 0

    @classmethod
    def of_labels(cls, sent: np.ndarray, decided: np.ndarray, bits: int) -> "Counts":
        """From labels (blocks, symbols in a block)."""
        block, place = np.nonzero(sent != decided)
        by_symbol = label_bits(sent[block, place] ^ decided[block, place], bits).sum(axis=1)
        errors, bit_errors = np.bincount(block), np.bincount(block, by_symbol).astype(int)
        sums = len(sent), np.count_nonzero(errors), sent.size, errors.sum(), sent.size * bits
        return cls(*map(int, (*sums, bit_errors.sum(), errors @ errors, bit_errors @ bit_errors)))

    def plus(self, other: "Counts") -> "Counts":
        return Counts(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def rates(self, independent_symbols: bool) -> dict[str, Any]:
        """The counts, each rate, and its interval's ends as <rate>_low and <rate>_high."""
        row: dict[str, Any] = {}
        units = self.symbols if independent_symbols else self.blocks
        for rate, (total, errors), squared in (
            ("ser", ("symbols", "errors"), self.errors_squared),
            ("ber", ("bits", "bit_errors"), self.bit_errors_squared),
            ("bler", ("blocks", "block_errors"), self.block_errors),
        ):
            row[total], row[errors] = count, wrong = getattr(self, total), getattr(self, errors)
            # Errors that come in clusters are worth fewer trials. With none seen, assume the worst.
            worth = min(count, units)
            if 0 < wrong < count and not (rate == "ser" and independent_symbols):
                spread = (squared - wrong**2 / self.blocks) / (wrong * (1 - wrong / count))
                worth = count / max(spread, 1)
            row[rate] = wrong / count if count else None
            row[f"{rate}_low"], row[f"{rate}_high"] = (
                interval(row[rate] * worth, worth) if count else (None, None)
            )
        return row


def interval(errors: float, trials: float) -> tuple[float, float]:
    """Clopper and Pearson's. With no error it is one-sided, and ends near 3/trials."""
    tail = (1 - CONFIDENCE) / (2 if errors else 1)
    low = betaincinv(errors, trials - errors + 1, tail) if errors else 0
    high = betaincinv(errors + 1, trials - errors, 1 - tail) if errors < trials else 1
    return float(low), float(high)
