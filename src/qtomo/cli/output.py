"""An analysis as text, as JSON and in files."""

import json
import math
import os
from argparse import Namespace
from typing import Any

from .._util import InputError
from .._util.display import MAX_SHOWN, Summary, summary_of, summary_text
from .._version import __version__
from ..io import save
from ..io.text import path_name, write_atomically
from .analysis import Analysis

_HEALTH = ("gap", "tol", "converged", "iterations", "chi2", "dof", "p_value", "undetermined")
_INTERVAL = ("value", "std", "low", "high", "level", "method", "caveat")


def summary(result: Analysis) -> Summary:
    """The title, the matrix, and the figures followed by the fit's own account of its health."""
    title, matrix, own = summary_of(result.fit)
    rows = [] if result.target_name is None else [("target", result.target_name)]
    for key, label, _, digits, _ in result.figures:
        text = f"{round(result.values[key], digits) + 0:.{digits}f}"
        if key in result.estimates:
            text = (
                repr(result.estimates[key]).replace("\nDOUBTFUL: ", ", DOUBTFUL\n").split("\n")[0]
            )
        rows.append((label, text))
    named = {label for label, _ in rows}
    own = [row for row in own if row[0] not in named]
    if (ensemble := result.ensemble) is not None and result.posterior is not None:
        title, matrix, drawn = summary_of(ensemble)
        own = drawn + [row for row in own if row[0] in ("goodness of fit", "warning")]
    elif ensemble is not None:
        own.append(("bootstrap", f"{len(ensemble)} replicates, {ensemble.failed} failed"))
    if matrix is None or len(matrix) > MAX_SHOWN:
        own.append(("matrix", "too large to print; --json and --save give it"))
    return title, matrix, rows + own


def as_text(result: Analysis) -> str:
    return summary_text(*summary(result))


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those are null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if getattr(value, "ndim", 0):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: Analysis) -> str:
    fit, ensemble, posterior = result.fit, result.ensemble, result.posterior
    matrix_name, matrix, scale = result.kind.matrix(fit)
    document = {
        "qtomo": __version__,
        "file": result.file,
        "method": fit.options.method if posterior is None else "bayes",
        "target": result.target_name,
        **result.values,
        **{
            name: getattr(fit, name)
            for name in _HEALTH + result.kind.reported
            if hasattr(fit, name)
        },
        "converged": result.converged,
        "warnings": result.warnings,
        matrix_name: matrix if posterior is None else posterior.mean,
    }
    if ensemble is not None:
        document["ensemble"] = {"size": len(ensemble), **ensemble.diagnostics}
        document["std"] = ensemble.std * scale
        document["intervals"] = {
            key: {name: getattr(estimate, name) for name in _INTERVAL}
            for key, estimate in result.estimates.items()
        }
    return json.dumps(_plain(document), allow_nan=False)


def check_destinations(args: Namespace) -> None:
    """Before the work is done: each file can be made, and would overwrite none that is in use."""
    taken = {
        os.path.realpath(x) for x in (args.file, getattr(args, "conf", None), args.target) if x
    }
    for flag, path in (("--report", args.report), ("--save", args.save)):
        if path is None:
            continue
        place = os.path.realpath(path_name(path))
        if place in taken:
            raise InputError(f"{flag} would overwrite {path}, which this command also uses")
        if os.path.isdir(place) or not os.path.isdir(os.path.dirname(place)):
            raise InputError(f"{flag} must name a file in a folder that exists, got {path!r}")
        taken.add(place)
    if args.save and getattr(args, "method", None) == "bayes":
        raise InputError("--save keeps fits, not posteriors; use --json with --method bayes")


def write_files(result: Analysis, args: Namespace) -> None:
    if args.save:
        save(args.save, result.fit)
    if args.report:
        from .report import page

        write_atomically(args.report, page(result, *summary(result)).encode("utf-8", "replace"))
