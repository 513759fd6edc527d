"""The result of a homodyne fit, and its replicates."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.sampling import Sampler
from .._display import Summarised, gap_row
from .._immutable import Immutable
from .._types import Complexes
from ..ensembles.resampling import Resampling
from ..measures import purity
from ..options import FitOptions
from .data import HomodyneData
from .likelihood import Bins, born_and_counts, solver_for
from .phase_space import wigner
from .photons import photon_statistics
from .simulation import QuadratureSampler


class HomodyneFit(Immutable, Summarised):
    """A state fitted to homodyne samples. The attributes shared with ``Fit`` mean the same.

    Attributes:
        rho: The density matrix in the Fock basis, before the detector's loss.
        bins: The numbers of (phase, quadrature) bins, or None for an unbinned fit.
    """

    rho: Complexes
    gap: float
    tol: float
    converged: bool
    iterations: int
    undetermined: str | None
    bins: Bins
    data: HomodyneData
    options: FitOptions

    def __init__(self, **fields: Any) -> None:
        self._set(**fields)

    @property
    def max_photons(self) -> int:
        return len(self.rho) - 1

    def _resampling(self, observed: bool) -> Resampling:
        caveat = self.undetermined or (None if self.converged else "the fit did not converge")
        return Resampling(
            self.rho, functools.partial(_Replicator, self, observed), 1, caveat=caveat
        )

    def _summary(self) -> tuple[str, Complexes | None, list[tuple[str, str]]]:
        photons = photon_statistics(self.rho)
        origin = wigner(self.rho, [0], [0], vacuum_variance=self.data.vacuum_variance)[0, 0]
        rows = [
            ("samples", f"{len(self.data)}, efficiency {self.data.efficiency:g}"),
            ("mean photons", f"{photons.mean:.3f}"),
            ("purity", f"{purity(self.rho):.3f}"),
            ("W(0, 0)", f"{origin:.4f}"),
            ("top level", f"{photons.probabilities[-1]:.2g}"),
            gap_row(self.gap, self.tol, self.converged, "optimality gap"),
        ]
        if self.undetermined:
            rows.append(("warning", self.undetermined))
        return f"Maximum-likelihood state of up to {self.max_photons} photons", self.rho, rows


class _Replicator:
    """Draws new quadratures at the same phases or, from the observed ones, new weights."""

    def __init__(self, fit: HomodyneFit, observed: bool) -> None:
        self._fit, self._ones, d = fit, np.ones(len(fit.data)), len(fit.rho)
        self._sampler = (
            Sampler(len(fit.data), self._ones)
            if observed
            else QuadratureSampler(fit.rho, fit.data.efficiency)
        )
        self._start = 0.999 * fit.rho + 0.001 * np.eye(d) / d
        self._prepare(fit.data._x, self._ones)

    def _prepare(self, x: NDArray[np.float64], weights: NDArray[np.float64]) -> None:
        fit, used = self._fit, weights > 0
        born, self._counts = born_and_counts(
            fit.data.phases[used],
            x[used],
            weights[used],
            len(fit.rho),
            fit.data.efficiency,
            fit.bins,
        )
        self.solver = solver_for(born, fit.options, self._start, 1)

    def replicate(self, key: int, first: int, count: int) -> tuple[Complexes, NDArray[np.int8]]:
        data, states, statuses = self._fit.data, [], []
        for index in range(first, first + count):
            if isinstance(self._sampler, Sampler):
                self._prepare(data._x, self._sampler.draw(key, index, 1)[0])
            else:
                self._prepare(self._sampler.draw(data.phases, key, index), self._ones)
            status, rho, *_ = self.solver.fit(self._counts)
            states.append(rho)
            statuses.append(status)
        return np.array(states), np.array(statuses, np.int8)
