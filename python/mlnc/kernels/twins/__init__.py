"""The NumPy twin of each C++ kernel: the readable definition, and the fallback."""

from .filter import copy_bounded, filter_at
from .gram import gram_streams, gram_vectors
from .search import decide, soft_bits
from .synchronise import find_preambles, training_sums

__all__ = [
    "copy_bounded",
    "decide",
    "filter_at",
    "find_preambles",
    "gram_streams",
    "gram_vectors",
    "soft_bits",
    "training_sums",
]
