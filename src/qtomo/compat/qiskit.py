"""A fitter for qiskit-experiments. It reads that package's bases, and imports nothing of it.

Qiskit puts its first qubit last, in Kronecker products and in outcomes alike. So its qubits in
reverse are our subsystems, and then its outcome numbers and its matrices are ours.
"""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._experiment.measurement import Measurement
from .._kinds.counts.fitting import fit
from .._kinds.counts.record import Data
from .._kinds.process.fitting import fit_process
from .._kinds.process.problem import Design
from .._kinds.process.record import process_data_of
from .._util import ArrayLike, Complexes, Indices, InputError, Reals
from .._util.checks import choice, real_array, require_all, require_size

__all__ = ["mle"]

_OPTIONS = ("method", "likelihood", "tol", "threads", "max_iterations", "max_time")


class _Recipe(NamedTuple):
    """A measurement by value. Bases compare equal even if their readout errors differ."""

    factors: tuple[tuple[tuple[int, ...], bytes], ...]
    rows: bytes


@functools.lru_cache(8)
def _measurement(recipe: _Recipe) -> Measurement:
    arrays = (np.frombuffer(raw, complex).reshape(shape) for shape, raw in recipe.factors)
    every = Measurement.product(map(Measurement.from_operators, arrays))
    return every.select(np.frombuffer(recipe.rows, np.intp))


@functools.lru_cache(4)
def _design(inputs: _Recipe, settings: _Recipe) -> Design:
    return Design(_measurement(inputs), _measurement(settings))


def _recipe(
    kind: str, basis: Any, qubits: Sequence[int] | None, given: ArrayLike, rows: int
) -> tuple[_Recipe, Indices, tuple[int, ...]]:
    """The distinct settings, the place of each row among them, and the subsystems' dimensions."""
    indices = np.asarray(given)
    if basis is None:
        raise InputError(f"{kind}_basis is needed, to say what {kind}_data means")
    if indices.ndim != 2 or len(indices) != rows or not indices.size or indices.dtype.kind != "i":
        raise InputError(
            f"{kind}_data must be {rows} rows of indices, got {indices.dtype} {indices.shape}"
        )
    qubits = tuple(range(indices.shape[1]) if qubits is None else qubits)
    if len(qubits) != indices.shape[1]:
        raise InputError(f"{kind}_qubits must be {indices.shape[1]} qubits, got {qubits}")
    dims = tuple(map(int, basis.matrix_shape(qubits)))

    def matrices(index: tuple[int, ...], on: tuple[int, ...]) -> Any:
        if kind == "preparation":
            return basis.matrix(index, on)
        return [basis.matrix(index, o, on) for o in range(math.prod(basis.outcome_shape(on)))]

    require_all(f"{kind}_data", indices, indices >= 0, "non-negative")
    if _is_product(basis, qubits):
        sizes = basis.index_shape(qubits)
        require_all(f"{kind}_data", indices, indices < sizes, f"below the basis size {sizes[0]}")
        factors = [
            np.array([matrices((i,), (qubit,)) for i in range(size)], complex)
            for qubit, size in zip(qubits[::-1], sizes[::-1], strict=True)
        ]
        flat = np.ravel_multi_index(tuple(indices.T[::-1]), sizes[::-1])
        used, places = np.unique(flat, return_inverse=True)
    else:
        settings, places = np.unique(indices, axis=0, return_inverse=True)
        require_size("the correlated operators", (len(settings), *[math.prod(dims)] * 3))
        factors = [np.array([matrices(tuple(row), qubits) for row in settings.tolist()], complex)]
        used = np.arange(len(settings))
    recipe = _Recipe(tuple((x.shape, x.tobytes()) for x in factors), used.astype(np.intp).tobytes())
    return recipe, places.ravel(), dims


def _is_product(basis: Any, qubits: tuple[int, ...]) -> bool:
    """Only Qiskit's local bases are known to be, and only without an entry for all the qubits."""
    joint = getattr(basis, "_qubit_povms", getattr(basis, "_qubit_states", None))
    own_matrix = type(basis).matrix.__module__.startswith("qiskit_experiments.")
    return len(qubits) == 1 or (own_matrix and joint is not None and qubits not in joint)


def _gathered(counts: Reals, places: Indices, size: int) -> Reals:
    total = np.zeros((size, *counts.shape[1:]))
    np.add.at(total, places, counts)
    return total


def mle(
    outcome_data: ArrayLike,
    shot_data: ArrayLike,
    measurement_data: ArrayLike,
    preparation_data: ArrayLike,
    measurement_basis: Any = None,
    preparation_basis: Any = None,
    measurement_qubits: Sequence[int] | None = None,
    preparation_qubits: Sequence[int] | None = None,
    conditional_measurement_indices: Sequence[int] | None = None,
    conditional_preparation_indices: Sequence[int] | None = None,
    **options: Any,
) -> tuple[Complexes, dict[str, Any]]:
    """The maximum-likelihood density or Choi matrix, in Qiskit's order, and its metadata.

    Use it as ``experiment.analysis.set_options(fitter=mle)``. ``fitter_options`` may hold those of
    ``fit`` or ``fit_process``. The metadata give the ``gap`` and whether the fit ``converged``.
    ``outcome_data`` is (1, settings, outcomes), ``shot_data`` (settings,), and the next two hold
    the basis indices (settings, qubits).

    >>> from qiskit_experiments.library.tomography.basis import PauliMeasurementBasis
    >>> counts, settings = [[[90, 10], [50, 50], [50, 50]]], [[0], [1], [2]]  # Z, X, Y
    >>> rho, _ = qt.compat.qiskit.mle(counts, [100] * 3, settings, [], PauliMeasurementBasis())
    >>> rho.diagonal().real.round(3)
    array([0.9, 0.1])
    """
    begun, counts = time.perf_counter(), real_array("outcome_data", outcome_data, nonnegative=True)
    if counts.ndim != 3:
        raise InputError(f"outcome_data must have three axes, got shape {counts.shape}")
    conditions = (conditional_measurement_indices, conditional_preparation_indices)
    if len(counts) != 1 or any(x is not None and len(x) for x in conditions):
        raise InputError(
            "conditional tomography is not supported by qtomo's fitter; use one of Qiskit's own"
        )
    counts, of_process = counts[0], np.size(preparation_data) > 0
    for name in options:
        allowed = _OPTIONS if of_process else (*_OPTIONS, "form", "rank", "start", "beta")
        choice("each of fitter_options", name, allowed)
    settings, places, output_dims = _recipe(
        "measurement", measurement_basis, measurement_qubits, measurement_data, len(counts)
    )
    measurement, shots = _measurement(settings), real_array("shot_data", shot_data)
    if counts.shape[1] != measurement.shape[1] or shots.shape != (len(counts),):
        raise InputError(
            f"outcome_data must have {measurement.shape[1]} outcomes and shot_data one number for "
            f"each setting, got {counts.shape[1]} and shape {shots.shape}"
        )
    rows = measurement.shape[0]
    if not of_process:
        exposure = None if measurement.complete_rows else _gathered(shots, places, rows)
        state = fit(
            Data(measurement, _gathered(counts, places, rows), exposure=exposure), **options
        )
        return state.rho.copy(), _metadata(state, (1,), output_dims, begun)
    if not measurement.complete_rows:
        raise InputError("for a process, each setting's operators must sum to the identity")
    inputs, sources, input_dims = _recipe(
        "preparation", preparation_basis, preparation_qubits, preparation_data, len(counts)
    )
    design = _design(inputs, settings)
    table = _gathered(counts, sources * rows + places, design.shape[0] * rows).reshape(design.shape)
    result = fit_process(process_data_of(design, table), **options)
    return result.channel.choi.copy(), _metadata(result, input_dims, output_dims, begun)


def _metadata(
    result: Any, inputs: tuple[int, ...], outputs: tuple[int, ...], begun: float
) -> dict[str, Any]:
    return {
        "fitter": f"qtomo {result.options.method}",
        "fitter_time": time.perf_counter() - begun,
        "input_dims": inputs,
        "output_dims": outputs,
        **{name: getattr(result, name) for name in ("gap", "converged", "undetermined")},
    }
