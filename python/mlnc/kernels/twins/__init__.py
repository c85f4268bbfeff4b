"""The NumPy twin of each C++ kernel: the readable definition, and the fallback."""

from .filter import copy_bounded, filter_at
from .gram import gram_streams, gram_vectors
from .labels import block_ratios, pack_labels
from .polar import polar_list_decode
from .search import decide, likelihood_tree, soft_bits
from .synchronise import find_preambles, summed_steps
from .training import training_offsets, training_weights
from .viterbi import viterbi

__all__ = [
    "block_ratios",
    "copy_bounded",
    "decide",
    "filter_at",
    "find_preambles",
    "gram_streams",
    "gram_vectors",
    "likelihood_tree",
    "pack_labels",
    "polar_list_decode",
    "soft_bits",
    "summed_steps",
    "training_offsets",
    "training_weights",
    "viterbi",
]
