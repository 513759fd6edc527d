"""Diagnostics of Markov chains: autocorrelation, split R-hat and effective sample size.

The last two follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), without their rank
normalisation, since every quantity here is bounded. A series has the shape
(chains, draws, quantities).
"""

import numpy as np

from .._util import Complexes, Reals

# The most matrix elements that are monitored, all those of four qubits. It limits the cost.
_MAX_ELEMENTS = 256
_AT_ONCE = 2**22  # numbers, whose Fourier transforms take a fraction of a second


def monitored(rho: Complexes) -> Reals:
    """Return the series to diagnose for draws (chains, draws, d, d): matrix elements and purity.

    A large matrix gives an evenly spaced sample of its elements. Constant series are left out.
    """
    flat = rho.reshape(*rho.shape[:2], -1)
    chosen = np.linspace(0, flat.shape[-1] - 1, min(flat.shape[-1], _MAX_ELEMENTS)).astype(int)
    series = np.empty((len(chosen) + 1, *flat.shape[:2]))
    for each, element in zip(series, chosen, strict=False):  # one by one, to answer Ctrl-C
        np.add(flat.real[..., element], flat.imag[..., element], each)
    np.einsum("cni,cni->cn", flat.view(float), flat.view(float), out=series[-1])
    return np.moveaxis(series[[each.std() > 1e-13 for each in series]], 0, -1)


def lag_one(series: Reals) -> float:
    """Return the largest correlation of successive draws, taken about the mean of all chains."""
    jumps = (np.diff(series, axis=1) ** 2).mean((0, 1))
    return float(np.max(1 - jumps / (2 * series.var((0, 1))), initial=0))


def r_hat_and_ess(series: Reals) -> tuple[float, float]:
    """Return the largest R-hat and the smallest effective sample size among the quantities."""
    if series.size > _AT_ONCE and series.shape[2] > 1:  # so that Ctrl-C is answered in between
        r_hats, sizes = zip(*map(r_hat_and_ess, np.array_split(series, 2, 2)), strict=True)
        return max(r_hats), min(sizes)
    n = series.shape[1] // 2
    halves = np.concatenate([series[:, :n], series[:, -n:]]).transpose(2, 0, 1).copy()
    if not len(halves):
        return float("inf"), 0.0
    means = halves.mean(2, keepdims=True)
    power = abs(np.fft.rfft(halves - means, 2 * n)) ** 2
    covariances = np.fft.irfft(power.mean(1))[:, :n] / (n - 1)
    within = covariances[:, :1].clip(1e-300)
    total = within * (n - 1) / n + means.var(1, ddof=1)
    correlations = 1 - (within - covariances) / total
    # Geyer's initial monotone sequence: the true sums of successive pairs of autocorrelations are
    # positive and decreasing, so the estimates are forced to be so too.
    pairs = correlations[:, : n // 2 * 2].reshape(len(halves), -1, 2).sum(2)
    taus = 2 * np.minimum.accumulate(pairs, 1).clip(0).sum(1) - 1  # autocorrelation times
    return float(np.sqrt(total / within).max()), float(halves[0].size / max(taus.max(), 1))
