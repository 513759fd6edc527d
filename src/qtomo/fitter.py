"""Fitting states: once with ``fit``, or again and again with a ``Fitter``."""

import functools
import math
import reprlib
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._assembly import build_solver
from ._batch import Worker, chunk_for, fit_many
from ._checks import warn
from ._completeness import Judge, undetermined
from ._crew import Crew
from ._model import Model
from ._running import attended, report
from ._threads import thread_count
from ._types import Complexes, Reals
from .data import Data, require_data
from .errors import DataWarning, IncompleteWarning, InputError
from .forms import t_of_factor
from .measurement import Measurement
from .options import FitOptions
from .results import Fit, Fits

# fit() keeps this many fitters with a measurement, if it has at most so many outcomes.
_KEPT_FITTERS = 16
_KEPT_OUTCOMES = 2**13


class Fitter:
    """Fits many sets of counts from one measurement. All set-up and allocation happen here.

    It takes the options of ``fit``, and the ``exposure`` and ``background`` of ``Data``. A fitter
    serves one thread at a time and raises RuntimeError in a second; ``copy.copy`` makes another.
    """

    def __init__(
        self,
        measurement: Measurement,
        *,
        method: str = "mle",
        likelihood: str = "poisson",
        form: str = "auto",
        rank: int | None = None,
        start: object = None,
        tol: float | None = None,
        threads: int | None = None,
        beta: float | None = None,
        max_iterations: int | None = None,
        max_time: float | None = None,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
    ) -> None:
        model = Model.checked(measurement, exposure, background)
        options = FitOptions.checked(
            measurement.dim,
            method,
            likelihood,
            form,
            rank,
            start,
            tol,
            beta,
            max_iterations,
            max_time,
        )
        self._prepare(model, options, threads)
        if self._undetermined:
            warn(self._undetermined, IncompleteWarning)

    @classmethod
    def _of(
        cls, model: Model, options: FitOptions, threads: int | None, judge: Judge = undetermined
    ) -> Self:
        """From checked parts, without a warning."""
        self = cls.__new__(cls)
        self._prepare(model, options, threads, judge)
        return self

    def _prepare(
        self, model: Model, options: FitOptions, threads: int | None, judge: Judge = undetermined
    ) -> None:
        self._model, self._options, self._threads, self._judge = model, options, threads, judge
        self._solver, self._frame = build_solver(model, options, thread_count(threads))
        self._undetermined = judge(model, model.measured())
        self._large = self._solver.uses_blas
        self._statistics = model.statistics
        self._crew = Crew(functools.partial(Worker, model, options), chunk_for(model))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._model, self._options, self._threads)

    def __repr__(self) -> str:
        return f"<Fitter: method {self._options.method!r} on {self.measurement!r}>"

    @property
    def measurement(self) -> Measurement:
        return self._model.measurement

    @property
    def options(self) -> FitOptions:
        return self._options

    def fit(self, counts: ArrayLike, *, warm: bool = False) -> Fit:
        """Fit one set of counts. With ``warm``, start from this fitter's previous state."""
        return self._fit(Data._of(self._model, self._model.checked_counts(counts)), warm)

    def _fit(self, data: Data, warm: bool = False, quiet: bool = False) -> Fit:
        if self._large:
            with attended(self._solver):
                outcome = self._solver.fit(data.counts, warm)
        else:
            outcome = self._solver.fit(data.counts, warm)
        status, rho, gap, tol, intensity, iterations, empty_rows, factor, _ = outcome
        if status:
            report(status, gap, budget_is_news=not quiet)
        missing = self._left_open(data.counts) if empty_rows else self._undetermined
        if missing and not quiet:
            warn(missing, IncompleteWarning)
        if self._statistics == "multinomial":
            intensity /= len(data.counts) - empty_rows
        else:
            intensity = 1.0 if self._statistics == "normal" else intensity / self._frame.unit
        if factor is not None and self._frame.whitening is not None:
            factor = factor @ self._frame.whitening.conj().T
        result = Fit(
            rho=rho,
            gap=gap,
            tol=tol,
            converged=not status,
            iterations=iterations,
            intensity=intensity,
            t=None if factor is None else t_of_factor(factor, self._options.form),
            undetermined=missing,
            data=data,
            options=self._options,
        )
        if self._model.background is not None and not quiet:
            _warn_if_only_background(result, self._model.background)
        return result

    def _left_open(self, counts: Reals) -> str | None:
        return self._judge(self._model, self._model.measured(counts))

    def fit_into(self, counts: ArrayLike, out: Complexes, warm: bool = False) -> float:
        """Write the state to ``out``, a complex128 array (d, d), and return the gap.

        With arrays as arguments it allocates nothing, and it releases the GIL. The start is cold
        unless ``warm``. Stopping at ``max_iterations`` or ``max_time`` gives no warning here:
        compare the gap. After an error ``out`` is unchanged.
        """
        if self._large:
            with attended(self._solver):
                gap = self._solver.fit_into(counts, out, warm)
        else:
            gap = self._solver.fit_into(counts, out, warm)
        if type(gap) is float:
            return gap
        if not isinstance(gap, tuple):
            d = self.measurement.dim
            if not (
                isinstance(out, np.ndarray)
                and out.shape == (d, d)
                and out.dtype.char == "D"
                and out.flags.writeable
            ):
                found = (
                    f"{out.dtype} {out.shape}" if isinstance(out, np.ndarray) else reprlib.repr(out)
                )
                raise InputError(
                    f"out must be a writeable complex128 array ({d}, {d}), got {found}"
                )
            return self.fit_into(self._model.checked_counts(counts), np.asarray(out), warm)
        status, value, empty_rows = gap
        if math.isnan(value) or empty_rows:
            checked = self._model.checked_counts(counts)
        report(status, value, budget_is_news=False)
        if empty_rows and (missing := self._left_open(checked)):
            warn(missing, IncompleteWarning)
        return value

    def fit_many(self, counts: ArrayLike) -> Fits:
        """Fit a stack of counts (B, *shape), each cold, on ``threads`` cores.

        A row that cannot be fitted is NaN in the result, with one warning, and spoils no other.
        """
        return fit_many(self._crew, self._model, counts, thread_count(self._threads))


def _warn_if_only_background(result: Fit, background: Reals) -> None:
    signal, noise = (result.expected - background).sum(), math.sqrt(background.sum())
    if signal < noise:
        warn(
            f"the fitted signal, {signal:.3g} counts, is within the scatter of the background, "
            f"{noise:.3g}, so the state means little",
            DataWarning,
        )


def fit(
    data: Data,
    *,
    method: str = "mle",
    likelihood: str = "poisson",
    form: str = "auto",
    rank: int | None = None,
    start: object = None,
    tol: float | None = None,
    threads: int | None = None,
    beta: float | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
) -> Fit:
    """The state that best explains the data.

    Args:
        method: "mle"; "hedged", which maximises likelihood · det(S)^beta and so is of full rank;
            "linear", the least-squares inversion; or "projected", the state nearest to that.
        likelihood: The cost, for expected counts μ and observed n. "poisson" is Σ μ − n log μ,
            which is multinomial for complete rows; "gaussian" is Σ (μ − n)² / 2μ; "lstsq" is Σ (μ −
            n)² / 2 max(n, 1). Expectation values always use their own errors.
        form: "A" to "D" optimise the parameters of that T matrix; "auto" is the fastest.
        rank: The largest rank allowed. Below the dimension the problem is not convex.
        start: A state to start from, instead of the linear estimate.
        tol: The gap to reach, in nats. The default is min(0.1, 1e-5 N) for N counts, and 1e-10 N
            for probabilities: counts that are all at most 1 and not all whole.
        threads: The most threads to use; by default all usable cores. It never changes the result.
        beta: The strength of hedging, 0.5 by default.
        max_iterations, max_time: A budget, in steps or seconds. When it runs out the fit returns
            the best state so far, with its gap.

    >>> counts = {"Z": {"0": 90, "1": 10}, "X": {"0": 70, "1": 30}, "Y": {"0": 5, "1": 5}}
    >>> fit(Data.from_dict(counts)).rho.real.round(3)
    array([[0.9, 0.2],
           [0.2, 0.1]])
    """
    model = require_data(data)._model
    cache = model.measurement._cache
    # The types keep True, which is refused, from finding the fitter for 1.
    key: object = (
        method, likelihood, form, rank, tol, threads, beta, max_iterations, max_time,
        type(rank), type(threads), model.fingerprint,
    )  # fmt: skip
    try:
        # Taken out while in use, so that another thread makes its own.
        fitter = cache.pop(key, None) if start is None else None
    except TypeError:
        fitter = None
    if fitter is None:
        dim = model.measurement.dim
        options = FitOptions.checked(
            dim, method, likelihood, form, rank, start, tol, beta, max_iterations, max_time
        )
        fitter = Fitter._of(model, options, threads)
    result: Fit = fitter._fit(data)
    if start is None and data.counts.size <= _KEPT_OUTCOMES and not fitter._large:
        if len(cache) >= _KEPT_FITTERS:
            cache.clear()
        cache[key] = fitter
    return result
