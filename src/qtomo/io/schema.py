"""Objects as the fields of version 1 of the saved format, and back, with every field checked."""

import dataclasses
import math
import reprlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._checks import choice, complex_array, integer, real_array
from .._grid import Grid, require_limits
from .._model import Model
from .._state_input import matrices, require_hermitian
from ..data import Data
from ..errors import InputError
from ..homodyne import HomodyneData, HomodyneFit
from ..measurement import Measurement
from ..options import FitOptions
from ..process import Channel, ProcessData, ProcessFit
from ..results import Fit

Fields: TypeAlias = dict[str, Any]

_HEALTH = ("rho", "gap", "tol", "converged", "iterations", "undetermined", "data", "options")
# The fields of each kind. Those that are not attributes of the same name are in `_fields_of`.
_KINDS: dict[type, tuple[str, ...]] = {
    Measurement: ("shape", "complete_rows", "labels", "r_sign"),
    Data: ("measurement", "counts", "exposure", "background", "errors"),
    FitOptions: tuple(field.name for field in dataclasses.fields(FitOptions)),
    Fit: (*_HEALTH, "intensity", "t"),
    Channel: ("choi", "input_dim"),
    ProcessData: ("measurement", "counts", "exposure", "background", "sent"),
    ProcessFit: ("data", "lossy"),
    HomodyneData: ("phases", "quadratures", "efficiency", "vacuum_variance"),
    HomodyneFit: (*_HEALTH, "bins"),
}


def _fields_of(value: Any) -> Fields:
    fields = {name: getattr(value, name) for name in _KINDS[type(value)]}
    if isinstance(value, Measurement):
        fields |= vars(value._grid)
    if isinstance(value, ProcessData):
        fields["inputs"] = value._design.inputs
    if isinstance(value, ProcessFit):
        fields = {name: getattr(value._state, name) for name in _KINDS[Fit]} | fields
    return fields


def encode(value: object, store: Callable[[NDArray[Any]], str]) -> Any:
    def plain(item: Any) -> Any:
        if type(item) in _KINDS:
            return {"kind": type(item).__name__} | {
                k: plain(v) for k, v in _fields_of(item).items()
            }
        if isinstance(item, np.ndarray):
            return {"kind": "array", "file": store(item)}
        if isinstance(item, tuple):
            return [plain(x) for x in item]
        if isinstance(item, float) and not math.isfinite(item):
            return {"kind": "float", "text": str(item)}
        return item.item() if isinstance(item, np.generic) else item

    if type(value) not in _KINDS:
        raise InputError(f"only data, fits and channels can be saved, got {reprlib.repr(value)}")
    return plain(value)


def decode(content: Any, fetch: Callable[[str], NDArray[Any]]) -> Any:
    def built(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(built, item))
        if not isinstance(item, dict):
            return item
        if item["kind"] in ("array", "float"):
            return fetch(item["file"]) if item["kind"] == "array" else float(item["text"])
        return _BUILDERS[item["kind"]](**{k: built(v) for k, v in item.items() if k != "kind"})

    if type(value := built(content)) not in _KINDS:
        raise InputError("the saved file holds no data, fit or channel")
    return value


def _measurement(
    sites: Any, rows: Any, columns: Any, shape: Any, labels: Any, **rest: Any
) -> Measurement:
    factors = tuple(complex_array("a site", site) for site in sites)
    for site in factors:
        if site.ndim != 2:
            require_hermitian("a site", site.reshape(len(site), site.shape[1], site.shape[1]), 1e-6)
    grid = Grid(
        factors, *(x.astype(np.intp, casting="safe").reshape(len(x)) for x in (rows, columns))
    )
    require_limits(grid.dim, max(grid.size, grid.entries))
    sizes = [len(site) for site in factors]
    for a, b, size in zip(
        *(np.unravel_index(x, sizes) for x in (grid.rows, grid.columns)), sizes, strict=True
    ):
        if a.max() + b.max() >= size:
            raise InputError("the rows and columns of a measurement must address its sites")
    if labels is not None and (len(labels) != shape[0] or {*map(type, labels)} != {str}):
        raise InputError("a measurement must have one label for each row")
    choice("r_sign", rest["r_sign"], (1, -1))
    return Measurement._make(grid, flat=len(shape) == 1, labels=labels, **rest)


def _data(measurement: Measurement, counts: Any, errors: Any, **rest: Any) -> Data:
    if errors is None:
        return Data(measurement, counts, **rest)
    model = Model(
        measurement, errors=real_array("errors", errors).clip(1e-12).reshape(measurement.shape)
    )
    return Data._of(model, model.checked_counts(counts))


def _options(**fields: Any) -> FitOptions:
    start = fields["start"]
    dim = max(1024 if start is None else len(start), 2)
    # The start is kept bit for bit, so that refitting gives the same numbers.
    return dataclasses.replace(FitOptions.checked(dim, **fields), start=start)


def _health(fields: Fields, dim: int | None, kind: type) -> Fields:
    rho = matrices("rho", fields["rho"]).copy()
    if rho.shape != (dim or len(rho),) * 2 or not isinstance(fields["data"], kind):
        raise InputError(f"the saved state, of shape {rho.shape}, does not belong to its data")
    if not isinstance(fields["options"], FitOptions):
        raise InputError("the saved fit has no options")
    return fields | {
        "rho": rho,
        "gap": float(fields["gap"]),
        "tol": float(fields["tol"]),
        "iterations": integer("iterations", fields["iterations"], 0),
    }


def _fit(**fields: Any) -> Fit:
    fields["intensity"] = float(fields["intensity"])
    return Fit(**_health(fields, fields["data"].measurement.dim, Data))


def _process_fit(data: ProcessData, lossy: bool, **fields: Any) -> ProcessFit:
    design = data._design
    joint = Data._of(design.model(bool(lossy)), design.joint_counts(data.counts))
    return ProcessFit(_fit(data=joint, **fields), data, bool(lossy))


_BUILDERS: dict[str, Callable[..., Any]] = {
    "Measurement": _measurement,
    "Data": _data,
    "FitOptions": _options,
    "Fit": _fit,
    "Channel": Channel.from_choi,
    "ProcessData": ProcessData,
    "ProcessFit": _process_fit,
    "HomodyneData": HomodyneData,
    "HomodyneFit": lambda **fields: HomodyneFit(**_health(fields, None, HomodyneData)),
}
