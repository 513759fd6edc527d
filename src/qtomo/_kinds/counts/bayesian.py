"""Posteriors of the counts of a state."""

from __future__ import annotations

import numpy as np

from ..._experiment.labels import qubit_operators
from ..._uncertainty.chains import draw_posterior
from ..._uncertainty.ensemble import Ensemble
from ..._uncertainty.qubit import QubitPosterior, qubit_posterior, qubit_prior
from ..._util import ArrayLike, InputError, Reals, Seed
from ..._util.checks import real_array
from .record import Data, problem_of


def bayes(
    data: Data,
    *,
    prior: str | None = None,
    rank: int | None = None,
    draws: int = 8000,
    chains: int = 4,
    seed: Seed = None,
    threads: int | None = None,
    widen: bool = True,
) -> Ensemble:
    """Draws from the posterior, whose ``rho`` is (draws, d, d).

    It warns if they have not mixed, if the prior decides the answer, as it does near a pure state,
    or if the data reject the model.

    Args:
        data: Any that ``fit`` takes. What an incomplete measurement leaves open, the prior decides.
        prior: "bures" (the default), "hilbert-schmidt" ("hs"), or "rank".
        rank: Gives the prior of the partial trace of a random ket, on states of this rank.
        draws: The total over all chains, after tuning.
        seed: The same seed gives the same draws for any ``threads``.
        widen: If the data reject the model, weigh the counts by the scatter that was seen.

    >>> data = qt.Data(qt.Measurement.pauli(1), [[70, 30], [70, 30], [70, 30]])
    >>> qt.bloch(qt.bayes(data, prior="hs", seed=1).mean).round(1)
    array([0.4, 0.4, 0.4])
    """
    problem = problem_of(data)
    return draw_posterior(problem, data.counts, prior, rank, draws, chains, seed, threads, widen)


def _axis_counts(data: Data | ArrayLike) -> Reals:
    if not isinstance(data, Data):
        counts = real_array("data", data, nonnegative=True)
        if counts.shape != (3, 2):
            raise InputError(f"data must be a Data, or counts of shape (3, 2); got {counts.shape}")
        return counts
    if data.measurement.dim != 2:
        raise InputError(
            f"data must be of one qubit, not dimension {data.measurement.dim}: use bayes"
        )
    operators = data.measurement.operators().reshape(-1, 1, 4)
    matches = abs(operators - qubit_operators().reshape(6, 4)).max(-1) < 1e-4
    exposure = np.ones(len(matches)) if data.exposure is None else data.exposure.ravel()
    times = (exposure @ matches).reshape(3, 2)
    if (
        data.background is not None
        or not matches.any(1).all()
        or abs(times[:, 0] - times[:, 1]).max() > 1e-9 * times.max()
    ):
        raise InputError(
            "data must be ideal X, Y and Z measurements, with both outcomes of an axis equally "
            "exposed and no background; use bayes for any other"
        )
    return np.asarray(data.counts.ravel() @ matches).reshape(3, 2)


def bayes_qubit(
    data: Data | ArrayLike,
    *,
    kappa: ArrayLike = 0,
    lam: ArrayLike = 0,
    constraint: str = "condition",
) -> QubitPosterior:
    """The exact posterior mean and covariance of one qubit.

    With ℓ outcomes +1 in n shots, an axis has the weight (1 + s)^(ℓ + λ) (1 − s)^(n + κ − ℓ − λ).

    Args:
        data: Or the counts (3, 2) of (+1, −1) along X, Y and Z, which may all be zero.
        kappa, lam: The prior, as λ outcomes +1 in κ shots: one number, or one for each axis.
        constraint: "none"; "condition", which restricts the posterior to the Bloch ball; or
            "project", which shortens a mean that lies outside it.

    >>> qt.bayes_qubit([[8, 2], [8, 2], [8, 2]]).bloch.round(6)
    array([0.414807, 0.414807, 0.414807])
    """
    return qubit_posterior(_axis_counts(data) + qubit_prior(kappa, lam), constraint)
