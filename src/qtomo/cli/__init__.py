"""The command line."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

from .._util.errors import InputError, TomographyWarning
from .arguments import parser

__all__ = ["main"]

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    >>> from qtomo.cli import main
    >>> main(["fit", "missing.csv"])  # and the reason on standard error
    2
    """
    from . import analysis, output

    args = parser().parse_args(argv)
    try:
        output.check_destinations(args)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TomographyWarning)
            result = analysis.analyse(args)
        result.warnings += dict.fromkeys(str(warning.message) for warning in caught)
        for message in result.warnings:
            _tell("warning", message)
        # Printed first, so that a file that cannot be written does not lose the result.
        _print(output.as_json(result) if args.json else output.as_text(result))
        output.write_files(result, args)
    except InputError as error:
        _tell("error", str(error))
        return BAD_INPUT
    except MemoryError:
        _tell("error", "there is not enough memory")
        return 1
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0 if result.converged else NOT_CONVERGED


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
