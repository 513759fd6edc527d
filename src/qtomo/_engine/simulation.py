"""Simulated counts."""

import numpy as np

from .._util import ArrayLike, Reals, Seed
from .._util.checks import generator, require_all
from .measured import per_outcome
from .problem import Problem

MAX_SHOTS = 1e15


def draw_counts(problem: Problem, p: Reals, shots: ArrayLike, seed: Seed) -> Reals:
    """Counts for the probabilities p, with the problem's statistics."""
    rng, multinomial = generator(seed), problem.statistics == "multinomial"
    sizes = per_outcome("shots", shots, p.shape[:-1] if multinomial else p.shape)
    require_all("shots", sizes, sizes <= MAX_SHOTS, f"at most {MAX_SHOTS:g}")
    p = p.clip(0)
    if multinomial:
        require_all("shots", sizes, sizes % 1 == 0, "whole")
        p /= p.sum(-1, keepdims=True)
        counts = rng.multinomial(sizes.astype(np.int64), p).astype(float)
        mean = problem.background
    else:
        counts, mean = np.zeros(p.shape), sizes * p
        mean = mean if problem.exposure is None else mean * problem.exposure
        mean = mean if problem.background is None else mean + problem.background
    if mean is not None:
        require_all("the expected counts", mean, mean <= MAX_SHOTS, f"at most {MAX_SHOTS:g}")
        counts += rng.poisson(mean)
    return counts
