"""A cat state of α = 2, at 20 photons and an efficiency of 0.8, and Wigner functions."""

import time
from collections.abc import Iterator

import baselines
import cases
import numpy as np
from harness import Row, measure
from scipy import special

import qtomo as qt

LEVELS = np.arange(21)


def record_maps(data: qt.HomodyneData) -> baselines.Maps:
    """The loss acts on the state and not on each sample, as it does in qtomo."""
    n, eta, x = LEVELS, data.efficiency, data.quadratures[:, None]
    kets = special.eval_hermite(n, x) / np.sqrt(2.0**n * special.factorial(n))
    kets = kets * np.exp(1j * data.phases[:, None] * n)
    ideal = baselines.ket_maps(kets / np.linalg.norm(kets, axis=1, keepdims=True))
    chances = (special.comb(n[k:], k) * eta ** n[: len(n) - k] * (1 - eta) ** k for k in n)
    kraus = np.array([np.diag(np.sqrt(p), k) for k, p in enumerate(chances)], complex)
    back = kraus.swapaxes(1, 2)
    return baselines.Maps(
        len(n),
        lambda rho: ideal.forward((kraus @ rho @ back).sum(0)),
        lambda weights: (back @ ideal.adjoint(weights) @ kraus).sum(0),
    )


def r_rho_r(maps: baselines.Maps, samples: int, limit: float) -> np.ndarray:
    """The usual iteration, to a gap of TOL or for ``limit`` seconds."""
    rho, end = np.eye(maps.dim, dtype=complex) / maps.dim, time.perf_counter() + limit
    while time.perf_counter() < end:
        r = maps.adjoint(1 / maps.forward(rho))
        if np.linalg.eigvalsh(r)[-1] - samples <= baselines.TOL:
            break
        rho = r @ rho @ r
        rho /= np.trace(rho).real
    return rho


def rows() -> Iterator[Row]:
    import qutip

    for samples in (10**5, 10**6):
        data, case, ones = cases.cat_data(samples), f"Cat, {samples:,} samples", np.ones(samples)
        fit, seconds, memory = measure(
            lambda d=data: qt.fit_homodyne(d, max_photons=20, tol=0.1), 2
        )
        maps = record_maps(data)
        yield Row(case, "`fit_homodyne`", seconds, baselines.gap(maps, ones, fit.rho), memory)
        if samples == 10**5:
            rho, seconds, memory = measure(lambda m=maps: r_rho_r(m, 10**5, 30))
            yield Row(case, "NumPy RρR", seconds, baselines.gap(maps, ones, rho), memory)
    rho, x = qt.states.random_state(31, seed=1), np.linspace(-6, 6, 201)
    ours, theirs = (
        measure(lambda: qt.wigner(rho, x, x)),
        measure(lambda: qutip.wigner(qutip.Qobj(rho), x, x), 2),
    )
    case, note = "Wigner, 201², 30 photons", f"differs by {abs(ours[0] - theirs[0]).max():.0e}"
    yield Row(case, "`wigner`", ours[1], memory=ours[2])
    yield Row(case, "QuTiP", theirs[1], memory=theirs[2], note=note)
