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


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def two_photons(name, apparatus, exposure):
    rng, rows = np.random.default_rng(1), []
    for _ in range(30):
        rho = qt.states.with_white_noise(qt.states.random_ket(4, seed=rng), 0.04)
        counts = rng.poisson(5000 * apparatus(rng).probabilities(rho))
        data = qt.Data(apparatus.measurement, counts, exposure=exposure)
        fit, ours = timed(lambda data=data: qt.fit(data, apparatus=apparatus))
        cost, theirs = timed(lambda data=data: by_scipy(data, apparatus))
        assert fit.deviance + ((fit.calibration.value / apparatus.widths) ** 2).sum() < cost + 0.2
        rows.append((ours, theirs, timed(lambda fit=fit: qt.bootstrap(fit, 1000, seed=1))[1]))
    ours, theirs, replicates = map(statistics.median, zip(*rows, strict=True))
    print(f"| {name} | {1e3 * ours:.2g} ms | {replicates:.2g} s | {theirs / ours:.0f} |")


def other(name):
    (apparatus, trial), rng, rows = CASES[name], np.random.default_rng(1), []
    for _ in range(3):
        data = trial(rng.normal(0, apparatus.widths), rng)[0]
        fit, seconds = timed(lambda data=data: qt.fit(data, apparatus=apparatus))
        rows.append((seconds, timed(lambda fit=fit: qt.bootstrap(fit, 1000, seed=1))[1]))
    seconds, replicates = map(statistics.median, zip(*rows, strict=True))
    count = apparatus.widths.size
    print(f"| {name}; {count} parameters | {1e3 * seconds:.0f} ms | {replicates:.2g} s | |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", qt.TomographyWarning)
    print("| Apparatus | A fit | 1,000 replicates | SciPy's time over ours |\n|---|--:|--:|--:|")
    two_photons("Plates and efficiencies", READY_MADE, 1)
    two_photons(
        "A NumPy function", qt.apparatus.Uncertain(own_function, [*PLATES.widths, 0.01, 0.01]), None
    )
    for name in ("readout and pulses, 3 qubits, 1 % noise", "CZ gate, 1 % noise"):
        other(name)
