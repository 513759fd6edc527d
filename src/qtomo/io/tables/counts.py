"""Tables with labels: the counts of states and of processes."""

from collections.abc import Sequence

from ..._kinds.counts.record import Data
from ..._kinds.process.record import ProcessData
from ..._util import InputError
from ..._util.checks import MAX_QUBITS
from ..entries import Entry, assemble
from ..options import Options
from . import keys
from .amounts import read_background, read_counts
from .durations import check_durations, find_durations
from .expectations import holds_expectations, read_expectations
from .layouts import Count, Layout, count_columns, settings_layout
from .ledger import Ledger
from .names import has_whole_name, words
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
    first = [table.alphabet.translated(table.rows[0].cells[i]) for i in names]
    prepared = bool(across) and inputs is None and keys.inputs_across(ledger, names)
    model = "".join([*first, *across.values()][: len(first) + (not prepared)])[:MAX_QUBITS]
    if not model:
        raise InputError(f"line {table.rows[0].line}: the label, such as HV or XZ, is missing")
    named = keys.named_outcomes(ledger, len(model))
    if across and not prepared and not named and not model.strip("IXYZ"):
        free = (i for i in ledger.free() if ledger.meaning(i) not in ("shots", "parameter"))
        named = [i for i in free if keys.holds_outcomes(table, i, len(model))][-1:]
        if not named:
            return read_expectations(ledger, names, inputs, across)
    elif not across and holds_expectations(ledger, names, named, model):
        return read_expectations(ledger, names, inputs, {})
    labels = keys.read_labels(table, names, ["HVDARL", "XYZ"])
    nothing: Sequence[str | None] = [None] * len(labels)
    sources = inputs or nothing
    settings = list(zip(sources, labels, strict=True))
    times, noise = find_durations(ledger, settings), ledger.pick("background")
    ledger.claim([] if noise is None else [noise], "background")
    layout = _layout(ledger, across, named, model, repeated=len({*settings}) < len(settings))
    counts, exposure = read_counts(ledger, layout, times, projections=model[0] not in "XYZ")
    background = read_background(ledger, layout, noise, times)
    outcomes = layout.outcomes or nothing
    summed = list(zip(settings, outcomes, strict=True))
    if times:
        check_durations(ledger, times, counts, summed)
    cells = [*layout.counts, *([] if layout.rest is None else [Count([], outcome=layout.rest)])]
    entries = [
        Entry(
            f"line {row.line}", labels[i] + cell.letters * (not prepared), count,
            outcomes[i] if cell.outcome is None else hex(cell.outcome),
            cell.letters if prepared else sources[i],
            None if exposure is None else exposure[i], background[i],
        )
        for i, row in enumerate(table.rows)
        for cell, count in zip(cells, counts[i].tolist(), strict=True)
    ]  # fmt: skip
    record = assemble(
        entries, options, keep_times=bool(times and times.kept and exposure is times.values)
    )
    return ledger.close(record, summed)


def _layout(
    ledger: Ledger, across: dict[int, str], named: list[int], model: str, repeated: bool
) -> Layout:
    """``model`` is a whole label, which tells settings from projections."""
    settings = model[0] in "XYZ"
    if across:
        outcomes = keys.claim_outcomes(ledger, named) if settings and named else None
        return Layout([Count([i], letters) for i, letters in across.items()], outcomes)
    if settings:
        has_shots = ledger.pick("shots", "total") is not None
        return settings_layout(ledger, named, len(model), repeated, has_shots)
    outcomes = keys.claim_outcomes(ledger, named) if named else None
    runs = ledger.given.get("count", ledger.free("n"))
    alike = len({tuple(words(ledger.table.title(i))) for i in runs}) == 1
    if len(runs) > 1 and alike and ledger.meaning(runs[0]) == "repeat":
        return Layout([Count([i]) for i in runs], outcomes)  # run1, run2 and so on
    return Layout([Count(count_columns(ledger))], outcomes)
