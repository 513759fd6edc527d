"""What a result gains if its apparatus was fitted with it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, Self, cast

import numpy as np

from .._engine.apparatus.model import ApparatusModel, JointFit, with_joint_fit
from .._engine.problem import Optimum
from .._util import Caveat, warn_of
from .._util.display import Rows
from .._util.immutable import cached_property
from .estimate import Estimate
from .fitted_apparatus import (
    FittedApparatus,
    ambiguous,
    calibration_of,
    fitted_apparatus,
    outside_prior,
    rows_of,
)
from .goodness import TestedResult
from .inherited import origin_of
from .misfit import best_fit
from .replicates import Repeats

# The counts test an apparatus only if so many degrees of freedom are left, and at least this share
# of those that it took. With fewer, even a doubled scatter is rejected in under a third of trials.
_FEWEST_SPARE, _SPARE_SHARE = 3, 0.5
_NO_PROOF = Caveat(
    "local_optimum",
    "the gap proves the estimate for the fitted apparatus; that is only a stationary point, and a "
    "good χ² does not prove that it is the right model",
)
_DERIVED = "apparatus", "calibration", "nominal"


class JointResult(TestedResult):
    """A fit of counts that may include its apparatus. A kind writes the first two methods."""

    _joint: JointFit | None = None

    def _nominal_optimum(self) -> Optimum:
        """Return the estimate with the record's own problem."""
        raise NotImplementedError

    def _fit_nominal(self) -> Self:
        """Return the fit of the record with its nominal apparatus."""
        raise NotImplementedError

    def _with_apparatus(self, at: Optimum) -> Optimum:
        return at if self._joint is None else with_joint_fit(at, self._joint, self.tol)

    def _build_optimum(self) -> Optimum:
        return self._with_apparatus(self._nominal_optimum())

    def __getstate__(self) -> dict[str, Any]:
        return {k: x for k, x in super().__getstate__().items() if k not in _DERIVED}

    @cached_property
    def apparatus(self) -> FittedApparatus | None:
        """The apparatus that was fitted too, or None."""
        return None if self._joint is None else fitted_apparatus(self._joint, self._optimum.rho)

    @cached_property
    def calibration(self) -> Estimate | None:
        """The fitted parameters x of the apparatus, in the shape of its widths; or None.

        If only the source was fitted, they are the logarithms of its strength in each setting, less
        their mean.
        """
        if self._joint is None:
            return None
        caveats = (x for x in self.caveats if x.code not in ("local_optimum", "incomplete"))
        return calibration_of(self._joint, caveats, origin_of(self, ""))

    @cached_property
    def nominal(self) -> Self | None:
        """The fit with the record's nominal apparatus, if this one fitted the apparatus too."""
        return None if self._joint is None else self._fit_nominal()

    @cached_property
    def _best(self) -> Repeats:
        at, gap = self._optimum, self.gap if self.converged else math.inf
        if self._joint is None:
            return best_fit(at, self.options, gap)
        fixed = cast(ApparatusModel, at.problem.model).fixed
        best = best_fit(Optimum(fixed, at.counts, at.rho, at.intensity), self.options, gap)
        return best._replace(at=Optimum(at.problem, at.counts, best.at.rho, best.at.intensity))

    def _apparatus_caveats(self) -> Iterator[Caveat | None]:
        """Yield the reasons to doubt a fitted apparatus, of which the fit also warns."""
        if (joint := self._joint) is None:
            return
        yield outside_prior(joint)
        yield ambiguous(joint)
        at, constraint = self._optimum, self._optimum.problem.constraint
        state = len(at.rho) ** 2 + constraint.extra_parameters(at.rho, 0)
        measured = at.problem.noise.measured(at.counts)
        possible = np.ones(at.counts.size) if measured is None else measured.astype(float)
        outcomes = at.problem.noise.free_outcomes(possible.reshape(at.counts.shape))
        # A free source costs each setting one degree of freedom, as a fixed number of shots does.
        spare = max(outcomes - state - max(len(joint.x) - joint.own - 1, 0), 0)
        taken = joint.own - np.trace(joint.posterior.covariance[: joint.own, : joint.own])
        if joint.own and spare - taken < max(_FEWEST_SPARE, _SPARE_SHARE * taken):
            yield Caveat(
                "untested_apparatus",
                f"the counts have {spare:.0f} degrees of freedom beyond those of the estimate, so "
                "almost any model of the apparatus would fit, and another could give another "
                "estimate; measure more settings",
            )

    def _find_caveats(self) -> Iterator[Caveat | None]:
        yield from super()._find_caveats()
        yield from self._apparatus_caveats()
        yield None if self._joint is None else _NO_PROOF

    def _details(self) -> Iterator[str]:
        yield from super()._details()
        if (joint := self._joint) is None:
            return
        fitted = [f"{joint.own} parameters of the apparatus, with normal priors,"] * bool(joint.own)
        fitted += ["the source's strength in each setting"] * joint.has_free_source
        yield (
            f"The fit also found {' and '.join(fitted) or 'no further parameter'} by variable "
            f"projection [kaufman], to a stationarity of {joint.stationarity:.2g} nats. That is "
            "no proof of their optimum, and the bound that follows holds for their fitted values."
        )
        if len(joint.held):
            yield "The combinations that only the prior fixes were held at its centre."

    def _health(self) -> Rows:
        if self.apparatus is None or self.nominal is None:
            return super()._health()
        rows = [("stationarity", f"{self.apparatus.stationarity:.2g} nats, of the apparatus")]
        rows += [*rows_of(self.apparatus), ("nominal apparatus", f"chi2 = {self.nominal.chi2:.1f}")]
        return rows + super()._health()


def joint_of(result: JointResult) -> JointFit | None:
    """Return what a fit found of its apparatus, if anything."""
    return result._joint


def with_joint(result: Any, joint: JointFit, *, warns: bool = False) -> Any:
    """Add the apparatus to a result that is being made, and return that."""
    vars(result)["_joint"] = joint
    if warns:
        warn_of(*result._apparatus_caveats())
    return result
