"""Viterbi's decoder for a terminated rate-1/2 convolutional code of constraint length 7."""

import numpy as np

_TAIL_BITS = 6
_STATES = 1 << _TAIL_BITS


def viterbi(llrs: np.ndarray, first_polynomial: int, second_polynomial: int) -> np.ndarray:
    """The n data bits, uint8, from 2·(n + 6) LLRs that are positive for 1.

    Bit i of a polynomial multiplies the input delayed by i. A state is the last six inputs, with
    the newest in bit 0.
    """
    registers = np.arange(2 * _STATES)
    signs = np.array(
        [
            [2 * ((register & polynomial).bit_count() & 1) - 1 for register in registers.tolist()]
            for polynomial in (first_polynomial, second_polynomial)
        ],
        np.float32,
    )
    branches = (llrs.reshape(-1, 2).astype(np.float32) @ signs).reshape(-1, 2, _STATES)
    predecessors = (registers >> 1).reshape(2, _STATES)
    metrics = np.where(np.arange(_STATES), -np.inf, 0)
    survivors = np.empty((len(branches), _STATES), bool)
    for branch, survivor in zip(branches, survivors, strict=True):
        low, high = metrics[predecessors] + branch
        np.greater(high, low, out=survivor)
        metrics = np.maximum(low, high)
    bits, state = [], 0
    for survivor in survivors[::-1]:
        bits.append(state & 1)
        state = state >> 1 | _STATES // 2 * survivor.item(state)
    return np.array(bits[: _TAIL_BITS - 1 : -1], np.uint8)
