"""What a fit gives ``bootstrap``, which knows nothing else about it.

A result that is not a plain ``Fit`` takes part by having a method
``_resampling(observed: bool) -> Resampling``. With ``observed`` the replicates scatter about the
data, and otherwise about the fit's prediction.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .._batch import Worker, chunk_for
from .._checks import generator, require_all
from .._core.sampling import Sampler
from .._core.solving import Solver
from .._crew import Solving
from .._model import are_probabilities
from .._types import Complexes, Reals, Seed
from ..errors import InputError
from ..results import Fit
from ..simulation import MAX_SHOTS
from .measuring import Wrap
from .noise_line import NoiseLine

# For each parameter. With fewer, fits and replicates alike sit on the boundary and hide the bias.
_FEWEST_COUNTS = 20


class Replicator(Solving, Protocol):
    """Draws and fits replicates, on one thread."""

    def replicate(self, key: int, first: int, count: int) -> tuple[Complexes, NDArray[np.int8]]:
        """The matrices and the Status of replicates first, first + 1, ...

        Replicate i must depend on (key, i) alone: draw it from that stream, and fit it cold.
        """


class Resampling(NamedTuple):
    """A bootstrap's recipe. Every field must pickle."""

    centre: Complexes  # the fit's own matrix
    replicator: Callable[[], Replicator]  # called once for each thread
    chunk: int  # replicates that take a few milliseconds together
    wrap: Wrap = None
    line: NoiseLine | None = None
    caveat: str | None = None  # a reason to doubt every interval


class CountReplicator:
    """The replicator of fits whose replicates differ only in their counts."""

    def __init__(self, worker: Callable[[], Worker], size: int, *noise: Reals | None) -> None:
        """``noise`` is what ``Sampler`` takes."""
        self._worker, self._sampler = worker(), Sampler(size, *noise)

    @property
    def solver(self) -> Solver:
        return self._worker.solver

    def replicate(self, key: int, first: int, count: int) -> tuple[Complexes, NDArray[np.int8]]:
        d = self.solver.dim
        rho, status = np.empty((count, d, d), complex), np.empty(count, np.int8)
        self._worker.fit(self._sampler.draw(key, first, count), rho, np.empty(count), status)
        return rho, status


def count_resampling(fit: Fit, observed: bool, worker: type[Worker] = Worker) -> Resampling:
    data, model = fit.data, fit.data._model
    mean = data.counts if observed else fit.expected
    noise: tuple[Reals | None, ...] = (None, mean, data.errors)
    if data.errors is None:
        if are_probabilities(data.counts):
            raise InputError("these counts are probabilities; error bars need numbers of shots")
        require_all("counts", data.counts, data.counts <= MAX_SHOTS, f"at most {MAX_SHOTS:g}")
        noise = (None, mean.clip(0))
    if data.statistics == "multinomial":
        signal = (mean if data.background is None else mean - data.background).clip(0)
        # Clipping must not change the number of shots.
        signal *= model.gains(data.counts, 1) / signal.sum(1, keepdims=True).clip(1e-300)
        noise = (signal, data.background)
    make = functools.partial(worker, model, fit.options)
    return Resampling(
        fit.rho,
        functools.partial(CountReplicator, make, mean.size, *noise),
        chunk_for(model),
        line=NoiseLine(fit) if data.errors is None and fit.options.method != "linear" else None,
        caveat=_doubt(fit),
    )


def _doubt(fit: Fit) -> str | None:
    if fit.undetermined or not fit.converged:
        return fit.undetermined or "the fit did not converge"
    d = len(fit.rho)
    rank = fit.options.rank or d
    each = fit.data.counts.sum() / (2 * d * rank - rank**2 - 1)
    if fit.data.errors is None and each < _FEWEST_COUNTS:
        return f"{each:.2g} counts for each parameter are too few for the bootstrap; try bayes"
    return None


def stream_key(seed: Seed) -> int:
    """The key of the compiled random streams that ``seed`` stands for."""
    return int(generator(seed).integers(2**64, dtype=np.uint64))
