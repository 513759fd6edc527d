"""A set of states, or of channels, whose scatter is the uncertainty."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._util import Complexes, Immutable, InputError, frozen
from .._util.checks import choice, number, require_all
from .._util.display import Summarised, Summary
from . import intervals
from .estimate import Estimate
from .measuring import Quantity, Wrap
from .noise_line import NoiseLine
from .replicates import Resampling

_NAMES = {"r_hat": "R-hat", "ess": "effective samples", "leaps": "leapfrog steps"}


class Ensemble(Immutable, Summarised):
    """The replicates of a bootstrap, or the draws from a posterior.

    Attributes:
        std: (d, d): for each element of ``rho``, the standard deviation of its real part plus i
            times that of its imaginary part.
        failed: The replicates that gave no state, and are left out, or did not converge.
        diagnostics: Named figures on how the members were made.
        caveat: Why every interval from this ensemble is doubtful, or None.

    >>> data = qt.Data(qt.Measurement.pauli(1), [[50, 50], [50, 50], [50, 50]])
    >>> ensemble = qt.bootstrap(qt.fit(data), 4000, seed=1)
    >>> ensemble.values(qt.bloch).shape, ensemble.estimate(qt.bloch).std.round(2)
    ((4000, 3), array([0.1, 0.1, 0.1]))
    """

    std: Complexes
    failed: int = 0
    diagnostics: dict[str, Any]
    caveat: str | None
    _size: int
    _mean: Complexes
    _rho: Complexes | None
    _kept: dict[str, tuple[Quantity, NDArray[Any]]]
    _centre: Complexes | None = None  # the fit, for a bootstrap
    _line: NoiseLine | None = None
    _wrap: Wrap = None

    def __init__(self) -> None:
        raise TypeError("an Ensemble comes from bootstrap or bayes")

    @classmethod
    def _of_draws(cls, rho: Complexes, diagnostics: Mapping[str, Any], caveat: str | None) -> Self:
        self = cls.__new__(cls)
        self._set(_rho=rho, _size=len(rho), _mean=rho.mean(0), _kept={}, caveat=caveat)
        self._set(std=rho.view(float).std(0, ddof=1).view(complex), diagnostics=dict(diagnostics))
        return self

    @classmethod
    def _of_bootstrap(
        cls,
        plan: Resampling,
        *,
        size: int,
        mean: Complexes,
        rho: Complexes | None,
        kept: dict[str, tuple[Quantity, NDArray[Any]]],
        **public: object,
    ) -> Self:
        self = cls.__new__(cls)
        self._set(_centre=plan.centre, _line=plan.line, _wrap=plan.wrap, caveat=plan.caveat)
        self._set(_size=size, _mean=mean, _rho=rho, _kept=kept, **public)
        return self

    def __len__(self) -> int:
        return self._size

    @property
    def rho(self) -> Complexes:
        """The members, (n, d, d). For channels, the Choi matrices over the input dimension."""
        if self._rho is None:
            raise InputError(f"this bootstrap kept no states, only {list(self._kept)}")
        return self._rho

    @property
    def mean(self) -> Any:
        """The mean state (d, d), or the mean channel."""
        return self._mean if self._wrap is None else self._wrap(self._mean)

    @property
    def r_hat(self) -> float | None:
        """For a posterior, the largest split R-hat among the elements and the purity."""
        return self.diagnostics.get("r_hat")

    @property
    def ess(self) -> float | None:
        """For a posterior, the smallest effective sample size among the same."""
        return self.diagnostics.get("ess")

    def _measured(
        self, measure: object, args: tuple[Any, ...], kwargs: Mapping[str, Any]
    ) -> tuple[Quantity, NDArray[Any]]:
        if isinstance(measure, str) and self._kept:
            if args or kwargs:
                raise InputError(f"the kept measure {measure!r} takes no more arguments")
            quantity, values = self._kept[choice("measure", measure, self._kept)]
            return quantity, frozen(values)
        quantity = Quantity.checked(measure, args, kwargs)
        for known, values in self._kept.values():
            if known.same_as(quantity):
                return known, frozen(values)
        return quantity, quantity.of_each(self.rho, self._wrap)

    def values(
        self, measure: Callable[..., Any] | str, /, *args: Any, **kwargs: Any
    ) -> NDArray[Any]:
        """``measure(member, *args, **kwargs)`` or the kept measure so named, of shape (n, ...)."""
        return self._measured(measure, args, kwargs)[1]

    def estimate(
        self,
        measure: Callable[..., Any] | str,
        /,
        *args: Any,
        level: float = 0.95,
        interval: str = "auto",
        **kwargs: Any,
    ) -> Estimate:
        """``measure(member, *args, **kwargs)``, or a kept measure, with its error bar.

        For a bootstrap the value is the fit's own, and the interval is value ± zσ, widened for the
        bias and for outcomes never seen. ``interval="percentile"`` gives the quantiles instead,
        which fail near pure states. For a posterior they are the mean and the credible interval.
        """
        level = number("level", level, 0, 1, strict=True)
        choice("interval", interval, ("auto", "percentile"))
        quantity, values = self._measured(measure, args, kwargs)
        require_all("the measure", values, np.isfinite(values), "finite")
        posterior, caveat = self._centre is None, self.caveat
        value = values.mean(0) if self._centre is None else quantity.of(self._centre, self._wrap)
        if posterior or interval == "percentile":
            method, rule = "credible", functools.partial(intervals.equal_tailed, level)
            figures = intervals.by_parts(rule, values, value)
            if not posterior:
                method, caveat = interval, caveat or "percentiles cover poorly near pure states"
        else:
            line = self._line
            noisiest = value if line is None else quantity.of(line.furthest(level), self._wrap)
            rule = functools.partial(intervals.bias_widened, level, quantity.limits(values))
            figures = intervals.by_parts(rule, values, value, noisiest)
            method, caveat = "bootstrap", caveat or intervals.doubt(values, value)
        value, std, low, high = figures
        return Estimate(
            value=value, std=std, low=low, high=high, level=level, method=method, caveat=caveat
        )

    def _summary(self) -> Summary:
        rows = [("largest std of an element", f"{abs(self.std).max():.2g}")]
        for name, figure in self.diagnostics.items():
            text = f"{figure:.{0 if figure > 99 else 3}f}" if isinstance(figure, float) else figure
            rows.append((_NAMES.get(name, name), str(text)))
        if self.caveat:
            rows.append(("warning", self.caveat))
        members = "posterior draws" if self._centre is None else "bootstrap replicates"
        return f"Mean of {len(self)} {members}, dimension {len(self._mean)}", self._mean, rows


# For the rest of the package. As members, these would be public.
posterior_ensemble, bootstrap_ensemble = Ensemble._of_draws, Ensemble._of_bootstrap


def centre_of(value: object) -> object:
    """What an ensemble scatters about: the fit of a bootstrap, or the posterior mean."""
    if not isinstance(value, Ensemble):
        return value
    if value._centre is None:
        return value.mean
    return value._centre if value._wrap is None else value._wrap(value._centre)
