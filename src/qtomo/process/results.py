"""The results of fitting processes."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._core.solving import Solver
from .._display import Summarised
from .._immutable import Immutable
from .._types import Complexes, Flags, Reals
from ..ensembles.resampling import Replicator, Resampling, count_resampling
from ..options import FitOptions
from ..results import Fit, Fits
from .channel import Channel
from .data import ProcessData
from .measures import unitarity
from .worker import ChoiWorker

_TITLES = {
    "mle": "Maximum-likelihood channel",
    "linear": "Linear estimate of a channel",
    "projected": "Linear estimate projected on the channels",
}


class ProcessFit(Immutable, Summarised):
    """A fitted channel. Its other attributes mean what those of a ``Fit`` do.

    Attributes:
        channel: The estimate. Only a linear one can fail to be completely positive.
        lossy: Whether it was allowed to lose trace.
    """

    channel: Channel
    lossy: bool
    data: ProcessData
    gap: float
    tol: float
    converged: bool
    iterations: int
    undetermined: str | None
    options: FitOptions
    _state: Fit  # of the Choi state

    def __init__(self, state: Fit, data: ProcessData, lossy: bool) -> None:
        design = data._design
        channel = _channel(design.inputs.dim, design.finish(lossy, state.rho[None])[0])
        shared = ("gap", "tol", "converged", "iterations", "undetermined", "options")
        self._set(**{name: getattr(state, name) for name in shared})
        self._set(channel=channel, lossy=lossy, data=data, _state=state)

    def _as_counts(self, values: Reals) -> Reals:
        if self.data.sent is not None:
            values = values[:, :-1]
        return values.reshape(self.data.counts.shape)

    @property
    def expected(self) -> Reals:
        return self._as_counts(self._state.expected)

    @property
    def residuals(self) -> Reals:
        return self._as_counts(self._state.residuals)

    @property
    def chi2(self) -> float:
        return self._state.chi2

    @property
    def dof(self) -> int:
        return self._state.dof

    @property
    def p_value(self) -> float:
        return self._state.p_value

    def _resampling(self, observed: bool) -> Resampling:
        plan = count_resampling(self._state, observed, ChoiWorker)
        d, finish = self.channel.input_dim, functools.partial(self.data._design.finish, self.lossy)
        return plan._replace(
            centre=self.channel.choi / d,
            replicator=functools.partial(_Finishing, plan.replicator, finish),
            wrap=functools.partial(_channel, d),
            line=plan.line and plan.line._replace(finish=finish),
        )

    def _summary(self) -> tuple[str, Complexes | None, list[tuple[str, str]]]:
        channel, d = self.channel, self.channel.input_dim
        title = f"{_TITLES[self.options.method]}, dimension {d} to {channel.output_dim}"
        rows = [("unitarity", f"{unitarity(channel):.3f}")]
        if self.lossy:
            least, *_, most = np.linalg.eigvalsh(channel.transmission)
            kind = "relative transmission" if self.data.sent is None else "transmission"
            rows.append((kind, f"{least:.3f} to {most:.3f}"))
        if not channel.is_cp():
            lowest = np.linalg.eigvalsh(channel.choi)[0]
            rows.append(("lowest eigenvalue", f"{lowest:.3g}, so this is not a physical channel"))
        rows += self._state._health()
        if d == channel.output_dim == 2:
            return f"{title}; chi in the basis I, X, Y, Z", channel.chi(), rows
        return title, None, rows


def _channel(inputs: int, member: Complexes) -> Channel:
    return Channel._of(inputs * member, inputs)


class _Finishing:
    def __init__(
        self, make: Callable[[], Replicator], finish: Callable[[Complexes], Complexes]
    ) -> None:
        self._inner, self._finish = make(), finish

    @property
    def solver(self) -> Solver:
        return self._inner.solver

    def replicate(self, key: int, first: int, count: int) -> tuple[Complexes, NDArray[np.int8]]:
        rho, status = self._inner.replicate(key, first, count)
        return self._finish(rho), status


class ProcessFits(Immutable, Summarised):
    """The fits of a batch: ``choi`` (B, D, D), and the other attributes of ``Fits``."""

    choi: Complexes
    gap: Reals
    converged: Flags
    valid: Flags
    _inputs: int

    def __init__(self, choi: Complexes, inputs: int, fits: Fits) -> None:
        self._set(choi=choi, _inputs=inputs, gap=fits.gap)
        self._set(converged=fits.converged, valid=fits.valid)

    def __len__(self) -> int:
        return len(self.choi)

    def channel(self, index: int) -> Channel:
        """The channel of one row, which must be valid."""
        return Channel.from_choi(self.choi[index], input_dim=self._inputs)

    def _summary(self) -> tuple[str, Complexes | None, list[tuple[str, str]]]:
        rows = [("converged", str(self.converged.sum())), ("bad rows", str((~self.valid).sum()))]
        return f"{len(self)} fits of channels", None, rows
