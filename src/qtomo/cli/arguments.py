"""The commands and their flags."""

import argparse
from typing import Any, NoReturn

from .._version import __version__
from ..options import FORMS, LIKELIHOODS, METHODS

_EXIT = "Exit status: 0 for success, 2 for bad input, 3 if the fit did not converge."
_COMMANDS = {
    "fit": (
        "fit a state to counts",
        "qtomo fit counts.csv --target phi+ --bootstrap 1000 --report out.html",
        "phi+, phi-, psi+, psi-, ghz, w, letters such as HR or 0+, amplitudes such as 1,0,0,1j",
    ),
    "process": (
        "fit a channel to the counts of several inputs",
        "qtomo process gate.csv --target cz --report out.html",
        "identity, x, y, z, h, s, t, sx, cnot, cz, swap, iswap",
    ),
    "homodyne": (
        "fit a state of light to (phase, quadrature) samples",
        "qtomo homodyne samples.txt --efficiency 0.8 --target cat:2",
        "vacuum, fock:N, coherent:ALPHA, cat:ALPHA, oddcat:ALPHA, squeezed:R, thermal:MEAN",
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qtomo: error: {' '.join(message.split())} (see {self.prog} --help)\n")


def _column(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() else text


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="qtomo",
        description="Quantum state, process and homodyne tomography that proves each fit.",
        epilog=_EXIT,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"qtomo {__version__}")
    commands = top.add_subparsers(dest="command", required=True, title="commands")
    for name, (purpose, example, targets) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}. Example: {example}",
            epilog=_EXIT,
            usage="%(prog)s FILE [options]",
            prog=f"qtomo {name}",
            allow_abbrev=False,
        )
        command.add_argument("file", metavar="FILE", help="a lab's file, or one that qtomo saved")
        _results(command.add_argument_group("results").add_argument, targets)
        _fitting(command.add_argument_group("the fit").add_argument, name)
        reading = command.add_argument_group(
            "reading the file", "The layout is found from the content. COL is a header, or a "
            "position from 0.",
        )  # fmt: skip
        _reading(reading.add_argument, name)
    return top


def _results(add: Any, targets: str) -> None:
    add("--target", help=f"give the fidelity to: {targets}, a .npy file or a saved fit")
    add("--bootstrap", type=int, metavar="N", help="error bars from N replicates")
    add("--level", type=float, default=0.95, help="of the intervals (default 0.95)")
    add("--seed", type=int, help="makes the error bars repeatable")
    add("--json", action="store_true", help="print JSON, for programs")
    add("--report", metavar="HTML", help="write a self-contained report")
    add("--save", metavar="FILE", help="save the fit with its data, for qtomo.load")


def _fitting(add: Any, command: str) -> None:
    if command == "fit":
        add("--method", choices=(*METHODS, "bayes"), default="mle", help="default: mle")
        add("--form", choices=("auto", *FORMS), help="the T-matrix form (default: auto)")
        add("--rank", type=int, help="the largest rank, or that of the Bayesian prior")
        add("--beta", type=float, help="the strength of hedging (default 0.5)")
        add("--prior", choices=("bures", "hilbert-schmidt", "hs", "rank"), help="default: bures")
        add("--draws", type=int, metavar="N", help="from the posterior (default 8000)")
    if command == "process":
        add("--method", choices=("mle", "linear", "projected"), default="mle", help="default: mle")
        add("--lossy", action="store_true", help="allow a transmission that depends on the input")
    if command == "homodyne":
        add("--max-photons", type=int, metavar="N", help="default: chosen from the data")
        add("--bins", action="store_true", help="fit a histogram, for very long records")
    else:
        add("--likelihood", choices=LIKELIHOODS, help="default: poisson")
    add("--tol", type=float, metavar="NATS", help="the optimality gap to reach")
    add("--max-iterations", type=int, metavar="N", help="stop here, converged or not")
    add("--threads", type=int, metavar="N", help="default: all usable cores")


def _reading(add: Any, command: str) -> None:
    column = {"type": _column, "metavar": "COL"}
    if command == "homodyne":
        add("--efficiency", type=float, help="of the detector (default 1)")
        add("--vacuum-variance", type=float, metavar="V", help="0.25, 0.5 (the default) or 1")
        add("--degrees", action="store_true", help="the phases are in degrees")
        add("--phase-sign", type=int, choices=(1, -1), help="-1 negates the phases")
        add("--phase-column", **column, help="the local oscillator's phase")
        add("--quadrature-column", **column, help="the measured value")
    else:
        add("--r-sign", type=int, choices=(1, -1), help="the sign in R = H + iV (default 1)")
        for name, what in (("bit", "bit strings"), ("label", "labels")):
            hint = f"little: {what} have the first qubit last"
            add(f"--{name}-order", choices=("big", "little"), help=hint)
        add("--label-column", **column, action="append", help="repeat it for one column a qubit")
        hint = "repeat it to multiply columns, or for one column an outcome"
        add("--count-column", **column, action="append", help=hint)
        add("--outcome-column", **column, help="the bit strings")
        add("--time-column", **column, help="integration times")
        add("--background-column", **column, help="expected background counts")
    if command == "process":
        add("--input-column", **column, help="the labels of the input states")
    if command == "fit":
        add("--error-column", **column, help="standard errors of expectation values")
        add("--conf", metavar="FILE", help="the configuration of a Kwiat data file")
    add("--sheet", help="of a workbook")
    add("--encoding", help="such as cp1251")
    add("--delimiter", metavar="CHAR", help="between the cells")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
