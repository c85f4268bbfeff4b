"""The design of Borran, Sabharwal and Aazhang, as the paper describes it.

Each level has its own number of points. Every way of sharing them is searched, for the largest
least KL distance, so a packing of every size is needed.
"""

import math

import numpy as np
from scipy.optimize import brentq

from ..cache import cached_points
from ..constellation import geometry, packing_search
from ..progress import progress

MAX_BITS = 6

# The total energy, the top level's, and each level's (energy, points).
Stack = tuple[float, float, tuple[tuple[float, int], ...]]


def borran_points(block_len: int, bits: int, noise_var: float) -> tuple[np.ndarray, float]:
    """The points in no particular order, and their least KL distance."""
    count = 2**bits
    packings = packings_up_to(block_len, count)
    separations = [geometry.separation(directions) for directions in packings]

    def spare_energy(log_distance: float) -> float:
        return count - cheapest_levels(separations, math.exp(log_distance), noise_var)[0]

    # One level of all the points has this distance, and two orthogonal points have no more.
    one_level = math.log(separations[-1] / (noise_var * (noise_var + 1)))
    most = math.log(count**2 / (noise_var * (noise_var + count)))
    distance = math.exp(brentq(spare_energy, one_level - 1e-6, most + 1, xtol=1e-9))
    levels = cheapest_levels(separations, distance, noise_var)[2]
    return np.vstack([math.sqrt(energy) * packings[size - 1] for energy, size in levels]), distance


def packings_up_to(block_len: int, count: int) -> list[np.ndarray]:
    def search() -> np.ndarray:
        rng, found = np.random.default_rng(block_len), []
        with progress(f"Packing every size up to {count}", count) as advance:
            for size in range(1, count + 1):
                found.append(packing_search.search(block_len, size, rng, 3))
                advance(1)
        return np.vstack(found)

    ends = np.arange(1, count + 1).cumsum()
    joined = cached_points(f"packings-{block_len}-1-to-{count}", (ends[-1], block_len), search)
    return np.split(joined, ends[:-1])


def cheapest_levels(separations: list[float], distance: float, noise_var: float) -> Stack:
    """The stack of len(separations) points with this KL distance that takes the least energy.

    A stack is dropped only where another of as many points is both cheaper and lower.
    """
    log_ratio = brentq(lambda u: math.expm1(-u) + u - distance, 0, distance + 2, xtol=1e-30)
    ratio = math.exp(min(log_ratio, 200))
    # Within a level, T_v·e²/(σ²(σ² + e)) must reach the distance.
    halves = [distance * noise_var / (2 * separation) for separation in separations]
    lowest = [half + math.sqrt(half**2 + 2 * half * noise_var) for half in halves]
    fronts: list[list[Stack]] = [[(0.0, -noise_var, ())]]
    for count in range(1, len(separations) + 1):
        stacks = []
        for size in range(1, count + 1):
            for total, top, levels in fronts[count - size]:
                energy = max(lowest[size - 1], min(ratio * (top + noise_var) - noise_var, 1e200))
                stacks.append((total + size * energy, energy, (*levels, (energy, size))))
        front: list[Stack] = []
        for stack in sorted(stacks):
            if not front or stack[1] < front[-1][1]:
                front.append(stack)
        fronts.append(front)
    return fronts[-1][0]
