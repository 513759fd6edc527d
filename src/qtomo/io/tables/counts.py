"""Tables with labels, which hold the counts of a state or of a process."""

import numpy as np

from ..._kinds.counts.record import Data
from ..._kinds.process.record import ProcessData
from ..._util import InputError, Reals
from ..._util.checks import MAX_QUBITS
from ..entries import Entry, assemble
from . import expectations, keys
from .amounts import guess_amounts, guess_background
from .durations import check_durations, guess_durations, in_seconds
from .layouts import count_columns, counts_of_settings
from .names import words
from .reader import Values, read_flips, read_keys
from .roles import Roles
from .schema import Schema
from .singles import accidental_counts, guess_singles
from .table import Table


def guess(roles: Roles) -> Schema:
    """Return the schema of a table with labels, whether it holds counts or expectation values."""
    table = roles.table
    matrix = {} if "count" in roles.given else keys.labels_across(table)
    roles.describe(matrix, "counts")
    keys.guess_inputs(roles, bool(matrix))
    labels = keys.guess_labels(roles, optional=bool(matrix))
    first = [table.alphabet.translated(table.cells(i)[0]) for i in labels]
    prepared = matrix and "input" not in roles.fields and keys.has_inputs_across(table, labels)
    # The whole label of the first count tells the qubits, and settings from projections.
    example = "".join([*first, *matrix.values()][: len(first) + (not prepared)])[:MAX_QUBITS]
    if not (n := len(example)):
        raise InputError(f"line {table.lines[0]}: the label, such as HV or XZ, is missing")
    named, projections = keys.named_outcomes(roles, n), example[0] not in "XYZ"
    if matrix and not prepared and not named and not example.strip("IXYZ"):
        free = (i for i in roles.free() if table.meaning(i) not in ("shots", "parameter"))
        if not (named := [i for i in free if keys.holds_outcomes(table, i, n)][-1:]):
            return expectations.guess(roles, matrix)
    elif not matrix and expectations.holds_expectations(roles, named, example):
        return expectations.guess(roles, {})
    setting = tuple(roles.fields.values())
    repeated = len({*read_keys(table, setting)}) < len(table.lines)
    named_durations, background = guess_durations(roles, setting), roles.pick("background")
    roles.describe(background, "background")
    columns, across, across_role = [*matrix], [*matrix.values()], "input" if prepared else "label"
    if not matrix and not projections:
        columns, outcomes = counts_of_settings(roles, named, n, repeated)
        across, across_role = [f"{x:0{n}b}" for x in outcomes], "outcome"
    elif named and not (matrix and projections):
        roles.assign_qubits("outcome", named, "outcome")
    if not matrix and projections:
        columns, across = _counts_of_projections(roles)
    exposure = guess_amounts(roles, columns, len(across), projections)
    for column, outcome in zip(columns, across if across_role == "outcome" else (), strict=False):
        if not table.title(column).isdecimal():
            roles.descriptions[column] += f" of outcome {outcome}"
    if background:
        guess_background(roles, background[0])
    guess_singles(roles, n, len(across) if across_role == "outcome" else -len(across))
    return roles.schema(
        "counts",
        ("input", "label", "outcome"),
        across=tuple(across),
        across_role=across_role,
        exposure=exposure,
        keep_exposure=named_durations and exposure == "time",
    )


def _counts_of_projections(roles: Roles) -> tuple[list[int], list[str]]:
    """Return the columns of the counts and, if they are run1, run2 and so on, a "" for each."""
    table, runs = roles.table, roles.given.get("count", roles.free("n"))
    alike = len({tuple(words(table.title(i))) for i in runs}) == 1
    if len(runs) > 1 and alike and table.meaning(runs[0]) == "repeat":
        return runs, [""] * len(runs)
    return count_columns(roles), []


def _as_counts(schema: Schema, values: Values, role: str) -> Reals:
    """Return the role's values (rows, any), with rates and probabilities turned into counts."""
    field, amounts = schema.fields[role], values[role].reshape(len(values[role]), -1)
    if field.per:
        factor = values[field.per]
        factor = in_seconds(schema.fields["time"], factor) if field.per == "time" else factor
        amounts = amounts * (field.unit or 1) * factor[:, None]
    return np.asarray(amounts)


def checked_counts(table: Table, schema: Schema, values: Values) -> Reals:
    """Return the counts (rows, any), after comparing them with any shots and durations."""
    counts = _as_counts(schema, values, "count")
    if len(schema.across) > counts.shape[1]:  # the last outcome has the remaining shots
        shots, seen = values["shots"], counts.sum(1)
        table.require(seen <= shots * (1 + 1e-9), lambda _: "there are more counts than shots")
        counts = np.column_stack([counts, (shots - seen).clip(0)])
    if "time" in values:
        rows = read_keys(table, (schema.fields[role] for role in schema.keys))
        check_durations(table, schema.fields["time"], counts, rows)
    return counts


def backgrounds(table: Table, schema: Schema, values: Values, counts: Reals, photons: int) -> Reals:
    """Return the background of each count, from its own column or from the singles."""
    if "singles" in values:
        return accidental_counts(table, schema, values, photons)
    given = _as_counts(schema, values, "background") if "background" in values else 0
    return np.broadcast_to(given, counts.shape)


def build(table: Table, schema: Schema, values: Values) -> Data | ProcessData:
    """Return the record of a table of counts."""
    counts, nothing = checked_counts(table, schema, values), [None] * len(table.lines)
    noise = backgrounds(table, schema, values, counts, len(values["label"][0]))
    if "singles" in values and schema.across:  # in the order of the columns
        noise = noise[:, [int(x[:: table.options.step("bit_order")], 2) for x in schema.across]]
    others = (values.get(role, nothing) for role in ("outcome", "input", schema.exposure))
    entries, role = [], schema.across_role
    if role == "label" and any(schema.across):
        flips = [read_flips(table, schema, i) for i in schema.fields["count"].columns]
    else:
        flips = [read_flips(table, schema)] * counts.shape[1]
    for i, (line, row, extra, label, outcome, source, time) in enumerate(
        zip(table.lines, counts.tolist(), noise.tolist(), values["label"], *others, strict=True)
    ):
        key = {"label": label, "outcome": outcome, "input": source}
        for header, count, background, signs in zip(
            schema.across or [""], row, extra, flips, strict=True
        ):
            if header:
                key[role] = label + header if role == "label" else header
            entries.append(Entry(f"line {line}", count, time, background, **key, flips=signs[i]))
    return assemble(entries, table.options, schema.keep_exposure)
