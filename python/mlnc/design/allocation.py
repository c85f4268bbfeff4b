"""The paper's search over how many bits go to the level and how many to the direction."""

from typing import NamedTuple

from ..constellation import directions, geometry
from .levels import Levels, optimal_levels


class Allocation(NamedTuple):
    level_bits: int
    separation: float
    levels: Levels
    # The packing has not been optimised: the two figures are upper bounds.
    is_bound: bool = False


def allocate(
    block_len: int, bits: int, level_bits: int, noise_var: float, family: str
) -> Allocation:
    separation = directions.separation(family, block_len, bits - level_bits)
    return Allocation(level_bits, separation, optimal_levels(level_bits, separation, noise_var))


def survey(block_len: int, bits: int, noise_var: float, family: str) -> list[Allocation]:
    """Every allocation, by rising level bits, with bounds for packings that are not at hand."""
    table = []
    for level_bits in range(bits if block_len == 1 else 0, bits + 1):
        if directions.is_at_hand(family, block_len, bits - level_bits):
            table.append(allocate(block_len, bits, level_bits, noise_var, family))
        else:
            bound = geometry.separation_bound(block_len, 2 ** (bits - level_bits))
            levels = optimal_levels(level_bits, bound, noise_var)
            table.append(Allocation(level_bits, bound, levels, is_bound=True))
    return table


def best(block_len: int, bits: int, noise_var: float, family: str) -> Allocation:
    """The allocation with the largest least distance. Only packings that may win are optimised."""
    while True:
        leader = max(
            survey(block_len, bits, noise_var, family), key=lambda row: row.levels.min_kl_distance
        )
        if not leader.is_bound:
            return leader
        allocate(block_len, bits, leader.level_bits, noise_var, family)
