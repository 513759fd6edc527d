"""The result of a homodyne fit."""

from __future__ import annotations

from typing import Any

from ..._engine.result import Optimum
from ..._quantum.light.phase_space import wigner
from ..._quantum.light.photons import photon_statistics
from ..._quantum.measures import float_or_array, purity
from ..._quantum.stacks import takes_stacks
from ..._uncertainty.goodness import Tested
from ..._util import Complexes
from ..._util.display import Summary
from .problem import Bins, HomodyneProblem
from .record import HomodyneData


class HomodyneFit(Tested):
    """A state fitted to homodyne samples. The attributes shared with ``Fit`` mean the same.

    Attributes:
        rho: The state (max_photons + 1, max_photons + 1) in the Fock basis, before any loss.
        bins: The numbers of (phase, quadrature) bins, or None for an unbinned fit.

    >>> fit = qt.fit_homodyne(qt.simulate_homodyne([1, 0], 1000, seed=1), max_photons=3, bins=True)
    >>> fit.converged, fit.rho.shape, fit.bins
    (True, (4, 4), (48, 160))
    """

    rho: Complexes
    bins: Bins
    data: HomodyneData

    @property
    def max_photons(self) -> int:
        """The top level of the basis."""
        return len(self.rho) - 1

    @property
    def vacuum_variance(self) -> float:
        """That of the data, and so the unit in which ``wigner`` and the like take this fit."""
        return self.data.vacuum_variance

    def _pose(self) -> Optimum:
        problem = HomodyneProblem(self.data, len(self.rho), self.bins)
        return Optimum(problem, problem.counts, self.rho)

    def _describe(self) -> Summary:
        photons = photon_statistics(self.rho)
        rows = [
            ("samples", f"{len(self.data)}, efficiency {self.data.efficiency:g}"),
            ("mean photons", f"{photons.mean:.3f}"),
            ("purity", f"{purity(self.rho):.3f}"),
            ("W(0, 0)", f"{wigner_origin(self.rho, self.vacuum_variance):.4f}"),
            ("top level", f"{photons.probabilities[-1]:.2g}"),
        ]
        return f"Maximum-likelihood state of up to {self.max_photons} photons", self.rho, rows


@takes_stacks
def mean_photons(state: object) -> Any:
    return photon_statistics(state).mean


@takes_stacks
def wigner_origin(state: object, vacuum_variance: float) -> Any:
    return float_or_array(wigner(state, [0], [0], vacuum_variance=vacuum_variance)[..., 0, 0])
