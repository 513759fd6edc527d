import numpy as np
import pytest
from scipy import stats

from qtomo._core.sampling import Sampler, draw

DRAWS = 40_000


def assert_follows(draws, distribution):
    edges = np.unique(distribution.ppf(np.linspace(0.01, 0.99, 30)))
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(draws)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    possible = expected > 1e-6
    assert not observed[~possible].any()
    statistic = ((observed - expected)[possible] ** 2 / expected[possible]).sum()
    assert stats.chi2.sf(statistic, possible.sum() - 1) > 1e-4


@pytest.mark.parametrize("mean", [0.05, 1.5, 9.9, 10.1, 47.3, 1e4, 1e9])
def test_poisson_counts_follow_their_distribution(mean):
    assert_follows(Sampler(1, None, np.array([mean])).draw(7, 0, DRAWS)[:, 0], stats.poisson(mean))


@pytest.mark.parametrize("shots", [1, 12, 100, 1000, 10**8])
def test_multinomial_counts_follow_their_distribution(shots):
    p = np.array([0.004, 0.6, 0, 0.1, 0.296])
    draws = Sampler(5, shots * p[None]).draw(7, 0, DRAWS)
    assert (draws.sum(1) == shots).all()
    assert not draws[:, 2].any()
    for i in (0, 1, 3, 4):
        assert_follows(draws[:, i], stats.binom(shots, p[i]))


def test_normal_values_follow_their_distribution():
    draws = Sampler(1, None, np.array([-0.3]), np.array([0.02])).draw(7, 0, DRAWS)
    assert_follows(draws[:, 0], stats.norm(-0.3, 0.02))


def test_a_replicate_depends_on_its_key_and_index_alone():
    sampler = Sampler(4, None, np.full(4, 300.0))
    whole = sampler.draw(1, 0, 50)
    np.testing.assert_array_equal(sampler.draw(1, 20, 5), whole[20:25])
    assert (sampler.draw(2, 0, 50) != whole).mean() > 0.9


def first_binomial(uniforms, n, p):
    """Return the variate of Hörmann's BTRS, with the probabilities from SciPy and no squeeze."""
    sigma = np.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * sigma
    a, u, v = 0.0248 * b - 0.0873 + 0.01 * p, uniforms[:, ::2] - 0.5, uniforms[:, 1::2]
    edge = 0.5 - abs(u)
    k = np.floor((2 * a / edge + b) * u + n * p + 0.5)
    ratio = stats.binom.pmf(k, n, p) / stats.binom.pmf(np.floor((n + 1) * p), n, p)
    accepted = v * (2.83 + 5.1 / b) * sigma / (a / edge**2 + b) <= ratio
    return k[np.arange(len(k)), accepted.argmax(1)]


def first_poisson(uniforms, mean):
    """Return the variate of Hörmann's PTRS, with the probabilities from SciPy."""
    b = 0.931 + 2.53 * np.sqrt(mean)
    a, u, v = 0.02483 * b - 0.059, uniforms[:, ::2] - 0.5, uniforms[:, 1::2]
    edge = 0.5 - abs(u)
    k = np.floor((2 * a / edge + b) * u + mean + 0.43)
    accepted = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b) <= stats.poisson.pmf(k, mean)
    accepted |= (edge >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2))
    return k[np.arange(len(k)), accepted.argmax(1)]


@pytest.mark.parametrize(("n", "p"), [(20, 0.5), (1000, 0.0101), (300, 0.3), (10**8, 0.25)])
def test_every_candidate_is_decided_as_by_its_exact_probability(n, p):
    uniforms = np.array([draw(3, index, 32) for index in range(8000)])
    binomials = Sampler(2, n * np.array([[p, 1 - p]])).draw(3, 0, len(uniforms))[:, 0]
    np.testing.assert_array_equal(binomials, first_binomial(uniforms, n, p))
    poissons = Sampler(1, None, np.array([n * p])).draw(3, 0, len(uniforms))[:, 0]
    np.testing.assert_array_equal(poissons, first_poisson(uniforms, n * p))
