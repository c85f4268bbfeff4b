"""Each combiner alone, against the SINR of optimum combining; and the subtraction of a frame."""

import numpy as np
import pytest
from air import LEVELS, POWER, bursts
from gnuradio.mlnc import kernels
from gnuradio.mlnc.link import payload
from gnuradio.mlnc.link.cancellation import replica
from gnuradio.mlnc.link.catalogue import Catalogue
from gnuradio.mlnc.link.combining.equaliser import equalised
from gnuradio.mlnc.link.combining.subspace import projected
from gnuradio.mlnc.link.combining.whitening import whitened
from gnuradio.mlnc.link.conditioning.window import Window
from gnuradio.mlnc.link.decoding import decide, first_attempts, observe, weighted
from gnuradio.mlnc.link.formats import FORMATS, Header
from gnuradio.mlnc.link.header import training_symbols
from gnuradio.mlnc.link.jobs import FrameSpec
from gnuradio.mlnc.link.synchronisation.sync import Sync
from support import gaussian, white_noise

DATA = bytes(range(150))
HEADER = Header(len(DATA), 0, 0, FORMATS[1].id_of(LEVELS))
SHAPE = Catalogue(LEVELS, "steady", "auto", None).shape_of(HEADER)
SPEC = FrameSpec(HEADER, training_symbols(HEADER), *SHAPE)
BURST = np.pad(bursts([DATA])[0], (0, 60)) / POWER**0.5
SENT = payload.to_symbols(payload.to_labels(DATA, HEADER, LEVELS), HEADER, LEVELS).ravel()


def observed(rng, rows, noise_var, steering=None):
    """With ideal synchronisation. Each column of `steering` is a white interferer's."""
    heard = rows + 2 * noise_var**0.5 * gaussian(rng, *rows.shape)
    if steering is not None:
        heard += 2 * steering @ gaussian(rng, steering.shape[1], rows.shape[1])
    sync = Sync(32.0, np.full(len(rows), 32.0), 4, 0, False, white_noise(len(rows), noise_var))
    return observe(Window(heard.astype("c8"), 0, kernels.select()), sync, SPEC)


def true_sinr(combined):
    """Of the payload, summed over the streams, with a gain for each 50 symbols to allow for CFO."""
    pieces = combined.symbols[:, 92:492].reshape(-1, 8, 50).astype(complex)
    sent = SENT[:400].reshape(8, 50)
    along = np.abs(np.einsum("spn,pn->sp", pieces, sent.conj())) ** 2 / np.sum(abs(sent) ** 2, 1)
    noises = (np.sum(np.abs(pieces) ** 2, axis=2) - along).sum(axis=1) / (8 * 49)
    return np.sum((along.sum(axis=1) / noises - 8) / np.sum(np.abs(sent) ** 2))


def decibels(ratios):
    return 10 * np.log10(np.mean(ratios))


@pytest.mark.parametrize(("antennas", "interferers"), [(4, 1), (4, 3), (8, 4), (16, 8), (16, 14)])
def test_whitening_nears_optimum_combining(antennas, interferers, rng):
    """Reed, Mallett and Brennan: n symbols' covariance keeps (n + 2 − M)/(n + 1) of hᴴR⁻¹h."""
    shares, claims = [], []
    for _ in range(30):
        h, steering = gaussian(rng, antennas), 3 * gaussian(rng, antennas, interferers)
        covariance = steering @ steering.conj().T + 0.01 * np.eye(antennas)
        best = np.vdot(h, np.linalg.solve(covariance, h)).real
        combined = whitened(observed(rng, np.outer(h, BURST), 0.01, steering), None)
        white = combined.symbols
        beam = (white[:, :92] @ SPEC.training.conj()).conj() @ white
        shares.append(true_sinr(combined._replace(symbols=beam[None])) / best)
        claims.append(combined.snr / best)
    assert decibels((91 - antennas) / 90) - 0.7 < decibels(shares) < 0.2
    assert abs(decibels(claims)) < 1


@pytest.mark.parametrize(("antennas", "snr"), [(16, 0.5), (64, 0.12)])
def test_projection_keeps_what_random_matrix_theory_allows(antennas, snr, rng):
    """Paul (2007): from n symbols, it keeps (1 − c/ρ²)/(1 + c/ρ) of ρ = M·S, with c = M/n."""
    found, total, ratio = [], antennas * snr, antennas / SPEC.length
    for _ in range(30):
        h = np.exp(2j * np.pi * rng.random(antennas))
        found.append(true_sinr(projected(observed(rng, np.outer(h, BURST), 1 / snr), None)))
    assert (
        abs(decibels(found) - decibels(total * (1 - ratio / total**2) / (1 + ratio / total))) < 0.4
    )


def test_the_equaliser_nears_the_ideal_linear_one(rng):
    """That has the SINR 1/⟨1/(1 + ‖H(f)‖²/σ²)⟩ − 1. Decisions give five times the training."""
    first, second = [], []
    for _ in range(30):
        taps = gaussian(rng, 4, 3) * [1, 0.6, 0.4]
        rows = taps @ [np.roll(BURST, 4 * delay) for delay in range(3)]
        spectrum = np.sum(np.abs(np.fft.fft(taps, 256)) ** 2, axis=0)
        best = 1 / np.mean(1 / (1 + spectrum / 0.01)) - 1
        observation = observed(rng, rows, 0.01)
        (attempt,) = decide([equalised(observation, None)])
        first.append(true_sinr(attempt.combined) / best)
        second.append(true_sinr(equalised(observation, attempt)) / best)
    assert -2.2 < decibels(first) < decibels(second) - 0.5
    assert -0.8 < decibels(second) < 0.5


def test_the_papers_weights_even_out_the_noise(rng):
    levels = np.array([[1], [30], [0.02]])
    observation = observed(rng, levels * (BURST + 0.2 * gaussian(rng, 3, len(BURST))), 1e-12)
    combined = weighted(observation)
    assert (combined.antennas, combined.snr) == (3, pytest.approx(300, rel=0.25))
    np.testing.assert_allclose(np.mean(np.abs(combined.symbols) ** 2, axis=1), 100, rtol=0.5)


@pytest.mark.parametrize(("late", "cfo"), [(0, 0), (0.25, 4e-4)])
def test_a_good_frame_is_subtracted_down_to_the_noise(late, cfo, rng):
    """Though its synchronisation is off. An antenna that lacks it keeps what it has."""
    other = gaussian(rng, len(BURST))
    rows = np.vstack([np.outer(gaussian(rng, 3), BURST), other])
    observation = observed(rng, rows, 1e-4)
    window, sync = observation.window, observation.sync.at(32 + late)._replace(cfo=cfo)
    (decoded,) = first_attempts(window, [sync], [SPEC], [window.end])
    assert decoded.decisions.data[:-4] == DATA
    rest = replica.without(window, [replica.replica_of(window, SPEC, decoded)], sync).samples
    assert np.mean(np.abs(rest[:3]) ** 2) == pytest.approx(4e-4, rel=0.15)
    assert np.mean(np.abs(rest[3] - other) ** 2) < 6e-4
