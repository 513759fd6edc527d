"""Tables of expectation values, of a state or of each input of a process."""

import math

import numpy as np

from ..._experiment.expectations import shot_errors, without_zeros
from ..._kinds.counts.record import Data
from ..._kinds.process.record import ProcessData
from ..._util import DataWarning, InputError, Reals, warn
from .heading import PYQUIL_TERM
from .keys import outcomes_across
from .names import has_whole_name, names_population, population_outcome
from .reader import Values, read_flips
from .roles import Roles
from .schema import Schema
from .table import Table

_MAX_ERROR = 1e6  # keeps the weights 1/error² far from underflow


def holds_expectations(roles: Roles, outcomes: list[int], example: str) -> bool:
    """Return whether the numbers are expectation values. ``example`` is the first row's label."""
    table, labels = roles.table, roles.fields["label"].columns
    if "error" in roles.given or outcomes:
        return "error" in roles.given
    if PYQUIL_TERM.fullmatch(table.cells(labels[0])[0][:200]) and not table.alphabet:
        return True
    if example.strip("IXYZ"):
        return False
    cells = {table.alphabet.translated(cell) for i in labels for cell in {*table.cells(i)}}
    if any("I" in cell and not cell.strip("IXYZ") for cell in cells):
        return True
    if len(outcomes_across(table, roles.free(), len(example))) > 1:
        return False
    # "Value" or "mean" alone may head counts, or the outcomes of single shots.
    valued = any(has_whole_name(table.title(i), "value") for i in roles.free())
    tallied = roles.meant("shots", "total") or "N" in map(table.title, roles.free())
    return bool(roles.meant("value", "error") or (valued and (tallied or "shots" in roles.given)))


def guess(roles: Roles, matrix: dict[int, str]) -> Schema:
    """Return the schema, once the labels are assigned. ``matrix`` has any columns under strings."""
    table, roles.fields["label"] = roles.table, roles.fields["label"]._replace(type="pauli")
    n = len(roles.values("label")[0])
    found = [*matrix][:1] or roles.named("value", "count") or roles.meant("value")
    roles.describe(found[:1], "expectation values")
    errors, shots = roles.pick("error"), []
    if not errors or "shots" in roles.given:
        tallies = roles.meant("count") + [i for i in roles.free() if table.title(i) in ("n", "N")]
        errors, shots = [], roles.pick("shots", "total") or (tallies if len(tallies) == 1 else [])
    spread = errors + shots
    spare = [i for i in roles.free("n") if i not in spread and not table.numbers_rows(i)]
    complete = (found and spread) or (not matrix and len(found + spread + spare) == 2)
    if len(found) > 1 or not complete:
        raise InputError(
            f"line {table.lines[0]}: expectation values need two columns, named expectation "
            "and std_err or shots, or given as count_column= and error_column= or shots_column="
        )
    columns, other = [*matrix] or found or spare[:1], spread or spare[-1:]
    # Naming a column of populations with count_column= does not make it expectation values.
    is_named = matrix or table.meaning(columns[0]) == "value"
    unit = None if is_named else _population_unit(table, columns[0], n, refuse=not found)
    mark, what = table.mark(columns + other), "populations, for the " * bool(unit)
    more = {"decimal": mark, "minimum": -math.inf, "unit": unit}
    roles.assign("value", columns, f"{what}expectation values", "numbers", **more)
    if shots:
        roles.assign("shots", shots, "shots, for the standard errors", decimal=mark, minimum=1)
    else:
        roles.assign("error", other, "standard errors", decimal=mark)
    if not (found or unit) and table.title(columns[0]) and roles.values("value").min() >= 0:
        warn(
            f"{table.name(columns[0])} is taken as expectation values, but could be populations; "
            "confirm with count_column=, or head a qubit's populations P0 or P1",
            DataWarning,
        )
    # Errors of more than 2, the whole range of the values, are more likely to be shots.
    if not spread and (
        table.title(other[0]) or roles.values("error").min() > 2 >= abs(roles.values("value")).max()
    ):
        warn(
            f"{table.name(other[0])} is taken as the standard errors, by its position; settle it "
            "with error_column= or shots_column=",
            DataWarning,
        )
    return roles.schema("expectations", ("input", "label"), across=tuple(matrix.values()))


def _population_unit(table: Table, column: int, n: int, refuse: bool) -> int | None:
    """Return u in <Z> = u (P − 1/2) if the column is a qubit's population P0 or P1, else None."""
    outcome = outcomes_across(table, [column] * (len(table.title(column)) > 1), n).get(column)
    outcome = population_outcome(table.title(column)) if outcome is None and n == 1 else outcome
    if outcome is not None and n == 1:
        return -2 if outcome else 2
    if refuse and (
        outcome is not None
        or names_population(table.title(column))
        or table.meaning(column) in ("probability", "count", "rate")
    ):
        raise InputError(
            f"line {table.header_line}: {table.name(column)} beside errors is no expectation "
            "value; give each outcome's count, or head a qubit's populations P0 or P1"
        )
    return None


def build(table: Table, schema: Schema, values: Values) -> Data | ProcessData:
    """Return the record. Repeated values are averaged, with the weights 1/error²."""
    unit, ends = schema.fields["value"].unit, schema.across or [""]
    means = unit * (values["value"] - 0.5) if unit else values["value"]
    headers = schema.fields["value"].columns if schema.across else [None]
    flips = [read_flips(table, schema, header) for header in headers]
    means = means * np.transpose([[(-1) ** x.count("1") for x in column] for column in flips])
    if "shots" in values:
        errors = shot_errors(means, values["shots"][:, None]).ravel()
    else:
        errors = np.repeat(abs(unit or 1) * values["error"], len(ends))
    rows = zip(values.get("input", [""] * len(means)), values["label"], strict=True)
    cells = [(source, label + end) for source, label in rows for end in ends]
    kept = [i for i, (_, label) in enumerate(cells) if label.strip("I")]  # the trace is always 1
    sums: dict[tuple[str, str], Reals] = {}
    for i, error in zip(kept, without_zeros(errors[kept]), strict=True):
        if len(cells[i][1]) != len(cells[0][1]) or error > _MAX_ERROR:
            fault = "error must be at most 1e6" if error > _MAX_ERROR else "label's length differs"
            raise InputError(f"line {table.lines[i // len(ends)]}: the {fault}")
        sums[cells[i]] = sums.get(cells[i], 0) + np.array([means.flat[i], 1]) / error**2
    sources, strings = (list(dict.fromkeys(key[i] for key in sums)) for i in (0, 1))
    for missing in ((a, b) for a in sources for b in strings if (a, b) not in sums):
        raise InputError("the input {} has no value for {}, which others have".format(*missing))
    if not sums:
        raise InputError("there are no expectation values but the identity's")
    total, weight = np.array([[sums[a, b] for b in strings] for a in sources]).transpose(2, 0, 1)
    step, means, errors = table.options.step("label_order"), total / weight, weight**-0.5
    sources, strings = ([label[::step] for label in x] for x in (sources, strings))
    if "input" in values:
        sign = table.options.circular_sign
        return ProcessData.from_expectations(sources, strings, means, errors, r_sign=sign)
    each = (dict(zip(strings, x[0].tolist(), strict=True)) for x in (means, errors))
    return Data.from_expectations(*each)
