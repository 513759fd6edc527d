"""Error bars without replicates, from the Fisher information and the gradient of the measure.

_core/inference/propagation.pxi has the theory.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core.inference import Differentiable, shrunk_toward
from .._engine.problem import Optimum
from .._engine.result import Result, optimum_of
from .._quantum.descriptions import description_of
from .._util import Caveat, Flags, InputError
from .._util.checks import number, require_all
from .adaptation import ADAPTATION, adaptation_bias
from .apparatus_errors import APPARATUS, with_apparatus_error
from .curvature import judged
from .directions import fixed_parts, keep_propagator, probe_states, propagator_for
from .estimate import Estimate, as_number, new_estimate
from .gradients import as_reals, gradients, values_at
from .inherited import inherited_caveats, origin_of
from .intervals import quantile
from .measuring import Quantity
from .replicates import Repeats

_BestOf = Callable[[Any], Repeats]  # gives a fit's maximum of the likelihood, which the fit keeps
_LINEAR = Differentiable.ROOT_FIDELITY, Differentiable.SQUARED_FIDELITY, Differentiable.MEAN
_SMOOTH = Differentiable.PURITY, Differentiable.CONCURRENCE
_TEXT = (
    "The error bar comes from the Fisher information and the gradient of the measure, both taken "
    "at the fit mixed with a little white noise. The interval holds the fit's own value, and the "
    "normal and the score interval [wilson] about the one-step estimator [van-der-vaart], which "
    "ignores positivity and so is free of its bias. The corrected value is that estimator, shrunk "
    "toward the fit's value by the non-negative garrote [breiman]."
)


def propagated(
    fit: Result,
    at: Optimum,
    best_of: _BestOf,
    measure: Any,
    args: Any,
    kwargs: Mapping[str, Any],
    level: float,
) -> Estimate:
    """Return the result of ``fit.estimate``, which describes the last four arguments."""
    model, noise, numbers, kind = at.problem.model, at.problem.noise, None, None
    z = quantile(level := number("level", level, 0, 1, strict=True), noise.errors_dof)
    noise.require_error_bars(at.counts)
    if fit.options.method == "linear":  # such an estimate may be no state
        at = best_of(fit).at
    if type(measure) is functools.partial:
        measure, args, kwargs = Quantity.checked(measure, args, kwargs)
    compiled = description_of(measure).compiled
    if compiled is not None and model.is_state and not fit.undetermined:
        if model.wrap is not None:  # the measure may refuse light, or these subsystems
            measure(model.wrap(at.rho), *args, **kwargs)
        try:
            kind, operand = compiled(len(at.rho), *args, **kwargs)
        except TypeError:  # the measure itself will say what is wrong with its arguments
            pass
        else:
            propagator = propagator_for(at)
            numbers = propagator.of_measure(kind, at.rho, operand, z)
            keep_propagator(at, propagator)
    call = measure, args, kwargs
    kind = None if numbers is None else kind
    is_linear = kind in _LINEAR
    if model.joint:  # the compiled numbers lack the error of the apparatus
        numbers = None
    numbers = numbers or (
        *map(as_number, one_step(at, Quantity.checked(*call), z, not fit.undetermined)),
    )
    if at.is_adaptive:
        numbers = _with_adaptation(at, Quantity.checked(*call), numbers)
    value, corrected, std, low, high = numbers
    fields = {
        "value": value, "std": std, "low": low, "high": high, "level": level, "method": "one-step",
        "_review": functools.partial(_review, fit, best_of, call, numbers, kind),
    }  # fmt: skip
    if is_linear:  # any other correction waits for the check on simulated repeats
        fields["corrected"] = corrected
    return new_estimate(fields)


def _with_adaptation(at: Optimum, quantity: Quantity, numbers: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the numbers with an interval that also holds if the fit has the bias of adaptation."""
    model, (value, corrected, std, *ends) = at.problem.model, numbers
    plain, biased = values_at(quantity, model, np.array([at.rho, at.rho + adaptation_bias(at)]))
    limits, shift = quantity.limits(at.rho, model.wrap), as_reals(plain - biased)
    low, high = map(as_reals, ends)
    low = np.minimum(low, (low + shift).clip(*limits))
    high = np.maximum(high, (high + shift).clip(*limits))
    shaped = (as_number(x.view(plain.dtype).reshape(plain.shape)) for x in (low, high))
    return value, corrected, std, *shaped


def _review(
    fit: Result, best_of: _BestOf, call: Any, numbers: tuple[Any, ...], kind: int | None
) -> dict[str, Any]:
    """Return the fields of an estimate that take a few fits."""
    value, corrected, std, low, _ = numbers
    problem, is_open = optimum_of(fit).problem, not np.isfinite(std).all()
    # The information shows a weak direction, unless that spoils the intensity, which it divides by.
    inherited = inherited_caveats(fit, problem.noise.has_free_intensity)
    caveats = [x for x in inherited if x and (is_open or x.code != "incomplete")]
    if is_open and not fit.undetermined:
        caveats.append(Caveat("incomplete", "the counts say too little of this measure"))
    misfits = (text for code, text in fit.caveats if code == "misfit")
    caveats += (Caveat("misfit", f"{x}; use bootstrap, which allows for it") for x in misfits)
    if problem.model.apparatus is not None or problem.noise.refits_calibration:
        text = "the error of the calibration is left out; use bootstrap, which includes it"
        caveats.append(Caveat("uncertain_calibration", text))
    holds = is_correctable = True
    if kind not in _LINEAR and not is_open:
        best = best_of(fit)
        if (fixed := problem.model.fixed) is not None:  # the apparatus's part needs no tangent
            best = best._replace(at=Optimum(fixed, best.at.counts, best.at.rho, best.at.intensity))
        holds, is_correctable = judged(
            best, Quantity.checked(*call), (value, std, low), kind in _SMOOTH
        )
    if not holds:
        text = (
            "the measure bends or has a kink within the scatter of the fit, so its gradient does "
            "not give its error; use bootstrap"
        )
        caveats.append(Caveat("nonlinear", text))
    text = _TEXT + ADAPTATION * optimum_of(fit).is_adaptive + APPARATUS * bool(problem.model.joint)
    origin = origin_of(fit, text)
    return {
        "_recorded": tuple(caveats), "_origin": origin,
        "corrected": corrected if is_correctable else value, "bias_unknown": not is_correctable,
    }  # fmt: skip


def one_step(at: Optimum, quantity: Quantity, z: float, is_complete: bool) -> tuple[Any, ...]:
    """Return (value, corrected, std, low, high) of any measure, each in the shape of its value.

    What incomplete settings leave open has an infinite std, and the measure's range as interval.
    """
    model = at.problem.model
    if not at.problem.constraint.blocks(model.dim):
        raise InputError("a photon counter has no error bars without replicates; use bootstrap")
    fitted = model.reported(at.rho[None])[0]
    own, limits = quantity.of(fitted, model.wrap), quantity.limits(fitted, model.wrap)
    require_all("the measure", own, np.isfinite(own), "finite")
    values = as_reals(own)
    fixed: Flags = np.ones(len(values), bool)
    if not is_complete:
        fixed = fixed_parts(quantity, probe_states(at), model.wrap)
    table = np.array([values, *(np.full(len(values), x * math.inf) for x in (1, -1, 1))])
    if fixed.any():
        propagator = propagator_for(at)
        centres = as_reals(values_at(quantity, model, propagator.state[None]))
        slopes = gradients(quantity, model, propagator)
        require_all("the measure's gradient", slopes, np.isfinite(slopes), "finite")
        for i in np.flatnonzero(fixed):
            table[:, i] = propagator.linear(centres[i], slopes[i], z)
        keep_propagator(at, propagator)
        if model.joint:
            wider = with_apparatus_error(
                at, model, quantity, slopes, np.nan_to_num(table, posinf=0, neginf=0), z
            )
            is_known = np.isfinite(table[1])
            table[:, is_known] = wider[:, is_known]
    corrected, std, low, high = table
    corrected = np.clip([*map(shrunk_toward, values, corrected, std)], *limits)
    low, high = np.minimum(low.clip(*limits), values), np.maximum(high.clip(*limits), values)
    return own, *(x.view(own.dtype).reshape(own.shape) for x in (corrected, std, low, high))
