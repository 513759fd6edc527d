import numpy as np
import pytest
from independent import assert_close, pauli_operators, random_rho

import qtomo as qt


def test_known_values_for_single_distributions_and_stacks():
    p, q = [0.5, 0.5, 0], [[0.5, 0.5, 0], [0, 0, 1], [0.18, 0.32, 0.5]]
    assert_close(qt.classical_trace_distance(p, q), [0, 1, 0.5])
    assert_close(qt.classical_fidelity(p, q), [1, 0, 0.7])
    assert qt.classical_fidelity(p, q[2], squared=True) == pytest.approx(0.49)


def test_they_equal_the_quantum_measures_of_diagonal_states_and_bound_any_others(rng):
    p, q = rng.dirichlet(np.ones(5), 2)
    assert_close(qt.classical_fidelity(p, q), qt.fidelity(np.diag(p), np.diag(q)))
    assert_close(qt.classical_trace_distance(p, q), qt.trace_distance(np.diag(p), np.diag(q)))
    a, b = random_rho(rng, 4, 2), random_rho(rng, 4)
    p, q = (np.einsum("soij,ji->so", pauli_operators(2), rho).real for rho in (a, b))
    assert qt.classical_trace_distance(p, q).max() <= qt.trace_distance(a, b)
    assert qt.classical_fidelity(p, q).min() >= qt.fidelity(a, b)


@pytest.mark.parametrize("measure", [qt.classical_fidelity, qt.classical_trace_distance])
@pytest.mark.parametrize(
    ("p", "q", "cause"),
    [
        ([90, 10], [0.5, 0.5], r"p.sum\(-1\) is 100"),
        ([1, 0], [1.5, -0.5], "q must be non-negative"),
        ([1, 0], [1], "same outcomes"),
        (1, 1, "same outcomes"),
        ([[1, 0]] * 2, [[1, 0]] * 3, "same outcomes"),
        ([], [], r"p.sum\(-1\) is 0"),
    ],
)
def test_what_is_no_pair_of_distributions_is_refused(measure, p, q, cause):
    with pytest.raises(qt.InputError, match=cause):
        measure(p, q)
