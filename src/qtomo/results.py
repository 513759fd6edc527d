"""The results of fitting states."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from . import goodness
from ._checks import frozen
from ._core.runtime import Status
from ._display import Summarised, gap_row
from ._freedom import unspent_parameters
from ._immutable import Immutable
from ._model import are_probabilities
from ._types import Complexes, Flags, Reals
from .data import Data
from .measures import concurrence, purity
from .options import FitOptions

_TITLES = {
    "mle": "Maximum-likelihood state",
    "hedged": "Hedged maximum-likelihood state",
    "linear": "Linear estimate",
    "projected": "Linear estimate projected on the states",
}


class Fit(Immutable, Summarised):
    """A fitted state, with the evidence that it is the optimum and that it describes the data.

    Attributes:
        rho: The density matrix. Only a linear estimate can have negative eigenvalues.
        gap: No state has a cost lower than rho's by more than this, in nats. At a fixed rank no
            such bound exists, and it is N times the norm of the gradient. NaN for linear methods.
        tol: The gap that was asked for.
        converged: Whether ``gap <= tol`` or, for linear methods, the inversion is exact.
        iterations: The optimiser's steps.
        intensity: Tr S: the counts per unit exposure or, for multinomial data, per setting.
        t: The parameters that were optimised, for forms A to D, and else None.
        undetermined: What an incomplete measurement leaves open, or None.
        data: What was fitted.
        options: How.
    """

    rho: Complexes
    gap: float
    tol: float
    converged: bool
    iterations: int
    intensity: float
    t: Reals | None
    undetermined: str | None
    data: Data
    options: FitOptions

    def __init__(
        self,
        *,
        rho: Complexes,
        gap: float,
        tol: float,
        converged: bool,
        iterations: int,
        intensity: float,
        t: Reals | None,
        undetermined: str | None,
        data: Data,
        options: FitOptions,
    ) -> None:
        # Not through _set, whose loop would take as long as a one-qubit fit.
        vars(self).update(
            rho=frozen(rho),
            gap=gap,
            tol=tol,
            converged=converged,
            iterations=iterations,
            intensity=intensity,
            t=None if t is None else frozen(t),
            undetermined=undetermined,
            data=data,
            options=options,
        )

    @property
    def criterion(self) -> str:
        """What ``gap`` is: "gap" (a proof), "stationarity" (fixed rank) or "none" (linear)."""
        if not self.options.optimises:
            return "none"
        return "stationarity" if self.options.fixed_rank(len(self.rho)) else "gap"

    @cached_property
    def expected(self) -> Reals:
        """The counts that the fit predicts."""
        return frozen(self.data._model.expected(self.data.counts, self.intensity, self.rho))

    @cached_property
    def residuals(self) -> Reals:
        """(observed − expected) in standard deviations; 0 where nothing is expected or seen."""
        sigma = np.sqrt(self.expected.clip(0)) if self.data.errors is None else self.data.errors
        difference = self.data.counts - self.expected
        with np.errstate(divide="ignore"):
            ratio = np.divide(
                difference, sigma, np.zeros(sigma.shape), where=abs(difference) > 1e-9
            )
        return frozen(ratio)

    @cached_property
    def chi2(self) -> float:
        """Pearson's χ², the sum of the squared residuals."""
        return float(np.vdot(self.residuals, self.residuals))

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood that a perfect model would gain."""
        if self.data.errors is not None:
            return self.chi2
        return goodness.deviance(self.expected.clip(0), self.data.counts)

    @cached_property
    def dof(self) -> int:
        """Outcomes that could have differed, less the parameters that the fit spent."""
        data, d = self.data, len(self.rho)
        if data.errors is None:
            # An outcome that is all but impossible adds nothing to χ².
            live = self.expected > 0.01
            scales = live.any(1).sum() if data.statistics == "multinomial" else 1
            free, resolution = live.sum() - scales, 1 / data.counts.sum()
        else:
            free, resolution = data.counts.size, data.errors.min() ** 2
        rank = self.options.rank or max(1, (np.linalg.eigvalsh(self.rho) > resolution).sum())
        rank = d if self.options.method in ("linear", "hedged") else rank
        spent = 2 * d * rank - rank * rank - max(1, data._model.inputs**2)
        if self.options.method == "mle" and self.options.rank is None:
            spent -= round(unspent_parameters(data, self.rho, self.intensity, self.expected, rank))
        return int(max(0, free - spent))

    @cached_property
    def p_value(self) -> float:
        """The chance of a χ² this large if the model holds; NaN if the data cannot test it.

        It is the large-count approximation, and rough where expected counts are below about 5.
        """
        if self.data.errors is None and are_probabilities(self.data.counts):
            return math.nan
        return goodness.chi2_tail(self.chi2, self.dof)

    def _summary(self) -> tuple[str, Complexes | None, list[tuple[str, str]]]:
        rows = [("purity", f"{purity(self.rho):.3f}")]
        lowest = np.linalg.eigvalsh(self.rho)[0]
        if lowest < -1e-9:
            rows.append(("lowest eigenvalue", f"{lowest:.3g}, so this is not a physical state"))
        elif len(self.rho) == 4:
            rows.append(("concurrence", f"{concurrence(self.rho):.3f}"))
        title = f"{_TITLES[self.options.method]}, dimension {len(self.rho)}"
        return title, self.rho, rows + self._health()

    def _health(self) -> list[tuple[str, str]]:
        rows = []
        if self.criterion == "gap":
            rows.append(gap_row(self.gap, self.tol, self.converged, "optimality gap"))
        elif self.criterion == "stationarity":
            rows.append(gap_row(self.gap, self.tol, self.converged, "stationarity"))
            rows.append(("note", "a fixed rank is not convex, so this may be a local optimum"))
        elif not self.converged:
            rows.append(("inversion", "NOT CONVERGED"))
        p = "not testable" if math.isnan(self.p_value) else f"p = {self.p_value:.2g}"
        rows.append(("goodness of fit", f"chi2 = {self.chi2:.1f}, dof = {self.dof}, {p}"))
        if self.undetermined:
            rows.append(("warning", self.undetermined))
        return rows


class Fits(Immutable, Summarised):
    """The fits of a batch.

    Attributes:
        rho: (B, d, d), NaN for rows whose counts could not be fitted.
        gap: (B,), as ``Fit.gap``, and NaN for those rows.
        converged: (B,).
        valid: (B,), whether the row has a state at all.
    """

    rho: Complexes
    gap: Reals
    converged: Flags
    valid: Flags

    def __init__(self, rho: Complexes, gap: Reals, status: NDArray[np.int8]) -> None:
        converged, valid = status == Status.CONVERGED, status <= Status.OUT_OF_BUDGET
        self._set(rho=rho, gap=gap, converged=converged, valid=valid)

    def __len__(self) -> int:
        return len(self.rho)

    def _summary(self) -> tuple[str, Complexes | None, list[tuple[str, str]]]:
        rows = [("converged", str(self.converged.sum())), ("bad rows", str((~self.valid).sum()))]
        if not np.isnan(self.gap).all():
            rows.append(("largest gap", f"{np.nanmax(self.gap):.2g} nats"))
        return f"{len(self)} fits of dimension {self.rho.shape[-1]}", None, rows
