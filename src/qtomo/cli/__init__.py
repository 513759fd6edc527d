"""The command line."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Sequence

from .._util.errors import InputError
from . import changes, output
from .arguments import CHANGES, check_flags, parser, with_flags
from .console import expanded, prepare, show, tell
from .provenance import Run
from .sweep import analyse_all

__all__ = ["main"]

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    >>> from qtomo.cli import main
    >>> main(["fit", "missing.csv"])  # and the reason on standard error
    2
    """
    prepare()
    words = list(sys.argv[1:] if argv is None else argv)
    args = parser().parse_args(words)
    args.files = [name for pattern in args.files for name in expanded(pattern)]
    try:
        if args.command == CHANGES:
            return 0 if changes.run(args) else BAD_INPUT
        with Run(args, words) as args.run:
            output.check_destinations(args)
            check_flags(args)
            return _run(args)
    except InputError as error:
        tell("error", with_flags(str(error), args))
        return BAD_INPUT
    except MemoryError:
        tell("error", "there is not enough memory")
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED


def _run(args: Namespace) -> int:
    """Analyse the files, print and write the results, and return the exit status."""
    sweep = analyse_all(args)
    for severity, message in sweep.messages():
        tell(severity, with_flags(message, args))
    if sweep.results:
        # Printed first, so that a file that cannot be written does not lose the result.
        show(output.as_json(sweep, args) if args.json else output.as_text(sweep))
        output.write_files(sweep, args)
    if len(sweep.results) < len(sweep.members):
        return BAD_INPUT
    return 0 if all(result.converged for result in sweep.results.values()) else NOT_CONVERGED
