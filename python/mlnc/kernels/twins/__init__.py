"""The NumPy twin of each C++ kernel: the readable definition, and the fallback."""

from .beams import beam_scores
from .equaliser import echo_energies, equalise_frames
from .filter import copy_bounded, filter_at, filter_into, scale_rows
from .frames import filter_frames, gram_frames, read_headers, residual_peaks
from .gram import gram_streams, gram_vectors
from .header import decode_header
from .labels import block_ratios, pack_labels
from .least_squares import delayed_rows, gram_factor, regress
from .long_blocks import axis_posteriors, dominant_terms
from .polar import polar_decode, polar_list_decode
from .preamble import best_match, coherence, survey
from .search import decide, decide_frames, likelihood_tree, soft_bits
from .synchronise import find_preambles, summed_steps
from .training import training_offsets, training_weights
from .viterbi import viterbi

__all__ = [
    "axis_posteriors",
    "beam_scores",
    "best_match",
    "block_ratios",
    "coherence",
    "copy_bounded",
    "decide",
    "decide_frames",
    "decode_header",
    "delayed_rows",
    "dominant_terms",
    "echo_energies",
    "equalise_frames",
    "filter_at",
    "filter_frames",
    "filter_into",
    "find_preambles",
    "gram_factor",
    "gram_frames",
    "gram_streams",
    "gram_vectors",
    "likelihood_tree",
    "pack_labels",
    "polar_decode",
    "polar_list_decode",
    "read_headers",
    "regress",
    "residual_peaks",
    "scale_rows",
    "soft_bits",
    "summed_steps",
    "survey",
    "training_offsets",
    "training_weights",
    "viterbi",
]
