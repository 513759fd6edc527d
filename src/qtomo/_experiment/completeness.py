"""What a measurement leaves undetermined: the Hermitian matrices orthogonal to its operators."""

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._quantum.paulis import LETTERS, pauli_components
from .._util import Complexes, Flags, Reals
from .._util.display import listed
from .grid import from_real_coordinates, real_coordinates
from .labels import SETTINGS
from .measurement import Measurement, grid_of

_NAMED = 8
_FEWEST_STEPS = 60

# The linear estimate from these probabilities, of the outcomes in a mask, in so many steps.
Invert: TypeAlias = Callable[[Reals, Reals, int], Complexes]


def left_open(
    measurement: Measurement, measured: Flags | None, trace_known: bool, invert: Invert
) -> str | None:
    """A sentence on what these outcomes cannot tell apart, or None if they fix the state."""
    detail = _detail(measurement, measured, trace_known, invert)
    return detail and f"the measurement is incomplete, so the estimate is not unique: {detail}"


def _detail(
    measurement: Measurement, measured: Flags | None, trace_known: bool, invert: Invert
) -> str | None:
    grid, d = grid_of(measurement), measurement.dim
    if trace_known and measurement.labels:
        absent = np.ones(grid.entries, bool)
        absent[grid.rows], absent[0] = False, False
        return _name_paulis(absent.reshape([4] * len(grid.sites)))
    if len(grid.sites) > 1 and max(grid.dims) <= 16:
        blind = any(len(_null_space(real_coordinates(site))) for site in grid.site_operators())
        if not blind and measured is None and grid.full:
            return None
        if not blind and (unknown := _missed_by_settings(measurement, measured)) is not None:
            return _name_paulis(unknown)
    if grid.size * d**4 <= 2**29 and d <= 16:
        rows = grid.dense_rows()
        null = _null_space(rows if measured is None else rows[measured], trace_known)
        return _describe(null, f"{len(null)} of its {d * d - 1} parameters") if len(null) else None
    return _probe(measurement, measured, trace_known, invert)


def _null_space(operators: Reals, trace_known: bool = False) -> Complexes:
    """From their real coordinates."""
    d, rows = operators.shape[-1], operators.reshape(len(operators), -1)
    rows = rows / np.sqrt(np.einsum("ki,ki->k", rows, rows).clip(1e-300))[:, None]
    gram = rows.T @ rows
    gram[:: d + 1, :: d + 1] += trace_known / d
    with contextlib.suppress(np.linalg.LinAlgError):  # the usual answer, at a tenth of the cost
        np.linalg.cholesky(gram - 1e-13 * (len(rows) + 1) * np.eye(d * d))
        return np.empty((0, d, d), complex)
    values, vectors = np.linalg.eigh(gram)
    return from_real_coordinates(vectors.T[values <= 1e-13 * values[-1]].reshape(-1, d, d))


def _missed_by_settings(measurement: Measurement, measured: Flags | None) -> Flags | None:
    """For whole Pauli settings, the strings that none measures. None for other measurements."""
    grid = grid_of(measurement)
    labels, n = measurement.labels, len(grid.sites)
    if not (labels and len(measurement.shape) == 2 and set("".join(labels)) <= set(SETTINGS)):
        return None
    rows = (
        np.ones(measurement.shape, bool) if measured is None else measured.reshape(len(labels), -1)
    )
    if (rows.any(1) != rows.all(1)).any():
        return None
    seen = np.zeros([3] * n, bool)
    seen[tuple(digit // 2 for digit in np.unravel_index(grid.rows[rows[:, 0]], [6] * n))] = True
    for axis in range(n):
        seen = np.concatenate([seen.any(axis, keepdims=True), seen], axis)
    return ~seen


def _probe(
    measurement: Measurement, measured: Flags | None, trace_known: bool, invert: Invert
) -> str | None:
    """Invert the exact probabilities of a generic state: what comes back wrong is undetermined."""
    d = measurement.dim
    mask = np.ones(measurement.shape) if measured is None else measured.reshape(measurement.shape)
    factor = np.random.default_rng(0).normal(size=(d, 2 * d)).view(complex)
    state = factor @ factor.conj().T / np.vdot(factor, factor).real
    # Each step costs as much as one of the fit's, so a large measurement gets few.
    steps = min(20 * d, max(_FEWEST_STEPS, 2**30 // (mask.size * d * d)))
    error = state - invert(measurement.probabilities(state), mask.astype(float), steps)
    if (size := np.linalg.norm(error)) < 1e-8:
        return None
    # An error that the outcomes can still see shows only that they are ill-conditioned.
    born, mask = grid_of(measurement).born(), mask.ravel()
    seen, usual = (
        np.linalg.norm(born.apply(x) * mask) for x in (error / size, state / np.linalg.norm(state))
    )
    if seen < 1e-6 * usual:
        return _describe(error[None] / size, "some of its parameters")
    free = mask.sum() - measurement.complete_rows * (mask.sum() // measurement.shape[-1] - 1)
    free += trace_known
    return (
        f"{free:.0f} independent outcomes cannot fix {d * d} parameters" if free < d * d else None
    )


def _describe(null: Complexes, amount: str) -> str | None:
    d = null.shape[-1]
    if d & (d - 1):
        i, j = np.nonzero(np.triu(abs(null).max(0) > 1e-6))
        names = [f"rho[{a},{b}]" for a, b in zip(i[:_NAMED], j[:_NAMED], strict=True)]
        return f"{amount} are free, in {listed(names, _NAMED, len(i))}"
    unknown = abs(pauli_components(null)).max(0) > 1e-6
    unknown.flat[0] = False
    return _name_paulis(unknown) or "the overall rate is undetermined"


def _name_paulis(unknown: Flags) -> str | None:
    places = np.argwhere(unknown)
    if not len(places):
        return None
    names = ["".join(LETTERS[i] for i in place) for place in places[:_NAMED]]
    if unknown.ndim == 1:
        names = [f"{name} (Bloch {name.lower()})" for name in names]
    return f"the expectation of {listed(names, _NAMED, len(places))} is undetermined"
