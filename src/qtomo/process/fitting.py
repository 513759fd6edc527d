"""Fitting processes, through the fitter of states."""

import functools
import reprlib
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._batch import Worker, chunk_for, fit_many
from .._checks import choice, numeric_array, warn
from .._crew import Crew
from .._threads import thread_count
from ..data import Data
from ..errors import IncompleteWarning, InputError
from ..fitter import Fitter
from ..measurement import Measurement
from ..options import FitOptions
from .data import ProcessData
from .design import Design
from .results import ProcessFit, ProcessFits
from .worker import ChoiWorker, solver_options

_METHODS = ("mle", "linear", "projected")


class ProcessFitter:
    """Fits many sets of counts from one process experiment.

    It takes the arguments of ``ProcessData`` but the counts, and the options of ``fit_process``.
    Like a ``Fitter``, it serves one thread at a time.
    """

    def __init__(
        self,
        inputs: object,
        measurement: Measurement,
        *,
        exposure: ArrayLike | None = None,
        background: ArrayLike | None = None,
        sent: ArrayLike | None = None,
        r_sign: int | None = None,
        method: str = "mle",
        lossy: bool = False,
        likelihood: str = "poisson",
        tol: float | None = None,
        threads: int | None = None,
        max_iterations: int | None = None,
        max_time: float | None = None,
    ) -> None:
        design = Design(inputs, measurement, exposure, background, sent, r_sign)
        options = _options(method, likelihood, tol, max_iterations, max_time)
        self._prepare(design, bool(lossy), options, threads)
        if missing := self._fitter._undetermined:
            warn(missing, IncompleteWarning)

    @classmethod
    def _of(cls, design: Design, lossy: bool, options: FitOptions, threads: int | None) -> Self:
        self = cls.__new__(cls)
        self._prepare(design, lossy, options, threads)
        return self

    def _prepare(
        self, design: Design, lossy: bool, options: FitOptions, threads: int | None
    ) -> None:
        self._design, self._lossy, self._options = design, lossy or design.sent is not None, options
        model = self._model = design.model(self._lossy)
        if design.unspanned and model.inputs and model.statistics == "poisson":
            raise InputError(f"{design.unspanned}, and Poisson counts cannot fix its rate")
        self._fitter = Fitter._of(
            model, solver_options(model, options), threads, design.undetermined
        )
        self._crew = Crew[Worker](functools.partial(ChoiWorker, model, options), chunk_for(model))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._design, self._lossy, self._options, self._fitter._threads)

    def fit(self, counts: ArrayLike, *, warm: bool = False) -> ProcessFit:
        """Fit one set of counts. With ``warm``, start from this fitter's previous channel."""
        return self._fit(ProcessData._of(self._design, self._design.checked_counts(counts)), warm)

    def _fit(self, data: ProcessData, warm: bool = False) -> ProcessFit:
        joint = Data._of(self._model, self._design.joint_counts(data.counts))
        state = self._fitter._fit(joint, warm)
        if not self._options.optimises:
            rho = ChoiWorker.constrained(self._model, self._options, state.rho)
            state = type(state)(**{**vars(state), "rho": rho, "options": self._options})
        return ProcessFit(state, data, self._lossy)

    def fit_many(self, counts: ArrayLike) -> ProcessFits:
        """Fit a stack of counts on all usable cores. A bad row is NaN, and spoils no other."""
        array, design = numeric_array("counts", counts), self._design
        if array.shape[1:] != design.shape or array.dtype.kind == "c":
            raise InputError(
                f"counts must be a real stack of shape {design.shape}, got {array.shape}"
            )
        threads = thread_count(self._fitter._threads)
        fits = fit_many(self._crew, self._model, design.joint_counts(array), threads)
        choi = design.inputs.dim * design.finish(self._lossy, fits.rho)
        return ProcessFits(np.asarray(choi), design.inputs.dim, fits)


def _options(
    method: str,
    likelihood: str,
    tol: float | None,
    max_iterations: int | None,
    max_time: float | None,
) -> FitOptions:
    choice("method", method, _METHODS)
    return FitOptions.checked(
        2, method, likelihood, "auto", None, None, tol, None, max_iterations, max_time
    )


def fit_process(
    data: ProcessData,
    *,
    method: str = "mle",
    lossy: bool = False,
    likelihood: str = "poisson",
    tol: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
    max_time: float | None = None,
) -> ProcessFit:
    """The channel that best explains the data.

    Args:
        method: "mle"; "linear", the least-squares inversion; or "projected", the channel nearest
            to that.
        lossy: Allow a transmission that depends on the input. Counts are then Poisson, from a
            steady source, and the result is scaled so that the best input gets through fully.
            Data with ``sent`` are always lossy, and give the transmission itself.

    The other options are those of ``fit``.

    >>> noise, settings = qt.channels.dephasing(0.1), qt.Measurement.pauli(1)
    >>> data = qt.simulate_process(noise, list("HVDR"), settings, 10**5, seed=1)
    >>> round(qt.process_fidelity(fit_process(data)), 2)
    0.9
    """
    if not isinstance(data, ProcessData):
        raise InputError(f"data must be a ProcessData, got {reprlib.repr(data)}")
    options = _options(method, likelihood, tol, max_iterations, max_time)
    cache = data._design._cache
    key = (bool(lossy), thread_count(threads), *vars(options).values())
    # Taken out while in use, so that another thread makes its own.
    held, fitter = cache.pop("fitter", (None, None))
    if held != key:
        fitter = ProcessFitter._of(data._design, bool(lossy), options, threads)
    result: ProcessFit = fitter._fit(data)
    if not fitter._fitter._large:
        cache["fitter"] = key, fitter
    return result
