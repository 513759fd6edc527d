"""Pauli strings as a measurement, and the standard errors of their means."""

import numpy as np

from .._quantum.paulis import LETTERS, PAULIS
from .._util import Reals
from .._util.checks import require_size
from .grid import Grid
from .labels import letter_indices
from .measurement import Measurement, measurement_on


def pauli_strings(names: tuple[str, ...]) -> Measurement:
    """These observables, flat. Unlike other measurements' operators, they are not positive."""
    n = len(names[0])
    digits = letter_indices(names, {letter: i for i, letter in enumerate(LETTERS)})
    require_size("the Pauli strings", (4**n,))
    grid = Grid((PAULIS,) * n, np.array(digits) @ 4 ** np.arange(n)[::-1], np.zeros(1, np.intp))
    return measurement_on(grid, flat=True, labels=names)


def shot_errors(values: Reals, shots: Reals) -> Reals:
    """Of means of ±1. Where all shots agreed, it is as if one had not."""
    errors: Reals = np.sqrt(np.maximum(1 - values**2, (4 / shots).clip(None, 1)) / shots)
    return errors


def without_zeros(errors: Reals) -> Reals:
    """An error of 0 says that all shots agreed, not that the mean is exact.

    Errors of σ mean about 1 / σ² shots, of which one more could move the mean by 2 σ².
    """
    if not (known := errors[errors >= 1e-12]).size:
        return np.full(errors.shape, 1e-6)
    usual = float(np.median(known))
    return np.where(errors >= 1e-12, errors, min(max(2 * usual**2, usual / 100), known.min()))
