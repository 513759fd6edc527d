"""Tables with a setting and an outcome in each row, and perhaps how often they occurred."""

import itertools
import statistics
from typing import Any

import numpy as np

from ..._kinds.shots.inputs import AXES, bits_of, from_rows, symbols
from ..._kinds.shots.planes import MAX_SHOTS
from ..._kinds.shots.record import Shots, shots_from
from ..._util import Indices, InputError
from ..._util.checks import MAX_QUBITS
from ..._util.display import quoted
from .names import words
from .reader import TRUTH_VALUES, Values, read_flips
from .roles import Roles
from .schema import Schema
from .table import Table
from .unused import check_sections

_LIKE_COUNTS = ("", "shots", "probability", "total", "rate", "time")  # meanings of a name
_JOBS = {"job", "batch", "run", "round", "cycle", "repeat", "repetition"}
_MOST_JOBS = 0.7  # for each row, as a rule of thumb: a qubit's tally has 0.5
_FIRST_ROWS = 9  # whose median length of setting is taken, so that a few faulty ones do not count


def _setting_length(table: Table, column: int) -> int:
    """Return the usual number of letters of the column's settings, or 0 if it holds none."""
    cells = filter(None, table.cells(column)[:_FIRST_ROWS])
    return statistics.median_high([len(table.alphabet.setting(x)) for x in cells] or [0])


def has_long_settings(table: Table) -> bool:
    """Return whether the settings have too many qubits for Data."""
    given = table.options.label_column
    columns = table.columns("l") if given is None else table.find("label_column", given)
    sizes = [_setting_length(table, i) for i in columns or table.columns("t")]
    short = bool(columns) and min(sizes) <= MAX_QUBITS
    return (max(sizes, default=0) > MAX_QUBITS and not short) or sizes.count(1) > MAX_QUBITS


def guess(roles: Roles) -> Schema:
    """Return the schema of a table of single shots."""
    table = roles.table
    free = (i for i in roles.free() if table.meaning(i) not in ("outcome", "count", "repeat"))
    columns = roles.given.get("label") or [i for i in free if _setting_length(table, i)]
    if "label" not in roles.given:  # beside labels, text such as "+x" is a note
        columns = [i for i in columns if table.types[i] != "t"] or columns
    lengths = {_setting_length(table, i) for i in columns}
    if not columns or (len(columns) > 1 and lengths != {1} and "label" not in roles.given):
        raise InputError(
            f"line {table.lines[0]}: single shots need one column of settings such as XZY, or "
            "one for each qubit; name them with label_column=, and other letters with aliases="
        )
    roles.assign_qubits("label", columns, "setting")
    counted = roles.named("count") or roles.meant("count")
    _guess_outcomes(roles, len(roles.values("label")[0]), counted)
    if len(counted := counted or _unnamed_counts(roles)) > 1:
        raise InputError(f"choose among {table.names(counted)} with count_column=")
    roles.assign("count", counted, "counts")
    return roles.schema("shots")


def _guess_outcomes(roles: Roles, n: int, counted: list[int]) -> None:
    table, labels = roles.table, roles.fields["label"]
    named = columns = roles.given.get("outcome") or roles.meant("outcome")
    if not columns:
        free = [i for i in roles.free() if i not in counted and any(table.cells(i))]
        free = [i for i in free if not table.header or not table.numbers_rows(i)]
        single = [i for i in free if {*table.cells(i)} <= {*TRUTH_VALUES, "0", "1", "-1", "+1"}]
        after = [i for i in free if i > max(labels.columns)]
        columns = single if len(single) == n else after[:1] if not table.header else free
    if len(columns) not in (1, n):
        raise InputError(
            f"line {table.lines[0]}: single shots need one column of outcomes, or {n}; "
            "name them with outcome_column="
        )
    roles.assign_qubits("outcome", columns, "bits", setting=(labels,))
    if len(columns) == 1 and not named:
        cells = table.cells(columns[0])
        table.require(
            (len(x) == n or not x.isdecimal() for x in cells),
            lambda i: (
                f"{quoted(cells[i])} is not {n} bits; if {table.name(columns[0])} holds "
                "outcomes as numbers, name it with outcome_column="
            ),
        )
    if len(title := table.title(columns[0])) == n > 1 and not title.strip("01"):
        raise InputError(f"line {table.header_line}: this shot has a faulty setting")


def _unnamed_counts(roles: Roles) -> list[int]:
    """Return the columns that may be the counts of a tally, if all rows differ as in a tally."""
    table, labels, found = roles.table, roles.values("label"), []
    if not table.header:
        roles.describe(filter(table.counts_up, roles.free("n")), "left out, numbers the rows")
    if len({*zip(labels, roles.values("outcome"), strict=True)}) < len(labels):
        return []
    for i in roles.free("n"):
        cells, meaning = table.cells(i), table.meaning(i)
        if meaning not in _LIKE_COUNTS or len({*cells}) == 1 or table.numbers_rows(i):
            continue
        rising = all((len(a), a) <= (len(b), b) for a, b in itertools.pairwise(cells))
        if not rising and (meaning == "shots" or not table.header):
            found.append(i)
        elif not (rising and meaning == "time"):
            raise InputError(
                f"{table.name(i)} could be how often each row occurred; name a column of whole "
                f"counts with count_column=, or leave it out with ignore_column={table.key(i)}"
            )
    for i in found[:1] if table.header else ():
        if len({*zip(labels, table.cells(i), strict=True)}) == len({*labels}):
            raise InputError(
                f"{table.name(i)} could be the shots of a setting or of a row; name it with "
                "count_column=, or leave it out with ignore_column="
            )
    return found


def _jobs(table: Table, labels: list[str], counted: bool) -> Indices:
    """Return the number of each row's job, from its setting, its file and any column of jobs."""
    keys: list[Any] = [
        (x, getattr(line, "file", 0)) for x, line in zip(labels, table.lines, strict=True)
    ]
    keys = [*zip(keys, table.origins, strict=True)] if table.origins else keys
    for i in (i for i in range(table.width) if not _JOBS.isdisjoint(words(table.title(i)))):
        # A column that tells nearly all rows apart numbers the shots. So does one of single shots
        # that changes in most rows.
        finer = [*zip(keys, table.filled(i), strict=True)]
        jobs = len({*finer}) if counted else sum(1 for _ in itertools.groupby(finer))
        keys = finer if jobs <= _MOST_JOBS * len(keys) else keys
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def build(table: Table, schema: Schema, values: Values) -> Shots:
    """Return the shots of a table."""
    labels, counts, counted = values["label"], values["count"], schema.fields["count"].columns
    bases = symbols("the settings", labels, AXES)[:, :: table.options.step("label_order")]
    bits = bits_of(values["outcome"], len(labels[0]))[:, :: table.options.step("bit_order")]
    if any(flips := read_flips(table, schema)):
        reversed_axes = bits_of((x.ljust(len(labels[0]), "0") for x in flips), len(labels[0]))
        bits = bits ^ reversed_axes[:, :: table.options.step("label_order")]
    jobs = _jobs(table, labels, bool(counted))
    if counted:
        table.require(
            (counts % 1 == 0) & (counts <= MAX_SHOTS),
            lambda i: (
                f"a count of shots must be whole, from 0 to {MAX_SHOTS}; "
                f"got {quoted(table.cells(counted[0])[i])}"
            ),
        )
        # A tally has no order in time, and one that is sorted by count would look like a drift.
        rows = np.argsort(jobs, kind="stable")
        bases, bits, counts, jobs = bases[rows], bits[rows], counts[rows], jobs[rows]
    check_sections(table, [0] * len(labels))
    return shots_from(from_rows(bases, bits, counts.astype(np.int64), jobs))
