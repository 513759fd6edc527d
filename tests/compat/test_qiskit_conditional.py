"""Conditional tomography of random states and instruments, on counts made with plain NumPy."""

import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from independent import assert_close, born, kron, likelihood_gap, random_kraus, random_rho
from scipy.linalg import block_diag

import qtomo as qt
from qtomo.compat.qiskit import mle

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]
LISTS = ("circuit_outcome", "measurement_index", "measurement_outcome", "preparation_index")


@pytest.fixture(scope="module")
def q():
    tomography = pytest.importorskip("qiskit_experiments.library.tomography")
    from qiskit_experiments.data_processing import LocalReadoutMitigator

    errors = [
        np.array([[0.98 - x, 0.05 + 2 * x], [0.02 + x, 0.95 - 2 * x]]) for x in (0, 0.03, 0.06)
    ]
    return SimpleNamespace(
        basis=tomography.basis,
        fitters=tomography.fitters,
        ideal=tomography.basis.PauliMeasurementBasis(),
        noisy=tomography.basis.PauliMeasurementBasis(LocalReadoutMitigator(errors)),
        inputs=tomography.basis.PauliPreparationBasis(),
    )


def instrument(rng, prepared, measured, count):
    """Choi matrices of rank 1 whose sum is a channel. With no input qubits they sum to a state."""
    kets = random_kraus(rng, 2**prepared, 2**measured, count).swapaxes(1, 2).reshape(count, -1)
    return np.einsum("ki,kj->kij", kets, kets.conj())


def experiment(q, chois, prepared, measured, basis, rng=None, shots=1e6):
    """The fitter's arguments, and the operators. Counts are exact, unless drawn from `rng`."""
    rows = list(itertools.product(*[range(4)] * prepared, *[range(3)] * measured))
    inputs, settings = np.split(np.array(rows), [prepared], 1)
    states = [q.inputs.matrix(tuple(x)).T if prepared else 1 for x in inputs.tolist()]
    operators = np.array(
        [
            [np.kron(state, basis.matrix(setting, k)) for k in range(2**measured)]
            for state, setting in zip(states, settings.tolist(), strict=True)
        ]
    )
    p = np.array([born(operators, choi) for choi in chois]).clip(0)
    counts = shots * p
    if rng is not None:
        drawn = rng.multinomial(shots, p.swapaxes(0, 1).reshape(len(rows), -1))
        counts = drawn.reshape(len(rows), len(chois), -1).swapaxes(0, 1)
    bases = (basis, q.inputs if prepared else None)
    return [counts, counts.sum((0, 2)), settings, inputs, *bases], operators


def conditioned(choi, count, factors):
    """Tr[(F ⊗ I) choi] over the qubits that `factors` name, of `count`, with the first one last."""
    whole = kron([factors.get(i, np.eye(2)) for i in range(count)][::-1]) @ choi
    for i in sorted(factors, reverse=True):
        left, right = len(whole) // 2 ** (i + 1), 2**i
        whole = whole.reshape((left, 2, right) * 2).trace(0, 1, 4).reshape(left * right, -1)
    return whole


@pytest.mark.parametrize("readout", ["ideal", "noisy"])
@pytest.mark.parametrize(
    ("prepared", "measured", "circuits", "outputs", "inputs"),
    [(0, 2, 4, [], []), (0, 3, 1, [1], []), (0, 3, 2, [2, 0], []), (0, 2, 2, [1, 0], []),
     (1, 1, 4, [], []), (1, 2, 1, [0], []), (1, 1, 2, [0], []), (1, 2, 2, [], [0]),
     (2, 2, 1, [], [1]), (2, 2, 2, [1], [0]), (2, 1, 2, [0], [1, 0])],
)  # fmt: skip
def test_exact_counts_give_each_component(
    q, rng, readout, prepared, measured, circuits, outputs, inputs
):
    basis, chois = getattr(q, readout), instrument(rng, prepared, measured, circuits)
    arguments, _ = experiment(q, chois, prepared, measured, basis, shots=1e8)
    shuffled = rng.permutation(len(arguments[1]))
    arguments[:4] = [arguments[0][:, shuffled], *(x[shuffled] for x in arguments[1:4])]
    named = {"conditional_measurement_indices": outputs, "conditional_preparation_indices": inputs}
    fits, about = mle(*arguments, **named)
    assert about["converged"]
    assert about["gap"] <= 0.1
    assert about["undetermined"] is None
    assert len(fits) == circuits * 6 ** len(outputs) * 4 ** len(inputs)
    for k, found in enumerate(fits):
        bit, setting, outcome, source = (about.get(f"conditional_{x}", {k: 0})[k] for x in LISTS)
        factors = {
            i: basis.matrix([setting[j]], outcome >> j & 1, [i]) for j, i in enumerate(outputs)
        }
        factors |= {measured + i: q.inputs.matrix([source[j]]).T for j, i in enumerate(inputs)}
        assert_close(found, conditioned(chois[bit], prepared + measured, factors), 1e-4)
    theirs, told = q.fitters.linear_inversion(*arguments, **named, atol=0)
    assert_close(fits, theirs, 1e-4)
    for key in told.keys() - {"fitter", "fitter_time"}:
        assert about[key] == told[key]


def flagged(operators, count):
    """The operators (rows, count · outcomes) on a block-diagonal matrix of the components."""
    return np.concatenate([np.kron(np.diag(level), operators) for level in np.eye(count)], 1)


def test_the_components_of_a_state_are_the_joint_optimum(q, rng):
    arguments, operators = experiment(q, instrument(rng, 0, 2, 3), 0, 2, q.noisy, rng, 300)
    counts = arguments[0]
    for tol in (None, 1e-5):
        fits, about = mle(*arguments, tol=tol)
        shares = counts.sum((1, 2)) / counts.sum()
        assert_close(np.trace(fits, 0, 1, 2), shares)
        assert about["gap"] <= (tol or 1e-5 * counts.sum())
        gaps = map(likelihood_gap, [operators] * 3, counts, fits / shares[:, None, None])
        assert_close(about["gap"], sum(gaps), 1e-8)
    assert likelihood_gap(flagged(operators, 3), np.hstack(counts), block_diag(*fits)) < 1e-4


def test_the_components_of_a_process_are_the_joint_optimum(q, rng):
    cvxpy = pytest.importorskip("cvxpy")
    arguments, operators = experiment(q, instrument(rng, 1, 1, 3), 1, 1, q.noisy, rng, 200)
    counts, (fits, about) = arguments[0].reshape(3, -1), mle(*arguments)
    partial = np.reshape(fits, (3, 2, 2, 2, 2)).trace(0, 2, 4)
    assert_close(partial.sum(0), np.eye(2), 1e-10)
    assert min(np.ptp(np.linalg.eigvalsh(partial), axis=1)) > 0.05
    assert np.linalg.eigvalsh(fits).min() > -1e-12
    blocks = [cvxpy.Variable((4, 4), hermitian=True) for _ in fits]
    rows = operators.conj().reshape(-1, 16)
    likelihood = sum(
        n @ cvxpy.log(cvxpy.real(rows @ cvxpy.vec(x, order="C")))
        for n, x in zip(counts, blocks, strict=True)
    )
    rules = [x >> 0 for x in blocks] + [cvxpy.partial_trace(sum(blocks), (2, 2), 1) == np.eye(2)]
    best = cvxpy.Problem(cvxpy.Maximize(likelihood), rules).solve("CLARABEL")
    ours = (counts * np.log([born(operators, x).ravel() for x in fits])).sum()
    assert -1e-3 < best - ours <= about["gap"] <= 1e-5 * counts.sum()


@pytest.mark.parametrize(("prepared", "outputs"), [(0, []), (1, []), (1, [0])])
@pytest.mark.parametrize("seen", [[2], [1, 3]])
def test_a_component_without_counts_is_zero(q, rng, prepared, outputs, seen):
    chois = np.zeros((4, *[2 ** (prepared + 1)] * 2), complex)
    chois[seen] = instrument(rng, prepared, 1, len(seen))
    arguments, _ = experiment(q, chois, prepared, 1, q.ideal, shots=1e8)
    fits, about = mle(*arguments, conditional_measurement_indices=outputs)
    assert about["converged"]
    assert [x.any() for x in fits] == [k in seen for k in about["conditional_circuit_outcome"]]
    if not outputs:
        assert_close(fits, chois, 1e-4)


def test_an_outcome_that_always_comes_has_the_identity_as_its_effect(q):
    counts = np.array([[[0, 50]] * 4])
    arguments = (counts, [50] * 4, [[0]] * 4, np.arange(4)[:, None], q.ideal, q.inputs)
    fits, _ = mle(*arguments, conditional_measurement_indices=[0])
    assert_close(fits, [np.zeros((2, 2)), np.eye(2)])


def test_a_rare_component_is_named_with_what_it_leaves_open(q):
    counts = np.array([[[60, 39], [50, 49], [70, 30]], [[1, 0], [0, 1], [0, 0]]])
    with pytest.warns(qt.IncompleteWarning, match="circuit_outcome 1 has 2 counts.*Y") as caught:
        fits, about = mle(counts, [100] * 3, [[0], [1], [2]], [], q.ideal)
    assert [about["undetermined"]] == [str(warning.message) for warning in caught]
    assert_close(np.trace(fits[1]), 2 / 300)


@pytest.mark.parametrize("prepared", [0, 1])
def test_missing_settings_and_spent_budgets_warn(q, rng, prepared):
    arguments, _ = experiment(q, instrument(rng, prepared, 2, 2), prepared, 2, q.ideal, rng, 500)
    with pytest.warns(qt.ConvergenceWarning, match="budget"):
        assert not mle(*arguments, max_iterations=0)[1]["converged"]
    fewer = [arguments[0][:, 1:], *(x[1:] for x in arguments[1:4]), *arguments[4:]]
    with pytest.warns(qt.IncompleteWarning, match="ZZ"):
        assert "ZZ" in mle(*fewer)[1]["undetermined"]


@pytest.mark.parametrize("method", ["linear", "projected"])
@pytest.mark.parametrize("prepared", [0, 1])
def test_linear_methods(q, rng, prepared, method):
    chois = instrument(rng, prepared, 1, 2)
    assert_close(mle(*experiment(q, chois, prepared, 1, q.noisy)[0], method=method)[0], chois, 1e-7)


def test_lossy_qutrit_detectors_with_unequal_shots(q, rng):
    """Outcomes count in threes, and rows that do not sum to the identity are Poisson."""
    from qiskit.quantum_info import DensityMatrix

    povms = np.array([[random_rho(rng, 3, 1) / 3 for _ in range(3)] for _ in range(4)])
    basis = q.basis.LocalMeasurementBasis(
        "lossy", default_povms=[list(map(DensityMatrix, row)) for row in povms]
    )
    rho, shots = random_rho(rng, 9, 2), rng.uniform(1e7, 1e8, 16)
    settings = np.array(list(itertools.product(range(4), repeat=2)))
    p = [[born(np.kron(b, a), rho) for b in povms[j] for a in povms[i]] for i, j in settings]
    fits, about = mle(
        [shots[:, None] * p], shots, settings, [], basis, conditional_measurement_indices=[0]
    )
    exact = np.einsum("soji,aibj->soab", povms, rho.reshape(3, 3, 3, 3))
    exact /= exact.trace(0, 2, 3).sum(1)[:, None, None, None]
    assert about["conditional_measurement_outcome"] == [0, 1, 2] * 4
    assert_close(fits, exact.reshape(12, 3, 3), 1e-4)


def test_bad_conditions_are_refused(q, rng):
    arguments, _ = experiment(q, instrument(rng, 0, 2, 1), 0, 2, q.ideal)
    for message, given in {"0 to 1": [2], "distinct": [1, 1], "list": 1, "whole": [0.5]}.items():
        with pytest.raises(qt.InputError, match=f"conditional_measurement_indices.*{message}"):
            mle(*arguments, conditional_measurement_indices=given)
    with pytest.raises(qt.InputError, match="no preparation_data"):
        mle(*arguments, conditional_preparation_indices=[0])
    with pytest.raises(qt.InputError, match="all zero"):
        mle(0 * arguments[0], *arguments[1:], conditional_measurement_indices=[0])
    with pytest.raises(qt.InputError, match="method"):
        mle(*arguments, conditional_measurement_indices=[0, 1], method="best")
    joint = q.basis.LocalMeasurementBasis(
        "joint", q.ideal._instructions, qubit_povms={(0, 1): {(0, 0): list(np.eye(4))}}
    )
    with pytest.raises(qt.InputError, match="correlated"):
        mle(*arguments[:4], joint, conditional_measurement_indices=[0])


def test_the_fitter_is_pickled_by_its_public_path():
    assert pickle.dumps(mle, 0).startswith(b"cqtomo.compat.qiskit\nmle\n")
