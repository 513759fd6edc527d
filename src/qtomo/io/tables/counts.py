"""Tables with labels: the counts of states and of processes."""

import re
from collections.abc import Sequence

import numpy as np

from ..._engine.problem import are_probabilities
from ..._kinds.counts.record import Data
from ..._kinds.process.record import ProcessData
from ..._util import InputError, Reals
from ..entries import Entry, assemble
from ..options import Options
from . import keys
from .durations import Durations, check_durations, find_durations
from .expectations import holds_expectations, read_expectations
from .layouts import Count, Layout, count_columns, settings_layout
from .ledger import Ledger
from .names import has_whole_name, per_second, words
from .table import Table


def names_counts(table: Table) -> bool:
    """Whether the header is that of counts or expectation values, even if their labels are lost."""
    roles = ("count", "outcome", "label")
    return any(
        words(name) == ["expectation"] or any(has_whole_name(name, role) for role in roles)
        for name in table.header
    )


def read_labelled(table: Table, options: Options) -> Data | ProcessData:
    ledger = Ledger(table, options)
    across = {} if "count" in ledger.given else keys.labels_across(table)
    ledger.claim(across, "counts")
    inputs = keys.read_inputs(ledger)
    names = keys.label_columns(ledger, optional=bool(across))
    named = keys.named_outcomes(ledger)
    if not across and holds_expectations(ledger, names, named):
        return read_expectations(ledger, names, inputs)
    labels = keys.read_labels(table, names, ["HVDARL", "XYZ"])
    nothing: Sequence[str | None] = [None] * len(labels)
    sources = inputs or nothing
    settings = list(zip(sources, labels, strict=True))
    times, noise = find_durations(ledger, settings), ledger.pick("background")
    ledger.claim([] if noise is None else [noise], "background")
    model = labels[0] + next(iter(across.values()), "")
    layout = _layout(ledger, across, named, model, repeated=len({*settings}) < len(settings))
    counts, exposure = _counts(ledger, layout, times, whole_settings=model[0] in "XYZ")
    background = _background(ledger, layout, noise, times)
    outcomes = layout.outcomes or nothing
    summed = list(zip(settings, outcomes, strict=True))
    if times:
        check_durations(ledger, times, counts.sum(1), summed)
    cells = [*layout.counts, *([] if layout.rest is None else [Count([], outcome=layout.rest)])]
    entries = [
        Entry(
            f"line {row.line}", labels[i] + cell.letters, count,
            outcomes[i] if cell.outcome is None else hex(cell.outcome),
            sources[i], None if exposure is None else exposure[i], background[i],
        )
        for i, row in enumerate(table.rows)
        for cell, count in zip(cells, counts[i].tolist(), strict=True)
    ]  # fmt: skip
    record = assemble(entries, options, keep_times=bool(times and times.kept))
    return ledger.close(record, summed)


def _layout(
    ledger: Ledger, across: dict[int, str], named: list[int], model: str, repeated: bool
) -> Layout:
    """``model`` is a whole label, which tells settings from projections."""
    settings = model[0] in "XYZ"
    if across:
        if settings and not named:
            named = [i for i in ledger.free() if keys.holds_outcomes(ledger.table, i, len(model))]
        outcomes = keys.claim_outcomes(ledger, named[-1:]) if settings and named else None
        return Layout([Count([i], letters) for i, letters in across.items()], outcomes)
    if settings:
        has_shots = ledger.pick("shots", "total") is not None
        return settings_layout(ledger, named, len(model), repeated, has_shots)
    outcomes = keys.claim_outcomes(ledger, named) if named else None
    return Layout([Count(count_columns(ledger))], outcomes)


def _counts(
    ledger: Ledger, layout: Layout, times: Durations | None, whole_settings: bool
) -> tuple[Reals, Reals | None]:
    """Each row's counts, (rows, counts in a row), and its exposure."""
    table, first = ledger.table, layout.counts[0].factors
    columns = [i for count in layout.counts for i in count.factors]
    mark = table.mark(columns)
    read = {i: np.array(table.reals(i, mark, "count")) for i in columns}
    ones = np.ones(len(table.rows))
    counts = np.stack([np.prod([ones, *(read[i] for i in x.factors)], 0) for x in layout.counts], 1)
    exposure, role = None if times is None else times.values, "counts"
    units = [per_second(table.heading(i)) for i in first]
    stated = "probability" in map(ledger.meaning, first) and bool(counts.max() <= 1 + 1e-6)
    fractions = stated or are_probabilities(counts)
    ledger.claim(set(columns) - set(ledger.roles), role)
    shots = ledger.pick("shots", *["total"] * (fractions or layout.rest is not None))
    if shots is not None:
        tries = np.array(table.reals(shots, table.mark([shots]), "number of shots", 1))
    if len(first) > 1:  # what a rate is multiplied by is how long it was counted
        role = "multiplied, for the counts"
        if sum(map(bool, units)) == 1 and "time" not in ledger.given:
            spans = np.prod([read[i] for i, unit in zip(first, units, strict=True) if not unit], 0)
            exposure = spans if np.ptp(spans) and (not times or times.column in first) else exposure
    elif units and units[0]:
        counts, role = _from_rates(ledger, columns, counts, units[0], times)
    elif fractions and shots is not None:
        counts, role, exposure = counts * tries[:, None], "probabilities, times the shots", None
    elif times and stated and "time" not in ledger.given:
        ledger.claim([times.column], "left out, as probabilities need no durations")
        exposure = None
    if shots is not None:
        ledger.claim([shots], "shots")
        if layout.rest is not None:
            counts = np.column_stack([counts, _left_over(table, tries, counts.sum(1))])
        elif not whole_settings and exposure is None:
            exposure = tries
        elif role != "probabilities, times the shots":
            ledger.claim([shots], "left out, as the counts and durations say all")
    ledger.claim((i for i in columns if not (times and i == times.column)), role)
    for count in layout.counts:
        if count.outcome is not None and not table.title(count.factors[0]).isdecimal():
            n = len(layout.counts).bit_length() - (layout.rest is None)
            ledger.claim(count.factors, f"{role} of outcome {count.outcome:0{n}b}")
    return counts, exposure


def _from_rates(
    ledger: Ledger, columns: list[int], rates: Reals, unit: float, times: Durations | None
) -> tuple[Reals, str]:
    if times is not None:
        seconds = times.values * (times.unit or 1)
        return rates * unit * seconds[:, None], "rates, times the durations"
    if re.search(r"[/(\[]|hz|cps|per", ledger.table.heading(columns[0]).lower()):
        ledger.doubt(
            f"{ledger.table.names(columns)} holds rates, and there are no durations, so they are "
            "taken as counts: the state is right, but not its error bars. Name the durations with "
            "time_column="
        )
    return rates, "rates, taken as counts"


def _left_over(table: Table, shots: Reals, counted: Reals) -> Reals:
    if (over := np.flatnonzero(counted > shots * (1 + 1e-9))).size:
        raise InputError(f"line {table.rows[over[0]].line}: there are more counts than shots")
    return (shots - counted).clip(0)


def _background(
    ledger: Ledger, layout: Layout, column: int | None, times: Durations | None
) -> Reals:
    table, counted = ledger.table, layout.counts[0].factors[:1]
    if column is None:
        return np.zeros(len(table.rows))
    values = np.array(table.reals(column, table.mark([column]), "background"))
    net = any({"net", "corrected", "subtracted"} & {*words(table.title(i))} for i in counted)
    if net and "background" not in ledger.given:
        ledger.claim([column], "left out, as the counts are net of it")
        return 0 * values
    if len(layout.counts) > 1:
        raise InputError(f"the background in {table.name(column)} needs a row for each outcome")
    # Without a unit of its own, it has that of the counts.
    alone = counted if len(layout.counts[0].factors) == 1 else []
    own, *theirs = (per_second(table.heading(i)) for i in (column, *alone))
    stated = {"counts", "count"} & {*re.findall("[a-z]+", table.heading(column).lower())}
    unit = own or (theirs[0] if theirs and not stated else None)
    if unit and times:
        ledger.claim([column], "background, a rate")
        return np.asarray(values * unit * times.values * (times.unit or 1))
    if own and theirs != [own]:
        ledger.doubt(
            f"{table.name(column)} is a rate, and there are no durations, so it is taken as counts"
        )
    return values
