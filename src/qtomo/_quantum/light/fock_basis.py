"""Wave functions and photon loss. Inside qtomo, x has a vacuum variance of 1/2."""

import math

import numpy as np

from ..._util import Complexes, InputError, Reals
from ..._util.checks import number
from ..inputs import matrices
from ..traits import traits_of

# Beyond this the recurrences would start below the smallest double where the state has weight.
MAX_PHOTONS = 512


def unit_of(vacuum_variance: float) -> float:
    """The user's quadrature divided by ours."""
    return math.sqrt(2 * number("vacuum_variance", vacuum_variance, 1e-100, 1e100))


class _Unstated(float):
    """A default that can be told from the same number given."""


UNSTATED = _Unstated(0.5)


def unit_for(state: object, vacuum_variance: float) -> float:
    """``unit_of`` the variance that was given or, if none was, of the one that a fit carries."""
    carried = traits_of(state).vacuum_variance if vacuum_variance is UNSTATED else None
    return unit_of(carried or vacuum_variance)


def require_one_mode(state: object) -> None:
    if dims := traits_of(state).dims:
        raise InputError(
            f"state must be of one mode, but has subsystems of dimensions {dims}; "
            "choose one with partial_trace"
        )


def mode_state(state: object, *, stack: bool = False) -> Complexes:
    require_one_mode(state)
    rho = matrices("state", state)
    if (rho.ndim != 2 and not stack) or rho.shape[-1] > MAX_PHOTONS + 1:
        raise InputError(
            f"state must be one state of at most {MAX_PHOTONS} photons, got shape {rho.shape}"
        )
    return rho


def reach(dim: int) -> float:
    """The |x| beyond which no state of this dimension has any weight."""
    return math.sqrt(2 * dim) + 5


def log_factorials(dim: int) -> Reals:
    return np.array([math.lgamma(n + 1) for n in range(dim)])


def wave_functions(dim: int, x: Reals) -> Reals:
    """ψ_n(x), of shape (dim, *x.shape), by the recurrence of the normalised functions."""
    psi, x = np.zeros((dim + 1, *x.shape)), x.clip(-40, 40)
    psi[1] = np.exp(-(x**2) / 2) / math.pi**0.25
    for n in range(1, dim):
        psi[n + 1] = math.sqrt(2 / n) * x * psi[n] - math.sqrt((n - 1) / n) * psi[n - 1]
    return psi[1:]


def harmonics(rho: Complexes, x: Reals) -> Complexes:
    """h (..., len(x), d), where the density of x at phase θ is Re Σ h[..., k] exp(ikθ)."""
    psi = wave_functions(d := rho.shape[-1], x)
    bands = (rho.diagonal(k, -2, -1)[..., None, :] @ (psi[: d - k] * psi[k:]) for k in range(d))
    return np.stack([(2 if k else 1) * band[..., 0, :] for k, band in enumerate(bands)], -1)


def loss_amplitudes(dim: int, efficiency: float) -> Reals:
    """[k, m] is the amplitude for m + k photons to become m."""
    k, m = np.indices((dim, dim))
    logs = log_factorials(2 * dim)
    lost = math.log1p(-efficiency) if efficiency < 1 else -1e4
    log_chances: Reals = logs[m + k] - logs[m] - logs[k] + m * math.log(efficiency) + k * lost
    return np.exp(log_chances / 2)
