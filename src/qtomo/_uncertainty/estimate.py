"""A number with its error bar."""

from __future__ import annotations

import html
import math
from typing import Any

import numpy as np

from .._util import Immutable


class Estimate(Immutable):
    """A measure of a state, with its standard deviation and an interval.

    The numbers are floats or, for a measure that gives an array, arrays of that shape. For a
    complex measure, their real and imaginary parts describe those two parts separately.

    Attributes:
        value: For a bootstrap, the measure of the fit itself; for a posterior, its mean.
        std: The standard deviation.
        low, high: The ends of the interval.
        level: The probability that the interval claims.
        method: How the interval was made.
        caveat: Why the interval may not hold its level, or None.

    >>> qt.Estimate(value=0.9312, std=0.0123, low=0.907, high=0.955, level=0.95, method="bootstrap")
    0.931 ± 0.012, 95 % bootstrap interval [0.907, 0.955]
    """

    value: Any
    std: Any
    low: Any
    high: Any
    level: float
    method: str
    caveat: str | None

    def __init__(
        self,
        *,
        value: Any,
        std: Any,
        low: Any,
        high: Any,
        level: float,
        method: str,
        caveat: str | None = None,
    ) -> None:
        numbers = {"value": value, "std": std, "low": low, "high": high}
        numbers = {k: np.array(x) if np.ndim(x) else np.array(x).item() for k, x in numbers.items()}
        self._set(**numbers, level=level, method=method, caveat=caveat)

    @property
    def reliable(self) -> bool:
        """Whether there is no known reason to doubt the interval."""
        return self.caveat is None

    def __repr__(self) -> str:
        digits = decimals(np.abs(self.std).max(initial=0))
        value, std, low, high = (
            _written(x, digits) for x in (self.value, self.std, self.low, self.high)
        )
        interval = f"{100 * self.level:g} % {self.method} interval"
        if np.ndim(self.value):
            text = f"value\n{value}\nstd\n{std}\n{interval}, from\n{low}\nto\n{high}"
        else:
            text = f"{value} ± {std}, {interval} [{low}, {high}]"
        return text if self.caveat is None else f"{text}\nDOUBTFUL: {self.caveat}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def decimals(std: float) -> int:
    """The decimal places that show two digits of a standard deviation."""
    return min(max(1 - math.floor(math.log10(std)), 0), 12) if 0 < std < math.inf else 4


def _written(x: Any, digits: int) -> str:
    rounded = np.round(x, digits) + 0  # adding 0 drops the sign of a rounded zero
    if np.ndim(x):
        return np.array2string(rounded, precision=digits, suppress_small=True)
    return f"{rounded:.{digits}f}"
