"""``Tomography``: imports, fits and error bars."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._experiment.apparatus import channel_kets
from ..._quantum.inputs import unit_kets
from ..._quantum.measures import max_chsh
from ..._util import ArrayLike, Complexes, DataWarning, InputError, warn
from ..._util.checks import choice, integer
from ...io import kwiat as files
from ...io.json_text import parse_json
from ...io.kwiat.record import Layout, analyser_kets
from ...io.text import Path, naming, read_text
from . import bell, display, measures
from .exports import Exports
from .objective import Objective, accidentals_of, warn_of_kept_faults
from .resampling import minimise_each, project_each

_PROPERTIES = ("concurrence", "tangle", "entropy", "linear_entropy", "negativity", "purity")
# A warning is given if elliptical analysers would raise the CHSH value by more than this. It is a
# rule of thumb.
_CHSH_MARGIN = 0.1
_DRAWN_AT_ONCE = 2**20  # resampled numbers, which bounds the memory of a batch


class Tomography(Exports):
    """Quantum-Tomography's class of the same name.

    Each fit returns [rho (d, d), intensity, fval], and proves that fval is the least possible.

    >>> import qtomo.compat.kwiat as qKLib
    >>> t = qKLib.Tomography()
    >>> rho, intensity, fval = t.StateTomography(t.getStandardBasis(), [50, 50, 50, 50, 90, 10])
    >>> print(rho[0, 1].imag.round(3), intensity.round(2))
    -0.4 100.0
    """

    last_rho: Complexes
    last_intensity: float
    last_fval: float

    def __init__(self, nQ: int = 1) -> None:
        super().__init__(nQ)
        self.err_functions = list(_PROPERTIES)
        self.mont_carlo_states: list[list[Any]] = []

    def import_conf(self, filename: Path) -> None:
        """Read a configuration, in TOML or as Python assignments."""
        conf = files.Conf()
        files.read_conf(filename, conf)
        self.conf.update(conf)

    def import_data(self, filename: Path) -> None:
        """Read a JSON data file. ``run_tomography`` fits it."""
        text = read_text(filename)
        with naming(filename):
            self._store_record(files.read_json(parse_json(text), files.Conf(), signed=True))
        self.measurements, self.counts = self.getMeasurements(), self.getCoincidences()
        self.singles, self.time = self.getSingles(), self.getTimes().real

    def import_eval(self, filename: Path) -> list[Any] | None:
        """Read Python assignments or the website's export, and fit the data if there are any."""
        text = read_text(filename)
        with naming(filename):
            record = files.read_script(text, files.Conf())
            if record.tomo_input is None:
                self.conf.update(record.conf)
                return None
            self._store_record(record.completed())
        return self.run_tomography()

    def importEval(self, evaltxt: Path) -> list[Any] | None:
        return self.import_eval(evaltxt)

    def importData(self, datatxt: Path) -> list[Any] | None:
        return self.import_eval(datatxt)

    def importConf(self, filename: Path) -> None:
        self.import_eval(filename)

    def _store_record(self, record: files.Record) -> None:
        self.conf.update(record.conf)
        self.tomo_input = self.last_input = record.tomo_input.astype(complex)
        given = record.intensities
        self.intensities = np.ones(len(self.tomo_input)) if np.ndim(given) == 0 else given

    def run_tomography(self) -> list[Any]:
        """Fit the imported data, by conf["Method"]."""
        if self.tomo_input is None:
            raise InputError("there are no data yet: call import_data first")
        return self.StateTomography_Matrix(self.tomo_input, self.intensities, self.conf["Method"])

    def StateTomography(
        self,
        measurements: ArrayLike,
        counts: ArrayLike,
        crosstalk: Any = -1,
        efficiency: Any = 0,
        time: Any = -1,
        singles: Any = -1,
        window: Any = 0,
        error: int = 0,
        intensities: Any = -1,
        method: str = "MLE",
    ) -> list[Any]:
        """Fit counts (rows,) or (rows, 2ⁿ) to the analysers' kets (rows, 2n).

        An integer means "not given". The window is in ns and the time in s.
        """
        table = self.buildTomoInput(
            measurements, counts, crosstalk, efficiency, time, singles, window, error
        )
        return self.StateTomography_Matrix(table, intensities, method)

    def StateTomography_Matrix(
        self,
        tomo_input: ArrayLike,
        intensities: Any = -1,
        method: str = "MLE",
        _saveState: bool = True,
    ) -> list[Any]:
        """Fit a table laid out as ``conf`` says, by "MLE", "HMLE" or "LINEAR"."""
        method = choice("method", str(method).upper(), ("MLE", "HMLE", "LINEAR"))
        table = self._checked_table(tomo_input)
        self.checkForInvalidSettings()
        triple = self._solve(Objective.of_table(table, intensities, self.conf), method)
        given = np.ndim(intensities) > 0
        scales = np.array(np.real(intensities), float) if given else np.ones(len(table))
        warn_of_kept_faults(table, scales, self.conf)
        self.conf["Method"], self.last_input, self.intensities = method, table, scales
        if given and (scales != 1).any():
            self.conf["DoDriftCorrection"] = 1
        if _saveState:
            self.last_rho, self.last_intensity, self.last_fval = triple[0].copy(), *triple[1:]
            self.mont_carlo_states = [[self.last_rho.copy(), *triple[1:]]]
        return triple

    state_tomography = StateTomography_Matrix

    def _solve(self, problem: Objective, method: str) -> list[Any]:
        if method == "LINEAR":
            return [*problem.linear("projected"), 0]
        return problem.minimise(self.conf["RhoStart"], self._beta() if method == "HMLE" else None)

    def _beta(self) -> float:
        if not self.conf["Beta"] > 0:
            raise InputError(f"HMLE needs conf['Beta'] above 0, got {self.conf['Beta']}")
        return float(self.conf["Beta"])

    def filter_data(self, tomo_input: ArrayLike) -> list[Any]:
        """Return [counts, operators, kets, accidentals, norms], with a row for each count."""
        table, layout = self._checked_table(tomo_input), Layout.of(self.conf)
        self.checkForInvalidSettings()
        problem, d = Objective.of_table(table, self.intensities, self.conf), 2**layout.n
        kets = channel_kets(unit_kets("the kets", analyser_kets(table, layout)))
        return [
            problem.counts.reshape(-1, 1),
            problem.measurement.operators().reshape(-1, d, d),
            kets[:, : layout.channels].reshape(-1, d),
            problem.accidentals.reshape(-1, 1),
            problem.norms.ravel(),
        ]

    def tomography_MLE(
        self,
        starting_matrix: ArrayLike,
        coincidences: ArrayLike,
        measurements: ArrayLike,
        accidentals: ArrayLike,
        overall_norms: Any = -1,
    ) -> list[Any]:
        """Return [rho, intensity, fval] at the least χ², for the arrays of ``filter_data``."""
        problem = Objective.of_arrays(coincidences, measurements, accidentals, overall_norms)
        return problem.minimise(starting_matrix)

    def tomography_HMLE(
        self,
        starting_matrix: ArrayLike,
        coincidences: ArrayLike,
        measurements: ArrayLike,
        accidentals: ArrayLike,
        overall_norms: Any = -1,
    ) -> list[Any]:
        """Return the same as ``tomography_MLE``, for the fit hedged by conf["Beta"]."""
        problem = Objective.of_arrays(coincidences, measurements, accidentals, overall_norms)
        return problem.minimise(starting_matrix, self._beta())

    def tomography_LINEAR(
        self, coincidences: ArrayLike, measurements: ArrayLike, overall_norms: Any = -1
    ) -> list[Any]:
        """Return [rho, intensity] by linear inversion. rho may have negative eigenvalues."""
        return Objective.of_arrays(coincidences, measurements, 0, overall_norms).linear("linear")

    def tomography_states_generator(self, n: int) -> list[list[Any]]:
        """Add n refits of Poisson-resampled counts and singles, from NumPy's global generator."""
        counts, singles = self.getCoincidences(), self.getSingles()
        table = self._checked_table(self.last_input)
        # A count of −k had at least k accidentals subtracted. It is resampled as Poisson(k) − 2k,
        # which has the mean −k and the variance k.
        shift = 2 * counts.clip(max=0)
        if integer("n", n, 0) and shift.any():
            warn(
                "negative counts show that accidentals were subtracted, so the error bars miss "
                "their scatter: give the raw counts, with conf['DoAccidentalCorrection']",
                DataWarning,
            )
        means = np.concatenate([abs(counts).ravel(), singles.ravel()])
        step, method = max(1, _DRAWN_AT_ONCE // len(means)), self.conf["Method"]
        for first in range(0, int(n), step):
            size = min(step, int(n) - first)
            drawn = np.random.poisson(means, (size, len(means)))  # noqa: NPY002
            problem = Objective.of_table(table, self.intensities, self.conf)
            shape, new_singles = (size, *problem.norms.shape), drawn[:, counts.size :]
            accidentals = accidentals_of(
                new_singles.reshape(size, len(table), -1), table, self.conf
            )
            stack = problem._replace(
                counts=(drawn[:, : counts.size] + shift.ravel()).reshape(shape),
                accidentals=accidentals.reshape(shape),
            )
            if method == "LINEAR":
                self.mont_carlo_states += project_each(stack)
            else:
                beta = self._beta() if method == "HMLE" else None
                self.mont_carlo_states += minimise_each(stack, self.conf["RhoStart"], beta)
        return self.mont_carlo_states

    def _fits(self, bounds: int) -> list[list[Any]]:
        """Return the last fit, followed by ``bounds`` refits of resampled counts."""
        if not self.mont_carlo_states:
            raise InputError("there is no result yet: run a tomography first")
        bounds = integer("bounds", self.conf["DoErrorEstimation"] if bounds == -1 else bounds, 0)
        self.tomography_states_generator(max(0, bounds + 1 - len(self.mont_carlo_states)))
        return self.mont_carlo_states[: bounds + 1]

    def getProperties(self, bounds: int = -1) -> Any:
        """Return rows of a name, the fit's own value, and its standard deviation or "NA"."""
        states, intensities, fvals = zip(*self._fits(bounds), strict=True)
        columns: list[tuple[str, Any]] = [("intensity", intensities), ("fval", fvals)]
        stack = np.array(states)
        for name in self.err_functions:
            choice("each of err_functions", name, _PROPERTIES)
            columns.append((name, measures.of_stack(name, stack)))
        rows = [
            [name, x[0], "NA" if len(x) < 2 or isinstance(x[0], str) else np.std(x, ddof=1)]
            for name, x in columns
        ]
        return np.array(rows, object)

    def getBellSettings(
        self, partsize_init: int = 9, partsize: int = 5, t: int = 3, bounds: int = -1
    ) -> Any:
        """Return rows of name, value and, with bounds, error, for s and the angles a, a', b, b'.

        The maximum is exact, so the three sizes of the search have no effect.
        """
        fits = self._fits(bounds)
        if len(rho := fits[0][0]) != 4:
            raise InputError(f"Bell settings are for two qubits, not dimension {len(rho)}")
        settings = np.array([bell.best_settings(triple[0]) for triple in fits])
        if (best_chsh := max_chsh(rho)) > settings[0, 0] + _CHSH_MARGIN:
            warn(
                f"linear polarisers reach s = {settings[0, 0]:.3f}, and elliptical analysers "
                f"{best_chsh:.3f}",
                DataWarning,
            )
        errors = [bell.spread(settings)] if len(fits) > 1 else []
        return np.array([bell.NAMES, settings[0], *errors], object).T

    def printLastOutput(self, bounds: int = -1) -> None:
        display.printLastOutput(self, bounds)
