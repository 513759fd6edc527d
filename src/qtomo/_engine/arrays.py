"""Checks of the arrays that users give in the shape of the counts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.records import extremes
from .._util import ArrayLike, DataWarning, InputError, Reals, frozen, warn
from .._util.checks import numeric_array, real_array, require_all


def per_outcome(
    name: str, value: ArrayLike, shape: tuple[int, ...], axes: tuple[str, ...] = ("setting",)
) -> Reals:
    """Return a user's non-negative numbers, such as exposures, in the shape of the counts.

    An array of fewer axes is taken to run along the first ones, if its shape allows that.
    """
    array = real_array(name, value, nonnegative=True)
    if not extremes(array)[1] < 1e30:
        require_all(name, array, array < 1e30, "below 1e30")
    if array.shape == shape:
        return frozen(array)
    if 0 < array.ndim < len(shape) and array.shape == shape[: array.ndim]:
        if array.shape == shape[-array.ndim :] and array.min() < array.max():
            warn(
                f"{name} of shape {array.shape} suits both the rows and the columns of {shape}, "
                f"and is taken as one for each {' and '.join(axes[: array.ndim])}; to settle it, "
                f"give it {len(shape)} axes, as in {name}[..., None] or {name}[None]",
                DataWarning,
            )
        array = array.reshape(array.shape + (1,) * (len(shape) - array.ndim))
    try:
        return frozen(np.array(np.broadcast_to(array, shape), order="C"))
    except ValueError:
        raise InputError(
            f"{name} must be a number, one for each setting or of shape {shape}; "
            f"got shape {array.shape}"
        ) from None


def checked_stack(counts: ArrayLike, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return real numbers (B, *shape). Their values are left to the solver to check, by row."""
    array = numeric_array("counts", counts)
    if array.shape[1:] != shape or array.dtype.kind == "c":
        wanted = ", ".join(map(str, ("B", *shape)))
        raise InputError(
            f"counts must be real and of shape ({wanted}), got {array.dtype} {array.shape}"
        )
    return array
