"""The times of fits that include their apparatus, beside SciPy's least squares on the same cost.

python bench/fitted_apparatus.py
"""

import statistics
import time
import warnings

import numpy as np
from apparatus_coverage import CASES, plates
from scipy.optimize import least_squares

import qtomo as qt

PLATES = plates("HVDARL", 2)
READY_MADE = PLATES.with_efficiencies(0.05)
ANGLES = np.radians([[0, 0], [0, 45], [45, 22.5], [45, -22.5], [45, 0], [-45, 0]]).T


def own_function(x):
    """The same plates in NumPy, with an error in the scale of each photon's motors."""
    ports = []
    for (*zeros, quarter, half), scale in zip(x[:8].reshape(2, 4), x[8:], strict=True):
        angles = ANGLES * (1 + scale) + np.radians(zeros)[:, None]
        slow = np.stack([-np.sin(angles), np.cos(angles)], -1)
        delays = np.expm1(2j * np.pi * np.array([0.25 + quarter, 0.5 + half]))[:, None, None, None]
        jones = np.eye(2) + delays * slow[..., None] * slow[..., None, :]
        ports.append((jones[1] @ jones[0]).conj())
    return qt.Measurement.from_kets(np.einsum("sai,tbj->stabij", *ports).reshape(36, 4, 4))


def by_scipy(data, apparatus):
    """Return the least cost, with one of qtomo's plain fits inside each evaluation."""

    def residuals(x):
        operators = apparatus.make(x * apparatus.widths)
        mean = qt.fit(qt.Data(operators, data.counts, exposure=data.exposure), tol=1e-6).expected
        deviances = 2 * (data.counts * np.log(data.counts / mean) - data.counts + mean)
        return np.append(np.sign(data.counts - mean) * np.sqrt(deviances.clip(0)), x)

    start = np.full(len(apparatus.widths), 0.01)
    return 2 * least_squares(residuals, start, diff_step=1e-2, ftol=1e-4).cost


def timed(function, arguments):
    """Return the function's result for each argument, and the median of its times."""
    results, seconds = [], []
    for argument in arguments:
        began = time.perf_counter()
        results.append(function(argument))
        seconds.append(time.perf_counter() - began)
    return results, statistics.median(seconds)


def row(name, apparatus, records, compared):
    fits, ours = timed(lambda data: qt.fit(data, apparatus=apparatus), records)
    replicates, ratio = timed(lambda fit: qt.bootstrap(fit, 1000, seed=1), fits[:5])[1], ""
    if compared:
        costs, theirs = timed(lambda data: by_scipy(data, apparatus), records[:compared])
        for fit, cost in zip(fits, costs, strict=False):
            assert (
                fit.deviance + ((fit.calibration.value / apparatus.widths) ** 2).sum() < cost + 0.2
            )
        ratio = f"{theirs / ours:.0f}"
    print(
        f"| {name} | {apparatus.widths.size} | {1e3 * ours:.2g} ms | {replicates:.2g} s | {ratio} |"
    )


def photon_pairs(apparatus, exposure, rng):
    rho = qt.states.with_white_noise(qt.states.random_ket(4, seed=rng), 0.04)
    counts = rng.poisson(5000 * apparatus(rng).probabilities(rho))
    return qt.Data(apparatus.measurement, counts, exposure=exposure)


if __name__ == "__main__":
    warnings.simplefilter("ignore", qt.TomographyWarning)
    print("| Apparatus | Parameters | A fit | 1,000 replicates | SciPy's time over ours |")
    print("|---|--:|--:|--:|--:|")
    rng = np.random.default_rng(1)
    own = qt.apparatus.Uncertain(own_function, [*PLATES.widths, 0.01, 0.01])
    for name, apparatus, exposure in (
        ("plates and efficiencies", READY_MADE, 1),
        ("a NumPy function", own, None),
    ):
        records = [photon_pairs(apparatus, exposure, rng) for _ in range(300)]
        row(f"Two photons, {name}", apparatus, records, 30)
    for name in ("readout and pulses, 3 qubits, 1 % noise", "CZ gate, 1 % noise"):
        apparatus, trial = CASES[name]
        row(name, apparatus, [trial(rng.normal(0, apparatus.widths), rng)[0] for _ in range(9)], 0)
