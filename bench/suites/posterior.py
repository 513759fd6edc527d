"""Time for each effective sample of the Bures posterior, tuning included."""

from collections.abc import Iterator

import baselines
import cases
import numpy as np
from harness import Row, measure

import qtomo as qt
from qtomo._uncertainty.mixing import monitored, r_hat_and_ess


def crank_nicolson(maps: baselines.Maps, counts: np.ndarray, steps: int, seed: int) -> np.ndarray:
    """One chain on the Gaussian matrices behind the Bures prior. Its first fifth tunes the step."""
    rng, d = np.random.default_rng(seed), maps.dim

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, float]:
        q, r = np.linalg.qr(x[0])
        factor = x[1] + (q * np.exp(1j * np.angle(r.diagonal()))) @ x[1]
        rho = factor @ factor.conj().T / np.vdot(factor, factor).real
        return rho, np.vdot(counts, np.log(maps.forward(rho).clip(1e-300)))

    x, beta, kept = rng.normal(size=(2, d, 2 * d)).view(complex), 0.1, []
    rho, height = evaluate(x)
    for step in range(steps):
        trial = (1 - beta**2) ** 0.5 * x + beta * rng.normal(size=(2, d, 2 * d)).view(complex)
        found = evaluate(trial)
        if accepted := np.log(rng.random()) < found[1] - height:
            x, (rho, height) = trial, found
        if step < steps // 5:
            beta = min(1, beta * np.exp(0.02 * (accepted - 0.25)))
        elif step % 20 == 0:
            kept.append(rho)
    return np.array(kept)


def rows() -> Iterator[Row]:
    for n in (2, 3, 4):
        data, maps = cases.pauli_data(n), baselines.pauli_maps(n)
        case = f"{n}-qubit posterior, each effective sample"
        ensemble, seconds, memory = measure(lambda data=data: qt.bayes(data, seed=1))
        note = f"{ensemble.ess:.0f} in {seconds:.2g} s, R-hat {ensemble.r_hat:.2f}"
        yield Row(case, "`bayes`", seconds / ensemble.ess, memory=memory, note=note)
        if n < 4:
            chains, seconds, memory = measure(
                lambda m=maps, c=data.counts: np.array(
                    [crank_nicolson(m, c, 150_000, k) for k in (1, 2)]
                )
            )
            r_hat, ess = r_hat_and_ess(monitored(chains))
            note = f"{ess:.0f} in {seconds:.2g} s, R-hat {r_hat:.2f}"
            yield Row(case, "NumPy pCN", seconds / ess, memory=memory, note=note)
    counts = cases.pauli_data(1).counts
    yield Row(
        "1-qubit posterior, exact", "`bayes_qubit`", measure(lambda: qt.bayes_qubit(counts))[1]
    )
