"""No code: the bits are the labels."""

import numpy as np

from ...constellation.labels import labels_from_bits
from ...constellation.value import Constellation
from .interface import Check, Demapper


class Uncoded:
    def block_count(self, size: int, constellation: Constellation) -> int:
        return -(-8 * size // constellation.bits)

    def encode(self, data: np.ndarray, constellation: Constellation) -> np.ndarray:
        count = self.block_count(len(data), constellation) * constellation.bits
        return labels_from_bits(np.unpackbits(data, count=count), constellation.bits)

    def decode(self, blocks: Demapper, size: int, check: Check) -> tuple[np.ndarray, np.ndarray]:
        labels, search = blocks.labels(), blocks.search
        return search.kernels.pack_labels(labels, search.constellation.bits)[:size], labels
