"""Operators, simulations and proofs for light and detectors, in NumPy and SciPy alone."""

import functools
import itertools

import numpy as np
from scipy import linalg, special, stats

KETS = {
    "0": [1, 0],
    "1": [0, 1],
    "+": [0.5**0.5, 0.5**0.5],
    "-": [0.5**0.5, -(0.5**0.5)],
    "+i": [0.5**0.5, 1j * 0.5**0.5],
    "-i": [0.5**0.5, -1j * 0.5**0.5],
}


def displaced(diagonal, alphas, dim):
    """D(α) diag D(α)† for each α, taken in as many levels as the diagonal has, and then cut."""
    lower = np.diag(np.sqrt(np.arange(1.0, len(diagonal))), 1)
    moves = (linalg.expm(x * lower.T - np.conj(x) * lower)[:dim] for x in np.ravel(alphas))
    return np.array([move * diagonal @ move.conj().T for move in moves])


def laguerre_operators(alphas, dim, noise=None):
    """Cahill and Glauber's form of displaced parity or, with a noise, of a displaced thermal state.

    Tr(ρ E) / π is then the density of heterodyne samples.
    """
    alphas = np.ravel(alphas)
    operators, r2 = np.empty((len(alphas), dim, dim), complex), abs(alphas) ** 2
    ratio, weight = (-1.0, 2.0) if noise is None else (noise / (1 + noise), 1 / (1 + noise))
    for m, n in itertools.combinations_with_replacement(range(dim), 2):
        if ratio:
            series = ratio**m * special.eval_genlaguerre(m, n - m, -(weight**2) * r2 / ratio)
        else:
            series = r2**m / special.factorial(m)
        size = np.sqrt(special.factorial(m) / special.factorial(n)) * np.exp(-weight * r2)
        operators[:, n, m] = size * series * (weight * alphas) ** (n - m) * min(weight, 1)
        operators[:, m, n] = operators[:, n, m].conj()
    return operators


def means(operators, rho):
    return (operators.reshape(len(operators), -1) @ rho.T.ravel()).real


def squares_gap(operators, values, errors, rho):
    """Half of χ², and a bound on how much lower any state's is."""
    pulls = (means(operators, rho) - np.ravel(values)) / np.ravel(errors)
    slope = np.tensordot(pulls / np.ravel(errors), operators, 1)
    return pulls @ pulls / 2, np.vdot(slope, rho).real - np.linalg.eigvalsh(slope)[0]


def likelihood_gap(operators, counts, rho):
    """Less the log-likelihood, and the same bound, for operators of one complete measurement."""
    p = means(operators, rho)
    return -counts @ np.log(p), np.linalg.eigvalsh(np.tensordot(counts / p, operators, 1))[
        -1
    ] - sum(counts)


def detector_gap(probes, counts, effects):
    """The same for effects. Any Λ above each outcome's Σ n ρ / p bounds the gain by Tr Λ − N."""
    p = np.einsum("pij,kji->pk", probes, effects).real
    pulls = np.tensordot(np.divide(counts, p, np.zeros(p.shape), where=counts > 0).T, probes, 1)
    multiplier = (pulls @ effects).sum(0)
    lift = np.linalg.eigvalsh(pulls - (multiplier + multiplier.conj().T) / 2).max()
    return -special.xlogy(counts, p).sum(), len(multiplier) * lift


def qubit_probes(n, letters=tuple(KETS)):
    """Their labels, as tuples, and their matrices."""
    labels = [*itertools.product(letters, repeat=n)]
    kets = np.array([functools.reduce(np.kron, [KETS[x] for x in label]) for label in labels])
    return labels, kets[:, :, None] * kets[:, None].conj()


def completed(effects):
    """Positive operators, scaled on both sides to sum to the identity."""
    values, vectors = np.linalg.eigh(effects.sum(0))
    root = vectors / np.sqrt(values) @ vectors.conj().T
    return root @ effects @ root


def random_effects(dim, outcomes, rng, blur=0.1):
    """Near the projectors on the basis, taken in turn, with coherences. A blur of 0 is those."""
    factors = rng.normal(size=(outcomes, dim, 2 * dim)).view(complex)
    raw = blur * factors @ factors.conj().swapaxes(1, 2) / (2 * dim * outcomes)
    raw += np.array([np.diag(np.eye(dim)[k % dim]) for k in range(outcomes)])
    return completed(raw)


def detector_counts(probes, effects, shots, rng):
    p = np.einsum("pij,kji->pk", probes, effects).real.clip(0)
    return rng.multinomial(shots, p / p.sum(1, keepdims=True))


def click_response(bins, efficiency, levels, dark=0.0):
    """P(clicks | photons) of equal bins, by inclusion and exclusion: (levels, bins + 1)."""
    n, response = np.arange(levels), np.zeros((levels, bins + 1))
    for k, j in zip(*np.tril_indices(bins + 1), strict=True):
        silent = (1 - efficiency * (bins - j) / bins) ** n * (1 - dark) ** (bins - j)
        response[:, k] += (-1) ** (k - j) * special.comb(bins, k) * special.comb(k, j) * silent
    return response.clip(0)


def click_counts(mean_photons, bins, efficiency, shots, rng, dark=0.0):
    """Under coherent light the bins click independently, so this needs no photon numbers."""
    chance = 1 - (1 - dark) * np.exp(-efficiency * np.asarray(mean_photons)[:, None] / bins)
    return rng.multinomial(shots, stats.binom.pmf(np.arange(bins + 1), bins, chance))


def husimi_samples(rho, count, rng, noise=0.0):
    """By rejection from a disc, and then through an amplifier that adds Gaussian noise."""
    n, radius, kept = np.arange(len(rho)), len(rho) ** 0.5 + 3, []
    while sum(map(len, kept)) < count:
        alphas = radius * np.sqrt(rng.random(2**16)) * np.exp(2j * np.pi * rng.random(2**16))
        steps = np.column_stack([np.exp(-(abs(alphas) ** 2) / 2), alphas[:, None] / np.sqrt(n[1:])])
        kets = steps.cumprod(1)
        kept.append(alphas[((kets.conj() @ rho) * kets).sum(1).real > rng.random(len(alphas))])
    added = rng.normal(0, (noise / 2) ** 0.5, 2 * count).view(complex)
    return np.concatenate(kept)[:count] + added
