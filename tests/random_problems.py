"""Seeded problems of every kind, and a plain NumPy judge of their fits.

Each measurement comes with its operators built independently, so the judge shares no Born map, no
gradient and no eigensolver with qtomo.
"""

import contextlib
import itertools
import warnings
from typing import NamedTuple

import independent as plain
import numpy as np
from scipy import optimize

import qtomo as qt

KETS = dict(zip("HVDARL", [[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]], strict=True))


def projectors(kets):
    kets = kets / np.linalg.norm(kets, axis=-1, keepdims=True)
    return kets[..., :, None] * kets[..., None, :].conj()


def qubits(rng):
    return int(rng.choice([1, 2, 3, 4], p=[0.3, 0.45, 0.22, 0.03]))


def pauli(rng):
    n = qubits(rng)
    return qt.Measurement.pauli(n), plain.pauli_operators(n)


def readout(rng):
    n = qubits(rng)
    flips = rng.uniform(0, 0.15, (n, 2))
    matrices = np.array([[[1 - a, b], [a, 1 - b]] for a, b in flips])
    operators = np.einsum("mt,stij->smij", plain.kron(matrices), plain.pauli_operators(n))
    return qt.Measurement.pauli(n, readout=matrices), operators


def some_settings(rng):
    n = qubits(rng)
    rows = rng.integers(3**n, size=rng.integers(1, 2 * 3**n))
    labels = np.array(["".join(letters) for letters in itertools.product("XYZ", repeat=n)])
    return qt.Measurement.from_labels(labels[rows]), plain.pauli_operators(n)[rows]


def projections(rng):
    n, letters = min(qubits(rng), 3), rng.choice(["HVDR", "HVDARL", "HVDRL"])
    labels = ["".join(label) for label in itertools.product(letters, repeat=n)]
    if rng.random() < 0.3:
        labels = list(rng.choice(labels, rng.integers(1, 2 * len(labels))))
    kets = np.array([plain.kron([KETS[letter] for letter in label]) for label in labels])
    return qt.Measurement.from_labels(labels), projectors(kets)


def kets(rng):
    d = int(rng.choice([2, 3, 4, 5, 7, 12], p=[0.25, 0.25, 0.2, 0.15, 0.12, 0.03]))
    vectors = plain.ginibre(rng, int(d * d * rng.choice([0.5, 1, 2, 4])), d)
    return qt.Measurement.from_kets(vectors), projectors(vectors)


def bases(rng, d=None):
    d = d or int(rng.integers(2, 8))
    vectors = np.array([plain.random_unitary(rng, d) for _ in range(d + rng.integers(1, 4))])
    return qt.Measurement.from_kets(vectors), projectors(vectors)


def povms(rng):
    d, outcomes = int(rng.integers(2, 6)), int(rng.integers(2, 6))
    blocks = np.array([plain.random_unitary(rng, d * outcomes)[:, :d] for _ in range(2 * d * d)])
    blocks = blocks.reshape(-1, outcomes, d, d)
    operators = blocks.conj().swapaxes(-1, -2) @ blocks
    if rng.random() < 0.3:
        operators = operators[:, 0] * 10 ** rng.uniform(-3, 3)
    return qt.Measurement.from_operators(operators), operators


def qudit_product(rng):
    (a, first), (b, second) = bases(rng, int(rng.integers(2, 4))), bases(rng, 3)
    operators = np.einsum("soij,tpkl->stopikjl", first, second)
    d = a.dim * b.dim
    return qt.Measurement.product([a, b]), operators.reshape(len(first) * len(second), d, d, d)


KINDS = [pauli, readout, some_settings, projections, kets, bases, povms, qudit_product]


def random_state(rng, d):
    noise = rng.choice([0, 0, 1e-7, 1e-3, 0.1, 1])
    if rng.random() < 0.3:  # few amplitudes, so that many outcomes have no probability
        ket = np.zeros(d, complex)
        ket[rng.integers(d, size=2)] = 1j ** rng.integers(4, size=2)
        return (1 - noise) * plain.projector(ket) + noise * np.eye(d) / d
    return plain.random_rho(rng, d, int(rng.choice([1, 2, d])), noise)


class Problem(NamedTuple):
    data: qt.Data
    operators: np.ndarray
    options: dict


def random_options(rng, d):
    options = {"likelihood": str(rng.choice(["poisson", "poisson", "gaussian", "lstsq"]))}
    draw = rng.random()
    if draw < 0.15:
        options["method"] = "hedged"
    if 0.1 < draw < 0.35:
        options["form"] = str(rng.choice(list("ABCD")))
    if draw > 0.95:
        options["rank"] = int(rng.integers(1, d))
    if rng.random() < 0.1:
        options["start"] = random_state(rng, d)
    return options


def expectation_problem(rng):
    n = min(qubits(rng), 3)
    labels = ["".join(label) for label in itertools.product("IXYZ", repeat=n)][1:]
    operators = np.array([plain.kron([plain.PAULI[p] for p in label]) for label in labels])
    errors = 10 ** rng.uniform(-4, -0.5) * rng.uniform(0.5, 2, len(labels))
    values = rng.normal(plain.born(operators, random_state(rng, 2**n)), errors)
    data = qt.Data.from_expectations(
        dict(zip(labels, values, strict=True)), dict(zip(labels, errors, strict=True))
    )
    return Problem(data, operators, random_options(rng, 2**n))


def random_problem(seed):
    rng = np.random.default_rng(seed)
    if rng.random() < 0.03:
        return expectation_problem(rng)
    measurement, operators = KINDS[seed % len(KINDS)](rng)
    shape = measurement.shape
    p = plain.born(operators, random_state(rng, measurement.dim)).clip(0)
    shots = np.full(shape[0], 10 ** rng.uniform(0, 8))
    exposure = background = None
    if rng.random() < 0.2:
        exposure = 10 ** rng.uniform(-1, 1, shape) * (rng.random(shape) > 0.03)
        exposure.flat[0] = 1
    if measurement.complete_rows and exposure is None:
        if rng.random() < 0.3:
            shots *= 10 ** rng.uniform(-3, 0, shape[0])
        counts = rng.multinomial(shots.astype(int), p / p.sum(1, keepdims=True))
    else:
        counts = rng.poisson(
            shots[0] * p / max(p.max(), 0.1) * (1 if exposure is None else exposure)
        )
    if rng.random() < 0.2 and counts.sum() > 30:
        background = counts.mean() * 10 ** rng.uniform(-4, -0.5) * rng.uniform(0, 1, shape)
        counts = counts + rng.poisson(background)
    if not counts.any():
        counts.flat[0] = 1
    data = qt.Data(measurement, counts, exposure=exposure, background=background)
    return Problem(data, operators, random_options(rng, measurement.dim))


def quiet_fit(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qt.TomographyWarning)
        return qt.fit(problem.data, **problem.options)


def loss_and_slope(likelihood, mu, n, variance):
    if likelihood == "lstsq":
        return ((mu - n) ** 2 / (2 * variance)).sum(), (mu - n) / variance
    ratio = np.divide(n, mu, out=np.zeros(mu.shape), where=n > 0)
    if likelihood == "gaussian":
        return ((mu - n) * (1 - ratio)).sum() / 2, (1 - ratio**2) / 2
    return np.nan, 1 - ratio


def judged_gap(problem, fit, nudges=None):
    """An upper bound on how far the fit's cost is above the least or, at fixed rank, its slope."""
    data, d, rho = problem.data, len(fit.rho), fit.rho
    n, likelihood = data.counts, problem.options.get("likelihood", "poisson")
    background = 0 if data.background is None else data.background
    variance, scale = np.maximum(n, 1), 1.0
    if data.statistics == "normal":
        gain, likelihood, variance = np.ones(n.shape), "lstsq", data.errors**2
    elif data.statistics == "multinomial":
        gain = np.broadcast_to((n - background).sum(1, keepdims=True).clip(0), n.shape)
    else:
        gain, scale = np.ones(n.shape) if data.exposure is None else data.exposure, fit.intensity
    used = gain > 0
    operators = problem.operators[used] * gain[used][:, None, None]
    mu = scale * plain.born(operators, rho) + (background + np.zeros(n.shape))[used]
    if nudges is not None:
        mu += scale * np.linalg.norm(operators, axis=(1, 2)) * nudges.reshape(n.shape)[used]
    if likelihood != "lstsq" and (mu[n[used] > 0] <= 0).any():
        return np.inf
    value, slope = loss_and_slope(likelihood, mu, n[used], variance[used])
    g = np.tensordot(slope, operators, 1)
    along = scale * np.vdot(g, rho).real
    beta = 0.5 if problem.options.get("method") == "hedged" else 0
    if data.statistics != "poisson":  # the trace is fixed, and has a multiplier
        g, along, metric, most = g - (along - beta * d) * np.eye(d), 0, np.eye(d), 1
    else:
        metric, total = operators.sum(0), n.sum()
        most = {
            "poisson": total,
            "gaussian": total + value + np.sqrt(max(value * (value + 2 * total), 0)),
            "lstsq": total + np.sqrt(max(2 * value * variance.sum(), 0)),
        }[likelihood]
    values, vectors = np.linalg.eigh(metric)
    seen = values > 1e-13 * values[-1]
    whiten, colour = vectors[:, seen] / values[seen] ** 0.5, vectors[:, seen] * values[seen] ** 0.5
    g, s = whiten.conj().T @ g @ whiten, scale * colour.conj().T @ rho @ colour
    if "rank" in problem.options:
        values, vectors = np.linalg.eigh(s)
        rank, unit = problem.options["rank"], n.sum() if data.statistics == "poisson" else 1
        # The square root of an eigenvalue's rounding error would count as weight.
        weights = (values[-rank:] - 1e-15 * values.sum()).clip(0)
        return np.linalg.norm(g @ vectors[:, -rank:] * (weights * unit) ** 0.5)
    if beta:
        if data.statistics == "poisson" and likelihood == "poisson" and data.background is None:
            g = g - (np.vdot(g, s).real - beta * len(g)) / np.trace(s).real * np.eye(len(g))
        x = np.linalg.eigvals(g @ s).real / beta
        return beta * (x - 1 - np.log(x)).sum() if (x > 0).all() else np.inf
    return along + most * max(0, -np.linalg.eigvalsh(g)[0])


class _Proved(Exception):
    pass


def best_judged_gap(problem, fit, tol):
    """judged_gap or, if that is above tol, its least with each probability moved by 1e-15 at most.

    Duality gives a bound for any expected counts. With one count among 1e8, the last digit of a
    probability moves that bound by about 0.01, and the likelihood by nothing that matters.
    """
    found, size = [judged_gap(problem, fit)], problem.data.counts.size

    def excess(x):
        found.append(judged_gap(problem, fit, 1e-15 * x))
        if found[-1] <= tol:
            raise _Proved
        return found[-1] / tol

    if tol < found[0] < np.inf:
        limits, effort = optimize.Bounds(-1, 1), {"eps": 0.01, "maxfun": 30 * size}
        with contextlib.suppress(_Proved):
            optimize.minimize(excess, np.zeros(size), bounds=limits, options=effort)
    return min(found)


def flaw(rho):
    """Why this is no state, or None."""
    if not np.isfinite(rho).all():
        return "NaN"
    if abs(np.trace(rho) - 1) > 1e-12 or np.linalg.eigvalsh(rho)[0] < -1e-13:
        return "unphysical"
    if not np.array_equal(rho, rho.conj().T):
        return "not Hermitian"
    return None


def fault(problem, fit):
    """What is wrong with the fit, or None. Not converging, and saying so, is not a fault here."""
    if found := "NaN" if np.isnan(fit.gap) else flaw(fit.rho):
        return found
    if fit.converged and not best_judged_gap(problem, fit, fit.tol) <= 1.01 * fit.tol:
        return "false convergence"
    return None
