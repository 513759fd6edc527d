"""The counts of a state, for files and the command line."""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, cast

import numpy as np

from ..._engine.batch_result import Fits, made_from, source_of
from ..._engine.measured import CountProblem, in_place_of
from ..._engine.options import METHODS
from ..._experiment.calibration import WavePlates, plate_fields
from ..._experiment.expectations import Observables
from ..._experiment.labels import ket
from ..._experiment.measurement import Measurement
from ..._experiment.uncertain import Uncertain
from ..._quantum import measures, states
from ..._quantum.forms import FORMS
from ..._quantum.inputs import density_matrix
from ..._quantum.local_phases import local_phase_fidelity
from ..._quantum.local_unitaries import local_unitary_fidelity
from ..._util import Complexes, InputError, Reals, require_shape
from ..._util.checks import choice, number, qubit_count, real_array
from .. import apparatus_flags
from ..kind import Fields, Figure, FromFile, LabelledKind, Picture, Saved, as_number, legend, parts
from ..reading import ANGLE_OPTIONS, LABELLED_OPTIONS, Reading
from ..saved_apparatus import apparatus_fields, with_saved_apparatus
from ..saving import (
    BATCH_FIELDS,
    RESULT_FIELDS,
    background_error_fields,
    batch_fields,
    checked_batch,
    checked_result,
    refuse_background_errors,
)
from .changes import find_changes
from .fitting import fit
from .record import (
    Data,
    as_adaptive,
    data_of,
    problem_and_counts,
    require_steady_source,
    variance_ratios_of,
    with_free_source,
    with_plates,
    with_variance_ratios,
)
from .result import Fit, fit_of_row

_DATA = ("measurement", "counts", "exposure", "background", "errors")
_PROBLEM = ("measurement", "exposure", "background")
_UP_TO: dict[str, Any] = {"phases": local_phase_fidelity, "unitaries": local_unitary_fidelity}


def _data(measurement: Measurement, counts: Any, errors: Any, **rest: Any) -> Data:
    errors = rest.pop("mean_errors", errors)
    if errors is None:
        ratios, adaptive = rest.pop("variance_ratios", None), rest.pop("adaptive", False)
        is_free, angles = rest.pop("free_source", False), rest.pop("plate_angles", None)
        first = rest.pop("first_plate", None)
        data = Data(measurement, counts, **rest)
        data = with_free_source(data) if choice("free_source", is_free, (False, True)) else data
        data = data if angles is None else with_plates(data, _plates(angles, first, measurement))
        data = as_adaptive(data) if choice("adaptive", adaptive, (False, True)) else data
        return data if ratios is None else with_variance_ratios(data, _ratios(ratios, data))
    refuse_background_errors(rest.get("background_errors"))
    held = Observables.restored(measurement, rest["exposure"], rest["background"])
    means, sigmas = held.checked("counts", counts, errors)
    return data_of(CountProblem(*held, sigmas), means)


def _plates(angles: Any, first: Any, measurement: Measurement) -> WavePlates:
    qwp, hwp = angles
    plates = WavePlates(qwp, hwp, 0, degrees=True, detectors=len(measurement.shape), first=first)
    in_place_of(measurement, plates.measurement)
    return plates


def _ratios(saved: Any, data: Data) -> Reals:
    ratios = real_array("variance_ratios", saved, nonnegative=True)
    require_shape("variance_ratios", ratios, data.counts.shape)
    number("the largest of variance_ratios", ratios.max(), 1e-30, 1.001)
    return ratios


def _errors(data: Data) -> Fields:
    """Save the errors of scaled observables under a name that keeps 0.1.0 from misreading them."""
    scaled = data.errors is not None and data.exposure is not None
    if scaled:
        return {"errors": None, "mean_errors": data.errors}
    # Older releases refuse these, and so they are saved only where they apply.
    fields = {"variance_ratios": variance_ratios_of(data), "adaptive": data.adaptive or None}
    fields["free_source"] = data.has_free_source or None
    fields |= {} if data.plates is None else plate_fields(data.plates)
    return background_error_fields(data) | {k: x for k, x in fields.items() if x is not None}


def _rebuilt(data: Data, apparatus: Uncertain, exposure: Reals | None) -> Data:
    """Return the record with the apparatus's nominal measurement, and another exposure."""
    given = {"background": data.background, "background_errors": data.background_errors}
    other = Data(apparatus.measurement, data.counts, exposure=exposure, **given)
    vars(other).update(vars(data) | vars(other))
    return other


def _fit(apparatus: Any = None, **fields: Any) -> Fit:
    fields["intensity"] = float(fields["intensity"])
    fields["t"] = None if fields["t"] is None else real_array("t", fields["t"])
    result = Fit(**checked_result(fields, Data, fields["data"].measurement.dim))
    return cast(Fit, with_saved_apparatus(result, apparatus))


def _fit_fields(result: Fit) -> Fields:
    """Save ``left_form`` only if it is true, since 0.1.0 cannot open a fit with that field."""
    return ({"left_form": True} if result.left_form else {}) | apparatus_fields(result)


def _fits(rho: Any, gap: Any, converged: Any, valid: Any, **source: Any) -> Any:
    problem = CountProblem.checked(*(source.pop(name) for name in _PROBLEM)) if source else None
    fits = checked_batch(rho, gap, converged, valid, problem, rho=rho, **source)
    return made_from(fits, source_of(fits), fit_of_row)


def _fits_source(fits: Fits) -> Fields:
    return batch_fields(fits, lambda problem: {name: getattr(problem, name) for name in _PROBLEM})


class Counts(LabelledKind):
    name = "state"
    record = Data
    holds = "the counts of a state"
    saved = (
        Saved("Data", Data, _DATA, _data, _errors),
        Saved("Fit", Fit, (*RESULT_FIELDS, "intensity", "t"), _fit, _fit_fields),
        Saved("Fits", Fits, ("rho", *BATCH_FIELDS), _fits, _fits_source),
    )
    command = "fit"
    purpose = "fit a state to counts"
    example = "counts.csv --target phi+ --bootstrap 1000 --report out.html"
    fit = staticmethod(fit)
    find_changes = staticmethod(find_changes)
    targets = (
        "phi+, phi-, psi+, psi-, ghz, w, letters such as HR or 0+, amplitudes such as 1,0,0,1j"
    )
    flags: ClassVar = {
        "method": {"choices": (*METHODS, "bayes"), "default": "mle", "help": "default: mle"},
        "form": {"choices": ("auto", *FORMS), "help": "the T-matrix form (default: auto)"},
        "rank": {"type": int, "help": "the largest rank, or that of the Bayesian prior"},
        "beta": {"type": float, "help": "the strength of hedging (default 0.5)"},
        **LabelledKind.flags,
        **apparatus_flags.FLAGS,
    }
    figure_flags: ClassVar = {
        "chsh": {"action": "store_true", "help": "give the largest CHSH value of two qubits"},
        "up_to": {
            "choices": tuple(_UP_TO),
            "help": "also give the best fidelity over local phases or local unitaries",
        },
    }
    reading = Reading("labelled", (*LABELLED_OPTIONS, *ANGLE_OPTIONS, "conf"))
    reported = ("intensity",)

    def posterior_problem(self, data: Data) -> tuple[CountProblem, Reals]:
        require_steady_source(data, "bayes")
        return problem_and_counts(data)

    def prepared(self, data: Data, flags: Fields) -> tuple[Data, Fields]:
        return apparatus_flags.with_apparatus_flags(data, flags, data.plates, None, _rebuilt)

    def assumptions(self, data: Data) -> list[str]:
        unstated = data.statistics == "poisson" and data.background is None
        return ["No background was given, so any accidentals are part of the result."] * unstated

    def target(self, text: str, data: Data, from_file: FromFile) -> Complexes:
        dim, r_sign = data.measurement.dim, data.measurement.r_sign
        name = text.strip().lower().replace("φ", "phi").replace("ψ", "psi").replace("−", "-")
        if name in ("phi+", "phi-", "psi+", "psi-"):
            target = states.bell(name)
        elif name in ("ghz", "w"):
            target = (states.ghz if name == "ghz" else states.w)(qubit_count("the state", dim))
        elif name and not name.strip("hvdarl01+-"):
            target = ket(name, r_sign=r_sign)
        elif "," in name and not os.path.isfile(text):
            target = np.array([as_number(part) for part in name.split(",")])
        else:
            target = from_file(text, "a Bell state such as phi+, ghz, w, letters, amplitudes")
        return density_matrix("--target", target, dim)

    def figures(self, data: Data, target: object, flags: Fields) -> list[Figure]:
        figures = [Figure("purity", "purity", measures.purity)]
        if flags["method"] != "linear":  # these two have no meaning with negative eigenvalues
            if data.measurement.dim == 4:
                figures.append(Figure("concurrence", "concurrence", measures.concurrence))
            figures.append(Figure("entropy", "entropy (bits)", measures.entropy, drawn=False))
        if flags.get("chsh"):
            if data.measurement.dim != 4:
                raise InputError(f"--chsh needs two qubits, not dimension {data.measurement.dim}")
            figures.append(Figure("chsh", "largest CHSH value", measures.max_chsh))
        figures += self.fidelities(measures.fidelity, target)
        if target is not None and (freedom := flags.get("up_to")):
            root = partial(_UP_TO[freedom], target=target)
            square, words = partial(root, squared=True), f"up to local {freedom}"
            figures += [
                Figure(f"fidelity_up_to_{freedom}", f"F {words}", root, 4, drawn=False),
                Figure(f"fidelity_squared_up_to_{freedom}", f"F^2 {words}", square, 4),
            ]
        return figures

    def pictures(self, plot: Any, fit: Fit, shown: object, target: object) -> Iterator[Picture]:
        d, more = len(fit.rho), legend(target, shown)
        if d <= 16:
            bars = partial(plot.bars, shown, target=target)
            yield from parts(bars, "the state", more)
        yield from super().pictures(plot, fit, shown, target)
        if d == 2:
            caption = "The Bloch vector" + ", in its cloud" * (shown is not fit)
            yield Picture("bloch", caption, partial(plot.bloch_sphere, shown))
        if not d & (d - 1):
            paulis = partial(plot.paulis, shown, target=target)
            yield Picture("paulis", f"Pauli expectations{more}", paulis)


KIND = Counts()
