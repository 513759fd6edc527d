"""The compiled searches behind diamond_distance, min_fidelity and local_phase_fidelity."""

import os

import numpy as np
import pytest
from independent import assert_close, ginibre, kron, random_kraus, random_rho, random_unitary

import qtomo as qt
from qtomo._core.channels import diamond_norms, highest_phase_fidelities, lowest_fidelities


@pytest.mark.parametrize("d", [2, 3])
def test_a_result_does_not_depend_on_the_maps_before_it_or_on_the_layout(rng, d):
    chois = np.array([qt.Channel.from_kraus(random_kraus(rng, d)).choi for _ in range(4)])
    ideal = qt.channels.identity(d).choi
    for search in (lambda x: diamond_norms(x, ideal.T, d, 100), lambda x: lowest_fidelities(x, d)):
        for forward, backward in zip(search(chois), search(chois[::-1]), strict=True):
            np.testing.assert_array_equal(forward, backward[::-1])


@pytest.mark.parametrize("d", [2, 3, 8, 17])
def test_the_worst_case_of_a_unitary_is_halfway_between_its_extreme_phases(rng, d):
    basis, phases = random_unitary(rng, d), np.array([0, 1, *rng.uniform(size=d - 2)])
    gate = qt.Channel.from_unitary((basis * np.exp(1j * phases)) @ basis.conj().T)
    assert_close(qt.min_fidelity(gate), np.cos(0.5), 1e-9)


@pytest.mark.parametrize("qubits", [1, 2, 4, 5])
@pytest.mark.parametrize("decades", [0, 4, 7])
@pytest.mark.parametrize("swapped", [False, True])
def test_phases_are_undone_for_unequal_ranks_and_any_spread_of_eigenvalues(
    rng, qubits, decades, swapped
):
    """The columns of b are some of those of a, which are orthogonal, so the fidelity is known."""
    d = 2**qubits
    lengths = np.logspace(0, -decades, d)
    a = random_unitary(rng, d) * lengths
    turn = kron([np.array([1, np.exp(1j * angle)]) for angle in rng.uniform(0, 7, qubits)])
    b = turn[:, None] * a[:, :-1]
    rho, sigma = (x @ x.conj().T / np.vdot(x, x) for x in ((b, a) if swapped else (a, b)))
    found = qt.local_phase_fidelity(rho, sigma)
    assert_close(found, np.sqrt((lengths[:-1] ** 2).sum() / (lengths**2).sum()), 1e-11)


@pytest.mark.parametrize("target_rank", [1, 2, 4])
def test_each_state_of_a_stack_has_its_own_best_phases_whatever_its_rank(rng, target_rank):
    stack = np.array([random_rho(rng, 4, rank) for rank in (4, 1, 3, 1, 2, 4)])
    target, angles = random_rho(rng, 4, target_rank), np.linspace(0, 2 * np.pi, 40)
    found = qt.local_phase_fidelity(stack, target)
    np.testing.assert_array_equal(found, [qt.local_phase_fidelity(x, target) for x in stack])
    turns = np.exp(1j * np.array([[0, x, y, x + y] for x in angles for y in angles]))
    targets = turns[:, :, None] * target * turns[:, None].conj()
    gains = found - qt.fidelity(stack[:, None], targets).max(1)
    assert gains.min() > -1e-12
    assert gains.max() < 3e-3


def test_a_stack_is_refused_for_one_negative_state_unless_that_was_rounded():
    rounded = [[0.146, 0.354], [0.354, 0.854]]
    assert_close(qt.local_phase_fidelity([np.eye(2) / 2, rounded], rounded), [0.5**0.5, 1], 1e-7)
    with pytest.raises(qt.InputError, match="state is not positive"):
        qt.local_phase_fidelity([np.eye(2) / 2, np.diag([1.1, -0.1])], [1, 0])


@pytest.mark.parametrize("weakest", [1, 0.3, 0.01])
def test_no_ket_is_below_the_worst_case_of_one_qubit(rng, weakest):
    def values(kraus, kets):
        images = np.einsum("kij,nj->nki", kraus, kets)
        overlaps = np.einsum("ni,nki->nk", kets.conj(), images)
        return (abs(overlaps) ** 2).sum(1) / (abs(images) ** 2).sum((1, 2))

    kets = ginibre(rng, 2000, 2)
    kets /= np.linalg.norm(kets, axis=1, keepdims=True)
    for _ in range(40):
        loss = np.diag([1, weakest]) @ random_unitary(rng, 2)
        kraus = np.array(random_kraus(rng, 2)) @ loss
        worst = qt.min_fidelity(qt.Channel.from_kraus(kraus), squared=True)
        assert_close(values(kraus, worst.state[None]), worst, 1e-10)
        # The value changes fastest near the input that is most often lost.
        tried = np.vstack([kets, kets @ np.linalg.inv(loss).T, worst.state + 1e-4 * kets])
        tried /= np.linalg.norm(tried, axis=1, keepdims=True)
        assert values(kraus, tried).min() > worst - 1e-10


def test_the_worst_case_of_a_map_that_loses_one_input_entirely():
    mixer = qt.Channel.from_kraus([[[1, 0], [0, 0]], [[0, 0], [1, 0]]])  # |0> to white noise
    stack = np.array([mixer.choi, qt.channels.dephasing(0.3).choi])
    assert_close(lowest_fidelities(stack, 2)[0], [0.5, 0.7], 1e-9)


def test_states_that_no_phases_can_match_have_fidelity_zero():
    assert qt.local_phase_fidelity(qt.states.w(3), qt.states.ghz(3)) < 1e-14


def test_a_map_that_is_not_finite_gives_no_finite_result():
    chois = np.full((1, 4, 4), np.nan)
    assert not np.isfinite(diamond_norms(chois, np.eye(4), 2, 100)[:3]).any()
    assert not np.isfinite(lowest_fidelities(chois, 2)[0]).any()


def test_shapes_that_do_not_agree_are_refused(rng):
    chois = ginibre(rng, 4, 4)[None]
    for other, inputs in [(np.eye(6), 2), (np.eye(4), 3), (np.eye(4), 0)]:
        with pytest.raises(ValueError, match="of one size"):
            diamond_norms(chois, other, inputs, 100)
    with pytest.raises(ValueError, match="dim"):
        lowest_fidelities(chois, 3)
    for a, b in [(np.eye(3), np.eye(3)), (np.eye(4), np.eye(2))]:
        with pytest.raises(ValueError, match=r"rows each|of one size"):
            highest_phase_fidelities(a[None], b)


@pytest.mark.skipif(os.name != "posix", reason="it needs an interval timer")
def test_ctrl_c_stops_each_search(run_python):
    """Each would take several seconds, and an interrupt that it missed would come at its end."""
    code = """
        import signal, time, numpy as np
        from qtomo._core.channels import *
        a, b = np.random.default_rng(0).normal(size=(2, 256, 256)).astype(complex)
        chois = np.tile(a[:64, :64] @ a[:64, :64].T, (1000, 1, 1))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for search, arguments in [
            (diamond_norms, (chois, b[:64, :64], 8, 100)),
            (lowest_fidelities, (chois, 8)),
            (highest_phase_fidelities, ([a @ a.T], b @ b.T)),
            (highest_phase_fidelities, ([a[:16] @ a[:16].T] * 2000, b[:16] @ b[:16].T)),
        ]:
            start = time.thread_time()
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            try:
                search(*arguments)
            except KeyboardInterrupt:
                print(time.thread_time() - start < 1.5, end=" ")
    """
    assert run_python(code) == "True True True True"
