"""The typed reader, which turns cells into values as a schema says. It guesses nothing."""

import functools
import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ..._experiment.outcomes import bit_strings, width_advice
from ..._kinds.shots.inputs import AXES
from ..._kinds.shots.planes import MAX_REGISTER
from ..._util import InputError, Reals
from ..._util.display import quoted
from .heading import PYQUIL_TERM
from .names import SECONDS, outcome_digits
from .numbers import is_number, parse, parse_column, parse_real
from .schema import Field, Schema
from .table import Table

Values: TypeAlias = dict[str, Any]  # for each role, a list or an array with an entry for each row

DAY = 86400  # seconds
CLOCK = re.compile(r"(?:(\d{1,4}) days?,? )?(\d{1,5}):([0-5]?\d)(?::([0-5]?\d))?([.,]\d{1,9})?")
WITH_UNIT = re.compile(rf"(.{{1,40}}?) ?({'|'.join(SECONDS)})\.?", re.IGNORECASE)
TRUTH_VALUES = {"False": "0", "True": "1", "FALSE": "0", "TRUE": "1"}
# What messages call the numbers of a role, where that is not the role itself.
_NOUNS = {
    "real": "real part",
    "imaginary": "imaginary part",
    "shots": "number of shots",
    "probe": "mean photon number",
}
# If more rows than this all have their n bits, a shorter last one is cut short, and has not just
# lost its leading zeros. It is a rule of thumb.
_MIN_FULL_ROWS = 20


def read_fields(table: Table, schema: Schema) -> Values:
    """Return the values of all fields. A bad cell raises InputError with its line."""
    return {role: read_field(table, field) for role, field in schema.fields.items()}


def read_field(table: Table, field: Field) -> Any:
    """Return the field's value in each row. The table keeps it, so guessing may look at it too."""
    if field not in table.values:
        table.values[field] = _READERS[field.type](table, field)
    return table.values[field]


def read_keys(table: Table, fields: Iterable[Field]) -> list[Hashable]:
    """Return the tuple of these fields' values for each row."""
    return list(zip(*(read_field(table, field) for field in fields), strict=True))


def read_flips(table: Table, schema: Schema, header: int | None = None) -> list[str]:
    """Return ``Alphabet.flips`` of each row's label, joined with the header of any such column."""
    columns = [table.filled(i) for i in schema.fields["label"].columns]
    columns += [] if header is None else [[table.title(header)] * len(table.lines)]
    return [*map(functools.cache(table.alphabet.flips), zip(*columns, strict=True))]


def _numbers(table: Table, field: Field) -> Reals:
    noun = _NOUNS.get(field.role, field.role)
    columns = [table.reals(i, field.decimal, noun, field.minimum) for i in field.columns]
    return np.column_stack(columns) if columns else np.ones((len(table.lines), 1))


def _complexes(table: Table, field: Field) -> Any:
    rows = zip(table.lines, *map(table.cells, field.columns), strict=True)
    return np.array([[parse(line, x, field.decimal, "cell") for x in row] for line, *row in rows])


def _durations(table: Table, field: Field) -> Reals:
    cells = table.cells(field.columns[0])
    cells = list(cells) if any(cells[1:]) else cells[:1] * len(cells)  # written once for all rows
    blocks, settings = table.filled(field.columns[0]), read_keys(table, field.setting)
    written = [i for i, cell in enumerate(cells) if cell]
    regular = len({*np.diff([*written, len(cells)])}) == 1
    for i in (i for i, cell in enumerate(cells) if i and not cell):
        merged = (table.lines[i], field.columns[0]) in table.sheet.merged
        if regular or merged or settings[i] == settings[i - 1] or table.lines[i] in table.continued:
            cells[i] = blocks[i]  # written once for a setting, or for a block of rows
    if field.type == "duration":
        return parse_column(table.lines, cells, field.decimal, "time", 0)
    return np.array([_seconds(*x, field) for x in zip(table.lines, cells, strict=True)])


def _seconds(line: int, cell: str, field: Field) -> float:
    if clock := CLOCK.fullmatch(cell):
        days, *parts, fraction = clock.groups()
        whole = sum(int(x) * 60**i for i, x in enumerate(reversed([*filter(None, parts)])))
        return int(days or 0) * DAY + whole + float((fraction or "0").replace(",", "."))
    unit = field.unit
    if not is_number(cell) and (match := WITH_UNIT.fullmatch(cell)) and is_number(match[1]):
        cell, unit = match[1], SECONDS.get(match[2].lower(), 1e-6)  # "µ" has several spellings
    value = parse_real(line, cell, field.decimal, "time", 0)
    if unit is None:
        raise InputError(f"line {line}: the time {quoted(cell)} has no unit, but others have")
    return value * unit


def _each_row(table: Table, field: Field, read: Callable[[tuple[str, ...]], str]) -> list[str]:
    """Return read(cells) for each row. It runs once for equal rows, and errors gain the line."""
    cells = table.cells if field.type == "digits" else table.filled
    rows, known = list(zip(*map(cells, field.columns), strict=True)), {}
    for row in dict.fromkeys(rows):
        try:
            known[row] = read(row)
        except InputError as error:
            raise InputError(f"line {table.lines[rows.index(row)]}: {error}") from None
    return [known[row] for row in rows]


def _labels(table: Table, field: Field) -> list[str]:
    if not field.columns:
        return [""] * len(table.lines)
    alphabets = ["IXYZ"] if field.type == "pauli" else ["HVDARL", "XYZ"]
    cells = {*table.filled(field.columns[0])}
    terms = {cell: term for cell in cells if (term := PYQUIL_TERM.fullmatch(cell[:200]))}
    if table.alphabet or field.type != "pauli":  # then a bare "X0" is not pyQuil's
        terms = {cell: term for cell, term in terms.items() if term[1]}
    if len({term[1] for term in terms.values()}) > 1:
        name = table.name(field.columns[0])
        raise InputError(f"{name} holds several preparations; load one at a time")
    n = 1 + max((int(q) for term in terms.values() for q in re.findall(r"\d", term[2])), default=0)

    def label(parts: tuple[str, ...]) -> str:
        if parts[0] not in terms:
            return table.alphabet.label(parts, alphabets)
        letters = {int(q): letter for letter, q in re.findall(r"(\D)(\d)", terms[parts[0]][2])}
        return "".join(letters.get(q, "I") for q in range(n)).upper()

    return _each_row(table, field, label)


def _inputs(table: Table, field: Field) -> list[str]:
    return _each_row(table, field, lambda parts: table.alphabet.label(parts, ["HVDARL"], "input"))


def _settings(table: Table, field: Field) -> list[str]:
    def setting(cells: tuple[str, ...]) -> str:
        if not all(parts := [*map(table.alphabet.setting, cells)]):
            bad = quoted(cells[parts.index("")])
            raise InputError(f"a setting must be letters of {AXES}, got {bad}")
        return "".join(parts)

    settings = _each_row(table, field, setting)
    n = len(settings[0])
    demand = f"{n} letters, as the first" if n <= MAX_REGISTER else "fewer"
    good = (len(x) == n <= MAX_REGISTER for x in settings)
    table.require(good, lambda i: f"the setting must have {demand}; got {len(settings[i])}")
    return settings


def _outcomes(table: Table, field: Field) -> list[str]:
    def of_one_qubit(cell: str) -> str:
        bare = TRUTH_VALUES.get(cell, cell.removesuffix(".0"))
        too_long = field.type == "bits" and len(bare.lstrip("+-") or bare) > 1
        return "?" if too_long or not bare else bare

    if len(field.columns) == 1:
        return table.cells(field.columns[0])
    rows = zip(*map(table.cells, field.columns), strict=True)
    return [f"({' '.join(map(of_one_qubit, row))})" for row in rows]


def _bits(table: Table, field: Field) -> list[str]:
    cells, n = _outcomes(table, field), len(read_field(table, field.setting[0])[0])
    known = bit_strings({*cells}, n, table.options.places)
    if len(cells) > _MIN_FULL_ROWS and len(cells[-1]) < min(map(len, cells[:-1])) == n:
        known.pop(cells[-1], None)

    def fault(i: int) -> str:
        advice = "; keep bit strings as text, since numbers lose digits" * cells[i][:1].isdigit()
        advice = width_advice(cells[i], n) or advice
        return f"the outcome must be {n} bits, got {quoted(cells[i])}{advice}"

    table.require(map(known.get, cells), fault)
    return [known[cell] for cell in cells]


def _digits(cells: tuple[str, ...]) -> str:
    if not (digits := outcome_digits(cells[0])):
        raise InputError(f"the outcome must be a bit string or a number, got {quoted(cells[0])}")
    return digits


_READERS: dict[str, Callable[[Table, Field], Any]] = {
    "number": lambda table, field: _numbers(table, field).prod(1),
    "numbers": _numbers,
    "complex": _complexes,
    "duration": _durations,
    "clock": _durations,
    "label": _labels,
    "pauli": _labels,
    "input": _inputs,
    "setting": _settings,
    "outcome": _outcomes,
    "bits": _bits,
    "digits": lambda table, field: _each_row(table, field, _digits),
}
