"""Tables with a setting and an outcome in each row, and perhaps how often they occurred."""

import re
import statistics

import numpy as np

from ..._kinds.shots.inputs import AXES, bit_strings, bits_of, from_rows, symbols
from ..._kinds.shots.planes import MAX_REGISTER, MAX_SHOTS
from ..._kinds.shots.record import Shots, shots_from
from ..._util import InputError
from ..._util.checks import MAX_QUBITS
from ..._util.display import quoted
from ..options import Options
from .keys import claim_in_order
from .ledger import Ledger
from .table import Table

ASKED = "shots"  # as ``load(kind=)`` names it


def _setting(table: Table, cell: str) -> str:
    """The cell as letters of XYZ, or ""."""
    text = table.alphabet.translated(cell) if len(cell) <= 200 else re.sub(r"[\s,_]", "", cell)
    return "" if text.upper().strip(AXES) else text.upper()


def _width(table: Table, column: int) -> int:
    """The letters of its usual setting, or 0 if most cells that it begins with are none."""
    sizes = [len(_setting(table, cells[column])) for _, cells in table.rows[:9] if cells[column]]
    return statistics.median_high(sizes or [0])


def _setting_columns(ledger: Ledger) -> list[int]:
    """Those that are named so, or else all whose cells are mostly settings."""
    free = (i for i in ledger.free() if ledger.meaning(i) not in ("outcome", "count", "repeat"))
    return ledger.given.get("label") or [i for i in free if _width(ledger.table, i)]


def holds_shots(table: Table, options: Options) -> bool:
    """Whether they were asked for, or the settings are too long for Data."""
    if options.kind == ASKED or not table.rows:
        return options.kind == ASKED
    given = options.label_column
    columns = table.columns("l") if given is None else table.find("label_column", given)
    sizes = [_width(table, i) for i in columns or table.columns("t")]
    short = bool(columns) and min(sizes) <= MAX_QUBITS
    return (max(sizes, default=0) > MAX_QUBITS and not short) or sizes.count(1) > MAX_QUBITS


def read_shots(table: Table, options: Options) -> Shots:
    ledger = Ledger(table, options)
    labels = _settings(ledger)
    n, counts = len(labels[0]), np.ones(len(labels))
    counted = ledger.named("count") or ledger.meant("count")
    outcomes = _outcomes(ledger, n, counted)
    if not table.header:
        ledger.claim(filter(ledger.counts_up, ledger.free("n")), "left out, numbers the rows")
        rest = [i for i in ledger.free("n") if i > max(ledger.roles)]
        counted = counted or rest * (len(rest) == 1)
    if len(counted) > 1:
        raise InputError(f"choose among {table.names(counted)} with count_column=")
    if counted:
        ledger.claim(counted, "counts")
        counts = np.array(table.reals(counted[0], table.mark(counted), "count"))
        if (bad := (counts % 1 != 0) | (counts < 0) | (counts > MAX_SHOTS)).any():
            line, cells = table.rows[bad.argmax()]
            raise InputError(
                f"line {line}: a count of shots must be whole, from 0 to {MAX_SHOTS}; "
                f"got {quoted(cells[counted[0]])}"
            )
    bases = symbols("the settings", labels, AXES)[:, :: options.step("label_order")]
    bits = bits_of(outcomes, n)[:, :: options.step("bit_order")]
    return ledger.close(shots_from(from_rows(bases, bits, counts.astype(np.int64))), None)


def _settings(ledger: Ledger) -> list[str]:
    table, columns = ledger.table, _setting_columns(ledger)
    widths = {_width(table, i) for i in columns}
    if not columns or (len(columns) > 1 and widths != {1} and "label" not in ledger.given):
        raise InputError(
            f"line {table.rows[0].line}: single shots need one column of settings such as XZY, or "
            "one for each qubit; name them with label_column=, and other letters with aliases="
        )
    claim_in_order(ledger, columns, "labels")

    def label(cells: tuple[str, ...]) -> str:
        if not all(parts := [_setting(table, cell) for cell in cells]):
            bad = quoted(cells[parts.index("")])
            raise InputError(f"a setting must be letters of {AXES}, got {bad}")
        return "".join(parts)

    labels = table.each([*map(table.filled, columns)], label)
    for row, text in zip(table.rows, labels, strict=True):
        if len(text) != len(labels[0]) or len(text) > MAX_REGISTER:
            demand = f"{len(labels[0])} letters, as the first" if text != labels[0] else "fewer"
            raise InputError(f"line {row.line}: the setting must have {demand}; got {len(text)}")
    return labels


def _outcomes(ledger: Ledger, n: int, counted: list[int]) -> list[str]:
    """As strings of bits."""
    table = ledger.table
    columns = ledger.given.get("outcome") or ledger.meant("outcome")
    if not columns:
        free = [i for i in ledger.free() if i not in counted and any(table.cells(i))]
        free = [i for i in free if not table.header or not ledger.numbers_rows(i)]
        single = [i for i in free if {*table.cells(i)} <= {"0", "1", "-1", "+1"}]
        after = [i for i in free if i > max(i for i, x in ledger.roles.items() if x == "labels")]
        columns = single if len(single) == n else after[:1] if not table.header else free
    if len(columns) not in (1, n):
        raise InputError(
            f"line {table.rows[0].line}: single shots need one column of outcomes, or {n}; "
            "name them with outcome_column="
        )
    claim_in_order(ledger, columns, "outcomes")
    cells = table.cells(columns[0])
    if len(columns) > 1:
        rows = zip(*map(table.cells, columns), strict=True)
        cells = [f"({' '.join(map(_one_outcome, row))})" for row in rows]
    known = bit_strings({*cells}, n)
    for row, cell in zip(table.rows, cells, strict=True):
        if cell not in known:
            raise InputError(
                f"line {row.line}: the outcome must be {n} bits, got {quoted(cell)}"
                + "; keep bit strings as text, since numbers lose digits" * cell[:1].isdigit()
            )
    return [known[cell] for cell in cells]


def _one_outcome(cell: str) -> str:
    return bare if len((bare := cell.removesuffix(".0")).lstrip("+-") or bare) == 1 else "?"
