"""What a constellation can carry with the best code, and with bit-wise decoding."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from .. import checks
from ..constellation.value import Constellation, with_table
from ..design.gram_draws import GramDraws
from ..design.levels import noise_var_at
from ..detection.beams import Beams
from ..detection.covariance import Correlation
from ..detection.search import Search
from .fading import Fading, complex_normal

# Draws: as many as these scores allow, within these limits.
_SCORES, _LEAST_DRAWS, _MOST_DRAWS = 1 << 24, 2048, 1 << 17


def information_rate(
    constellation: Constellation,
    antennas: int,
    snr_db: float,
    fading: str | None = None,
    *,
    bitwise: bool = False,
    correlation: Correlation | None = None,
) -> float:
    """The mutual information I(s; Y) in bits per block, with equally likely labels.

    The channel is new in every block, and unknown. It is a seeded Monte Carlo mean, good to about
    0.01 bits up to 8 bits in a block, and to 0.04 above.

    Args:
        fading: "rayleigh", "steady", or None for the constellation's own.
        bitwise: give Σ I(bit; Y) instead, the rate that bit-wise decoding achieves (Caire, Taricco
            and Biglieri, IEEE Trans. Inf. Theory, 1998).
        correlation: of Rayleigh fading, as for `covariance`. The receiver knows it.
    """
    return rates(constellation, antennas, snr_db, fading, correlation)[bitwise]


def rates(
    c: Constellation,
    antennas: int,
    snr_db: float,
    fading: str | None,
    correlation: Correlation | None,
) -> tuple[float, float]:
    """Both of those."""
    with_table(c, "the `information` rate")
    fading = fading or ("rayleigh" if correlation is not None else c.fading)
    if correlation is not None and fading != "rayleigh":
        raise ValueError("the information rate with a `correlation` is for Rayleigh fading")
    model = Fading.of(checks.antennas(antennas), fading, correlation=correlation)
    whole = by_bits = count = 0.0
    for sent, scores in _drawn(c, model, fading, checks.number("snr_db", snr_db, -100, 100)):
        scores -= logsumexp(scores, axis=1, keepdims=True)
        rows, shares = np.arange(len(sent)), np.exp(scores)
        whole, count = whole + scores[rows, sent].sum(), count + len(sent)
        for bit in range(c.bits):
            halves = shares.reshape(len(sent), -1, 2, 1 << bit).sum(axis=(1, 3))
            by_bits += np.log(halves[rows, sent >> bit & 1] + 1e-300).sum()
    first, second = (
        max(0.0, c.bits + float(each) / count / math.log(2)) for each in (whole, by_bits)
    )
    return first, second


def _drawn(
    c: Constellation, model: Fading, fading: str, snr_db: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Labels (n,), and each point's log-likelihood (n, points)."""
    rng, search, size = np.random.default_rng(0), Search(c, fading), len(c.points)
    gain, antennas = 1 / noise_var_at(snr_db, c.block_len), model.antennas
    total = min(max(_SCORES // size, _LEAST_DRAWS), _MOST_DRAWS)
    labels = rng.permutation(max(total, size))[:total] % size
    draws = GramDraws(c.points * math.sqrt(gain), antennas)
    beams = None if model.is_plain else Beams(search, gain * model.covariance(), 1.0)
    for sent in np.array_split(
        labels, 1 + total * (size + 4 * antennas * bool(beams)) // (1 << 20)
    ):
        if beams:
            y = model.draw(rng, len(sent)).T[..., None] * (c.points[sent] * math.sqrt(gain))
            y = (y + complex_normal(rng, *y.shape)).reshape(antennas, -1)
            yield sent, beams.scores(y).astype(float)
        else:
            terms = draws.draw(rng, sent, model.powers(rng, len(sent)))
            yield sent, search.scores(terms, search.state(antennas, 1.0, gain))
