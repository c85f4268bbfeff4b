"""No code: the bits are the labels."""

import numpy as np

from ...constellation.labels import labels_from_bits
from .interface import Check, Evidence, Labelling


class Uncoded:
    def block_count(self, size: int, constellation: Labelling) -> int:
        return -(-8 * size // constellation.bits)

    def encode(self, data: np.ndarray, constellation: Labelling) -> np.ndarray:
        count = self.block_count(len(data), constellation) * constellation.bits
        return labels_from_bits(np.unpackbits(data, count=count), constellation.bits)

    def decode(self, blocks: Evidence, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        labels = blocks.labels()
        return blocks.kernels.pack_labels(labels, blocks.constellation.bits)[:size], labels
