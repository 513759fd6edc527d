"""What every noise model answers: the cost of the observations, their variance, and new ones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._core.born import Born
from ..._core.solving import Cost
from ..._util import Caveat, Complexes, Flags, Immutable, InputError, Reals

# From (key, first, count) to the counts of so many replicates, one in each row. Replicate i must
# depend on (key, i) alone.
Sample: TypeAlias = Callable[[int, int, int], Reals]


class Replicates(NamedTuple):
    """Simulated repeats of an experiment."""

    counts: Reals  # (replicates, outcomes)
    mean: Reals | None = None  # (outcomes,), if it is known
    model: Any = None  # the Model of a single replicate, if its operators are not the data's
    priors: Reals | None = None  # (replicates, parameters): their centres, if the model has any


Draw: TypeAlias = Callable[[int, int, int], Replicates]  # with the arguments of a Sample


@dataclass(slots=True)
class Sampled:
    """The Draw of replicates that have the data's operators, and scatter about one mean."""

    sample: Sample
    mean: Reals  # (outcomes,)

    def __call__(self, key: int, first: int, count: int) -> Replicates:
        return Replicates(self.sample(key, first, count), self.mean)


class Truth(NamedTuple):
    """What replicates are drawn from."""

    rho: Complexes
    counts: Reals  # as observed
    expected: Callable[[], Reals]  # gives the counts that rho predicts
    observed: bool  # whether to scatter about the observed counts, and not the expected ones
    excess: float  # the variance to draw with, over that of the noise
    linear: bool  # whether rho is a linear estimate, which may predict negative counts
    # From (key, i) to the change that the apparatus of replicate i makes in the expected counts.
    shift: Callable[[int, int], Reals] | None


class Noise(Immutable, ABC):
    """The scatter of observations whose mean is  gain · probability + background."""

    name: ClassVar[str]  # for users, as the ``statistics`` of a Data
    exposure: Reals | None = None
    background: Reals | None = None
    errors: Reals | None = None  # the standard errors that the record states, if it does
    errors_dof: int | None = None  # if the errors were found from the scatter about the fit
    nonnegative: ClassVar[bool] = True  # whether a negative observation is an error
    has_free_intensity: ClassVar[bool] = False  # whether the fit also finds the source's strength
    # Whether outcomes come from a fixed list, so that a rare one may never have been seen.
    is_discrete: ClassVar[bool] = True
    shares_model: ClassVar[bool] = True  # whether all replicates have the data's operators
    refits_calibration: ClassVar[bool] = False  # whether each replicate calibrates itself anew
    # How many times fewer counts would give the test of a fit the same distribution.
    thinning: float = 1

    # The cost.

    @abstractmethod
    def cost(self, born: Born, likelihood: str, exposure: Reals | None, free_trace: bool) -> Cost:
        """Return the compiled cost. With ``free_trace`` it holds for a matrix of any trace."""

    @abstractmethod
    def cost_gradient(self, counts: Reals, expected: Reals) -> Reals:
        """Return the derivative of the negative log-likelihood by each expected count."""

    @abstractmethod
    def deviance(self, counts: Reals, expected: Reals) -> float:
        """Return twice the log-likelihood that a perfect model would gain."""

    def gains(self, counts: Reals, intensity: float) -> Reals:
        """Return the factor of each probability in its mean, in a shape that broadcasts."""
        return np.asarray(intensity if self.exposure is None else intensity * self.exposure)

    def intensity(self, total: float, unit: float, rows: int) -> float:
        """Return ``Fit.intensity``, from the solver's total and unit and the rows with counts."""
        return 1.0

    # What was measured.

    def measured(self, counts: Reals | None = None) -> Flags | None:
        """Return which outcomes were measured at all, as a flat mask, or None if all were."""
        return None

    def empty_rows(self, stack: NDArray[Any]) -> Flags:
        """Return which settings had no shots, (B, settings), in a stack of counts."""
        return np.zeros((len(stack), 1), bool)

    def lacks_shots(self, counts: Reals) -> bool:
        """Return whether these are probabilities, whose variance is unknown."""
        return False

    def require_shots(self, counts: Reals, purpose: str) -> None:
        if self.lacks_shots(counts):
            raise InputError(f"these counts are probabilities; {purpose} numbers of shots")

    def least_signal(self, dim: int) -> float:
        """Return the signal, over the background's scatter, below which a fit means little."""
        return 0

    def weak_signal(self, counts: Reals, signal: Callable[[], float], dim: int) -> Caveat | None:
        """Return a caveat if the fitted total ``signal`` is lost in the background's scatter."""
        return None

    # The variance, and the test of a fit.

    @abstractmethod
    def variance(self, expected: Reals, floor: float = 1e-9) -> Reals:
        """Return the variance of each observation. Expected counts are raised to ``floor``."""

    @abstractmethod
    def free_outcomes(self, expected: Reals) -> int:
        """Return the degrees of freedom of χ², before those of the fit are subtracted."""

    @abstractmethod
    def resolution(self, counts: Reals, dim: int) -> float:
        """Return the size below which an eigenvalue of the fit counts as zero."""

    def is_nearly_normal(self, expected: Reals) -> bool:
        """Return whether Pearson's statistic follows the χ² distribution."""
        return True

    @abstractmethod
    def test_statistic(self, counts: Reals, expected: Reals, ndim: int) -> tuple[Reals, ...]:
        """Return a statistic like χ², its mean if nothing were fitted, and variance / (2 · mean).

        The last ``ndim`` axes are those of one table.
        """

    def without_repeats(self, born: Born, counts: Reals, expected: Reals) -> list[Reals] | None:
        """Return both tables with the repeats of each setting summed, or None if there are none."""
        return None

    @abstractmethod
    def widened(self, counts: Reals, factor: float) -> tuple[Self, Reals]:
        """Return a noise and counts that say the same, with this factor on the variance."""

    # New observations.

    def can_simulate(self, counts: Reals) -> bool:
        """Return whether repeats of these counts can be drawn."""
        return True

    @abstractmethod
    def require_error_bars(self, counts: Reals) -> None:
        """Raise an InputError that says why, if repeats of these counts give no error bars."""

    @abstractmethod
    def sampler(self, counts: Reals, mean: Reals, excess: float, unbiased: bool) -> Sample:
        """Return what draws about this mean, with ``excess`` times the variance of the noise.

        ``unbiased`` says that the mean is observed counts, so that Bessel's correction applies.
        """

    def replicate_mean(self, truth: Truth) -> Reals:
        """Return the counts about which replicates scatter."""
        return truth.counts if truth.observed else truth.expected()

    def replicates(self, truth: Truth) -> Draw:
        """Return what draws repeats of the experiment."""
        mean, shift = self.replicate_mean(truth), truth.shift
        flat = np.ascontiguousarray(mean, float).ravel()
        if shift is None:
            return Sampled(self.sampler(truth.counts, mean, truth.excess, truth.linear), flat)

        def one(key: int, i: int) -> Reals:
            shifted = mean + shift(key, i)
            return self.sampler(truth.counts, shifted, truth.excess, truth.linear)(key, i, 1)

        return lambda key, first, count: Replicates(
            np.concatenate([one(key, first + i) for i in range(count)]), flat
        )
