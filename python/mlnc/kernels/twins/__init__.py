"""The NumPy twin of each C++ kernel: the readable definition, and the fallback."""

from .filter import copy_bounded, filter_at, scale_rows
from .gram import gram_streams, gram_vectors
from .header import decode_header
from .labels import block_ratios, pack_labels
from .polar import polar_list_decode
from .preamble import best_match, coherence, survey
from .search import decide, likelihood_tree, soft_bits
from .synchronise import find_preambles, summed_steps
from .training import training_offsets, training_weights
from .viterbi import viterbi

__all__ = [
    "best_match",
    "block_ratios",
    "coherence",
    "copy_bounded",
    "decide",
    "decode_header",
    "filter_at",
    "find_preambles",
    "gram_streams",
    "gram_vectors",
    "likelihood_tree",
    "pack_labels",
    "polar_list_decode",
    "scale_rows",
    "soft_bits",
    "summed_steps",
    "survey",
    "training_offsets",
    "training_weights",
    "viterbi",
]
