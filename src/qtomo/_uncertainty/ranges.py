"""The values that each built-in measure can take on a state or a channel."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._quantum.measures import two_parts
from .._quantum.observables import observable_matrix

Range: TypeAlias = tuple[float, float]
_UNIT = (
    "average_gate_fidelity concurrence fidelity linear_entropy local_phase_fidelity min_fidelity "
    "process_fidelity tangle trace_distance unitarity readout_fidelity click_chance coherence "
    "largest_difference"
)


def _spectrum(state: Any, observable: object) -> Range:
    values = np.linalg.eigvalsh(observable_matrix(observable, len(state)))
    return float(values[0]), float(values[-1])


def _wigner(state: Any, vacuum_variance: float) -> Range:
    return -0.5 / math.pi / vacuum_variance, 0.5 / math.pi / vacuum_variance


# By name, so that the stand-ins for other tools' measures count too. Each is a range, or what gives
# one from the measure's own arguments.
_RANGES: dict[str, Range | Callable[..., Range]] = {
    **dict.fromkeys(_UNIT.split(), (0, 1)),
    **dict.fromkeys(("bloch", "correlators", "stokes"), (-1, 1)),
    "diamond_distance": (0, 2),
    "entropy": lambda state: (0, math.log2(len(state))),
    "expectation": _spectrum,
    "max_chsh": (0, math.sqrt(8)),
    "mean_photons": (0, math.inf),
    "negativity": lambda state, dims=None: (0, (min(two_parts(state, len(state), dims)) - 1) / 2),
    "purity": lambda state: (1 / len(state), 1),
    "wigner_negativity": (0, math.inf),
    "wigner_origin": _wigner,
}


def range_of(function: Callable[..., Any], member: Any, *args: Any, **kwargs: Any) -> Range:
    """Of ``function(member, *args, **kwargs)`` over all such members. Unbounded if not built in."""
    module, name = (str(getattr(function, x, "")) for x in ("__module__", "__name__"))
    if module.startswith("qtomo.compat.") and name == "negativity":
        return 0, 1
    known = _RANGES.get(name) if module.startswith("qtomo.") else None
    if callable(known):
        return known(getattr(member, "choi", member), *args, **kwargs)
    return known or (-math.inf, math.inf)
