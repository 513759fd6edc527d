"""That package's objective: Pearson's χ², with predictions raised to a floor of 0.01."""

import functools
from typing import Any, NamedTuple, Self

import numpy as np

from ..._engine.measured import CountProblem
from ..._experiment.apparatus import analyser_measurement, channel_products
from ..._experiment.measurement import Measurement
from ..._kinds.counts.fitting import fit
from ..._kinds.counts.record import data_of
from ..._quantum.states import nearest_state
from ..._util import ArrayLike, Complexes, DataWarning, Flags, InputError, Reals, warn
from ..._util.checks import complex_array, real_array, require_all
from ...io.kwiat import Conf
from ...io.kwiat.record import Layout, analyser_kets, wants_accidentals

FLOOR = 0.01
_HEDGE_OFFSET = 1000  # for each outcome, in the fval of a hedged fit
_FLOOR_ROUNDS = 20  # a cap on refits that end as soon as fval stops changing


@functools.lru_cache(8)
def _measurement(layout: Layout, kets: bytes, crosstalk: bytes | None) -> Measurement:
    mixing = None if crosstalk is None else np.frombuffer(crosstalk).reshape(2**layout.n, -1)
    analysers = np.frombuffer(kets, complex).reshape(-1, layout.n, 2)
    return analyser_measurement(analysers, detectors=layout.detectors, crosstalk=mixing)


def _norms(value: Any, size: int, name: str) -> Reals:
    if value is None or isinstance(value, int):
        return np.ones(size)
    norms = real_array(name, value, nonnegative=True)
    if norms.shape != (size,):
        raise InputError(f"{name} must be {size} numbers, got shape {norms.shape}")
    return norms


def accidentals_of(singles: ArrayLike, table: Complexes, conf: Conf) -> Reals:
    """Return the accidentals (..., rows, channels) of singles (..., rows, detectors of all)."""
    layout, shape = Layout.of(conf), np.shape(singles)
    if not wants_accidentals(conf):
        return np.zeros((*shape[:-1], layout.channels))
    times = real_array("the times", table[:, :1])
    require_all("the times", times[:, 0], times[:, 0] > 0, "positive for accidentals")
    rows = real_array("the singles", singles, nonnegative=True).reshape(-1, shape[-1])
    share = 1e-9 * layout.per_channel(conf, "Window", 0) / times
    products = channel_products(layout.by_photon(rows)).reshape(*shape[:-1], layout.channels)
    return np.asarray(products * share ** (layout.n - 1))


class Objective(NamedTuple):
    """The expected counts are intensity · norms · Tr(E ρ) + accidentals, all in one shape.

    Counts may be negative, as they are once a user has subtracted the accidentals.
    """

    measurement: Measurement
    counts: Reals
    norms: Reals
    accidentals: Reals

    @classmethod
    def of_arrays(
        cls, coincidences: ArrayLike, measurements: ArrayLike, accidentals: ArrayLike, norms: Any
    ) -> Self:
        """Make the objective from kets or operators, one for each count."""
        given = complex_array("measurements", measurements)
        make = Measurement.from_kets if given.ndim == 2 else Measurement.from_operators
        measurement = make(given)
        counts = real_array("coincidences", coincidences).ravel()
        extra = real_array("accidentals", accidentals, nonnegative=True).ravel()
        if counts.shape != measurement.shape or len(extra) not in (1, len(counts)):
            raise InputError(
                f"coincidences and accidentals must be one for each of {len(given)} measurements, "
                f"got {len(counts)} and {len(extra)}"
            )
        extra = np.resize(extra, len(counts))
        return cls(measurement, counts, _norms(norms, len(counts), "overall_norms"), extra)

    @classmethod
    def of_table(cls, table: Complexes, intensities: Any, conf: Conf) -> Self:
        layout = Layout.of(conf)
        crosstalk, mixing = layout.crosstalk(conf), None
        if crosstalk is not None:
            sums = crosstalk.sum(1)
            require_all("the row sums of conf['Crosstalk']", sums, sums > 0, "positive")
            mixing = (crosstalk / sums[:, None]).tobytes()
        measurement = _measurement(layout, analyser_kets(table, layout).tobytes(), mixing)
        counts = real_array("the coincidences", table[:, layout.coincidences])
        strengths = _norms(intensities, len(table), "intensities")
        norms = strengths[:, None] * layout.per_channel(conf, "Efficiency", 1)
        accidentals = accidentals_of(table[:, layout.singles], table, conf)
        return cls(
            measurement, *(x.reshape(measurement.shape) for x in (counts, norms, accidentals))
        )

    def expected(self, rho: Complexes, intensity: float) -> Reals:
        return intensity * self.norms * self.measurement.probabilities(rho) + self.accidentals

    def chi2(self, expected: Reals) -> Any:
        floored = np.maximum(expected, FLOOR)
        return ((floored - self.counts) ** 2 / floored).sum(self._axes)

    @property
    def _axes(self) -> tuple[int, ...]:
        """The axes of one table. Resampled counts and accidentals have another in front."""
        return tuple(range(-self.norms.ndim, 0))

    def fval(self, expected: Reals, matrix: Complexes, beta: float | None) -> Any:
        """Return the objective, given the expected counts and the intensity times the state."""
        if beta is None:
            return self.chi2(expected)
        with np.errstate(divide="ignore", invalid="ignore"):  # NumPy on ARM warns falsely
            log_det = np.linalg.slogdet(matrix)[1]
        return self.chi2(expected) / 2 - beta * log_det + _HEDGE_OFFSET * self.norms.size

    def under_floor(self, expected: Reals, fval: Any, tol: float) -> tuple[Flags, Any]:
        """Return the empty outcomes that are under the floor, and whether that moves the fit."""
        under = (expected < FLOOR) & (self.counts == 0) & (self.norms > 0)
        count = under.sum(self._axes)
        return under, (count > 0) & (fval >= FLOOR * count + 10 * tol)

    def options(self, total: float, start: Any, beta: float | None) -> dict[str, Any]:
        """Return the options of the fit that minimises χ², for counts of this total."""
        tol = 10.0 ** max(-6, len(f"{total:.0f}") - 12)
        options: dict[str, Any] = {"likelihood": "gaussian", "tol": tol}
        if start is not None:
            options["start"] = _as_start(start, self.measurement.dim)
        return options if beta is None else options | {"method": "hedged", "beta": beta}

    def problem(self, norms: Reals, accidentals: Reals) -> CountProblem:
        if not norms.any():
            raise InputError("the intensities and efficiencies are all zero")
        return CountProblem(self.measurement, norms, accidentals if accidentals.any() else None)

    def linear(self, method: str) -> list[Any]:
        """Return [rho, intensity] by least squares on the rates. The intensity is d Tr S.

        If the corrected counts give no positive trace, less of the correction is made.
        """
        if self.counts.max() <= 0 and self.counts.any():
            raise InputError("no count is positive")
        none = np.zeros(self.counts.shape)
        owed = (-self.counts).clip(0)  # to the solver, a negative count is a background
        for extra, concession in (
            (owed + self.accidentals, None),
            (owed, "is of the uncorrected counts, as in Quantum-Tomography"),
            (none, "takes the negative counts for zero"),
        ):
            if found := self._inverted(method, extra):
                if concession:
                    warn(
                        "the accidentals leave no signal, so the linear estimate means little: "
                        f"it {concession}",
                        DataWarning,
                    )
                return found
        raise InputError("no state gives these counts: their linear estimate has no positive trace")

    def _inverted(self, method: str, extra: Reals) -> list[Any] | None:
        """Invert the positive counts less ``extra``. Return None if the trace is not positive."""
        seen = self.norms > 0
        counts, extra = (x / np.where(seen, self.norms, 1) for x in (self.counts.clip(0), extra))
        problem = self.problem(seen.astype(float), extra)
        data = data_of(problem, problem.checked_counts(counts))
        try:
            result = fit(data, method=method)
        except InputError:
            return None
        return [result.rho.copy(), np.float64(result.intensity * len(result.rho))]

    def minimise(self, start: Any, beta: float | None = None) -> list[Any]:
        """Return [rho, intensity, fval] at the optimum. With ``beta`` it is hedged."""
        problem = self.problem(self.norms, self.accidentals)
        # (μ − n)² / μ is μ + n² / μ − 2n, so the sign of n moves fval and not the optimum.
        sizes = abs(self.counts)
        warn_of_negative(self.counts)
        options = self.options(sizes.sum(), start, beta)

        def solve(counts: Reals) -> tuple[list[Any], Reals]:
            result = fit(data_of(problem, counts), **options)
            mu = self.expected(result.rho, result.intensity)
            fval = self.fval(mu, result.intensity * result.rho, beta)
            return [result.rho.copy(), np.float64(result.intensity), fval], mu

        best, mu = solve(problem.checked_counts(sizes))
        under, matters = self.under_floor(mu, best[2], options["tol"])
        if not matters:
            return best
        # Under the floor an empty outcome costs no more, so at the kink its slope is anywhere in
        # [0, 1]. A count n below the floor gives the slope 1 − n²/μ², and these rounds find that n.
        counts, last = np.where(under, 0.7 * FLOOR, sizes), best[2]
        for _ in range(_FLOOR_ROUNDS):
            trial, mu = solve(counts.copy())
            best = min(best, trial, key=lambda triple: triple[2])
            if abs(trial[2] - last) < options["tol"]:
                break
            scaled = np.where(counts < mu, FLOOR * counts / mu.clip(1e-300), mu.clip(0, FLOOR))
            counts, last = np.where(under, scaled, sizes), trial[2]
        return best


def warn_of_negative(counts: Reals) -> None:
    if (counts < 0).any():
        warn(
            "χ² takes a negative count for a positive one, as in Quantum-Tomography, which "
            "biases the state: give the raw counts, with conf['DoAccidentalCorrection']",
            DataWarning,
        )


def _as_start(value: Any, dim: int) -> Complexes:
    matrix = complex_array("the starting matrix", value)
    if matrix.shape != (dim, dim) or not np.trace(matrix).real > 0:
        raise InputError(
            f"the starting matrix must be ({dim}, {dim}) with a positive trace, got {matrix.shape}"
        )
    return nearest_state((matrix + matrix.conj().T) / (2 * np.trace(matrix).real))


def warn_of_kept_faults(table: Complexes, intensities: Reals, conf: Conf) -> None:
    """Warn of two faults of that package, which are kept since past results rest on them."""
    times, layout = table[:, 0].real, Layout.of(conf)
    if (times != times[0]).any():
        unexplained = times * intensities.sum() - intensities * times.sum()
        if abs(unexplained).max() > 1e-9 * times.max() * intensities.sum():
            warn(
                "the integration times differ but, as in Quantum-Tomography, do not scale the "
                "signal: include them in intensities, or use qtomo.photon_data",
                DataWarning,
            )
    crosstalk = layout.crosstalk(conf) if layout.detectors == 2 else None
    if crosstalk is not None and np.ptp(crosstalk.sum(1)) > 1e-9:
        warn(
            "the crosstalk rows have unequal sums and, as in Quantum-Tomography, each is scaled to "
            "1, which biases the state; qtomo.photon_data takes the matrix as given",
            DataWarning,
        )
