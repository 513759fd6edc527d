"""Homodyne samples, for files and the command line."""

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ..._quantum.inputs import density_matrix
from ..._quantum.light import states
from ..._quantum.measures import fidelity, purity
from ..._util import Complexes, InputError, Reals
from ..._util.checks import choice
from ..kind import Fields, Figure, FromFile, Kind, Picture, Saved
from ..saving import RESULT_FIELDS, checked_result
from .fitting import fit_homodyne
from .record import HomodyneData
from .result import HomodyneFit, mean_photons, wigner_origin

_DETECTOR = ("efficiency", "vacuum_variance")
_PHASES = ("phase", "phases", "theta", "θ", "angle", "phi", "lo phase", "phase deg", "phase rad")
_QUADRATURES = ("quadrature", "quadratures", "x", "q", "value", "voltage")
_HETERODYNE = [
    x.split("/") for x in ["x/p", "q/p", "i/q", "x1/x2", "re/im", "real/imag", "real/imaginary"]
]


def _fit(**fields: Any) -> HomodyneFit:
    return HomodyneFit(**checked_result(fields, HomodyneData))


class Homodyne(Kind):
    record = HomodyneData
    holds = "homodyne samples"
    saved = (
        Saved("HomodyneData", HomodyneData, ("phases", "quadratures", *_DETECTOR), HomodyneData),
        Saved("HomodyneFit", HomodyneFit, (*RESULT_FIELDS, "bins"), _fit),
    )
    command = "homodyne"
    purpose = "fit a state of light to (phase, quadrature) samples"
    example = "samples.txt --efficiency 0.8 --target cat:2"
    fit = staticmethod(fit_homodyne)
    targets = "vacuum, fock:N, coherent:ALPHA, cat:ALPHA, oddcat:ALPHA, squeezed:R, thermal:MEAN"
    flags: ClassVar = {
        "max_photons": {"type": int, "metavar": "N", "help": "default: chosen from the data"},
        "bins": {"action": "store_true", "help": "fit a histogram, for very long records"},
    }
    reads = (*_DETECTOR, "degrees", "phase_sign", "phase_column", "quadrature_column")
    columns: ClassVar = {"phase": _PHASES, "quadrature": _QUADRATURES}
    reported = ("max_photons",)

    def check_names(self, names: list[str]) -> None:
        short = {re.sub(r" ?(quadrature|quad|voltage|value)s? ?| m?v$", "", name) for name in names}
        for pair in _HETERODYNE:
            if short >= set(pair) and set(names).isdisjoint(_PHASES):
                raise InputError(
                    f"the columns {pair[0]} and {pair[1]} are two quadratures, as a heterodyne "
                    "receiver gives, not a phase and a quadrature; such samples cannot be fitted "
                    "yet. If one is the phase, name it with phase_column="
                )

    def from_columns(
        self, columns: list[Reals], headings: list[str], options: Fields
    ) -> HomodyneData:
        phases, quadratures = columns
        in_degrees = re.search("deg|°", headings[0].lower()) is not None
        # Phases lie in [0, 2π], and quadratures have both signs.
        swapped = len(phases) > 50 and phases.min() < 0 <= quadratures.min()
        if options["guessed"] and not in_degrees and swapped and np.median(quadratures) < 6.3:
            raise InputError(
                "the second column looks like the phases; "
                "confirm the order with phase_column=1 or 0"
            )
        sign = choice("phase_sign", options["phase_sign"], (1, -1))
        in_pi = re.search(r"(/|[(\[]|units of) ?(pi|π)\b", headings[0].lower())
        unit = math.pi if in_pi else 1e-3 if "mrad" in headings[0].lower() else 1
        scale = sign * (math.pi / 180 if in_degrees or options["degrees"] else unit)
        stated = {name: options[name] for name in _DETECTOR if options[name] is not None}
        return HomodyneData(scale * phases, quadratures, **stated)

    def target(self, text: str, data: HomodyneData, from_file: FromFile) -> Complexes:
        """In as many levels as it needs, which may be more than the fit has."""
        name, _, value = text.strip().lower().partition(":")
        if name == "vacuum" and not value:
            target = states.fock(0)
        elif name == "coherent":
            target = states.coherent(self.number(value))
        elif name in ("cat", "oddcat"):
            target = states.cat(self.number(value), phase=0 if name == "cat" else math.pi)
        elif name in ("fock", "squeezed", "thermal"):
            size = self.number(value)
            target = getattr(states, name)(size if size.imag else size.real)
        else:
            target = from_file(text, "a state such as vacuum, fock:1 or cat:2")
        return density_matrix("--target", target)

    def figures(self, data: HomodyneData, target: object, flags: Fields) -> list[Figure]:
        origin = partial(wigner_origin, vacuum_variance=data.vacuum_variance)
        return [
            Figure("mean_photons", "mean photons", mean_photons),
            Figure("purity", "purity", purity),
            Figure("wigner_origin", "W(0, 0)", origin, 4),
            *self.fidelities(fidelity, target),
        ]

    def pictures(
        self, plot: Any, fit: HomodyneFit, shown: object, target: object
    ) -> Iterator[Picture]:
        yield "The Wigner function, before the detector's loss", False, partial(plot.wigner, fit)
        yield "The samples", False, partial(plot.samples, fit)
        yield "The photon distribution", False, partial(plot.photons, shown)
        levels = [str(n) for n in range(len(fit.rho))]
        yield "The state in the Fock basis", False, partial(plot.phase_matrix, fit, labels=levels)

    def conventions(self, data: HomodyneData) -> str:
        return f"x = (a exp(−iθ) + a† exp(iθ)) √v, with vacuum variance v = {data.vacuum_variance}."


KIND = Homodyne()
