"""A number with its error bar."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core.inference import NOTABLE_BIAS
from .._util import Caveat, frozen
from .._util.caveats import ErrorBars, with_caveats, without_code

# An interval is printed with ± if its shorter side is this share of the longer: a rule of thumb.
_SYMMETRIC = 0.7


class Estimate(ErrorBars):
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
        caveats: The reasons why the interval may not hold its level, each with a code and a text.
        caveat: Their texts in one sentence, or None.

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
        caveats: Iterable[Caveat | None] = (),
    ) -> None:
        vars(self).update(
            value=_number(value), std=_number(std), low=_number(low), high=_number(high),
            corrected=_number(value if corrected is None else corrected),
            level=level, method=method,
        )  # fmt: skip
        with_caveats(self, (*without_code(caveat), *caveats))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"corrected": state["value"], **state})  # 0.1.0 had no correction

    @property
    def reliable(self) -> bool:
        """Whether there is no known reason to doubt the interval."""
        return not self.caveats

    def __repr__(self) -> str:
        text = estimate_text(self)
        return text if self.reliable else f"{text}\nDOUBTFUL: {self.caveat}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _number(x: Any) -> Any:
    """Return a Python number or, of an array with axes, a read-only copy."""
    if type(x) is float:
        return x
    return frozen(array) if (array := np.array(x)).ndim else array.item()


def estimate_text(estimate: Estimate) -> str:
    """Return the numbers of an estimate as text, rounded to its error and without its caveats."""
    width = np.maximum(abs(estimate.std), abs(estimate.high - estimate.low) / 100)
    digits, names = decimals(width.max(initial=0)), ("value", "corrected", "std", "low", "high")
    value, corrected, std, low, high = (_written(getattr(estimate, x), digits) for x in names)
    interval = f"{100 * estimate.level:g} % {estimate.method} interval"
    if np.ndim(estimate.value):
        bias = f"corrected for bias\n{corrected}\n" if is_biased(estimate) else ""
        return f"value\n{value}\n{bias}std\n{std}\n{interval}, from\n{low}\nto\n{high}"
    bias = f", corrected for bias {corrected}" if is_biased(estimate) else ""
    error = f"± {std}" if is_symmetric(estimate) else f"(std {std}{bias})"
    return f"{value} {error}, {interval} [{low}, {high}]"


def is_biased(estimate: Estimate) -> bool:
    """Return whether the correction for bias is large enough to be printed."""
    shift = abs(estimate.corrected - estimate.value)
    return bool(np.any(shift > NOTABLE_BIAS * abs(estimate.std) + 1e-12))


def is_symmetric(estimate: Estimate) -> bool:
    """Return whether the interval reaches about as far on each side, so that ± describes it."""
    up, down = abs(estimate.high - estimate.value), abs(estimate.value - estimate.low)
    return min(up, down) >= _SYMMETRIC * max(up, down) and not is_biased(estimate)


def decimals(std: float) -> int:
    """Return the decimal places that show two digits of a standard deviation."""
    return min(max(1 - math.floor(math.log10(std)), 0), 12) if 0 < std < math.inf else 4


def _written(x: Any, digits: int) -> str:
    rounded = np.round(x, digits) + 0  # adding 0 drops the sign of a rounded zero
    if np.ndim(x):
        return np.array2string(rounded, precision=digits, suppress_small=True)
    return f"{rounded:.{digits}f}"
