"""The command line."""

from __future__ import annotations

import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from .._util.errors import InputError
from .arguments import parser

__all__ = ["main"]

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    >>> from qtomo.cli import main
    >>> main(["fit", "missing.csv"])  # and the reason on standard error
    2
    """
    from . import analysis, output, sweep

    args = parser().parse_args(argv)
    try:
        output.check_destinations(args)
        analysis.check_flags(args, sweep.is_sweep(args))
        return _run_sweep(args) if sweep.is_sweep(args) else _run_one(args)
    except InputError as error:
        _tell("error", str(error))
        return BAD_INPUT
    except MemoryError:
        _tell("error", "there is not enough memory")
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED


def _run_one(args: Namespace) -> int:
    from . import analysis, output, sweep

    name = args.files[0]
    result = analysis.analyse(args, name, analysis.reader(args))
    for message in result.warnings:
        _tell("warning", message)
    # Printed first, so that a file that cannot be written does not lose the result.
    _print(output.as_json(result) if args.json else output.as_text(result))
    output.write_files(result, args)
    output.write_sweep(sweep.Sweep(["file"], {(name,): result}), args.table, args.plot)
    return 0 if result.converged else NOT_CONVERGED


def _run_sweep(args: Namespace) -> int:
    from . import output, sweep

    whole = sweep.sweep(args)
    for kind, message in whole.messages():
        _tell(kind, message)
    if not (results := whole.results):
        return BAD_INPUT
    _print(output.sweep_json(whole) if args.json else output.sweep_text(whole))
    output.write_sweep(whole, args.table, args.plot, args.report)
    if len(results) < len(whole.members):
        return BAD_INPUT
    return 0 if all(result.converged for result in results.values()) else NOT_CONVERGED


def _tell(kind: str, message: str) -> None:
    printable = "".join(c if c.isprintable() else " " for c in message)
    print(f"qtomo: {kind}: {printable}", file=sys.stderr)


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if encoding.lower() != "utf-8":
        text = text.replace("±", "+-").encode(encoding, "replace").decode(encoding)
    try:
        print(text, flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
