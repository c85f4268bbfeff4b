"""Successive-cancellation list decoding of polar codes, on one level or several.

The list is Tal and Vardy's, with the min-sum updates and the LLR-based path metric of
Balatsoukas-Stimming, Bastani Parizi and Burg. Levels are decoded in turn, each given the paths'
lower ones, as in the multilevel polar coding of Seidl, Schenk, Stierstorfer and Huber.
"""

from typing import NamedTuple

import numpy as np

LIST_SIZE = 8

_CERTAIN, _LARGEST_LLR = 1e15, 1e6


class PolarLevels(NamedTuple):
    """One rate-matched polar code for each level. All send the same number of bits."""

    # (levels,) int32: each mother code's length.
    lengths: np.ndarray
    # (levels, longest) uint8: which inputs carry information, and which outputs are shortened.
    information: np.ndarray
    shortened: np.ndarray
    # (levels, sent) int32: the output that each sent bit is.
    places: np.ndarray
    # (sent,) int32: bit i is added to what level i sends.
    scrambling: np.ndarray


def polar_decode(tree: np.ndarray, code: PolarLevels) -> np.ndarray:
    """`polar_list_decode` with one path, (1, bits): a tenth of the time, and about 1 dB worse."""
    return polar_list_decode(tree, code, 1)


def polar_list_decode(evidence: np.ndarray, code: PolarLevels, size: int = LIST_SIZE) -> np.ndarray:
    """Each path's information bits, (LIST_SIZE, bits) uint8, the likeliest first.

    `evidence` is (sent,) LLRs for one level, positive for 1, or a `likelihood_tree`.
    """
    paths, sent = _Paths(size), len(code.scrambling)
    prefixes = np.zeros((size, sent), int)
    for level, length in enumerate(code.lengths):
        flipped, places = code.scrambling & 1 << level, code.places[level]
        information = code.information[level, :length]
        if not information.any():
            prefixes |= flipped
            continue
        llrs = np.zeros((size, length))
        if evidence.ndim == 1:
            clipped = evidence.clip(-_LARGEST_LLR, _LARGEST_LLR)
            llrs += np.bincount(places, np.where(flipped, clipped, -clipped), length)
        else:
            nodes = (2 << level) + (prefixes | flipped)
            zero, one = (1.0 * evidence[np.arange(sent), nodes ^ bit << level] for bit in (0, 1))
            np.add.at(llrs.T, places, (zero - one).T)
            # From the likelihood of each path's best continuation. Min-sum works in any unit.
            fresh = ((zero + one).sum(axis=1) + np.abs(llrs).sum(axis=1)) / -2
            paths.metrics = np.where(np.isfinite(paths.metrics), fresh, np.inf)
        llrs[:, code.shortened[level, :length] > 0] = _CERTAIN
        codewords, origins = paths.decode(llrs, information)
        prefixes = prefixes[origins] | codewords[:, places].astype(int) << level ^ flipped
    return paths.traced_back()


class _Paths:
    def __init__(self, size: int) -> None:
        self._size, self.metrics = size, np.array([0] + [np.inf] * (size - 1))
        self._forks: list[tuple[np.ndarray, np.ndarray]] = []

    def decode(self, llrs: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From LLRs (paths, n), positive for 0: the survivors' codewords, and whence each came."""
        if not information.any():
            self.metrics = self.metrics - np.minimum(llrs, 0).sum(axis=1)
            return np.zeros(llrs.shape, bool), np.arange(self._size)
        if len(information) == 1:
            choices = np.concatenate([self.metrics, self.metrics + np.abs(llrs[:, 0])])
            kept = np.argsort(choices, kind="stable")[: self._size]
            self.metrics, origins = choices[kept], kept % self._size
            bits = (llrs[origins] < 0) ^ (kept[:, None] >= self._size)
            self._forks.append((origins, bits[:, 0]))
            return bits, origins
        half = len(information) // 2
        a, b = llrs[:, :half], llrs[:, half:]
        checks = np.copysign(np.minimum(np.abs(a), np.abs(b)), a * b)
        first, left = self.decode(checks, information[:half])
        second, right = self.decode(b[left] + np.where(first, -1, 1) * a[left], information[half:])
        return np.concatenate([first[right] ^ second, second], axis=1), left[right]

    def traced_back(self) -> np.ndarray:
        order = np.argsort(self.metrics, kind="stable")
        found = np.empty((self._size, len(self._forks)), np.uint8)
        for place, (origins, bits) in reversed(list(enumerate(self._forks))):
            found[:, place], order = bits[order], origins[order]
        return found
