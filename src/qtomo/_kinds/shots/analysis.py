"""The fits that the command ``qtomo shots`` makes, as its flags ask."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._engine.batch_result import Fits
from ..._engine.options import FitOptions
from ..._experiment.labels import misreading_matrices
from ..._quantum.measures import concurrence
from ..._util import Caveat, InputError, Reals
from ..._util.caveats import caveat_rows
from ..._util.display import Rows, Summarised, Summary, quoted, summary_of
from ..._util.immutable import headline_of
from ..._util.methods import with_references
from .fitting import fit_low_rank
from .marginals import one_subset
from .record import Shots
from .result import LowRankFit

# Beyond this many qubits the pairs are fitted only on request, since their number grows as n² / 2.
# It is a rule of thumb.
_MOST_PAIRED = 256
_PRINTED_PAIRS = 5  # those of the highest concurrence


@dataclasses.dataclass(repr=False)
class ShotsAnalysis(Summarised):
    """The fits that the command made. It serves where other kinds have a single result."""

    data: Shots
    pairs: list[tuple[int, int]]
    fits: Fits | None  # the state of each pair
    low_rank: LowRankFit | None
    threads: int | None
    options = FitOptions()  # the command reads the method from these

    @property
    def _results(self) -> list[Fits | LowRankFit]:
        return [x for x in (self.fits, self.low_rank) if x is not None]

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(np.all(fit.converged) for fit in self._results)

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        """The caveats of all the fits."""
        return tuple(caveat for fit in self._results for caveat in fit.caveats)

    def methods(self) -> str:
        """Return the paragraph on the fit of low rank or, without one, on the pairs."""
        if self.low_rank is not None:
            return self.low_rank.methods()
        text = "Each pair's state was fitted to its marginal counts by maximum likelihood [hradil]."
        return with_references(text) if self.pairs else ""

    def _summary(self) -> Summary:
        rows: Rows = []
        if self.fits is not None:
            values, gap = concurrence(self.fits), self.fits.gap.max()
            outcome = "converged" if self.fits.converged.all() else "NOT CONVERGED"
            rows.append(("pairs", f"{len(values)} fits, {outcome}, largest gap {gap:.2g} nats"))
            for i in np.argsort(-values, kind="stable")[:_PRINTED_PAIRS]:
                rows.append(("concurrence of {},{}".format(*self.pairs[i]), f"{values[i]:.3f}"))
            rows += caveat_rows(self.fits.caveats)
        if self.low_rank is not None:
            rows += [("rank", str(len(self.low_rank.kets))), *summary_of(self.low_rank)[2]]
        return f"Shots: {headline_of(self.data)}", None, rows


def numbers_in(flag: str, text: str, kind: type) -> list[Any]:
    """Return the numbers, of the type ``kind``, that a flag lists between commas."""
    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--{flag} must be numbers between commas, got {quoted(text)}") from None


def _readout(text: str, n: int) -> Reals:
    """Return the readout matrices (n, 2, 2) of --readout, which lists P(1|0) and P(0|1)."""
    rates = np.array(numbers_in("readout", text, float))
    if len(rates) not in (2, 2 * n) or not ((rates >= 0) & (rates <= 1)).all():
        raise InputError(f"--readout must be 2 or {2 * n} probabilities, got {quoted(text)}")
    return misreading_matrices(np.broadcast_to(rates.reshape(-1, 2), (n, 2)))


def wants_pairs(n: int, pairs: object, others: object) -> bool:
    """Return whether to fit the pairs: if they are asked for, or if nothing else is."""
    return n > 1 and bool(pairs or (not others and n <= _MOST_PAIRED))


def analyse(
    data: Shots,
    *,
    observable: Sequence[str] = (),
    purity: Sequence[str] = (),
    pairs: bool = False,
    readout: str | None = None,
    rank: int | None = None,
    starts: int | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_iterations: int | None = None,
    threads: int | None = None,
) -> ShotsAnalysis:
    """Return the fits that the command's flags ask for."""
    if starts is not None and rank is None:
        raise InputError("--starts has no meaning without --rank")
    if readout is not None:
        data = data.with_readout(_readout(readout, data.n_qubits))
    paired = wants_pairs(data.n_qubits, pairs, observable or purity or rank)
    chosen = [*itertools.combinations(range(data.n_qubits), 2)] if paired else []
    fits = data.fit_marginals(chosen, tol=tol, threads=threads) if chosen else None
    if rank is None:
        return ShotsAnalysis(data, chosen, fits, None, threads)
    # The other flags are checked first, so that a mistake in one does not waste a long fit.
    data.expectation([*observable])
    for text in purity:
        one_subset(numbers_in("purity", text, int), data.n_qubits)
    low_rank = fit_low_rank(
        data, rank=rank, starts=starts, seed=seed, tol=tol, threads=threads,
        max_iterations=max_iterations,
    )  # fmt: skip
    return ShotsAnalysis(data, chosen, fits, low_rank, threads)
