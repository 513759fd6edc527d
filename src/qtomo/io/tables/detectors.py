"""Tables of a detector: a row for each probe, and a column or a row for each outcome."""

import re

import numpy as np

from ..._kinds.detector.record import DetectorData
from ..._util import DataWarning, InputError, warn
from ..._util.checks import require_size
from ..._util.display import quoted
from .keys import labels_across
from .names import is_brightness, is_probe, meaning, outcome_digits
from .numbers import is_real
from .reader import Values
from .roles import Roles
from .schema import Schema
from .table import Table

# Without a header, equal sums of the rows show a photon counter only in a table of this size, in
# which they are unlikely to be equal by chance. Like the next two, this is a rule of thumb.
_MIN_ROWS, _MIN_COLUMNS = 8, 4
_WHOLE = re.compile("[0-9]{1,15}")
_MAX_BITS = 8  # longer strings of 0 and 1 are not taken for a detector's outcomes
_SUM_ROUNDING = 5e-3  # rows whose sums are this close to 1 hold rounded probabilities


def holds_detector(table: Table) -> bool:
    """Return whether there are probes and outcomes but no settings, by the header or the sums."""
    if not table.header:
        if len(table.columns("n")) < max(table.width, _MIN_COLUMNS) or len(table.lines) < _MIN_ROWS:
            return False
        rows = zip(*map(table.cells, range(1, table.width)), strict=True)
        totals = [sum(map(int, row)) for row in rows if all(map(_WHOLE.fullmatch, row))]
        return len(totals) >= len(table.lines) - 1 and len({*totals}) == 1  # a bad cell is named
    titles = {i: table.title(i) for i in range(table.width) if i not in table.excluded}
    probes = [i for i, title in titles.items() if is_probe(title)]
    others = {i: meaning(title) for i, title in titles.items() if i not in probes}
    if not probes or "label" in others.values() or labels_across(table):
        return False
    lettered = [table.cells(i)[0] for i in probes if table.types[i] == "l"]
    outcomes = [i for i in others if outcome_digits(titles[i])]  # text in these is a faulty count
    settings = [i for i, x in others.items() if table.types[i] in ("l" if x else "lt-")]
    if {*settings} - {*outcomes} or not all(map(table.alphabet.is_input, lettered)):
        return False
    bright = any(is_brightness(titles[i]) for i in probes)
    return bright or len(outcomes) > 1 or {"outcome", "count"} <= {*others.values()}


def guess(roles: Roles) -> Schema:
    """Return the schema of a detector's table."""
    table = roles.table
    _guess_probes(roles)
    if shots := roles.pick("shots", "total"):
        roles.assign("shots", shots, "shots")
    down = roles.pick("outcome")
    if not down or ("outcome" not in roles.given and outcome_digits(table.title(down[0]))):
        return _guess_across(roles)
    roles.assign("outcome", down, "outcomes", "digits")
    if not (counts := roles.pick("count")):
        raise InputError(f"line {table.header_line}: name the counts with count_column=")
    roles.assign("count", counts, "counts")
    return roles.schema("detector", ("probe", "outcome"))


def _guess_probes(roles: Roles) -> None:
    """Assign the probes, which are labels or the mean photon numbers of coherent states."""
    table = roles.table
    named = roles.given.get("input") or [i for i in roles.free() if is_probe(table.title(i))]
    if not (columns := named or roles.free()[:1]):
        raise InputError("no column is left for the probes; name one with input_column=")
    cells, title = table.filled(columns[0]), table.title(columns[0])
    how = "" if named else ", by position"
    reals = sum(map(is_real, cells)) if len(columns) == 1 and not table.alphabet else 0
    # Under a name for the brightness, a cell that is not a number is the faulty one.
    bright = 2 * reals > len(cells) and is_brightness(title)
    if not bright and (reals < len(cells) or not "".join(cells).strip("01")):
        roles.assign("probe", columns, f"probes{how}", "input")
        return
    roles.assign("probe", columns, f"mean photons of coherent probes{how}")
    if title and not is_brightness(title):
        warn(
            f"{table.name(columns[0])} is taken as the mean photon number of coherent probes; "
            "head it 'mean photons' to confirm",
            DataWarning,
        )


def _guess_across(roles: Roles) -> Schema:
    """Return the schema of a table that has a column for each outcome."""
    table, given, has_shots = roles.table, roles.given.get("count"), "shots" in roles.fields
    named = {i: x for i in roles.free() if (x := outcome_digits(table.title(i)))}
    unnamed = (i for i in roles.free("n") if i not in named and not table.meaning(i))
    for i in unnamed if named and not given else ():
        if not table.numbers_rows(i) and len({*table.cells(i)}) > 1:
            raise InputError(
                f"line {table.header_line}: {table.name(i)} may be one more outcome; list them all "
                "with count_column=, leave it out with ignore_column=, or split the table by it "
                "with load_series"
            )
    columns = given or [*named] or [i for i in roles.free() if table.types[i] != "-"]
    if has_shots and [outcome_digits(table.title(i)) for i in columns] == ["1"]:
        roles.assign("count", columns, "clicks, of the shots", "numbers")
        return roles.schema("detector", ["probe"], across=("1", "0"), across_role="outcome")
    if len(columns) < 2:
        raise InputError(
            f"line {table.lines[0]}: a detector needs a column of counts for each of two or "
            "more outcomes; name them with count_column="
        )
    if named and not given:
        if sorted(indices := _indices(table, [*named.values()])) != [*range(len(named))]:
            raise InputError(
                f"line {table.header_line}: {table.names(named)} must be each outcome once, from "
                "0; or list the columns in order with count_column="
            )
        columns = [columns[i] for i in np.argsort(indices)]
    elif table.header and not given:
        names = table.names(columns)
        warn(f"{names} are taken as the outcomes; confirm with count_column=", DataWarning)
    # The probes' own decimal mark does not say whether a count of 3.490 means thousands.
    mark = table.mark_among(map(table.cells, columns))
    roles.assign("count", columns, "counts", "numbers", decimal=mark)
    if has_shots and abs(roles.values("count").sum(1) - 1).max() < _SUM_ROUNDING:
        description = "probabilities, times the shots"
        roles.assign("count", columns, description, "numbers", decimal=mark, per="shots")
    return roles.schema("detector", ["probe"])


def _indices(table: Table, outcomes: list[str]) -> list[int]:
    """Return the index of each outcome: a number, or a bit string that may lack its zeros."""
    width, step = max(map(len, outcomes)), table.options.step("bit_order")
    bits = not "".join(outcomes).strip("01") and width <= _MAX_BITS
    if not bits and step < 0:
        raise InputError("bit_order needs outcomes that are bit strings")
    found = {x: int(x.zfill(width)[::step], 2) if bits else int(x) for x in outcomes}
    # Outcomes that never occurred may be missing, but not by far the most of them.
    if max(found.values()) > 2 * len(found) + 8 and not bits:
        raise InputError(
            f"the outcome {quoted(max(outcomes, key=int))} is neither a bit string "
            f"nor one of {len(found)} numbered from 0"
        )
    return [found[x] for x in outcomes]


def build(table: Table, schema: Schema, values: Values) -> DetectorData:
    """Return the record of a detector's table."""
    probes, counts, shots = list(values["probe"]), values["count"], values.get("shots")
    if schema.fields["probe"].type == "input":
        n, step = len(probes[0]), table.options.step("label_order")
        fault = f"the probe is not of {n} qubits, as others"
        table.require((len(x) == n for x in probes), lambda _: fault)
        probes = [label[::step] for label in probes]
    rows = np.arange(len(probes))  # the row of the counts to which each row of the table adds
    if outcomes := values.get("outcome"):
        places = {probe: i for i, probe in enumerate(dict.fromkeys(probes))}
        rows, probes = np.array([places[x] for x in probes]), list(places)
        indices, bits = _indices(table, outcomes), not "".join(outcomes).strip("01")
        shape = len(probes), max(max(indices) + 1, bits << max(map(len, outcomes)))
        require_size("the counts", shape, 32)
        np.add.at(counts := np.zeros(shape), (rows, np.array(indices)), values["count"])
    elif schema.across:  # the shots without a click are the outcome 0
        counts = np.column_stack([(shots - counts[:, 0]).clip(0), counts])
    elif schema.fields["count"].per:
        counts = counts * (shots / counts.sum(1))[:, None]
    if shots is not None:
        seen = counts.sum(1)[rows]
        table.require(
            abs(shots - seen) <= 1e-6 * shots,
            lambda i: (
                f"the counts sum to {seen[i]:.10g}, but there were {shots[i]:.10g} shots; "
                "every shot needs an outcome, such as that of no click"
            ),
        )
    return DetectorData(probes, counts, r_sign=table.options.circular_sign)
