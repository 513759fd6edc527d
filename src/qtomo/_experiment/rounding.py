"""Bases and effects that were typed to a few decimals, and the exact ones that they round."""

import numpy as np

from .._quantum.rounding import last_digit
from .._util import Complexes, DataWarning, warn

# A setting is complete if its operators sum to the identity within this tolerance. One that misses
# by less than the second is probably meant to be, as a rule of thumb.
_COMPLETE, _NEARLY_COMPLETE = 5e-4, 3e-3
_MOST_DIGITS = 20  # of the last place, by which a sum of many operators may miss; a rule of thumb


def _miss(sums: Complexes) -> float:
    return float(abs(sums - np.eye(sums.shape[-1])).max())


def are_identities(sums: Complexes) -> bool:
    """Return whether these sums (..., d, d) of operators belong to complete settings."""
    return _miss(sums) <= _COMPLETE


def _correction(name: str, given: Complexes, sums: Complexes, digits: float) -> Complexes | None:
    """Return G^(−1/2) for sums G that miss the identity only because ``given`` is rounded.

    Rounding can move a sum by so many ``digits`` of the last place. This is Löwdin's symmetric
    orthonormalisation, which moves the kets least (J. Chem. Phys. 18, 365, 1950).
    """
    if (miss := _miss(sums)) < 1e-12 or miss > 0.01 * digits:
        return None
    if miss <= digits * last_digit(given):
        values, vectors = np.linalg.eigh(sums)
        return np.asarray(vectors / np.sqrt(values[..., None, :]) @ vectors.conj().swapaxes(-2, -1))
    if sums.ndim == 3 and _COMPLETE < miss < max(_NEARLY_COMPLETE, digits * last_digit(given, 2)):
        warn(
            f"the {name} of a setting miss being complete by {miss:.1g}, so its counts are taken "
            "as Poisson, with one intensity for all settings; if they are rounded, give more "
            "digits",
            DataWarning,
        )
    return None


def unrounded_kets(given: Complexes, kets: Complexes) -> Complexes:
    """Return unit kets (..., K, d), made orthonormal if ``given`` holds rounded bases."""
    if kets.shape[-2] != (d := kets.shape[-1]):
        return kets
    # Each of 2d real numbers errs by half a digit, in both kets of an overlap and in their norms.
    root = _correction("kets", given, kets.swapaxes(-2, -1) @ kets.conj(), 2 * (2 * d) ** 0.5)
    return kets if root is None else kets @ root.conj()


def without_negative_rounding(operators: Complexes) -> Complexes:
    """Return Hermitian operators (..., d, d) without the negative eigenvalues of their rounding."""
    values, vectors = np.linalg.eigh(operators)
    if values.min() < -last_digit(operators) * operators.shape[-1] ** 0.5:
        return operators
    return np.asarray(vectors * values.clip(0)[..., None, :] @ vectors.conj().swapaxes(-2, -1))


def unrounded_effects(given: Complexes, effects: Complexes) -> Complexes:
    """Return operators (..., K, d, d), made complete if ``given`` holds rounded settings."""
    count, d = effects.shape[-3:-1]
    digits = min(count * d**0.5, _MOST_DIGITS)
    if (root := _correction("operators", given, effects.sum(-3), digits)) is None:
        return effects
    return np.asarray(root[..., None, :, :] @ effects @ root[..., None, :, :])
