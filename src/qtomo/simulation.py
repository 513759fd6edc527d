"""Simulated counts."""

import numpy as np
from numpy.typing import ArrayLike

from ._checks import generator, require_all
from ._model import Model, per_outcome
from ._state_input import density_matrix
from ._types import Reals, Seed
from .data import Data
from .errors import InputError
from .measurement import Measurement

MAX_SHOTS = 1e15


def draw_counts(model: Model, p: Reals, shots: ArrayLike, seed: Seed) -> Reals:
    """Counts for the probabilities p, with the model's statistics."""
    rng, multinomial = generator(seed), model.statistics == "multinomial"
    sizes = per_outcome("shots", shots, p.shape[:-1] if multinomial else p.shape)
    require_all("shots", sizes, sizes <= MAX_SHOTS, f"at most {MAX_SHOTS:g}")
    p = p.clip(0)
    if multinomial:
        require_all("shots", sizes, sizes % 1 == 0, "whole")
        p /= p.sum(-1, keepdims=True)
        counts = rng.multinomial(sizes.astype(np.int64), p).astype(float)
        mean = model.background
    else:
        counts, mean = np.zeros(p.shape), sizes * p
        mean = mean if model.exposure is None else mean * model.exposure
        mean = mean if model.background is None else mean + model.background
    if mean is not None:
        require_all("the expected counts", mean, mean <= MAX_SHOTS, f"at most {MAX_SHOTS:g}")
        counts += rng.poisson(mean)
    return counts


def simulate(
    state: object,
    measurement: Measurement,
    shots: ArrayLike,
    *,
    seed: Seed = None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
) -> Data:
    """Random counts from a state, as ``Data`` describes them.

    For complete rows, ``shots`` is the number in each setting: one number, or one for each.
    Otherwise counts are Poisson with mean  shots · exposure · Tr(E ρ). Poisson background counts
    come on top.
    """
    model = Model.checked(measurement, exposure, background)
    p = measurement.probabilities(density_matrix("state", state, measurement.dim))
    counts = draw_counts(model, p, shots, seed)
    if not counts.any():
        raise InputError(f"shots={shots!r} gave no counts at all")
    return Data._of(model, counts)
