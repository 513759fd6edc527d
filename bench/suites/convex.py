"""Observables, parity, heterodyne samples and detectors, beside the same problems in cvxpy.

cvxpy is given its operators ready made, and is timed for posing and solving, with the faster of
Clarabel and SCS that ends within a nat of the optimum. qtomo is timed from the raw arrays, at a
tolerance of TOL. Both answers are made feasible, and judged by the same NumPy cost.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from harness import Row, measure
from scipy import special, stats

import qtomo as qt

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import independent_kinds as plain

TOL, LIMIT = 1e-4, 60  # nats; seconds for a solver
SOLVERS = {"CLARABEL": {"time_limit": LIMIT}, "SCS": {"time_limit_secs": LIMIT, "eps": 1e-7}}


def beside(
    case: str,
    name: str,
    ours: Callable[[], Any],
    theirs: Callable[[dict[str, Any]], Any],
    judge: Callable[[Any], tuple[float, float]],
) -> Iterator[Row]:
    found, seconds, memory = measure(ours)
    least, gap = judge(found)
    yield Row(case, name, seconds, gap, memory)
    rows = []
    for solver, options in SOLVERS.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found, seconds, memory = measure(
                    lambda s=solver, o=options: theirs({"solver": s, **o})
                )
                cost, gap = judge(found)
        except (cp.SolverError, TypeError, ValueError):
            continue
        row = Row(case, f"cvxpy, {solver}", seconds, gap, memory, f"cost {cost - least:+.1g}")
        rows.append((not cost - least < 1, seconds, row))
    yield min(rows)[2] if rows else Row(case, "cvxpy", np.nan, note="both solvers fail")


def positive(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors * values.clip(0)[..., None, :] @ vectors.conj().swapaxes(-2, -1)


def traces(operators: np.ndarray, matrix: cp.Variable) -> cp.Expression:
    rows = operators.reshape(len(operators), -1)
    return rows.real @ cp.vec(cp.real(matrix), "C") + rows.imag @ cp.vec(cp.imag(matrix), "C")


def best_state(operators: np.ndarray, cost: Callable[[Any], Any], options: Any) -> np.ndarray:
    rho = cp.Variable(operators.shape[1:], hermitian=True)
    rules = [rho >> 0, cp.real(cp.trace(rho)) == 1]
    cp.Problem(cp.Minimize(cost(traces(operators, rho))), rules).solve(**options)
    return (state := positive(rho.value)) / state.trace().real


def squares(case: str, name: str, ours: Any, operators: Any, values: Any) -> Iterator[Row]:
    """Every error is 0.02."""
    return beside(
        case,
        name,
        ours,
        lambda options: best_state(
            operators, lambda p: cp.sum_squares(p - values.ravel()), options
        ),
        lambda rho: plain.squares_gap(operators, values, 0.02, rho),
    )


def observables(qubits: int, rng: np.random.Generator) -> Iterator[Row]:
    d = 2**qubits
    operators = rng.normal(size=(2 * d * d, d, 2 * d)).view(complex) / (4 * d) ** 0.5
    operators += operators.conj().swapaxes(1, 2)
    rho = qt.states.with_white_noise(qt.states.random_ket(d, seed=rng), 0.05)
    values = rng.normal(plain.means(operators, rho), 0.02)

    def ours() -> np.ndarray:
        return qt.fit(qt.Data.from_observables(operators, values, 0.02), tol=TOL).rho

    return squares(f"{len(values)} observables, d = {d}", "`fit`", ours, operators, values)


def parity(side: int, reach: float, photons: int, rng: np.random.Generator) -> Iterator[Row]:
    axis = np.linspace(-reach, reach, side)
    alphas, ket = axis + 1j * axis[:, None], qt.homodyne.cat(reach / 2 - 0.3, 60)[: photons + 1]
    operators = plain.laguerre_operators(alphas, photons + 1)
    rho = qt.homodyne.attenuate(np.array(ket), 0.95)
    values = rng.normal(plain.means(operators, rho), 0.02).reshape(alphas.shape)

    def ours() -> np.ndarray:
        return qt.fit_wigner(qt.ParityData(alphas, values, 0.02), max_photons=photons, tol=TOL).rho

    return squares(f"Parity, {side}², {photons} photons", "`fit_wigner`", ours, operators, values)


def heterodyne(count: int, photons: int, rng: np.random.Generator) -> Iterator[Row]:
    ket = np.array(qt.homodyne.cat(0.35 * photons**0.5, 60)[: photons + 1])
    alphas = plain.husimi_samples(np.asarray(qt.homodyne.attenuate(ket, 0.9)), count, rng, 0.5)

    def ours() -> np.ndarray:
        data = qt.HeterodyneData(alphas, noise_photons=0.5)
        return qt.fit_heterodyne(data, max_photons=photons, tol=TOL if count < 1e5 else 0.1).rho

    case = f"Heterodyne, {count:,} samples, {photons} photons"
    if count > 1e5:
        rho, seconds, memory = measure(ours, 2)
        parts = (plain.laguerre_operators(x, photons + 1, 0.5) for x in np.split(alphas, 50))
        pull = sum(np.tensordot(1 / plain.means(x, rho), x, 1) for x in parts)
        yield Row(case, "`fit_heterodyne`", seconds, np.linalg.eigvalsh(pull)[-1] - count, memory)
        return
    operators = plain.laguerre_operators(alphas, photons + 1, 0.5)
    operators /= operators.trace(0, 1, 2).real[:, None, None]
    yield from beside(
        case,
        "`fit_heterodyne`",
        ours,
        lambda options: best_state(operators, lambda p: -cp.sum(cp.log(p)) / count, options),
        lambda rho: plain.likelihood_gap(operators, np.ones(count), rho),
    )


def detector(qubits: int, rng: np.random.Generator) -> Iterator[Row]:
    (labels, probes), d = plain.qubit_probes(qubits), 2**qubits
    counts = plain.detector_counts(probes, plain.random_effects(d, d, rng), 10_000, rng)
    names = ["".join(label) for label in labels]

    def theirs(options: dict[str, Any]) -> np.ndarray:
        effects = [cp.Variable((d, d), hermitian=True) for _ in range(d)]
        pairs = zip(counts.T / counts.sum(), effects, strict=True)
        gain = sum(shares @ cp.log(traces(probes, effect)) for shares, effect in pairs)
        rules = [sum(effects) == np.eye(d), *(effect >> 0 for effect in effects)]
        cp.Problem(cp.Maximize(gain), rules).solve(**options)
        return plain.completed(positive(np.array([effect.value for effect in effects])))

    return beside(
        f"Detector, {qubits} qubit{'s' * (qubits > 1)}",
        "`fit_detector`",
        lambda: qt.fit_detector(names, counts, tol=TOL).effects,
        theirs,
        lambda effects: plain.detector_gap(probes, counts, effects),
    )


def counter(likelihood: str, rng: np.random.Generator) -> Iterator[Row]:
    """Eight bins, 300 probes of up to 120 photons, 200 levels and a smoothing of 0.01."""
    means, shots = np.geomspace(0.1, 120, 300), 40_000
    counts = plain.click_counts(means, 8, 0.5, shots, rng)
    chances, f = stats.poisson.pmf(np.arange(200), means[:, None]), counts / shots
    chances[:, -1] += 1 - chances.sum(1)
    sparse = np.where(chances > 1e-14, chances, 0)

    def theirs(options: dict[str, Any]) -> np.ndarray:
        theta = cp.Variable((200, 9), nonneg=True)
        p = sparse @ theta
        misfit = (
            cp.sum_squares(p - f) if likelihood == "lstsq" else -2 * f[f > 0] @ cp.log(p[f > 0])
        )
        cost = misfit + 0.01 * cp.sum_squares(cp.diff(theta))
        cp.Problem(cp.Minimize(cost), [cp.sum(theta, 1) == 1]).solve(**options)
        return theta.value.clip(0) / theta.value.clip(0).sum(1, keepdims=True)

    def judge(theta: np.ndarray) -> tuple[float, float]:
        p, steps = chances @ theta, np.diff(theta, axis=0)
        misfit, slope = ((p - f) ** 2).sum() / 2, p - f
        if likelihood != "lstsq":
            misfit, slope = -special.xlogy(f, p).sum(), -f / p.clip(1e-300)
        slope = chances.T @ slope - 0.01 * np.diff(steps, axis=0, prepend=0, append=0)
        cost = misfit + 0.005 * (steps**2).sum()
        return shots * cost, shots * (np.vdot(theta, slope) - slope.min(1).sum())

    options = {"likelihood": likelihood, "smoothing": 0.01, "max_photons": 199, "tol": 10 * TOL}
    return beside(
        f"Photon counter, 200 levels, {likelihood}",
        "`fit_detector`",
        lambda: qt.fit_detector(means, counts, **options).response,
        theirs,
        judge,
    )


CASES = [
    *((observables, qubits) for qubits in (1, 2, 3, 4, 5)),
    *((parity, *sizes) for sizes in ((15, 2, 5), (41, 3, 12), (61, 4, 20), (101, 5, 30))),
    *((heterodyne, *sizes) for sizes in ((1000, 4), (10_000, 8), (10**6, 15))),
    *((detector, qubits) for qubits in (1, 2, 3)),
    *((counter, likelihood) for likelihood in ("lstsq", "poisson")),
]


def rows() -> Iterator[Row]:
    for make, *arguments in CASES:
        yield from make(*arguments, np.random.default_rng(0))
