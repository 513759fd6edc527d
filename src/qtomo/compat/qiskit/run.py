"""The counts of one state or process, and the matrices that are fitted to them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..._engine.noise.counting import are_probabilities
from ..._engine.options import default_tolerance
from ..._util import Complexes, Indices, Reals
from ..._util.checks import number
from .bases import Side


class Run(NamedTuple):
    """The counts of one experiment. A side has no qubits if none is left to fit."""

    counts: Reals  # (components, rows, outcomes)
    shots: Reals  # (rows,)
    measured: Side
    prepared: Side
    labels: Sequence[dict[str, Any]] = ()  # of each component: its entry in each metadata list


class Found(NamedTuple):
    """A matrix for each component. Their sum has trace 1, or is trace preserving."""

    matrices: Complexes
    gap: float = 0.0
    converged: bool = True
    undetermined: str | None = None

    @classmethod
    def of(cls, matrices: Complexes, *parts: Any) -> Self:
        """Return the matrices with the health of the independent fits behind them. Gaps add."""
        notes = dict.fromkeys(part.undetermined for part in parts if part.undetermined)
        gap = float(sum(part.gap for part in parts))
        return cls(matrices, gap, all(part.converged for part in parts), "; ".join(notes) or None)


def seen_components(run: Run) -> Indices:
    """Return the components that have counts. The likelihood is greatest with the rest at zero."""
    totals = run.counts.sum((1, 2))
    return np.flatnonzero(totals > 1e-15 * totals.sum())


def shared_options(options: dict[str, Any], counts: Reals, fits: int) -> dict[str, Any]:
    """Return the options for each of so many fits, whose sum ``tol`` and ``max_time`` bound."""
    if fits == 1:
        return options
    shared, total = dict(options), float(counts.sum())
    if shared.get("tol") is None:
        shared["tol"] = 1e-10 * total if are_probabilities(counts) else default_tolerance(total)
    for name in ("tol", "max_time"):
        if shared.get(name) is not None:
            shared[name] = number(name, shared[name], 0, strict=True) / fits
    return shared
