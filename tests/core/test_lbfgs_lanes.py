"""Batches by L-BFGS in vector lanes, judged by plain NumPy."""

import independent as plain
import numpy as np
import pytest
from scipy import optimize

import qtomo as qt
from qtomo._core.batches import BatchLoop, Chunks
from qtomo._core.lbfgs_lanes import LbfgsLanes
from qtomo._engine.lanes import lanes_for
from qtomo._engine.measured import CountProblem
from qtomo._engine.options import FitOptions
from qtomo._engine.result import optimum_of
from qtomo._engine.worker import build_solver

PAULI = qt.Measurement.pauli
READOUT = [[0.97, 0.06], [0.03, 0.94]]


def bases(rng, d, count):
    return qt.Measurement.from_kets([plain.random_unitary(rng, d) for _ in range(count)])


def projections(letters, n):
    return qt.Measurement.from_labels(plain.words(letters, n))


MEASUREMENTS = {
    "two qubits": lambda rng: PAULI(2),
    "three qubits": lambda rng: PAULI(3),
    "readout error": lambda rng: PAULI(3, readout=READOUT),
    "polarisers": lambda rng: projections("LHDVRA", 3),
    "four polarisers": lambda rng: projections("HVDR", 3),
    "a setting twice": lambda rng: qt.Measurement.from_labels([*plain.words("XYZ", 3), "XYZ"]),
    "qubit and qutrit": lambda rng: qt.Measurement.product([PAULI(1), bases(rng, 3, 8)]),
    "qutrit and qubit": lambda rng: qt.Measurement.product([bases(rng, 3, 7), PAULI(1)]),
    "two qutrits": lambda rng: qt.Measurement.product([bases(rng, 3, 7)] * 2),
    "many outcomes": lambda rng: bases(rng, 3, 50),
    "five levels": lambda rng: bases(rng, 5, 13),
    "seven levels": lambda rng: bases(rng, 7, 19),
}


def solver_of(problem, **options):
    return build_solver(problem, FitOptions(**options))[0]


def fitted(problem, counts, in_lanes=True, **options):
    """Return the states, gaps and statuses of a batch."""
    solver, n, d = solver_of(problem, **options), len(counts), problem.model.dim
    results = np.empty((n, d, d), complex), np.empty(n), np.empty(n, np.int8)
    loop = BatchLoop(solver, lanes_for(solver, problem.model) if in_lanes else None)
    loop.fit_rows(Chunks(n, n), np.array(counts, float).reshape(n, -1), *results)
    return results


def fitted_in_lanes(problem, counts, **options):
    """Return the states and gaps of a batch, most of which must have come from the lanes."""
    rho, gap, status = fitted(problem, counts, **options)
    assert not status.any()
    # A row that the lanes left would equal that of the general solver to the last bit.
    assert (rho != fitted(problem, counts, False, **options)[0]).any((1, 2)).mean() > 0.8
    for state in rho:
        plain.assert_physical(state)
    return rho, gap


def random_states(rng, d, count=21):
    return [plain.random_rho(rng, d, [1, 1, 2, d][i % 4], 0.1 * (i % 4 == 1)) for i in range(count)]


def sample(rng, measurement, shots, count=21):
    operators, states = measurement.operators(), random_states(rng, measurement.dim, count)
    if measurement.complete_rows:
        return np.array([plain.sample_rows(rng, operators, rho, shots) for rho in states], float)
    return rng.poisson([shots * plain.born(operators, rho).clip(0) for rho in states]) * 1.0


@pytest.mark.parametrize("shots", [30, 1000, 10**6])
@pytest.mark.parametrize("name", MEASUREMENTS)
def test_each_gap_is_true_and_close(rng, name, shots):
    measurement = MEASUREMENTS[name](rng)
    counts = sample(rng, measurement, shots)
    rho, gap = fitted_in_lanes(CountProblem(measurement), counts, tol=0.1)
    true = [
        plain.likelihood_gap(measurement.operators(), *x) for x in zip(counts, rho, strict=True)
    ]
    assert gap.max() <= 0.1
    assert (true <= gap + 1e-14 * counts[0].sum()).all()
    assert (gap - true).max() < 0.01


@pytest.mark.parametrize("background", [0, 20])
@pytest.mark.parametrize("name", ["two qubits", "readout error", "four polarisers", "five levels"])
def test_exposure_and_background_give_the_same_optimum(rng, name, background):
    measurement = MEASUREMENTS[name](rng)
    operators, d = measurement.operators(), measurement.dim
    exposure = rng.uniform(0.3, 2, measurement.shape)
    extra = background * rng.random(measurement.shape)
    means = [2000 * exposure * plain.born(operators, rho).clip(0) for rho in random_states(rng, d)]
    counts = rng.poisson(means + extra)
    problem = CountProblem.checked(measurement, exposure, extra)

    def cost(rho, n):
        rates = exposure * plain.born(operators, rho)

        def at(intensity):
            mu = intensity * rates + extra
            return (mu - n).sum() - (n[n > 0] * np.log(mu[n > 0] / n[n > 0])).sum()

        return optimize.minimize_scalar(at, bounds=(1000, 4000), options={"xatol": 1e-6}).fun

    rho, gap = fitted_in_lanes(problem, counts, tol=0.1)
    best = fitted(problem, counts, False, tol=1e-7)[0]
    assert gap.max() <= 0.1
    for i, n in enumerate(counts):
        assert cost(rho[i], n) - cost(best[i], n) <= gap[i]
        if not background:
            assert plain.likelihood_gap(operators, n, rho[i], exposure) <= gap[i] + 1e-9


@pytest.mark.parametrize("poisson", [False, True])
@pytest.mark.parametrize("inputs", ["HVDR", "HVDARL"])
@pytest.mark.parametrize(("outputs", "kraus_count"), [(2, 1), (2, 2), (2, 4), (3, 2), (4, 1)])
def test_a_channel_preserves_the_trace_and_has_a_true_gap(
    rng, inputs, outputs, kraus_count, poisson
):
    measurement = bases(rng, 3, 8) if outputs == 3 else PAULI(outputs // 2)
    effects, states = measurement.operators(), plain.projections(inputs)
    d = 2 * outputs
    operators = np.array(
        [[2 * np.kron(x.T, e) for e in effects.reshape(-1, outputs, outputs)] for x in states]
    )
    counts = []
    for i in range(21):
        kraus = plain.random_kraus(rng, 2, outputs, kraus_count)
        after = (
            plain.through(kraus, states) * (1 - 0.01 * (i % 2))
            + 0.01 * (i % 2) * np.eye(outputs) / outputs
        )
        counts.append([plain.sample_rows(rng, effects, rho, 1000) for rho in after])
    exposure = rng.uniform(0.9, 1, np.shape(counts[0])) if poisson else None
    problem = optimum_of(
        qt.fit_process(qt.ProcessData(list(inputs), measurement, counts[0], exposure=exposure))
    ).problem
    assert isinstance(lanes_for(solver_of(problem), problem.model), LbfgsLanes)
    rho, gap = fitted_in_lanes(problem, counts, tol=0.1)
    best = fitted(problem, counts, False, tol=1e-6)[0]
    operators = operators.reshape(-1, d, d) * (exposure.reshape(-1, 1, 1) if poisson else 1)
    assert gap.max() <= 0.1
    for i, n in enumerate(np.reshape(counts, (len(counts), -1))):
        plain.assert_close(rho[i].reshape(2, outputs, 2, outputs).trace(0, 1, 3), np.eye(2) / 2)
        p, q = plain.born(operators, rho[i]), plain.born(operators, best[i])
        assert n[n > 0] @ np.log((q / q.sum())[n > 0] / (p / p.sum())[n > 0]) <= gap[i]
        # By weak duality, any multiplier M ⊗ I bounds the gap. This is the usual estimate of it.
        ratios = np.divide(n, p, out=np.zeros(len(p)), where=n > 0)
        z = np.tensordot(n.sum() / p.sum() - ratios, operators, 1)
        partial = (z @ rho[i]).reshape(2, outputs, 2, outputs).trace(0, 1, 3)
        z -= np.kron(partial + partial.conj().T, np.eye(outputs))
        assert poisson or -np.linalg.eigvalsh(z)[0] <= gap[i] + 1e-9


@pytest.mark.parametrize("name", ["two qubits", "three qubits", "five levels"])
def test_a_row_does_not_depend_on_any_other(rng, name):
    measurement = MEASUREMENTS[name](rng)
    problem, counts = CountProblem(measurement), sample(rng, measurement, 500, 300)
    counts[::7] *= 1000  # these need double precision
    rho, order = fitted(problem, counts)[0], rng.permutation(300)
    assert np.array_equal(fitted(problem, counts[order])[0], rho[order])
    assert np.array_equal(fitted(problem, counts[5:6])[0], rho[5:6])
    spoilt = counts.copy().reshape(300, -1)
    spoilt[0, 3], spoilt[17, 0], spoilt[40], spoilt[41, 1:] = np.nan, -1, 0, 0
    spoilt[50:300:10] = 10 ** rng.uniform(-25, 10, spoilt[50:300:10].shape)
    spoilt[51:300:10] *= 10 ** rng.uniform(-12, 0, (25, measurement.shape[0])).repeat(
        measurement.shape[1], 1
    )
    same = (spoilt == counts.reshape(300, -1)).all(1)
    again, _, status = fitted(problem, spoilt)
    assert np.array_equal(again[same], rho[same])
    assert np.isnan(again[[0, 17, 40]]).all()
    assert not status[same].any()


def test_exact_probabilities_are_fitted_closely(rng):
    states = random_states(rng, 8)
    counts = [plain.born(plain.pauli_operators(3), rho).clip(0) for rho in states]
    rho, _, status = fitted(CountProblem(PAULI(3)), counts)
    assert not status.any()
    plain.assert_close(rho, states, 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "linear"},
        {"method": "projected"},
        {"likelihood": "gaussian"},
        {"form": "A"},
        {"rank": 2},
        {"start": np.eye(8) / 8},
        {"beta": 0.5},
        {"max_iterations": 20},
        {"max_time": 1e-5},
    ],
    ids=str,
)
def test_only_an_ordinary_fit_takes_the_lanes(options):
    problem = CountProblem(PAULI(3))
    assert lanes_for(solver_of(problem), problem.model) is not None
    assert lanes_for(solver_of(problem, **options), problem.model) is None


def test_an_incomplete_or_very_uneven_measurement_does_not():
    uneven = np.where(["H" in word for word in plain.words("HVDR", 3)], 1, 1e-4)
    for problem in (
        CountProblem(qt.Measurement.from_labels(plain.words("XZ", 3))),
        CountProblem(PAULI(3), np.arange(216.0).reshape(27, 8)),
        CountProblem(projections("HVDR", 3), uneven),
    ):
        assert lanes_for(solver_of(problem), problem.model) is None
