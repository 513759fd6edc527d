"""How data scatter about a fit, and a measure over an ensemble."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .._engine.result import optimum_of
from .._uncertainty.ensemble import Ensemble
from .._uncertainty.goodness import Tested
from .._util import InputError
from .._util.checks import instance, wrong
from . import common

_MOST_POINTS = 50_000


def residuals(fit: object, *, ax: Any = None) -> Any:
    """Observed less expected counts, in standard deviations, by setting or by a process's input.

    Of a very large record it shows each setting's extremes.

    >>> data = qt.Data(qt.Measurement.from_labels(list("HVDARL")), [60, 40, 50, 50, 50, 50])
    >>> qt.plot.residuals(qt.fit(data)).get_title()
    'χ² = 0.0 on 2 degrees of freedom'
    """
    if not isinstance(fit, Tested):
        raise wrong("fit", "the result of a fit", fit)
    values = fit.residuals.reshape(len(fit.residuals), -1)
    if values.size > _MOST_POINTS:
        values = np.stack([values.min(1), values.max(1)], 1)
    across, labels = optimum_of(fit).problem.row_names()
    names, ax = list(labels or map(str, range(len(values)))), common.axes(ax)
    ax.axhspan(-2, 2, color="0.92", linewidth=0)
    ax.axhline(0, color=common.GREY, linewidth=0.7)
    places = np.arange(len(values)).repeat(values.shape[1])
    ax.plot(places, values.ravel(), "o", color=common.BLUE, ms=4 if values.size < 400 else 1.5)
    common.label_ticks(ax.xaxis, names, 36, **common.upright_if_crowded(names, 36))
    ax.set(xlabel=across, ylabel="residual (σ)")
    ax.set_title(f"χ² = {fit.chi2:.1f} on {fit.dof} degrees of freedom")
    return ax


def histogram(
    ensemble: Ensemble,
    measure: Callable[..., Any] | str,
    /,
    *args: Any,
    level: float = 0.95,
    label: str | None = None,
    ax: Any = None,
    **kwargs: Any,
) -> Any:
    """A measure's values (n,) over an ensemble, with the interval that ``estimate`` gives.

    >>> fit = qt.fit(qt.Data(qt.Measurement.pauli(1), [[70, 30], [50, 50], [80, 20]]))
    >>> qt.plot.histogram(qt.bootstrap(fit, 1000, seed=1), qt.purity).get_xlabel()
    'purity'
    """
    values = instance("ensemble", ensemble, Ensemble).values(measure, *args, **kwargs)
    if values.ndim != 1 or values.dtype.kind == "c":
        raise InputError(f"measure must give one real number, got {reprlib.repr(values[0])}")
    estimate, ax = ensemble.estimate(measure, *args, level=level, **kwargs), common.axes(ax)
    ax.axvspan(estimate.low, estimate.high, color="0.9", label=f"{100 * level:g} % interval")
    ends = (values.min() - 1e-9, values.max() + 1e-9)
    ax.hist(values, min(60, int(len(values) ** 0.5) + 1), range=ends, color=common.BLUE)
    ax.axvline(estimate.value, color=common.ORANGE, label="value")
    name = getattr(measure, "__name__", str(measure)) + "²" * bool(kwargs.get("squared"))
    ax.set_xlabel(label or name, parse_math=False)
    ax.set_ylabel("members")
    ax.locator_params("x", nbins=6)
    ax.legend(fontsize="small")
    return ax
