"""From the arguments to a fit and its figures."""

import dataclasses
import functools
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import homodyne, measures, process
from .._checks import integer, number
from .._types import Complexes
from ..bayesian import bayes
from ..data import Data
from ..ensembles import Ensemble, Estimate, bootstrap
from ..errors import InputError
from ..fitter import fit
from ..io import load
from ..io.options import Options
from . import targets

_KINDS = {
    "fit": (Data, "the counts of a state"),
    "process": (process.ProcessData, "the counts of a process"),
    "homodyne": (homodyne.HomodyneData, "homodyne samples"),
}


class Figure(NamedTuple):
    key: str  # in JSON
    label: str  # for people
    measure: Callable[..., Any]


@dataclasses.dataclass
class Analysis:
    command: str
    file: str
    fit: Any
    figures: list[Figure]
    target: Any
    target_name: str | None
    ensemble: Ensemble | None = None
    posterior: bool = False
    values: dict[str, float] = dataclasses.field(default_factory=dict)
    estimates: dict[str, Estimate] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def converged(self) -> bool:
        if self.posterior and self.ensemble is not None:
            return self.ensemble.caveat is None
        return bool(self.fit.converged)

    @property
    def matrix(self) -> Any:
        """The state that is reported, or the Choi matrix."""
        if self.posterior and self.ensemble is not None:
            return self.ensemble.mean
        return self.fit.channel.choi if self.command == "process" else self.fit.rho


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def _read(args: Namespace) -> Any:
    options = _given(args, *(field.name for field in dataclasses.fields(Options)))
    for name in ("label_column", "count_column"):
        if len(options.get(name, ())) == 1:
            options[name] = options[name][0]
    content = load(args.file, **options)
    data = getattr(content, "data", content)  # a saved fit is fitted again, as the flags ask
    if not isinstance(data, _KINDS[args.command][0]):
        for command, (kind, what) in _KINDS.items():
            if isinstance(data, kind):
                raise InputError(f"{args.file} holds {what}: use qtomo {command}")
        raise InputError(f"{args.file} holds no data to fit")
    return data


def analyse(args: Namespace) -> Analysis:
    number("--level", args.level, 0, 1, strict=True)
    for name, least in (("bootstrap", 2), ("seed", 0)):
        if getattr(args, name) is not None:
            integer(f"--{name}", getattr(args, name), least)
    runs: dict[str, Callable[..., Analysis]] = {
        "fit": _state,
        "process": _process,
        "homodyne": _mode,
    }
    options = _given(args, "likelihood", "tol", "max_iterations", "threads")
    result = runs[args.command](_read(args), args, options)
    if args.bootstrap:
        result.ensemble = bootstrap(result.fit, args.bootstrap, **_given(args, "seed", "threads"))
    for key, label, measure in result.figures:
        if result.ensemble is None:
            result.values[key] = float(measure(result.fit))
            continue
        estimate = result.estimates[key] = result.ensemble.estimate(measure, level=args.level)
        result.values[key] = estimate.value
        if estimate.caveat not in (None, result.ensemble.caveat):
            result.warnings.append(f"the interval of the {label} is doubtful: {estimate.caveat}")
    return result


def _fidelities(function: Callable[..., Any], target: object) -> list[Figure]:
    return [
        Figure("fidelity", "fidelity F", functools.partial(function, b=target)),
        Figure(
            "fidelity_squared",
            "squared fidelity F^2",
            functools.partial(function, b=target, squared=True),
        ),
    ]


def _state(data: Data, args: Namespace, options: dict[str, Any]) -> Analysis:
    measurement, posterior = data.measurement, args.method == "bayes"
    unused = ("likelihood", "form", "beta", "bootstrap") if posterior else ("prior", "draws")
    for name in _given(args, *unused):
        raise InputError(f"--{name} has no meaning for --method {args.method}")
    target = None
    if args.target is not None:
        target = targets.state_target(args.target, measurement.dim, measurement.r_sign)
    if not posterior:
        options |= _given(args, "method", "form", "rank", "beta")
    figures = [Figure("purity", "purity", measures.purity)]
    if args.method != "linear":  # these two have no meaning with negative eigenvalues
        figures.append(Figure("entropy", "entropy (bits)", measures.entropy))
        if measurement.dim == 4:
            figures.insert(1, Figure("concurrence", "concurrence", measures.concurrence))
    figures += [] if target is None else _fidelities(measures.fidelity, target)
    result = Analysis("fit", args.file, fit(data, **options), figures, target, args.target)
    if posterior:
        result.ensemble = bayes(data, **_given(args, "prior", "rank", "draws", "seed", "threads"))
        result.posterior = True
    return result


def _process(data: process.ProcessData, args: Namespace, options: dict[str, Any]) -> Analysis:
    figures, target = [Figure("unitarity", "unitarity", process.unitarity)], None
    if args.target is not None:
        target = targets.channel_target(args.target, data._design.inputs.dim, data.measurement.dim)
        named = [("process fidelity (squared)", process.process_fidelity)]
        if target.is_tp() and abs(process.unitarity(target) - 1) < 1e-12:
            named.append(("average gate fidelity", process.average_gate_fidelity))
        figures += [Figure(f.__name__, text, functools.partial(f, b=target)) for text, f in named]
    result = process.fit_process(data, method=args.method, lossy=args.lossy, **options)
    return Analysis("process", args.file, result, figures, target, args.target)


def _mode(data: homodyne.HomodyneData, args: Namespace, options: dict[str, Any]) -> Analysis:
    def origin(state: object) -> float:
        return float(homodyne.wigner(state, [0], [0], vacuum_variance=data.vacuum_variance)[0, 0])

    figures = [
        Figure("mean_photons", "mean photons", lambda s: homodyne.photon_statistics(s).mean),
        Figure("purity", "purity", measures.purity),
        Figure("wigner_origin", "W(0, 0)", origin),
    ]
    target = None if args.target is None else targets.mode_target(args.target)
    figures += [] if target is None else _fidelities(_mode_fidelity, target)
    result = homodyne.fit_homodyne(data, max_photons=args.max_photons, bins=args.bins, **options)
    return Analysis("homodyne", args.file, result, figures, target, args.target)


def _mode_fidelity(a: Any, b: Complexes, squared: bool = False) -> float:
    """Of two states that may be cut off at different photon numbers."""
    rho = getattr(a, "rho", a)
    padded = (np.pad(x, (0, max(len(rho), len(b)) - len(x))) for x in (rho, b))
    return float(measures.fidelity(*padded, squared=squared))
