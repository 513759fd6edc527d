import numpy as np
import pytest
from independent import assert_close, kron, projector, random_ket, random_rho, random_unitary
from scipy.linalg import expm
from scipy.optimize import minimize

import qtomo as qt

BELL = qt.states.bell()


def turned(rho, unitaries):
    return kron(unitaries) @ rho @ kron(unitaries).conj().T


def hidden(rng, rho, dims):
    return turned(rho, [random_unitary(rng, d) for d in dims])


def root_fidelity(a, b):
    roots = [v * np.sqrt(w.clip(0) * (w > 1e-14)) for w, v in map(np.linalg.eigh, (a, b))]
    return np.linalg.svd(roots[0].conj().T @ roots[1], compute_uv=False).sum()


def test_a_maximally_entangled_target_gives_the_fully_entangled_fraction(rng):
    """It follows from the singular values and the determinant of the correlations."""
    stack = np.array([random_rho(rng, 4, 1 + k % 4) for k in range(40)] + [np.eye(4) / 4])
    correlations = qt.correlators(stack)[:, 1:, 1:]
    a, b, c = np.linalg.svd(correlations, compute_uv=False).T
    expected = (1 + a + b - np.sign(np.linalg.det(correlations)) * c) / 4
    target = np.kron(np.eye(2), random_unitary(rng, 2)) @ BELL
    for subsystems, fixed in ((None, 0), (0, 1), ([1], 0)):
        best, unitaries = qt.local_unitary_fidelity(
            stack, target, squared=True, subsystems=subsystems, return_unitaries=True
        )
        assert_close(best, expected)
        assert_close(unitaries[fixed], np.broadcast_to(np.eye(2), (41, 2, 2)))
        for rho, value, *each in zip(stack, best, *unitaries, strict=True):
            assert np.vdot(target, turned(rho, each) @ target) == pytest.approx(value, abs=1e-12)


@pytest.mark.parametrize("dims", [(2, 2), (2, 3), (3, 3), (4, 4)])
def test_two_kets_reach_the_overlap_of_their_schmidt_coefficients(rng, dims):
    for _ in range(10):
        a, b = (random_ket(rng, np.prod(dims)) for _ in range(2))
        expected = np.dot(*(np.linalg.svd(x.reshape(dims), compute_uv=False) for x in (a, b)))
        assert qt.local_unitary_fidelity(a, b, dims=dims) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("noise", [0, 0.3, 0.95])
def test_a_hidden_state_is_found_again(rng, noise):
    nearly_bell = np.array([1, 0, 0, 0.999]) / np.hypot(1, 0.999)
    for ket in (qt.states.ghz(3), qt.states.w(4), random_ket(rng, 16), nearly_bell, np.eye(8)[3]):
        d = len(ket)
        rho = hidden(
            rng, (1 - noise) * projector(ket) + noise * np.eye(d) / d, [2] * int(np.log2(d))
        )
        best = qt.local_unitary_fidelity(rho, ket, squared=True)
        assert best == pytest.approx(1 - noise + noise / d, abs=1e-7)


@pytest.mark.parametrize(("dims", "rank"), [((2, 2), 2), ((2, 2), 4), ((2, 3), 3), ((2, 2, 2), 2)])
def test_a_mixed_target_is_found_again_and_its_unitaries_reach_it(rng, dims, rank):
    target = random_rho(rng, np.prod(dims), rank)
    rho = hidden(rng, target, dims)
    best, unitaries = qt.local_unitary_fidelity(rho, target, dims=dims, return_unitaries=True)
    assert best == pytest.approx(1, abs=1e-9)
    assert_close(turned(rho, unitaries), target, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "rank"), [(2, 1), (2, 3), (3, 1)])
def test_no_general_optimiser_does_better(rng, n, rank):
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    for _ in range(2):
        rho, target = random_rho(rng, 2**n, 3), random_rho(rng, 2**n, rank)

        def loss(x, rho=rho, target=target):
            return -root_fidelity(
                turned(rho, expm(1j * np.tensordot(x.reshape(n, 3), paulis, 1))), target
            )

        found = -min(minimize(loss, rng.normal(size=3 * n)).fun for _ in range(8))
        best, unitaries = qt.local_unitary_fidelity(rho, target, return_unitaries=True)
        assert best >= found - 1e-8
        assert root_fidelity(turned(rho, unitaries), target) == pytest.approx(best, abs=1e-9)


def test_only_the_named_subsystems_turn():
    state, target = qt.states.ket("HDV"), qt.states.ket("RHH")
    values = [
        qt.local_unitary_fidelity(state, target, subsystems=x, squared=True) for x in (2, [0, 2], 0)
    ]
    assert_close(values, [0.25, 0.5, 0])


def test_it_has_error_bars_from_replicates_and_without(rng):
    rho = hidden(rng, qt.states.with_white_noise(BELL, 0.2), (2, 2))
    fit = qt.fit(qt.simulate(rho, qt.Measurement.pauli(2), 2000, seed=1))
    call = qt.local_unitary_fidelity, BELL
    quick, drawn = (
        fit.estimate(*call, squared=True),
        qt.bootstrap(fit, 2000, seed=1).estimate(*call, squared=True),
    )
    numerical = fit.estimate(lambda x: qt.local_unitary_fidelity(x, BELL, squared=True))
    assert quick.std == pytest.approx(drawn.std, rel=0.06)
    assert quick.std == pytest.approx(numerical.std, rel=1e-4)
    assert max(quick.low, drawn.low) < 0.85 < min(quick.high, drawn.high)


def test_bad_arguments_are_named():
    for message, arguments, options in (
        ("target must have dimension 4", (BELL, [1, 0]), {}),
        ("not positive", (np.diag([1.5, -0.5, 0, 0]), BELL), {}),
        ("dims=", (np.ones(6), np.ones(6)), {}),
        ("subsystems", (BELL, BELL), {"subsystems": 2}),
        ("one state", (BELL, [projector(BELL)] * 2), {}),
    ):
        with pytest.raises(qt.InputError, match=message):
            qt.local_unitary_fidelity(*arguments, **options)
