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
        corrected: The value less its bias, where that was measured, and else the value.
        std: The standard deviation.
        low, high: The ends of the interval.
        level: The probability that the interval claims.
        method: How the interval was made.
        caveat: Why the interval may not hold its level, or None.

    >>> qt.Estimate(value=0.9312, std=0.0123, low=0.907, high=0.955, level=0.95, method="bootstrap")
    0.931 ± 0.012, 95 % bootstrap interval [0.907, 0.955]
    >>> qt.Estimate(value=0.98, std=0.01, low=0.93, high=1, level=0.95, method="bootstrap")
    0.980 (std 0.010), 95 % bootstrap interval [0.930, 1.000]
    """

    value: Any
    corrected: Any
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
        corrected: Any = None,
    ) -> None:
        numbers = {"value": value, "std": std, "low": low, "high": high}
        numbers["corrected"] = value if corrected is None else corrected
        numbers = {k: np.array(x) if np.ndim(x) else np.array(x).item() for k, x in numbers.items()}
        self._set(**numbers, level=level, method=method, caveat=caveat)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**{"corrected": state["value"], **state})  # which 0.1.0 did not have

    @property
    def reliable(self) -> bool:
        """Whether there is no known reason to doubt the interval."""
        return self.caveat is None

    def __repr__(self) -> str:
        digits = decimals(np.maximum(abs(self.std), abs(self.high - self.low) / 100).max(initial=0))
        value, corrected, std, low, high = (
            _written(x, digits) for x in (self.value, self.corrected, self.std, self.low, self.high)
        )
        interval = f"{100 * self.level:g} % {self.method} interval"
        if np.ndim(self.value):
            bias = f"corrected for bias\n{corrected}\n" if is_biased(self) else ""
            text = f"value\n{value}\n{bias}std\n{std}\n{interval}, from\n{low}\nto\n{high}"
        else:
            bias = f", corrected for bias {corrected}" if is_biased(self) else ""
            error = f"± {std}" if is_symmetric(self) else f"(std {std}{bias})"
            text = f"{value} {error}, {interval} [{low}, {high}]"
        return text if self.caveat is None else f"{text}\nDOUBTFUL: {self.caveat}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def joined(*caveats: str | None) -> str | None:
    return "; and ".join(filter(None, caveats)) or None


def is_biased(estimate: Estimate) -> bool:
    """Whether the correction is large enough to matter: over half a standard deviation."""
    shift = abs(estimate.corrected - estimate.value)
    return bool(np.any(shift > 0.5 * abs(estimate.std) + 1e-12))


def is_symmetric(estimate: Estimate) -> bool:
    """Whether value ± std describes the interval, which then reaches about as far on each side."""
    up, down = abs(estimate.high - estimate.value), abs(estimate.value - estimate.low)
    return min(up, down) >= 0.7 * max(up, down) and not is_biased(estimate)


def decimals(std: float) -> int:
    """The decimal places that show two digits of a standard deviation."""
    return min(max(1 - math.floor(math.log10(std)), 0), 12) if 0 < std < math.inf else 4


def _written(x: Any, digits: int) -> str:
    rounded = np.round(x, digits) + 0  # adding 0 drops the sign of a rounded zero
    if np.ndim(x):
        return np.array2string(rounded, precision=digits, suppress_small=True)
    return f"{rounded:.{digits}f}"
