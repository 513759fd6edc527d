import numpy as np
import pytest
from independent import (
    assert_close,
    assert_physical,
    born,
    ginibre,
    likelihood_gap,
    pauli_operators,
    random_rho,
    sample_rows,
)
from random_paths import PATHS, outcomes
from random_problems import (
    KINDS,
    best_judged_gap,
    fault,
    judged_gap,
    projectors,
    quiet_fit,
    random_problem,
)
from scipy.optimize import minimize

import qtomo as qt

# Huge counts on rare outcomes, where the optimiser has stalled or the judge's rounding shown.
HARD = [11256, 16618, 20311, 20490, 24363, 39879, 41999, 50411, 50475, 55671, 67914, 79111, 85970]


@pytest.mark.parametrize(
    "seeds",
    [*np.arange(400).reshape(8, -1).tolist(), pytest.param(HARD, marks=pytest.mark.slow)],
    ids=min,
)
def test_random_problems_reach_an_independently_judged_gap(seeds):
    for seed in seeds:
        problem = random_problem(seed)
        fit = quiet_fit(problem)
        assert (fault(problem, fit), fit.converged) == (None, True), seed


@pytest.mark.parametrize("path", PATHS)
def test_other_paths_reach_an_independently_judged_gap(path):
    found = [outcome for seed in range(12) for outcome in outcomes(path, seed)]
    assert len(found) >= 12
    assert [line for outcome, line in found if outcome != "converged"] == []


@pytest.mark.parametrize("seed", [4000457, 4001358, 4001772])
def test_light_rows_settle_between_new_seeds(seed):
    assert {outcome for outcome, _ in outcomes("batch", seed)} == {"converged"}


def test_one_count_among_a_hundred_million_is_fitted_to_its_tolerance():
    assert {outcome for outcome, _ in outcomes("replicates", 4002648)} == {"converged"}


def test_the_judge_rejects_fits_that_were_cut_short():
    rejected = 0
    for problem in map(random_problem, range(40)):
        problem.options["max_iterations"] = 1
        fit = quiet_fit(problem)
        judged = judged_gap(problem, fit)
        rejected += judged > fit.tol
        if judged > fit.tol and problem.data.counts.size < 20:  # the search is slow for more
            assert best_judged_gap(problem, fit, fit.tol) == pytest.approx(judged, rel=1e-3)
        assert fault(problem, fit) is None
    assert rejected > 20


@pytest.mark.parametrize("shots", [1, 100, 10**4, 10**8])
@pytest.mark.parametrize("noise", [0, 1e-3, 0.3, 1])
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_the_reported_gap_is_the_true_bound(rng, n, noise, shots):
    operators = pauli_operators(n)
    counts = sample_rows(rng, operators, random_rho(rng, 2**n, 1, noise), shots)
    fit = qt.fit(qt.Data(qt.Measurement.pauli(n), counts))
    assert_physical(fit.rho)
    assert fit.tol == pytest.approx(min(0.1, 1e-5 * counts.sum()))
    assert fit.gap <= fit.tol
    assert_close(fit.gap, likelihood_gap(operators, counts, fit.rho), 1e-12 * counts.sum() + 1e-9)


@pytest.mark.parametrize("likelihood", ["poisson", "gaussian", "lstsq"])
@pytest.mark.parametrize("method", ["mle", "hedged"])
def test_a_general_minimiser_with_numerical_gradients_finds_the_same(rng, method, likelihood):
    kets = ginibre(rng, 14, 3)
    operators, times, dark = projectors(kets), rng.uniform(0.5, 2, 14), rng.uniform(0, 9, 14)
    n = rng.poisson(300 * times * born(operators, random_rho(rng, 3, 2)) + dark)

    def matrix(x):
        t = x.view(complex).reshape(3, 3)
        return t @ t.conj().T

    def cost(x):
        mu = times * born(operators, matrix(x)) + dark
        terms = {
            "poisson": mu - n - n * np.log(mu / n.clip(1)),
            "gaussian": (mu - n) ** 2 / (2 * mu),
            "lstsq": (mu - n) ** 2 / (2 * n.clip(1)),
        }
        return (
            terms[likelihood].sum() - 0.5 * (method == "hedged") * np.linalg.slogdet(matrix(x))[1]
        )

    s = matrix(minimize(cost, 4 * rng.normal(size=18), jac="3-point", tol=1e-8).x)
    data = qt.Data(qt.Measurement.from_kets(kets), n, exposure=times, background=dark)
    fit = qt.fit(data, method=method, likelihood=likelihood, tol=1e-8)
    assert_close(fit.intensity * fit.rho, s, 1e-3)


@pytest.mark.parametrize("kind", [k for k in KINDS if k.__name__ in ("pauli", "readout", "bases")])
@pytest.mark.parametrize("method", ["linear", "projected", "mle"])
def test_exact_probabilities_give_the_state_back(rng, kind, method):
    measurement, operators = kind(rng)
    rho = random_rho(rng, measurement.dim, 2)
    fit = qt.fit(qt.Data(measurement, born(operators, rho).clip(0)), method=method)
    assert_close(fit.rho, rho, 1e-7)


def test_a_sic_measurement_whose_flat_counts_sum_to_the_identity(rng):
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
    sic = qt.Measurement.from_operators(qt.from_bloch(corners) / 2)
    rho, both = random_rho(rng, 4, 2), qt.Measurement.product([sic, sic])
    assert_close(qt.fit(qt.Data(both, 1e6 * born(both.operators(), rho))).rho, rho, 1e-5)


def test_a_fixed_rank_is_kept_and_reported_as_stationary(rng):
    counts = sample_rows(rng, pauli_operators(3), random_rho(rng, 8, 2, 0.1), 500)
    fit = qt.fit(qt.Data(qt.Measurement.pauli(3), counts), rank=2)
    assert np.linalg.matrix_rank(fit.rho, 1e-12) == 2
    assert fit.criterion == "stationarity"
    assert "local optimum" in repr(fit)


def test_large_fits_do_not_depend_on_the_threads():
    data = qt.simulate(qt.states.w(7), qt.Measurement.pauli(7), 50, seed=1)
    one, two = (qt.fit(data, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.rho, two.rho)
    assert one.converged
    assert qt.fidelity(one, qt.states.w(7)) > 0.99


def test_p_values_are_uniform_when_the_model_holds(rng):
    rho, settings = random_rho(rng, 4, noise=0.5), qt.Measurement.pauli(2)
    p = [qt.fit(qt.simulate(rho, settings, 2000, seed=rng)).p_value for _ in range(400)]
    assert_close(np.quantile(p, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], 0.07)
