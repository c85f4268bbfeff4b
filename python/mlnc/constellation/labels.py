"""Bit labels that keep easily confused points few bits apart."""

import numpy as np
from scipy import sparse

from ..progress import Advance, ignore
from . import geometry

_PLACE_VALUES = 1 << np.arange(31, -1, -1)


def gray(index: np.ndarray) -> np.ndarray:
    return index ^ (index >> 1)


def label_bits(labels: np.ndarray, bits: int) -> np.ndarray:
    """Labels (n,) as their bits (n, bits), uint8, most significant first."""
    if bits > 32 or labels.dtype.kind == "O":
        size = -(-bits // 8)
        joined = b"".join([each.to_bytes(size, "big") for each in labels.tolist()])
        return np.unpackbits(np.frombuffer(joined, np.uint8)).reshape(-1, 8 * size)[:, -bits:]
    big_endian = labels.astype(">u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(big_endian, axis=1)[:, 32 - bits :]


def labels_from_bits(stream: np.ndarray, bits: int) -> np.ndarray:
    """Bits (n·bits,), most significant first, as labels (n,): Python's own numbers over 31 bits."""
    if bits < 32:
        return stream.reshape(-1, bits) @ _PLACE_VALUES[32 - bits :]
    joined, size = np.packbits(stream.reshape(-1, bits), axis=1).tobytes(), -(-bits // 8)
    pieces = (joined[first : first + size] for first in range(0, len(joined), size))
    return np.array([int.from_bytes(each, "big") >> -bits % 8 for each in pieces], object)


def random_labels(rng: np.random.Generator, bits: int, shape: tuple[int, ...]) -> np.ndarray:
    if bits < 32:
        return rng.integers(1 << bits, size=shape, dtype=np.int32)
    return labels_from_bits(rng.integers(2, size=(*shape, bits), dtype=np.uint8), bits).reshape(
        shape
    )


def packed(labels: np.ndarray, bits: int) -> np.ndarray:
    """The whole bytes of the labels' bits, as the kernel `pack_labels` gives for up to 31 bits."""
    return np.packbits(label_bits(labels, bits))[: len(labels) * bits // 8]


def neighbour_confusion(directions: np.ndarray) -> sparse.csr_matrix:
    """How likely each pair of unit rows (n, K) is to be confused, up to a factor."""
    count = min(len(directions), 8 * directions.shape[1])
    distances, rows = geometry.nearest(directions, directions, count)
    # Pairwise errors fall as exp(−c·d²); c = 4 stands for a block error rate near 1e-2.
    weights = np.exp(-4 * (distances[:, 1:] / distances[:, 1].min() - 1))
    starts = np.arange(len(directions) + 1) * (count - 1)
    one_way = sparse.csr_matrix((weights.ravel(), rows[:, 1:].ravel(), starts), (len(rows),) * 2)
    return one_way.maximum(one_way.T).tocsr()


def bits_lost(confusion: sparse.csr_matrix, labels: np.ndarray) -> float:
    """The mean number of wrong bits in a wrong block, when point i carries labels[i]."""
    pairs = confusion.tocoo()
    wrong = label_bits(labels[pairs.row] ^ labels[pairs.col], 32).sum(axis=1)
    return float(wrong @ pairs.data / pairs.data.sum())


def in_label_order(
    points: np.ndarray,
    confusion: sparse.csr_matrix,
    rng: np.random.Generator,
    sweeps: int,
    advance: Advance = ignore,
) -> np.ndarray:
    """Reorder `points` (2**bits, K) so that the row is a good label. Advances once a sweep.

    `confusion` is symmetric, with an empty diagonal. Labels start from repeated halving, which
    gets the coarse structure right, and are annealed by swaps from there.
    """
    if len(points) <= 2:
        advance(sweeps)
        return points
    coordinates = geometry.outer_terms(points, np.sqrt(2))
    labels = np.argsort(_halving_order(coordinates, np.arange(len(points))))
    best, least = labels.copy(), bits_lost(confusion, labels)
    weight_per_point = confusion.sum() / len(points)
    for heat in np.linspace(0.25, -0.02, sweeps).clip(0):
        _sweep(labels, confusion, heat * weight_per_point, rng)
        if (lost := bits_lost(confusion, labels)) < least:
            best, least = labels.copy(), lost
        advance(1)
    return points[np.argsort(best)]


def _halving_order(coordinates: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Order `rows` so that each label bit halves a cell along its longest axis."""
    if len(rows) == 1:
        return rows
    centred = coordinates[rows] - coordinates[rows].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    halves = np.split(rows[np.argsort(centred @ axis, kind="stable")], 2)
    first, second = (_halving_order(coordinates, half) for half in halves)
    # Flip the second half's bits so that its cells face their namesakes, as in a Gray code.
    index = np.arange(len(second))
    for bit in range(len(second).bit_length() - 1):
        side = 2.0 * ((index >> bit) & 1) - 1
        one, other = side @ coordinates[first], side @ coordinates[second]
        if (one @ other - 2 * (one @ axis) * (other @ axis)) < 0:
            second = second[index ^ (1 << bit)]
    return np.concatenate([first, second])


def _sweep(
    labels: np.ndarray, confusion: sparse.csr_matrix, temperature: float, rng: np.random.Generator
) -> None:
    """Offer each point a swap with every other, and draw one from the Boltzmann weights."""
    count = len(labels)
    signs = 2.0 * label_bits(labels, count.bit_length() - 1) - 1
    # Row i of `pull` is the label that i's neighbours vote for; agreement is what a swap moves.
    pull = confusion @ signs
    agreement = np.einsum("ib,ib->i", signs, pull)
    noise = temperature * rng.gumbel(size=2 * count)

    def neighbours(point: int) -> tuple[np.ndarray, np.ndarray]:
        span = slice(confusion.indptr[point], confusion.indptr[point + 1])
        return confusion.indices[span], confusion.data[span]

    for point, shift in zip(rng.permutation(count), rng.integers(count, size=count), strict=True):
        rows, weights = neighbours(point)
        gain = signs @ pull[point] + pull @ signs[point] - agreement - agreement[point]
        gain[rows] -= 2 * weights * (signs.shape[1] - signs[rows] @ signs[point])
        other = int(np.argmax(gain + noise[shift : shift + count]))
        if other == point:
            continue
        change = signs[other] - signs[point]
        other_rows, other_weights = neighbours(other)
        pull[rows] += weights[:, None] * change
        pull[other_rows] -= other_weights[:, None] * change
        labels[[point, other]] = labels[[other, point]]
        signs[[point, other]] = signs[[other, point]]
        touched = np.concatenate([rows, other_rows, [point, other]])
        agreement[touched] = np.einsum("ib,ib->i", signs[touched], pull[touched])
