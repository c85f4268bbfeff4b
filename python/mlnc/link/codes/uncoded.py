"""No code: the bits are the labels."""

import numpy as np

from ...constellation.labels import packed
from .interface import Check, Evidence, Labelling, as_labels, rounded_up


class Uncoded:
    def coded_bits(self, size: int, constellation: Labelling) -> int:
        return rounded_up(8 * size, constellation.bits, constellation.rule)

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        return as_labels(
            np.unpackbits(data, count=self.coded_bits(len(data), constellation)), constellation
        )

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        labels = blocks.labels()
        pack = packed if blocks.constellation.rule else blocks.kernels.pack_labels
        return pack(labels, blocks.constellation.bits)[:size], labels
