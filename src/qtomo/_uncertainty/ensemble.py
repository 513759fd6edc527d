"""A set of states, or of channels, whose scatter is the uncertainty."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._engine.result import Result
from .._quantum.traits import Traits, traits_of
from .._util import Complexes, Immutable, InputError, frozen
from .._util.checks import choice, complex_array, instance, integer, number, require_all
from .._util.display import Summarised, Summary
from . import intervals
from .estimate import Estimate
from .measuring import Quantity, Wrap
from .noise_line import NoiseLine
from .recorded import Recorded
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
    _kept: dict[str, tuple[Quantity | Recorded, NDArray[Any]]]
    _centre: Complexes | None = None  # the fit, for a bootstrap
    _line: NoiseLine | None = None
    _wrap: Wrap = None

    def __init__(self) -> None:
        raise TypeError("an Ensemble comes from bootstrap or bayes")

    @classmethod
    def _of_draws(
        cls, rho: Complexes, diagnostics: Mapping[str, Any], caveat: str | None, wrap: Wrap
    ) -> Self:
        self = cls.__new__(cls)
        self._set(_wrap=wrap)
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
    ) -> tuple[Quantity | Recorded, NDArray[Any]]:
        if isinstance(measure, str) and self._kept:
            if args or kwargs:
                raise InputError(f"the kept measure {measure!r} takes no more arguments")
            known, values = self._kept[choice("measure", measure, self._kept)]
            return known, frozen(values)
        quantity = Quantity.checked(measure, args, kwargs)
        for known, values in self._kept.values():
            if isinstance(known, Quantity) and known.same_as(quantity):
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
        if isinstance(quantity, Recorded):
            value, noisiest, limits = quantity.value, quantity.at(level), quantity.ends
        elif self._centre is None:
            value = values.mean(0)
        else:
            line, limits = self._line, quantity.limits(values)
            value = quantity.of(self._centre, self._wrap)
            noisiest = value if line is None else quantity.of(line.furthest(level), self._wrap)
        if posterior or interval == "percentile":
            method, rule = "credible", functools.partial(intervals.equal_tailed, level)
            figures = intervals.by_parts(rule, values, value)
            if not posterior:
                method, caveat = interval, caveat or "percentiles cover poorly near pure states"
        else:
            rule = functools.partial(intervals.bias_widened, level, limits)
            figures = intervals.by_parts(rule, values, value, noisiest)
            method, caveat = "bootstrap", caveat or intervals.doubt(values, value)
        value, std, low, high = figures
        return Estimate(
            value=value, std=std, low=low, high=high, level=level, method=method, caveat=caveat
        )

    def _saved(self) -> dict[str, Any]:
        """Its fields in a file, beyond the public ones."""
        kept, centre, line, wrap = [], self._centre, self._line, self._wrap
        for name, (known, values) in self._kept.items():
            if isinstance(known, Quantity) and centre is not None:
                known = Recorded.of(known, values, centre, line, wrap)
            kept.append((name, values, *known))
        return {
            "size": self._size, "mean": self._mean, "rho": self._rho, "centre": centre,
            "fit": line and line.fit, "kept": tuple(kept),
            "diagnostics": tuple(self.diagnostics.items()),
            "input_dim": getattr(self.mean, "input_dim", None), **vars(traits_of(self.mean)),
        }  # fmt: skip

    @classmethod
    def _restored(cls, **saved: Any) -> Self:
        self, size = cls.__new__(cls), integer("size", saved["size"], 2)
        shape = (len(saved["mean"]),) * 2
        for name, lead in (("std", ()), ("_mean", ()), ("_centre", ()), ("_rho", (size,))):
            array = saved[name.strip("_")]
            self._set(**{name: array if array is None else complex_array(name, array)})
            if array is not None and array.shape != (*lead, *shape):
                raise InputError("the arrays of the saved ensemble do not belong together")
        wrap: Wrap = Traits(saved["dims"], saved["vacuum_variance"])
        if saved["input_dim"]:
            from .._quantum.channels.channel import channel_of_state  # deferred, as for any fit

            wrap = functools.partial(channel_of_state, integer("input_dim", saved["input_dim"], 2))
        kept = {name: (Recorded(*rest), values) for name, values, *rest in saved["kept"]}
        self._set(_size=size, _kept=kept, _wrap=None if wrap == Traits() else wrap)
        self._set(_line=saved["fit"] and NoiseLine(instance("fit", saved["fit"], Result)))
        self._set(failed=saved["failed"], caveat=saved["caveat"])
        self._set(diagnostics=dict(saved["diagnostics"]))
        return self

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
ensemble_fields, restored_ensemble = Ensemble._saved, Ensemble._restored


def centre_of(value: object) -> object:
    """What an ensemble scatters about: the fit of a bootstrap, or the posterior mean."""
    if not isinstance(value, Ensemble):
        return value
    if value._centre is None:
        return value.mean
    return value._centre if value._wrap is None else value._wrap(value._centre)
