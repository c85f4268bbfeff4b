"""The NumPy twin of each C++ kernel: the readable definition, and the fallback."""

from .gram import gram_streams, gram_vectors
from .search import decide, soft_bits

__all__ = ["decide", "gram_streams", "gram_vectors", "soft_bits"]
