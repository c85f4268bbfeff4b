"""No code: the bits are the labels."""

import numpy as np

from ...constellation.labels import packed
from ...detection.search import Search
from .interface import Check, Evidence, Invertible, Labelling, as_labels, rounded_up


class Uncoded(Invertible):
    def coded_bits(self, size: int, constellation: Labelling) -> int:
        return rounded_up(8 * size, constellation.bits, constellation.rule)

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        return as_labels(
            np.unpackbits(data, count=self.coded_bits(len(data), constellation)), constellation
        )

    def inverted(self, labels: np.ndarray, size: int, search: Search) -> np.ndarray:
        return search.pack(labels, search.constellation.bits)

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        labels = blocks.labels()
        pack = packed if blocks.constellation.rule else blocks.kernels.pack_labels
        return pack(labels, blocks.constellation.bits)[:size], labels
