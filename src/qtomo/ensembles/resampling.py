"""What a fit gives ``bootstrap``, which knows nothing else about it.

A result takes part by having a method ``_resampling(observed: bool) -> Resampling``. With
``observed`` the replicates scatter about the data, and otherwise about the fit's prediction.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._checks import generator
from .._core.solver import Solver
from .._types import Complexes, Reals, Seed
from .measuring import Wrap


class Replicator(Protocol):
    """Draws and fits replicates, on one thread."""

    @property
    def solver(self) -> Solver:
        """The solver in use, so that it can be cancelled."""

    def replicate(self, key: int, first: int, rho: Complexes, status: NDArray[np.int8]) -> None:
        """Write the matrix, of trace 1, and the Status of replicates first, first + 1, ...

        Replicate i must depend on (key, i) alone: draw it from that stream, and fit it cold.
        """


class Resampling(NamedTuple):
    """A bootstrap's recipe. It is sent to other processes, so every field must pickle."""

    centre: Complexes  # the fit's own matrix, of trace 1
    replicator: Callable[[], Replicator]  # called once for each thread
    chunk: int  # replicates that take a few milliseconds together
    wrap: Wrap = None
    caveat: str | None = None  # a reason to doubt every interval


class Noise(NamedTuple):
    """How counts scatter. Each array has the shape of the counts, and the parts given add up.

    A row of ``multinomial`` (its last axis) holds expected counts, which sum to its shots.
    """

    multinomial: Reals | None = None
    poisson: Reals | None = None  # means
    normal: tuple[Reals, Reals] | None = None  # means and standard deviations


class RowFitter(Protocol):
    """Fits rows of flat counts, as ``_batch.Worker`` does."""

    @property
    def solver(self) -> Solver: ...

    def fit(self, counts: Reals, rho: Complexes, gap: Reals, status: NDArray[np.int8]) -> None: ...


class CountReplicator:
    """The replicator of any fit whose replicates differ only in their counts.

    Use it as ``functools.partial(CountReplicator, noise, functools.partial(Worker, ...))``.
    """

    def __init__(self, noise: Noise, fitter: Callable[[], RowFitter]) -> None:
        self._noise, self._fitter = noise, fitter()

    @property
    def solver(self) -> Solver:
        return self._fitter.solver

    def replicate(self, key: int, first: int, rho: Complexes, status: NDArray[np.int8]) -> None:
        counts = np.array([self._draw(key, first + i).ravel() for i in range(len(rho))])
        self._fitter.fit(counts, rho, np.empty(len(rho)), status)

    def _draw(self, key: int, index: int) -> Reals:
        rng, (rows, means, normal) = np.random.default_rng([key, index]), self._noise
        counts = 0.0 if normal is None else rng.normal(*normal)
        if rows is not None:
            shots = rows.sum(-1, keepdims=True)
            counts += rng.multinomial(shots[..., 0].round().astype(int), rows / shots.clip(1e-300))
        return np.asarray(counts if means is None else counts + rng.poisson(means), float)


def stream_key(seed: Seed) -> int:
    """The key of the compiled random streams that ``seed`` stands for."""
    return int(generator(seed).integers(2**64, dtype=np.uint64))
