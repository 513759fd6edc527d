"""How ``load`` makes displaced parities from a table's columns."""

import math
from typing import Any

import numpy as np

from ..._util import DataWarning, warn
from ..._util.checks import require_all
from ..kind import Fields
from ..phase_space import PLANE_OPTIONS, alpha_scale, axes_among
from ..reading import Reading, column_options
from .record import ParityData, errors_of

_WIGNER = ("w", "wigner", "wigner function", "wigner value")
_PARITY = ("parity", "parities", "mean parity", "displaced parity", "parity mean", *_WIGNER)
_ERRORS = (
    "error", "errors", "err", "std err", "stderr", "std error", "standard error", "sigma", "std",
    "sem", "uncertainty", "parity error", "parity err", "parity std", "w error",
)  # fmt: skip
# Errors that are this many times what the shots explain may be those of one shot (a rule of thumb).
_MAX_EXCESS = 3


def _from_columns(columns: list[Any], headings: list[str], options: Fields) -> ParityData:
    """Return the parities, from percentages or from values of the Wigner function if need be."""
    real, imaginary, values, errors, shots = columns
    values, errors = (
        x if x is None or "%" not in heading else x / 100
        for x, heading in zip((values, errors), headings[2:4], strict=True)
    )
    scale, unit = alpha_scale(headings, options), 1.0
    name = headings[2].lower().replace("_", " ").split("(")[0].strip()
    if name in _WIGNER and options["parity_column"] is None:
        unit = math.pi / 2 / scale**2
        warn(
            f"{headings[2]!r} is taken as a density that integrates to 1 over the other two "
            f"columns, and so as the parity over {unit:.4g}; if it is the parity itself, name "
            "it with parity_column=",
            DataWarning,
        )
    if shots is not None:
        require_all("shots", shots, (shots >= 1) & (shots <= 1e15), "from 1 to 1e15")
        counted = errors_of(unit * values, shots) / unit
        errors = counted if errors is None else errors
        if (excess := np.median(errors / counted)) > _MAX_EXCESS:
            warn(
                f"{headings[3]!r} is taken as the standard error, but is {excess:.3g} times "
                "what the shots explain; if it is that of one shot, leave it out with "
                "ignore_column=",
                DataWarning,
            )
    alphas = scale * (real + 1j * imaginary)
    return ParityData(alphas, unit * values, None if errors is None else unit * np.array(errors))


READING = Reading(
    options=(*PLANE_OPTIONS, *column_options("parity", "error", "shots")),
    implied_by_command=True,
    columns={"real": (), "imaginary": (), "parity": _PARITY},
    optional={"error": _ERRORS, "shots": ("shots", "trials", "repetitions")},
    more_headers=lambda names: axes_among(names, "x/y"),
    keys=("real", "imaginary"),
    matrix_values="parity",
    has_optional_points=True,
    build=_from_columns,
)
