"""Observables as a measurement, and the standard errors of their means."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._quantum.inputs import plain_array, require_hermitian
from .._quantum.observables import observable_matrix, pauli_strings, qubits_needed
from .._quantum.pauli_sums import is_qiskit_list, sdk_terms
from .._quantum.paulis import LETTERS, PAULIS
from .._util import Complexes, InputError, Reals, require_shape
from .._util.checks import (
    MAX_QUBITS,
    integer,
    real_array,
    require_all,
    require_size,
    shape_before_reading,
    wrong,
)
from .grid import Grid, require_limits, require_room
from .indexed import in_order
from .labels import letter_indices, order_step
from .measurement import Measurement, measurement_on, with_dims
from .sdk_results import estimator_values, is_qiskit_result, is_result_list
from .spellings import pauli_setting, without_hyphens

_MAX_MEAN = 1e6  # the largest mean or error that is accepted, in units of its observable's scale
# A standard error below this, relative to its observable, counts as zero. If all of them are zero,
# they are replaced by the second value. Otherwise a zero becomes at least the median error over
# the third value, which limits the range of the weights. All three are rules of thumb.
_ZERO_ERROR, _DEFAULT_ERROR, _MAX_ERROR_RATIO = 1e-12, 1e-6, 100


class Observables(NamedTuple):
    """Observables written as scale · E + offset, where E is traceless and Tr E² = d.

    The solver sees only E, so units and offsets do not affect it. Pauli strings have that
    normalisation already, and their ``scales`` and ``offsets`` are None.
    """

    measurement: Measurement
    scales: Reals | None = None
    offsets: Reals | None = None

    @classmethod
    def restored(cls, measurement: Measurement, scales: object, offsets: object) -> "Observables":
        """Rebuild them from a saved record, whose fields repeat for each input of a process."""
        if scales is None:
            return cls(measurement)
        size = measurement.shape[0]
        both = real_array("exposure", scales, nonnegative=True), real_array("background", offsets)
        return cls(measurement, *(x.reshape(-1, size)[0] for x in both))

    def checked(
        self, name: str, means: object, errors: object, inputs: Measurement | None = None
    ) -> tuple[Reals, Reals]:
        """Return the means and their standard errors, (observables,) or (inputs, observables)."""
        if is_qiskit_result(means) or is_result_list(means):
            means, stated = estimator_values(name, means)
            errors = stated if errors is None else errors
        elif errors is None:
            raise InputError(f"errors must be given, unless {name} is an estimator's result")
        lead: tuple[int, ...] = ()
        axes = [self.measurement]
        if inputs is not None:
            lead, axes = inputs.shape, [inputs, *axes]
        shape = (*lead, *self.measurement.shape)
        values = real_array(name, in_order(name, means, axes))
        along = axes[1:] if lead and getattr(errors, "shape", ()) == shape[1:] != lead else axes
        sigmas = real_array("errors", in_order("errors", errors, along), nonnegative=True)
        require_shape(name, values, shape)
        if lead and sigmas.shape == lead:
            if lead == shape[1:] and sigmas.min() < sigmas.max():
                raise InputError(
                    f"errors of shape {lead} could be one for each input or for each observable; "
                    "give errors[:, None] or errors[None]"
                )
            sigmas = sigmas[..., None]
        try:
            sigmas = np.broadcast_to(sigmas, shape)
        except ValueError:
            raise wrong("errors", f"one number or of shape {shape}", sigmas.shape) from None
        unit = 1.0 if self.scales is None else np.where(self.scales, self.scales, self.scales.max())
        signal = values if self.offsets is None else values - self.offsets
        demand = "at most 1e6 times the size of their observables"
        require_all(name, values, abs(signal) <= _MAX_MEAN * unit, demand)
        require_all("errors", sigmas, sigmas <= _MAX_MEAN * unit, demand)
        return values, without_zeros(sigmas, unit)


def checked_observables(observables: Any, dims: Sequence[int] | None = None) -> Observables:
    """Read a stack of matrices, or a list whose entries are anything that ``expectation`` takes."""
    observables = [*observables] if is_qiskit_list(observables) else observables
    if isinstance(observables, str | Mapping) or not isinstance(observables, Iterable):
        raise wrong("observables", "a list of matrices or of Pauli strings", observables)
    if isinstance(observables, np.ndarray) and observables.dtype.kind in "biufc":
        require_room("the observables", observables)
        held = _standardised(plain_array("observables", observables))
    else:
        held = _of_list(observables := [sdk_terms("an observable", x) for x in observables])
    with_dims(held.measurement, dims, observables)
    return held


def _of_list(given: list[Any]) -> Observables:
    if not given:
        raise InputError("observables is empty")
    require_limits(d := _dimension(given), len(given))
    if all(isinstance(x, str) for x in given):
        return Observables(_pauli_measurement(given, d.bit_length() - 1))
    require_size("the observables", (len(given), d, d))
    stack = np.empty((len(given), d, d), complex)
    for i, observable in enumerate(given):
        stack[i] = observable_matrix(observable, d, f"observables[{i}]")
    return _standardised(stack)


def _dimension(observables: list[Any]) -> int:
    """Return the dimension of the first matrix or, without one, what the Pauli strings need."""
    for i, observable in enumerate(observables):
        if not isinstance(observable, str | Mapping):
            if len(shape := shape_before_reading(observable)) == 2 and shape[1] > 1:
                return shape[1]
            return len(np.atleast_1d(plain_array(f"observables[{i}]", observable)))
    strings = (key for x in observables for key in ([x] if isinstance(x, str) else x))
    return 1 << integer(
        "the number of qubits of the observables", qubits_needed(strings), 1, MAX_QUBITS
    )


def pauli_keys(mapping: object, label_order: str) -> tuple[list[str], list[int]]:
    """Return the keys of a dictionary of expectation values with the first qubit first, and signs.

    The order does not apply to a string such as "X0 Z2", which numbers its qubits. The sign is −1
    if an odd number of axes is reversed, as in "-XZ".
    """
    if not isinstance(mapping, Mapping):
        raise wrong("mapping", "a dictionary, such as dict(zip(strings, values))", mapping)
    step = order_step("label_order", label_order)
    keys = ["".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in mapping]
    pairs = [(key, pauli_setting(key)) for key in without_hyphens(keys)]
    signs = [(-1) ** x.flips.count("1") if x else 1 for _, x in pairs]
    return [x.letters[::step] if x else key for key, x in pairs], signs


def _norms(stack: Complexes) -> Reals:
    """Return the Frobenius norm of each matrix, without a temporary copy of the stack."""
    numbers = stack.reshape(len(stack), -1).view(float)
    return np.asarray(np.sqrt(np.einsum("ki,ki->k", numbers, numbers)))


def _standardised(stack: Complexes) -> Observables:
    """Check Hermitian matrices (K, d, d), and split each into scale · E + offset."""
    require_shape("observables", stack, ("K", "d", "d"))
    require_limits(d := stack.shape[1], len(stack))
    parts = np.conjugate(stack.swapaxes(1, 2), order="C")
    with np.errstate(all="ignore"):
        parts -= stack
        sizes = _norms(stack)
    if not (_norms(parts) <= 1e-9 / d * sizes).all():  # a quick test, before the slow one
        require_hermitian("observables", stack)
    if not 1e-50 < sizes.max() < 1e20:
        raise InputError(f"observables must be 1e-50 to 1e20 in size, got {abs(stack).max():g}")
    parts *= 0.5
    parts += stack
    diagonals = parts.reshape(len(parts), -1)[:, :: d + 1]
    offsets = diagonals.real.mean(1)
    diagonals -= offsets[:, None]
    scales = _norms(parts) / d**0.5
    scales[scales < 1e-13 * abs(offsets) + 1e-60] = 0  # the identity, up to rounding
    if not scales.any():
        raise InputError("every observable is a multiple of the identity, which tells nothing")
    parts *= np.divide(1, scales, np.zeros(len(scales)), where=scales > 0)[:, None, None]
    return Observables(measurement_on(Grid.single(parts, scales.shape), flat=True), scales, offsets)


def _pauli_measurement(strings: list[str], n: int) -> Measurement:
    """Return Pauli strings as a flat measurement. Unlike others, its operators are not positive."""
    names = tuple(pauli_strings(strings, n))
    digits = letter_indices(names, {letter: i for i, letter in enumerate(LETTERS)})
    grid = Grid((PAULIS,) * n, np.array(digits) @ 4 ** np.arange(n)[::-1], np.zeros(1, np.intp))
    return measurement_on(grid, flat=True, labels=names)


def shot_errors(values: Reals, shots: Reals) -> Reals:
    """Return the standard errors √((1 − v²) / N) of means v of N shots of ±1.

    Where all shots agreed, 1 − v² is raised to 4 / N, as if one shot had differed.
    """
    errors: Reals = np.sqrt(np.maximum(1 - values**2, (4 / shots).clip(None, 1)) / shots)
    return errors


def without_zeros(errors: Reals, unit: Reals | float = 1.0) -> Reals:
    """Return the standard errors, with each zero replaced by a small positive value.

    An error of 0 says that all shots agreed, not that the mean is exact. For outcomes of ± ``unit``
    a typical error σ implies about 1 / σ² shots, and one more could move the mean by 2σ².
    """
    relative = errors / unit
    if (stated := relative >= _ZERO_ERROR).all():
        return np.array(errors)
    least = _DEFAULT_ERROR
    if stated.any():
        usual = float(np.median(relative[stated]))
        least = min(max(2 * usual**2, usual / _MAX_ERROR_RATIO), relative[stated].min())
    return np.where(stated, errors, least * unit)
