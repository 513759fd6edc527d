"""Tables with labels: counts of states and of processes, and expectation values."""

import itertools
import math
import re

from .._experiment.labels import ALIASES
from .._kinds.counts.record import Data
from .._kinds.process.record import ProcessData
from .._util import InputError
from .entries import Entry, assemble, checked_label
from .options import Options
from .table import COUNTS, TERM, Table, outcome_named, simple

_LABELS = ("setting", "settings", "label", "basis", "projection", "measurement", "observable")
_OUTCOMES = ("outcome", "outcomes", "bits", "bitstring", "bit string", "result")
_INPUTS = ("input", "inputs", "input state", "preparation", "prep")
_TIMES = ("time", "exposure", "integration time", "duration")
_BACKGROUNDS = ("background", "accidentals")
_VALUES = ("expectation", "expectation value", "value", "mean")
_ERRORS = ("std err", "stderr", "error", "std error", "standard error", "sigma", "std", "sem")


def names_counts(table: Table) -> bool:
    """Whether the header is that of counts or expectation values, even if their labels are lost."""
    return any(
        simple(name) in (*COUNTS, *_OUTCOMES, *_LABELS, "expectation") for name in table.header
    )


def read_labelled(table: Table, options: Options) -> Data | ProcessData:
    source = table.pick("input_column", options.input_column, _INPUTS)
    names = _label_columns(table, options, source)
    errors = table.pick("error_column", options.error_column, _ERRORS)
    texts = ["".join(cells[i] for i in names) for _, cells in table.rows]
    outcome = table.pick("outcome_column", options.outcome_column, _OUTCOMES)
    if outcome is None and any("I" in t.upper() or TERM.fullmatch(t[:200]) for t in texts[:1]):
        return _expectations(table, options, names, errors)
    if options.error_column is not None or (
        errors is not None and outcome is None and not texts[0].upper().strip("XYZ")
    ):
        return _expectations(table, options, names, errors)
    labels = table.each(
        lambda row: checked_label("".join(row[i] for i in names), ("HVDARL", "XYZ"))
    )
    inputs = None
    if source is not None:
        inputs = table.each(
            lambda row: checked_label(row[source].translate(ALIASES), ["HVDARL"], "input")
        )
    time = table.pick("time_column", options.time_column, _TIMES)
    if options.time_column is None and time not in table.columns("n"):
        time = None  # a time of day
    noise = table.pick("background_column", options.background_column, _BACKGROUNDS)
    free = [i for i in table.columns("n") if i not in (source, time, noise, outcome)]
    settings, wide = labels[0][0] in "XYZ", None
    if settings and outcome is None:
        wide = _outcome_columns(table, options, free, len(labels[0]))
        if wide is None:
            outcome = free.pop(0)
    columns = list(wide) if wide else _count_columns(table, options, free)
    mark = table.mark([*columns, *(i for i in (time, noise) if i is not None)])
    values = list(zip(*(table.reals(i, mark, "count") for i in columns), strict=True))
    times = None if time is None else table.reals(time, mark, "time")
    if times and _is_a_clock(times) and options.time_column is None:
        raise InputError(
            f"line {table.header_line}: the times rise like a clock's; rename that column, or "
            "confirm that they are integration times with time_column="
        )
    extra = None if noise is None else table.reals(noise, mark, "background")
    if extra and wide:
        raise InputError("a background column needs a row for each outcome")
    entries = []
    for i, (line, cells) in enumerate(table.rows):
        found = [(None if outcome is None else cells[outcome], math.prod(values[i]))]
        for bits, count in zip(wide.values(), values[i], strict=True) if wide else found:
            entries.append(
                Entry(
                    f"line {line}", labels[i], count, bits, inputs[i] if inputs else None,
                    times[i] if times else None, extra[i] if extra else 0,
                )
            )  # fmt: skip
    return assemble(entries, options)


def _is_a_clock(times: list[float]) -> bool:
    return len(times) > 5 and all(a < b for a, b in itertools.pairwise(times))


def _label_columns(table: Table, options: Options, source: int | None) -> list[int]:
    if options.label_column is not None:
        return table.find("label_column", options.label_column)
    found = [i for i in table.columns("l") if i != source]
    if len(found) > 1 and any(len(table.rows[0].cells[i]) > 1 for i in found):
        inputs = ", or the inputs with input_column=" if source is None else ""
        raise InputError(
            f"line {table.rows[0].line}: the columns {', '.join(map(table.name, found))} all hold "
            f"labels; name the settings with label_column={inputs}"
        )
    if not found and (named := table.pick("label_column", None, _LABELS)) is not None:
        return [named]
    if not found:
        raise InputError(
            f"line {table.rows[0].line}: no column holds labels such as HV or XZ: "
            f"{table.rows[0].cells[:6]}"
        )
    return found


def _count_columns(table: Table, options: Options, free: list[int]) -> list[int]:
    if options.count_column is not None:
        return table.find("count_column", options.count_column)
    if (named := table.pick("count_column", None, COUNTS)) is not None:
        return [named]
    if len(free) != 1:
        raise InputError(
            f"line {table.rows[0].line}: {len(free)} columns could hold the counts "
            f"({', '.join(map(table.name, free))}); name one with count_column="
        )
    return free


def _outcome_columns(
    table: Table, options: Options, free: list[int], n: int
) -> dict[int, str] | None:
    """The outcome of each column, or None if the table has a row for each outcome."""
    given = (
        None if options.count_column is None else table.find("count_column", options.count_column)
    )
    if given and len(given) == 2**n:
        return {column: f"{i:0{n}b}" for i, column in enumerate(given)}
    if table.header and not given:
        named = {i: outcome_named(table.header[i]) or table.header[i] for i in free}
        named = {i: name for i, name in named.items() if name.isdecimal()}
        if len(named) > 1:
            if len(set(named.values())) != 2**n or len(named) != 2**n:
                raise InputError(
                    f"line {table.header_line}: {n} qubits need {2**n} columns, one an outcome"
                )
            return named
    bits = (
        all(re.fullmatch(r"[01]+(\.0)?", cells[free[0]]) for _, cells in table.rows)
        if free
        else False
    )
    if len(free) == 2 and (n > 1 or bits):
        if n == 1 and len({cells[table.columns("l")[0]] for _, cells in table.rows}) == len(
            table.rows
        ):
            raise InputError(
                f"line {table.rows[0].line}: the second column could hold outcomes or counts; "
                "add a header, such as setting,outcome,count or setting,0,1"
            )
        return None
    if len(free) == 2**n and not (
        table.header and any(simple(table.header[i]) in COUNTS for i in free)
    ):
        return {column: f"{i:0{n}b}" for i, column in enumerate(free)}
    raise InputError(
        f"line {table.rows[0].line}: a setting of {n} qubits needs an outcome and a count, or "
        f"{2**n} counts, or an expectation value and its error; got {len(free)} numbers"
    )


def _expectations(table: Table, options: Options, names: list[int], errors: int | None) -> Data:
    column = (
        None
        if options.count_column is None
        else table.find("count_column", options.count_column)[0]
    )
    column = table.pick("count_column", column, _VALUES)
    if len(numbers := table.columns("n")) == 2:
        errors = numbers[numbers[1] != column] if errors is None else errors
        column = numbers[numbers[0] == errors] if column is None else column
    if column is None or errors is None:
        raise InputError(
            f"line {table.rows[0].line}: expectation values need two columns, named expectation "
            "and std_err, or given as count_column= and error_column="
        )
    terms = [TERM.fullmatch(cells[names[0]][:200]) for _, cells in table.rows]
    n = 1 + max((int(q) for term in terms if term for q in re.findall(r"\d", term[1])), default=0)

    def label(cells: list[str]) -> str:
        if term := TERM.fullmatch(cells[names[0]][:200]):
            letters = {int(q): letter for letter, q in re.findall(r"(\D)(\d)", term[1])}
            return "".join(letters.get(q, "I") for q in range(n)).upper()
        return checked_label("".join(cells[i] for i in names), ["IXYZ"])

    mark, sums = table.mark([column, errors]), dict[str, tuple[float, float]]()
    values, sigmas = (
        table.reals(column, mark, "value", -math.inf),
        table.reals(errors, mark, "error"),
    )
    for row, name, value, sigma in zip(table.rows, table.each(label), values, sigmas, strict=True):
        if not name.strip("I"):
            continue  # the trace, which is 1
        if not 1e-12 <= sigma <= 1e6:
            raise InputError(f"line {row.line}: the error must be from 1e-12 to 1e6, got {sigma:g}")
        total, weight = sums.get(name, (0, 0))
        sums[name] = total + value / sigma**2, weight + sigma**-2
    return Data.from_expectations(
        {name: total / weight for name, (total, weight) in sums.items()},
        {name: weight**-0.5 for name, (_, weight) in sums.items()},
        label_order=options.label_order or "big",
    )
