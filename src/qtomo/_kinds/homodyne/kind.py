"""Homodyne samples, for files and the command line."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._quantum.inputs import density_matrix
from ..._quantum.light import states
from ..._quantum.light.photons import photon_statistics
from ..._quantum.measures import fidelity, purity
from ..._util import Complexes, InputError, Reals
from ..._util.checks import choice
from ..kind import Fields, Figure, FromFile, Kind, Layout, Picture, Saved, fidelities, target_number
from ..saving import RESULT_FIELDS, checked_result
from .fitting import fit_homodyne
from .record import HomodyneData
from .result import HomodyneFit, wigner_origin

_PHASES = ("phase", "phases", "theta", "θ", "angle", "phi", "lo phase", "phase deg", "phase rad")
_QUADRATURES = ("quadrature", "quadratures", "x", "q", "value", "voltage")


def _from_columns(
    columns: list[Reals], headings: list[str], guessed: bool, options: Fields
) -> HomodyneData:
    phases, quadratures = columns
    in_degrees = re.search("deg|°", headings[0].lower()) is not None
    # Phases lie in [0, 2π], and quadratures have both signs.
    swapped = len(phases) > 50 and phases.min() < 0 <= quadratures.min()
    if guessed and not in_degrees and swapped and np.median(quadratures) < 6.3:
        raise InputError(
            "the second column looks like the phases; confirm the order with phase_column=1 or 0"
        )
    sign = choice("phase_sign", options["phase_sign"], (1, -1))
    scale = sign * (math.pi / 180 if in_degrees or options["degrees"] else 1)
    stated = {x: options[x] for x in ("efficiency", "vacuum_variance") if options[x] is not None}
    return HomodyneData(scale * phases, quadratures, **stated)


def _fit(**fields: Any) -> HomodyneFit:
    return HomodyneFit(**checked_result(fields, HomodyneData))


def _target(text: str, data: HomodyneData, from_file: FromFile) -> Complexes:
    """In as many levels as it needs, which may be more than the fit has."""
    name, _, value = text.strip().lower().partition(":")
    if name == "vacuum" and not value:
        target = states.fock(0)
    elif name == "coherent":
        target = states.coherent(target_number(value))
    elif name in ("cat", "oddcat"):
        target = states.cat(target_number(value), phase=0 if name == "cat" else math.pi)
    elif name in ("fock", "squeezed", "thermal"):
        size = target_number(value)
        target = getattr(states, name)(size if size.imag else size.real)
    else:
        target = from_file(text, "a state such as vacuum, fock:1 or cat:2")
    return density_matrix("--target", target)


def _fidelity(a: Any, b: Complexes, squared: bool = False) -> float:
    """Of two states that may be cut off at different photon numbers."""
    rho = getattr(a, "rho", a)
    padded = (np.pad(x, (0, max(len(rho), len(b)) - len(x))) for x in (rho, b))
    return float(fidelity(*padded, squared=squared))


def _figures(data: HomodyneData, target: object, flags: Fields) -> list[Figure]:
    return [
        Figure("mean_photons", "mean photons", lambda state: photon_statistics(state).mean),
        Figure("purity", "purity", purity),
        Figure("wigner_origin", "W(0, 0)", partial(wigner_origin, data), 4),
        *fidelities(_fidelity, target),
    ]


def _pictures(plot: Any, result: HomodyneFit, shown: object, target: object) -> Iterator[Picture]:
    yield "The Wigner function, before the detector's loss", False, partial(plot.wigner, result)
    yield "The samples", False, partial(plot.samples, result)
    yield "The photon distribution", False, partial(plot.photons, shown)
    levels = [str(n) for n in range(len(result.rho))]
    yield "The state in the Fock basis", False, partial(plot.phase_matrix, result, labels=levels)


_DATA = ("phases", "quadratures", "efficiency", "vacuum_variance")
KIND = Kind(
    record=HomodyneData,
    holds="homodyne samples",
    saved=(
        Saved("HomodyneData", HomodyneData, _DATA, HomodyneData),
        Saved("HomodyneFit", HomodyneFit, (*RESULT_FIELDS, "bins"), _fit),
    ),
    command="homodyne",
    purpose="fit a state of light to (phase, quadrature) samples",
    example="samples.txt --efficiency 0.8 --target cat:2",
    fit=fit_homodyne,
    targets="vacuum, fock:N, coherent:ALPHA, cat:ALPHA, oddcat:ALPHA, squeezed:R, thermal:MEAN",
    target=_target,
    figures=_figures,
    pictures=_pictures,
    conventions=lambda data: (
        f"x = (a exp(−iθ) + a† exp(iθ)) √v, with vacuum variance v = {data.vacuum_variance}."
    ),
    flags={
        "max_photons": {"type": int, "metavar": "N", "help": "default: chosen from the data"},
        "bins": {"action": "store_true", "help": "fit a histogram, for very long records"},
    },
    reads=(*_DATA[2:], "degrees", "phase_sign", "phase_column", "quadrature_column"),
    layout=Layout({"phase": _PHASES, "quadrature": _QUADRATURES}, _from_columns),
    reported=("max_photons",),
)
