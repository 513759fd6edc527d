"""The posterior in any dimension, by Hamiltonian Monte Carlo in parallel chains."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._assembly import Frame, build_cost, whitened_frame
from .._checks import choice, generator, integer, require_size, warn
from .._core.sampling import Chain
from .._model import are_probabilities
from .._progress import Progress
from .._threads import single_threaded_blas, thread_count
from .._types import Complexes, Seed
from ..data import Data, require_data
from ..ensembles import Ensemble
from ..ensembles.resampling import stream_key
from ..errors import ConvergenceWarning, InputError
from ..fitter import Fitter
from ..options import FitOptions
from ..states import random_state
from .mixing import lag_one, monitored, r_hat_and_ess

_PRIORS = ("bures", "hilbert-schmidt", "hs", "rank")
_ROUND, _MOST_LEAPS = 60, 2048
_R_HAT, _ESS = 1.05, 100


def bayes(
    data: Data,
    *,
    prior: str | None = None,
    rank: int | None = None,
    draws: int = 8000,
    chains: int = 4,
    seed: Seed = None,
    threads: int | None = None,
) -> Ensemble:
    """Draws from the posterior. It warns if the chains have not mixed.

    Args:
        data: Any that ``fit`` takes. What an incomplete measurement leaves open, the prior decides.
        prior: "bures" (the default), "hilbert-schmidt" ("hs"), or "rank".
        rank: Gives the prior of the partial trace of a random ket, on states of this rank.
        draws: The total over all chains, after tuning.
        seed: The same seed gives the same draws for any ``threads``.

    >>> data = qt.Data(qt.Measurement.pauli(1), [[8, 2], [8, 2], [8, 2]])
    >>> qt.bloch(bayes(data, prior="hs", seed=1).mean).round(1)
    array([0.4, 0.4, 0.4])
    """
    d = require_data(data).measurement.dim
    prior = choice("prior", ("rank" if rank else "bures") if prior is None else prior, _PRIORS)
    if (prior == "rank") != (rank is not None):
        raise InputError(f"prior='rank' and rank go together, got prior={prior!r} and rank={rank}")
    rows, chains = (
        d if rank is None else integer("rank", rank, 1, d),
        integer("chains", chains, 2, 64),
    )
    each = -(-integer("draws", draws, 8 * chains) // chains)
    require_size("the draws", (chains, max(each, _ROUND), d, d))
    if data.errors is None and are_probabilities(data.counts):
        raise InputError("these counts are probabilities; a posterior needs numbers of shots")
    cores = min(thread_count(threads), chains)
    with single_threaded_blas(), ThreadPoolExecutor(cores) as pool:
        runner = _Runner(data, prior == "bures", rows, chains, generator(seed), pool)
        runner.tune()
        with Progress("draws", each * chains) as progress:
            rho, acceptance = runner.run(each, progress=progress)
    r_hat, ess = r_hat_and_ess(monitored(rho))
    caveat = None
    if not (r_hat <= _R_HAT and ess >= _ESS):
        caveat = (
            f"the chains have not mixed: R-hat is {r_hat:.3f} (at most {_R_HAT} is good) and the "
            f"effective sample size {ess:.0f} (at least {_ESS}); ask for more draws"
        )
        warn(caveat, ConvergenceWarning)
    diagnostics = {"prior": prior if rank is None else f"rank {rows}", "r_hat": r_hat, "ess": ess}
    diagnostics |= {"acceptance": acceptance, "leaps": runner.leaps}
    return Ensemble._of_draws(rho.reshape(-1, d, d), diagnostics, caveat)


class _Runner:
    def __init__(
        self,
        data: Data,
        bures: bool,
        rows: int,
        count: int,
        rng: np.random.Generator,
        pool: ThreadPoolExecutor,
    ) -> None:
        model, self._dim, self._pool = data._model, data.measurement.dim, pool
        d, key, poisson = self._dim, stream_key(rng), data.statistics == "poisson"
        frame = Frame(*whitened_frame(model)[:2])  # the prior is on states as they are, unwhitened
        # A prior flat in log intensity is improper once a background could explain every count.
        power = float(data.background is not None)
        self._chains = []
        for index in range(count):
            # Where the data say nothing, chains must begin apart for R-hat to mean anything.
            start = random_state(d, seed=rng)
            options = FitOptions("hedged", start=start, beta=rng.uniform(0.3, 1), tol=1.0)
            fit = Fitter._of(model, options, 1)._fit(data, quiet=True)
            values, vectors = np.linalg.eigh(fit.rho)
            if fit.undetermined:  # hedging has one optimum, so lean toward this chain's own start
                options = FitOptions(start=start, tol=1.0)
                other = Fitter._of(model, options, 1)._fit(data, quiet=True).rho
                values, vectors = np.linalg.eigh(0.1 * fit.rho + 0.9 * other)
            factor = (vectors * np.sqrt(values.clip(1e-14))).conj().T[d - rows :]
            factor = vectors @ factor if bures else factor
            factor += 1e-7 * random_state(d, seed=rng)[:rows]
            cost = build_cost(model, "poisson", frame, poisson)
            signal = max(fit.intensity * frame.unit, 1) / max(data.counts.sum(), 1)
            level = math.log(signal) / 2 if poisson else None
            factor /= np.linalg.norm(factor)
            self._chains.append(Chain(cost, data.counts, factor, bures, key, index, level, power))
        self._steps = [0.1 / math.sqrt(cost.total + d * d)] * count
        self._work, self.leaps = data.counts.size + 8 * d**3, 3

    def run(
        self, count: int, rate: float = 0, progress: Progress | None = None
    ) -> tuple[Complexes, float]:
        """More draws of every chain, in stretches short enough for Ctrl-C, and their acceptance."""
        rho = np.empty((len(self._chains), count, self._dim, self._dim), complex)
        stretch, accepted = max(1, 2**26 // (self._work * self.leaps)), 0.0
        for first in range(0, count, stretch):
            jobs = [
                self._pool.submit(chain.run, out[first : first + stretch], step, self.leaps, rate)
                for chain, out, step in zip(self._chains, rho, self._steps, strict=True)
            ]
            self._steps, chances = map(list, zip(*(job.result() for job in jobs), strict=True))
            accepted += sum(chances)
            if progress is not None:
                progress(first * len(jobs))
        return rho, accepted / (count * len(self._chains))

    def tune(self) -> None:
        """Find the step that is accepted 80 % of the time, and how many decorrelate the draws.

        Quantities quadratic in the factor keep a correlation of 1/2 however long the trajectory.
        """
        self.run(_ROUND, 1.0)
        self.run(_ROUND, 0.3)
        while self.leaps < _MOST_LEAPS:
            correlation = lag_one(monitored(self.run(_ROUND, 0.1)[0]))
            if correlation < 0.72:
                break
            growth = min(max(math.sqrt(0.3 / max(1 - correlation, 1e-6)), 1.4), 3)
            self.leaps = min(math.ceil(self.leaps * growth), _MOST_LEAPS)
        self.run(_ROUND, 0.05)
        self._steps = [float(np.median(self._steps))] * len(self._steps)
