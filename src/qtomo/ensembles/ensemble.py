"""A set of states, or of channels, whose scatter is the uncertainty."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._checks import frozen, number, require_all
from .._display import Summarised
from .._immutable import Immutable
from .._types import Complexes, Reals
from .estimate import Estimate
from .measuring import Quantity, Wrap


class Ensemble(Immutable, Summarised):
    """Equally weighted draws of a state, as from a posterior.

    Attributes:
        rho: The members, (n, d, d). For channels they are the Choi matrices, scaled to trace 1.
        diagnostics: Named figures on how the members were made.
        caveat: Why every interval from this ensemble is doubtful, or None.
    """

    diagnostics: dict[str, Any]
    caveat: str | None
    _rho: Complexes
    _wrap: Wrap

    def __init__(
        self,
        *,
        rho: Complexes,
        diagnostics: Mapping[str, Any] | None = None,
        caveat: str | None = None,
        wrap: Wrap = None,
    ) -> None:
        """``rho`` becomes read-only. ``wrap`` turns a member into what measures take."""
        self._set(_rho=rho, diagnostics=dict(diagnostics or {}), caveat=caveat, _wrap=wrap)

    @property
    def rho(self) -> Complexes:
        return self._rho

    def __len__(self) -> int:
        return len(self.rho)

    @cached_property
    def _mean(self) -> Complexes:
        return frozen(self.rho.mean(0))

    @property
    def mean(self) -> Any:
        """The mean state (d, d), or the mean channel."""
        return self._mean if self._wrap is None else self._wrap(self._mean)

    @cached_property
    def std(self) -> Complexes:
        """The standard deviation of the real part of each element of ``rho``, plus i times that
        of its imaginary part."""
        return frozen(self.rho.real.std(0, ddof=1) + 1j * self.rho.imag.std(0, ddof=1))

    def values(self, measure: Callable[..., Any], /, *args: Any, **kwargs: Any) -> NDArray[Any]:
        """``measure(member, *args, **kwargs)`` for each member, along the first axis."""
        return Quantity.checked(measure, args, kwargs).of_each(self.rho, self._wrap)

    def estimate(
        self, measure: Callable[..., Any], /, *args: Any, level: float = 0.95, **kwargs: Any
    ) -> Estimate:
        """The mean of ``measure(member, *args, **kwargs)``, with its equal-tailed interval."""
        tail = (1 - number("level", level, 0, 1, strict=True)) / 2
        values = self.values(measure, *args, **kwargs)
        require_all("the measure", values, np.isfinite(values), "finite")

        def figures(part: Reals) -> Reals:
            low, high = np.quantile(part, [tail, 1 - tail], axis=0)
            return np.array([part.mean(0), part.std(0, ddof=1), low, high])

        value, std, low, high = by_parts(figures, values)
        return Estimate(
            value=value, std=std, low=low, high=high,
            level=level, method="credible", caveat=self.caveat,
        )  # fmt: skip

    def _summary(self) -> tuple[str, Complexes | None, list[tuple[str, str]]]:
        rows = [("largest std of an element", f"{abs(self.std).max():.2g}")]
        for name, figure in self.diagnostics.items():
            rows.append((name, f"{figure:.4g}" if isinstance(figure, float) else str(figure)))
        if self.caveat:
            rows.append(("warning", self.caveat))
        title = f"Mean of {len(self)} draws, dimension {len(self._mean)}"
        return title, self._mean, rows


def by_parts(figures: Callable[..., Reals], *arrays: NDArray[Any]) -> NDArray[Any]:
    """figures(*arrays), taken of the real and the imaginary parts separately."""
    real = figures(*(array.real for array in arrays))
    if not any(map(np.iscomplexobj, arrays)):
        return real
    return real + 1j * figures(*(array.imag for array in arrays))
