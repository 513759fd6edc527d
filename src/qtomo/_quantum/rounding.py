"""Numbers that were typed from a paper or a screen, and so are rounded."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def last_digit(array: NDArray[Any], fewest: int = 3) -> float:
    """Return 10⁻ᵏ if all entries are rounded to k decimals, from ``fewest`` to 5, and otherwise 0.

    Entries with fewer decimals, such as 0.25, are taken to be exact.
    """
    parts = np.ascontiguousarray(array).view(float).clip(-2, 2)
    typed = (k for k in range(fewest - 1, 6) if abs(parts - parts.round(k)).max() < 1e-12)
    return 10.0**-k if (k := next(typed, 0)) >= fewest else 0
