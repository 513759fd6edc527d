"""Seeded trials of the paths that a single fit of ``random_problems`` does not take.

Each gives (state, claimed gap or None if it did not converge, judged gap, tolerance) for its fits.
The judges are plain NumPy, and share nothing with qtomo.
"""

import itertools
import math
import warnings

import independent as plain
import numpy as np
import random_instruments
import random_problems as problems
from scipy import special

import qtomo as qt
from qtomo._engine.pool import Worker
from qtomo._engine.result import optimum_of
from qtomo._uncertainty.replicates import Repeats


def _judged(data, operators, rho, gap, converged, tol):
    """The intensity of Poisson data is found here, since a batch keeps none."""
    fit = _Fit(rho, _intensity(data, operators, rho) if data.statistics == "poisson" else 1)
    tol = tol or min(0.1, 1e-5 * data.counts.sum())
    judged = problems.best_judged_gap(problems.Problem(data, operators, {}), fit, tol)
    return rho, gap if converged else None, judged, tol


class _Fit:
    def __init__(self, rho, intensity):
        self.rho, self.intensity = rho, intensity


def _intensity(data, operators, rho):
    gain = np.ones(data.counts.shape) if data.exposure is None else data.exposure
    rates, n = gain * plain.born(operators, rho).clip(0), data.counts * (gain > 0)
    if data.background is None:
        return n.sum() / rates.sum()
    low, high = 0, 2 * n.sum() / rates.sum()
    for _ in range(70):
        middle = (low + high) / 2
        rising = (rates * n / (middle * rates + data.background)).sum() > rates.sum()
        low, high = (middle, high) if rising else (low, middle)
    return low


def _series(rng, count, drift):
    """A small measurement, with counts of a state that drifts or is new each time."""
    measurement, operators = problems.KINDS[rng.integers(len(problems.KINDS))](rng)
    shape, shots = measurement.shape, 10 ** rng.uniform(1.5, 8)
    extra = {}
    if rng.random() < 0.4 or not measurement.complete_rows:
        extra["exposure"] = 10 ** rng.uniform(-0.5, 0.5, shape) * (rng.random(shape) > 0.02)
        extra["exposure"].flat[0] = 1
        if rng.random() < 0.6:
            extra["background"] = shots * 10 ** rng.uniform(-5, -2) * rng.uniform(0.1, 1, shape)
    rho, rows = problems.random_state(rng, measurement.dim), []
    for _ in range(count):
        rho = (1 - drift) * rho + drift * problems.random_state(rng, measurement.dim)
        p = plain.born(operators, rho).clip(0)
        if extra:
            mean = shots * extra["exposure"] * p / max(p.max(), 1e-30) + extra.get("background", 0)
            rows.append(rng.poisson(mean).astype(float))
            rows[-1].flat[0] += not rows[-1].any()
        else:
            rows.append(rng.multinomial(int(shots), p / p.sum(1, keepdims=True)).astype(float))
    return measurement, operators, extra, rows


def batch(rng):
    measurement, operators, extra, rows = _series(rng, 19, 1)
    tol = rng.choice([None, 0.1, 1e-3])
    fits = qt.Fitter(measurement, tol=tol, threads=1, **extra).fit_many(rows)
    for i in np.flatnonzero(fits.valid):
        data = qt.Data(measurement, rows[i], **extra)
        yield _judged(data, operators, fits.rho[i], fits.gap[i], fits.converged[i], tol)


def refitted(fit, counts, centre):
    """The states, gaps and statuses that a bootstrap of this fit would find for these counts."""
    problem, n = optimum_of(fit).problem, len(counts)
    rho, gap, status = np.empty((n, *fit.rho.shape), complex), np.empty(n), np.empty(n, np.int8)
    Worker(problem, fit.options).fit(counts, rho, gap, status, centre)
    return problem.model.reported(rho), gap, status


def replicates(rng):
    measurement, operators, extra, rows = _series(rng, 1, 0)
    tol = rng.choice([None, 0.1, 1e-3])
    fit = qt.fit(qt.Data(measurement, rows[0], **extra), tol=tol, threads=1)
    draw = Repeats(optimum_of(fit), fit.options, observed=rng.random() < 0.3).about()
    counts, centre, *_ = draw(int(rng.integers(2**62)), 0, 60)
    rho, gap, status = refitted(fit, counts, centre)
    for i in np.flatnonzero(np.isfinite(rho).all((1, 2)))[::3]:
        data = qt.Data(measurement, counts[i].reshape(measurement.shape), **extra)
        yield _judged(data, operators, rho[i], gap[i], status[i] == 0, tol)


def warm(rng):
    measurement, operators, extra, rows = _series(rng, 8, rng.choice([0, 0.01, 0.5]))
    fitter = qt.Fitter(measurement, threads=1, **extra)
    for counts in np.cumsum(rows, 0) if rng.random() < 0.2 and not extra else rows:
        fit = fitter.fit(counts, warm=True)
        yield _judged(fit.data, operators, fit.rho, fit.gap, fit.converged, None)


def large(rng):
    """Where the iterations are in single precision: products, and many kets."""
    if rng.random() < 0.5:
        d = int(rng.integers(14, 28))
        measurement, operators = problems.bases(rng, d)
    else:
        dims = [(2, 2, 2, 2), (3, 3), (2, 5), (2, 3, 2), (3, 2, 3), (4, 4)][rng.integers(6)]
        sites = [problems.bases(rng, d) for d in dims]
        measurement, operators = qt.Measurement.product([x for x, _ in sites]), sites[0][1]
        for _, site in sites[1:]:
            shape = np.multiply(operators.shape, site.shape)
            operators = np.einsum("soij,tpkl->stopikjl", operators, site).reshape(shape)
    p = plain.born(operators, problems.random_state(rng, measurement.dim)).clip(0)
    counts = rng.multinomial(int(10 ** rng.uniform(0.5, 6)), p / p.sum(1, keepdims=True))
    fit = qt.fit(qt.Data(measurement, counts), threads=1)
    yield _judged(fit.data, operators, fit.rho, fit.gap, fit.converged, None)


def process(rng):
    """The judge is weak duality, with the multiplier that the fitted channel suggests."""
    n = int(rng.choice([1, 2], p=[0.5, 0.5]))
    d, letters = 2**n, rng.choice(["HVDR", "HVDARL"])
    labels = ["".join(label) for label in itertools.product(letters, repeat=n)]
    kets = np.array([plain.kron([problems.KETS[letter] for letter in x]) for x in labels])
    inputs, effects = problems.projectors(kets), plain.pauli_operators(n)
    operators = np.einsum("aji,sokl->asoikjl", inputs, effects)
    operators = operators.reshape(len(labels), 3**n, d, d * d, d * d)
    count = int(rng.choice([1, 2, d * d]))
    isometry = plain.random_unitary(rng, d * count)[:, :d] if rng.random() < 0.8 else np.eye(d)
    columns = isometry.reshape(-1, d, d).swapaxes(1, 2).reshape(-1, d * d)
    noise = rng.choice([0, 1e-3, 0.1])
    choi = (1 - noise) * columns.T @ columns.conj() + noise * np.eye(d * d) / d
    p = plain.born(operators, choi).clip(0)
    counts = rng.multinomial(int(10 ** rng.uniform(0, 6)), p / p.sum(2, keepdims=True))
    fit = qt.fit_process(qt.ProcessData(labels, qt.Measurement.pauli(n), counts), threads=1)
    found = fit.channel.choi
    r = np.tensordot(counts / plain.born(operators, found).clip(1e-300), operators, 3)
    dual = (r @ found).reshape(d, d, d, d).trace(0, 1, 3)
    dual = (dual + dual.conj().T) / 2
    top = np.linalg.eigvalsh(r - np.kron(dual, np.eye(d)))[-1]
    judged = np.trace(dual).real + d * top - counts.sum()
    if abs(found.reshape(d, d, d, d).trace(0, 1, 3) - np.eye(d)).max() > 1e-10:
        judged = math.inf
    yield found / d, fit.gap if fit.converged else None, judged, fit.tol


def homodyne(rng):
    d, samples = int(rng.integers(2, 17)), int(10 ** rng.uniform(1.5, 4))
    eta, levels = float(rng.choice([1, rng.uniform(0.4, 1)])), np.arange(d)
    state = problems.random_state(rng, int(rng.integers(2, d + 1)))
    data = qt.simulate_homodyne(state, samples, efficiency=eta, seed=rng)
    fit = qt.fit_homodyne(data, max_photons=d - 1, threads=1)
    kets = special.eval_hermite(levels, data.quadratures[:, None])
    kets = kets * np.exp(1j * data.phases[:, None] * levels)
    kets /= np.sqrt(2.0**levels * special.factorial(levels))
    chances = (
        special.comb(levels[k:], k) * eta ** levels[: d - k] * (1 - eta) ** k for k in levels
    )
    before_loss = np.array([kets @ np.diag(np.sqrt(p), k) for k, p in enumerate(chances)])
    p = ((before_loss.conj() @ fit.rho) * before_loss).sum((0, 2)).real
    weighted = (before_loss / np.sqrt(p)[:, None]).reshape(-1, d)
    judged = np.linalg.eigvalsh(weighted.T @ weighted.conj())[-1] - samples
    yield fit.rho, fit.gap if fit.converged else None, judged, fit.tol


PATHS = {path.__name__: path for path in (batch, replicates, warm, large, process, homodyne)}
PATHS |= random_instruments.PATHS


def outcomes(name, seed):
    """For each fit: "converged", "not converged" or what is wrong, and its figures."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qt.TomographyWarning)
        trials = list(PATHS[name](np.random.default_rng(seed)))
    for rho, gap, judged, tol in trials:
        outcome = problems.flaw(rho) or ("not converged" if gap is None else "converged")
        if outcome == "converged" and not (gap <= tol and judged <= 1.01 * tol):
            outcome = "false convergence"
        yield outcome, f"dimension {len(rho)}, gap {gap}, judged {judged:.3g}, tolerance {tol:.3g}"
