"""Bases and effects that were typed to a few decimals, and the exact ones that they round."""

import numpy as np

from .._core.records import distance_from_identity
from .._quantum.rounding import last_digit
from .._util import Complexes, DataWarning, warn

# A setting is complete if its operators sum to the identity within this tolerance. One that misses
# by less than the second is probably meant to be, as a rule of thumb.
_COMPLETE, _NEARLY_COMPLETE = 5e-4, 3e-3
_EXACT = 1e-12
_MOST_DIGITS = 20  # of the last place, by which a sum of many operators may miss; a rule of thumb


def _miss(sums: Complexes) -> float:
    return distance_from_identity(np.ascontiguousarray(sums, complex))


def are_identities(sums: Complexes) -> bool:
    """Return whether these sums (..., d, d) of operators belong to complete settings."""
    return _miss(sums) <= _COMPLETE


def _inverse_root(sums: Complexes) -> Complexes:
    """Return G^(−1/2), with which operators that sum to G become complete.

    For kets this is Löwdin's symmetric orthonormalisation, which moves them least.
    """
    values, vectors = np.linalg.eigh(sums)
    return np.asarray(vectors / np.sqrt(values[..., None, :]) @ vectors.conj().swapaxes(-2, -1))


def unrounded_kets(given: Complexes, kets: Complexes) -> tuple[Complexes, bool]:
    """Return unit kets (..., K, d), made orthonormal if ``given`` holds rounded bases.

    Also return whether each setting is then a whole basis.
    """
    if kets.shape[-2] != (d := kets.shape[-1]):
        return kets, False
    # Each of 2d real numbers errs by half a digit, in both kets of an overlap and in their norms.
    digits, miss = 2 * (2 * d) ** 0.5, _miss(sums := kets.swapaxes(-2, -1) @ kets.conj())
    if not _EXACT < miss <= 0.01 * digits:
        return kets, miss <= _COMPLETE
    if miss <= digits * last_digit(given):
        return kets @ _inverse_root(sums).conj(), True
    if kets.ndim == 3 and _COMPLETE < miss < max(_NEARLY_COMPLETE, digits * last_digit(given, 2)):
        warn(
            f"the kets of a setting miss being orthonormal by {miss:.1g}, so counts are taken as "
            "Poisson, with one intensity for all settings; if they are rounded, give more digits",
            DataWarning,
        )
    return kets, miss <= _COMPLETE


def without_negative_rounding(operators: Complexes) -> Complexes:
    """Return Hermitian operators (..., d, d) without the negative eigenvalues of their rounding."""
    values, vectors = np.linalg.eigh(operators)
    if values.min() < -last_digit(operators) * operators.shape[-1] ** 0.5:
        return operators
    return np.asarray(vectors * values.clip(0)[..., None, :] @ vectors.conj().swapaxes(-2, -1))


def unrounded_effects(given: Complexes, effects: Complexes) -> Complexes:
    """Return operators (..., K, d, d), made complete if ``given`` holds rounded settings."""
    # The real and the imaginary part of each operator's entries err by up to half a digit.
    digits, miss = min(effects.shape[-3] / 2**0.5, _MOST_DIGITS), _miss(given.sum(-3))
    if (
        miss > 1e-3 * digits
        or _miss(sums := effects.sum(-3)) < _EXACT
        or not (digit := last_digit(given))
        or miss > digits * digit
    ):
        return effects
    root = _inverse_root(sums)[..., None, :, :]
    return np.asarray(root @ effects @ root)
