"""What a kind tells the outside world: how it is saved, read from a table, and run as a command."""

import functools
import importlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from .._engine.options import LIKELIHOODS
from .._engine.result import Result
from .._uncertainty.ensemble import Ensemble
from .._util import Complexes, InputError, Reals
from . import FOLDERS

Fields: TypeAlias = dict[str, Any]
# From the text of --target, and what else it could have been, to what the file of that name holds.
FromFile: TypeAlias = Callable[[str, str], Any]
# A caption, whether it is three-dimensional, and what draws it when given ``ax``.
Picture: TypeAlias = tuple[str, bool, Callable[..., Any]]

LIKELIHOOD_FLAG = {"choices": LIKELIHOODS, "help": "default: poisson"}
# The options of ``load`` for tables of labelled counts.
READS_LABELS: tuple[str, ...] = ("r_sign", "bit_order", "label_order")
READS_LABELS += tuple(f"{x}_column" for x in ("label", "count", "outcome", "time", "background"))


class Saved(NamedTuple):
    """One kind of object in a saved file."""

    kind: str  # its name there, which never changes
    cls: type
    attributes: tuple[str, ...]  # the fields that are attributes of the same name
    build: Callable[..., Any]  # from the fields, which it must check
    more: Callable[[Any], Fields] = lambda value: {}  # any other fields


class Layout(NamedTuple):
    """A table of numbers with a column for each role."""

    headers: Mapping[str, tuple[str, ...]]  # what each role's column may be called
    # From the columns, their headings, whether they were taken by position, and the options of load
    # that the kind reads.
    build: Callable[[list[Reals], list[str], bool, Fields], Any]


class Figure(NamedTuple):
    """A number that the command reports."""

    key: str  # in JSON
    label: str  # for people
    measure: Callable[..., Any]
    digits: int = 3
    drawn: bool = True  # whether a report shows its scatter


class Kind(NamedTuple):
    record: type
    holds: str  # what a record is, for messages
    saved: tuple[Saved, ...]
    command: str
    purpose: str
    example: str
    fit: Callable[..., Result]  # takes a record, the flags that were given, tol and so on
    targets: str  # what --target may name
    target: Callable[[str, Any, FromFile], Any]  # from that text and the record
    figures: Callable[[Any, Any, Fields], list[Figure]]  # from the record, any target, the flags
    # From the module qtomo.plot, the fit, its ensemble or else the fit again, and any target.
    pictures: Callable[[Any, Any, Any, Any], Iterable[Picture]]
    conventions: Callable[[Any], str]  # a sentence for the report, from the record
    flags: Mapping[str, Fields] = {}  # the options of ``fit``, each with its argparse settings
    reads: tuple[str, ...] = ()  # the options of ``load`` that bear on its files
    layout: Layout | None = None
    posterior: Callable[..., Ensemble] | None = None  # for --method bayes
    reported: tuple[str, ...] = ()  # further attributes of the fit, for JSON
    # The estimate's name in JSON, its matrix, and that over the matrix of an ensemble's member.
    matrix: Callable[[Any], tuple[str, Complexes, float]] = lambda fit: ("rho", fit.rho, 1)


def kinds() -> list[Kind]:
    return [importlib.import_module(f"{__package__}.{name}.kind").KIND for name in FOLDERS]


def qubit_conventions(data: Any) -> str:
    sign = "+" if data.measurement.r_sign == 1 else "−"
    return f"The first qubit is the leftmost factor; H = |0⟩ and R = (H {sign} iV)/√2."


def fidelities(function: Callable[..., Any], target: object) -> list[Figure]:
    """Both kinds of fidelity to the target, if there is one."""
    if target is None:
        return []
    root = functools.partial(function, b=target)
    square = functools.partial(root, squared=True)
    return [
        Figure("fidelity", "fidelity F", root, 4, drawn=False),
        Figure("fidelity_squared", "squared fidelity F^2", square, 4),
    ]


def target_number(text: str) -> complex:
    try:
        return complex(text.replace(" ", "").replace("i", "j"))
    except ValueError:
        raise InputError(f"--target has {text!r} where a number should be") from None
