"""A fitted apparatus in a saved file. Its function is not saved, but an expansion of it."""

import math
from typing import Any, cast

import numpy as np

from .._engine.apparatus.expansion import Expansion, Layout
from .._engine.apparatus.fitting import require_ordinary_fit
from .._engine.apparatus.model import JointFit, Posterior
from .._engine.measured import MeasurementModel
from .._engine.result import optimum_of
from .._experiment.measurement import Measurement
from .._experiment.uncertain import Setup
from .._uncertainty.joint_result import JointResult, joint_of, with_joint
from .._util import InputError, Reals, frozen, require_shape
from .._util.checks import choice, complex_array, instance, integer, number, real_array
from .saving import require_own_data

_PLAIN = (
    "names", "widths", "shape", "has_free_source", "x", "stationarity", "spent", "posterior",
    "held", "pulled", "rivals", "setup", "state", "expanded",
)  # fmt: skip
_LARGEST = 1e30  # No fit gives a larger number, and products of these cannot overflow.
# The solver's state has a trace near 1, and an apparatus changes its operators by a small share.
_LARGEST_FACTOR = 1e4


def apparatus_fields(result: JointResult) -> dict[str, Any]:
    """Save ``apparatus`` only if one was fitted, so that older releases open other fits."""
    joint = joint_of(result)
    return {} if joint is None else {"apparatus": tuple((x, getattr(joint, x)) for x in _PLAIN)}


def _require(condition: object) -> None:
    if not condition:
        raise InputError("the saved apparatus does not belong to its fit")


def _array(name: str, value: Any, shape: tuple[int, ...], read: Any = real_array) -> Any:
    require_shape(f"the apparatus's {name}", value, shape)
    array = read(name, value) if value.size else np.zeros(shape)
    _require(abs(array).max(initial=0) < _LARGEST)
    return frozen(array)


def _expansion(saved: Any, own: int, model: MeasurementModel) -> Expansion:
    (shapes, rows, columns), centre, value, slopes, axes, curvature = saved
    shapes = tuple(tuple(integer("a site's size", x, 1) for x in site) for site in shapes)
    length, m = sum(count * (2 * d * rank + 1) for count, d, rank in shapes), len(axes)
    rows, columns = (x.astype(np.intp, casting="safe").reshape(len(x)) for x in (rows, columns))
    _require(math.prod(d for _, d, _ in shapes) == model.dim)
    _require((len(rows), len(columns)) == (*model.shape, 1)[:2])
    bends = _array("curvature", curvature.reshape(m, m, length), (m, m, length))
    return Expansion(
        Layout(cast(Any, shapes), rows, columns), _array("centre", centre, (own,)),
        _array("value", value, (length,)), _array("slopes", slopes, (own, length)),
        _array("axes", axes, (m, own)), bends,
    )  # fmt: skip


def _posterior(saved: Any, count: int, d: int) -> Posterior:
    covariance: Reals = _array("covariance", saved[0], (count, count))
    _require(
        np.linalg.eigvalsh(covariance).min(initial=0) > -1e-9 and (covariance.diagonal() >= 0).all()
    )
    derivatives = _array("derivatives", saved[2], (count, d, d), complex_array)
    return Posterior(covariance, _array("step", saved[1], (count,)), derivatives)


def with_saved_apparatus(result: Any, saved: Any) -> Any:
    """Add the checked field ``apparatus`` to a result that is being made, unless that is None."""
    if saved is None:
        return result
    require_own_data(result)  # with the nominal apparatus, which a printed fit shows too
    at, fields = optimum_of(result), dict(saved)
    del vars(result)["_optimum"]
    model, d = cast(MeasurementModel, at.problem.model), len(at.rho)
    require_ordinary_fit(at.problem, at.counts, result.options)
    names = tuple(instance("each name", name, str) for name in fields["names"])
    shape = tuple(integer("the shape of the widths", x, 0) for x in fields["shape"])
    own, count, (inputs, measurement) = math.prod(shape), len(names), fields["setup"]
    is_free = choice("has_free_source", fields["has_free_source"], (False, True))
    _require(count == own + is_free * model.shape[0])
    _require(len(model.shape) == 2 or not is_free)
    setup = Setup(
        inputs and instance("inputs", inputs, Measurement),
        instance("measurement", measurement, Measurement),
    )
    operators, (expansion, error) = model.operators_with(setup), fields["expanded"]
    expansion, x = _expansion(expansion, own, model), _array("parameters", fields["x"], (count,))
    exact = operators.probabilities(at.rho).ravel()
    _require(
        np.allclose(expansion.born(0).probabilities(x[:own], at.rho), exact, 0, 1e-6 * exact.max())
    )
    _require(own or not len(fields["rivals"]))
    nominal = model.probabilities(at.rho).max()
    _require(nominal / _LARGEST_FACTOR < exact.max() < nominal * _LARGEST_FACTOR)
    _require(abs(x[own:]).max(initial=0) < 30)  # or a strength could overflow
    joint = JointFit(
        names=names, shape=shape, has_free_source=is_free, x=x, setup=setup, operators=operators,
        widths=_array("widths", fields["widths"], (count,)),
        stationarity=float(fields["stationarity"]),
        spent=number("spent", fields["spent"], -1, count + 1),
        posterior=_posterior(fields["posterior"], count, d),
        held=_array("held", fields["held"], (len(fields["held"]), count)),
        pulled=None if fields["pulled"] is None else _array("pulled", fields["pulled"], (count,)),
        rivals=_array("rivals", fields["rivals"], (len(fields["rivals"]), 2, count)),
        state=_array("state", fields["state"], (d, d), complex_array),
        expanded=(expansion, number("the expansion's error", error, 0)),
    )  # fmt: skip
    _require(abs(joint.state).max() < _LARGEST_FACTOR)
    _require(abs(expansion.slopes).max(initial=0) < _LARGEST_FACTOR * abs(expansion.value).max())
    _require(with_joint(result, joint).nominal)  # whose fit refuses counts that it cannot give
    return result
