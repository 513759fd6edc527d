import numpy as np
import pytest
from independent import assert_close
from scipy import special, stats

import qtomo as qt


def counts_of(ups, shots):
    return np.transpose([ups, shots - np.array(ups)])


@pytest.mark.parametrize(
    ("ups", "shots", "mean"),
    [
        ((8, 8, 8), 10, [0.4148067] * 3),
        ((50, 50, 100), 100, [0, 0, 0.9738992]),
        ((900, 900, 450), 900, [0.7056109, 0.7056109, 0]),
    ],
)
def test_known_conditioned_means(ups, shots, mean):
    data = qt.Data(qt.Measurement.pauli(1), counts_of(ups, shots))
    assert_close(qt.bayes_qubit(data).bloch, mean, 1e-7)


def test_no_data_give_the_uniform_ball():
    assert_close(qt.bayes_qubit(np.zeros((3, 2))).covariance, np.eye(3) / 5, 1e-9)


def spherical_moments(exponents, centre=(0, 0, 1), reach=np.pi, depth=1):
    """A product rule in radius and two angles, over a cap about `centre`."""
    nodes, weights = special.roots_legendre(70)
    nodes, turn = (nodes + 1) / 2, np.linspace(0, 2 * np.pi, 90, endpoint=False)
    r, theta, phi = np.meshgrid(1 - depth * nodes**2, reach * nodes, turn, indexing="ij")
    frame = np.linalg.qr(np.column_stack([centre, np.eye(3)]))[0]
    frame *= np.sign(frame[:, 0] @ centre)
    s = r[..., None] * np.stack(
        [np.cos(theta), np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)], -1
    )
    s = s.reshape(-1, 3) @ frame.T
    logs = np.log1p(s) @ exponents[:, 0] + np.log1p(-s) @ exponents[:, 1]
    mass = (np.outer(weights * nodes, weights)[..., None] * r**2 * np.sin(theta)).ravel() * np.exp(
        logs - logs.max()
    )
    return np.average(s, 0, mass), np.cov(s.T, aweights=mass, ddof=0)


@pytest.mark.parametrize(
    ("counts", "kappa", "lam"),
    [
        ([[3, 1], [0, 9], [20, 14]], 0, 0),
        ([[1, 0], [0, 0], [0, 2]], 4, 1),
        ([[0, 9], [2, 2], [3, 0]], 1, 0.5),
    ],
)
def test_an_independent_quadrature_agrees(counts, kappa, lam):
    posterior = qt.bayes_qubit(counts, kappa=kappa, lam=lam)
    mean, covariance = spherical_moments(np.add(counts, [lam, kappa - lam]))
    assert_close(posterior.bloch, mean, 1e-6)
    assert_close(posterior.covariance, covariance, 1e-6)


@pytest.mark.parametrize("shots", [1e3, 1e5, 1e7])
@pytest.mark.parametrize("s", [(1, 1, 1), (0.9, -0.8, 0.3)])
def test_data_far_outside_the_ball(s, shots):
    counts = counts_of(np.round(shots * (1 + np.array(s)) / 2), shots)
    peak = qt.bloch(qt.fit(qt.Data(qt.Measurement.pauli(1), counts)))
    mean, _ = spherical_moments(counts, peak, 10 / shots**0.5, 100 / shots)
    assert_close(qt.bayes_qubit(counts).bloch, mean, 1e-6)


def test_the_other_two_constraints():
    counts = np.array([[9, 1], [30, 0], [4, 1]])
    law = stats.beta(counts[:, 0] + 2, counts[:, 1] + 3, -1, 2)
    free, short = (
        qt.bayes_qubit(counts, kappa=3, lam=1, constraint=x) for x in ("none", "project")
    )
    assert_close([free.bloch, np.diag(free.covariance)], [law.mean(), law.var()])
    outside = qt.bayes_qubit(10 * counts, constraint="none").bloch
    assert_close(
        qt.bayes_qubit(10 * counts, constraint="project").bloch, outside / np.linalg.norm(outside)
    )
    assert_close(short.bloch, free.bloch / max(1, np.linalg.norm(free.bloch)))


@pytest.mark.parametrize("constraint", ["none", "condition", "project"])
def test_one_outcome_at_a_time_equals_the_batch(rng, constraint):
    options = {"kappa": 2, "lam": 1, "constraint": constraint}
    tracker, counts = qt.QubitTracker(**options), np.zeros((3, 2))
    for axis, down in zip(rng.integers(3, size=50), rng.random(50) < 0.1, strict=True):
        tracker.update("XYZ"[axis], -1 if down else 1)
        counts[axis, int(down)] += 1
    np.testing.assert_array_equal(tracker.posterior.bloch, qt.bayes_qubit(counts, **options).bloch)


def test_the_papers_least_squares_estimate_is_the_projected_one(rng):
    for ups in rng.integers(0, 21, (30, 3)):
        s, data = ups / 10 - 1, qt.Data(qt.Measurement.pauli(1), counts_of(ups, 20))
        assert_close(qt.bloch(qt.fit(data, method="projected")), s / max(1, np.linalg.norm(s)))


def test_data_that_need_the_general_sampler_are_refused():
    with pytest.raises(qt.InputError, match="use bayes"):
        qt.bayes_qubit(
            qt.Data(qt.Measurement.pauli(1, readout=[[0.9, 0], [0.1, 1]]), np.ones((3, 2)))
        )
