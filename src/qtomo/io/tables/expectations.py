"""Tables of expectation values, of a state or of each input of a process."""

import math

import numpy as np

from ..._experiment.expectations import shot_errors, without_zeros
from ..._kinds.counts.record import Data
from ..._kinds.process.record import ProcessData
from ..._util import InputError, Reals
from .heading import TERM
from .keys import outcomes_across, read_labels
from .ledger import Ledger
from .names import has_whole_name


def holds_expectations(ledger: Ledger, labels: list[int], outcomes: list[int], model: str) -> bool:
    """``model`` is the first row's label."""
    table = ledger.table
    if "error" in ledger.given or outcomes:
        return "error" in ledger.given
    if TERM.fullmatch(table.rows[0].cells[labels[0]][:200]) and not table.alphabet:
        return True
    if model.strip("IXYZ"):
        return False
    cells = {table.alphabet.translated(cell) for i in labels for cell in {*table.cells(i)}}
    if any("I" in cell and not cell.strip("IXYZ") for cell in cells):
        return True
    if len(outcomes_across(table, ledger.free(), len(model))) > 1:
        return False
    # "Value" or "mean" alone may head counts, or the outcomes of single shots.
    valued = any(has_whole_name(table.title(i), "value") for i in ledger.free())
    tallied = ledger.meant("shots", "total") or "N" in map(table.title, ledger.free())
    return bool(ledger.meant("value", "error") or (valued and (tallied or "shots" in ledger.given)))


def read_expectations(
    ledger: Ledger, names: list[int], inputs: list[str] | None, across: dict[int, str]
) -> Data | ProcessData:
    """``across`` are any columns headed by strings. Repeats are averaged by their errors."""
    table, step = ledger.table, ledger.options.step("label_order")
    down = read_labels(table, names, ["IXYZ"])
    values, errors = (x.ravel() for x in _values_and_errors(ledger, [*across], len(down[0])))
    keys = list(zip(inputs or [""] * len(down), down, strict=True))
    ends = [*across.values()] or [""]
    cells = [(source, label + end) for source, label in keys for end in ends]
    kept = [i for i, (_, label) in enumerate(cells) if label.strip("I")]  # the trace is 1
    sums: dict[tuple[str, str], Reals] = {}
    for i, error in zip(kept, without_zeros(errors[kept]), strict=True):
        if len(cells[i][1]) != len(cells[0][1]) or error > 1e6:
            fault = "the error must be at most 1e6" if error > 1e6 else "the label's length differs"
            raise InputError(f"line {table.rows[i // len(ends)].line}: {fault}")
        sums[cells[i]] = sums.get(cells[i], 0) + np.array([values[i], 1]) / error**2
    sources, strings = (list(dict.fromkeys(key[i] for key in sums)) for i in (0, 1))
    for missing in ((a, b) for a in sources for b in strings if (a, b) not in sums):
        raise InputError("the input {} has no value for {}, which others have".format(*missing))
    if not sums:
        raise InputError("there are no expectation values but the identity's")
    total, weight = np.array([[sums[a, b] for b in strings] for a in sources]).transpose(2, 0, 1)
    means, sigmas, strings = total / weight, weight**-0.5, [label[::step] for label in strings]
    if inputs is None:
        each = (dict(zip(strings, array[0].tolist(), strict=True)) for array in (means, sigmas))
        return ledger.close(Data.from_expectations(*each), keys)
    prepared, sign = [label[::step] for label in sources], ledger.options.circular_sign
    record = ProcessData.from_expectations(prepared, strings, means, sigmas, r_sign=sign)
    return ledger.close(record, keys)


def _values_and_errors(ledger: Ledger, across: list[int], n: int) -> tuple[Reals, Reals]:
    """Each (rows, values in a row)."""
    table = ledger.table
    found = across[:1] or ledger.named("value", "count") or ledger.meant("value")
    ledger.claim(found[:1], "expectation values")
    errors, shots = ledger.pick("error"), None
    if errors is None or "shots" in ledger.given:
        tallies = ledger.meant("count") + [i for i in ledger.free() if table.title(i) in ("n", "N")]
        errors, shots = None, ledger.pick("shots", "total")
        shots = tallies[0] if shots is None and len(tallies) == 1 else shots
    spread = [i for i in (errors, shots) if i is not None]
    spare = [i for i in ledger.free("n") if i not in spread and not ledger.numbers_rows(i)]
    if len(found) > 1 or not (
        (found and spread) or (not across and len(found + spread + spare) == 2)
    ):
        raise InputError(
            f"line {table.rows[0].line}: expectation values need two columns, named expectation "
            "and std_err or shots, or given as count_column= and error_column= or shots_column="
        )
    column, other = (found or spare[:1])[0], (spread or spare[-1:])[0]
    columns, role = across or [column], "expectation values"
    mark = table.mark([*columns, other])
    values = np.array([table.reals(i, mark, "value", -math.inf) for i in columns]).T
    scale = 1 if found else _population_scale(ledger, column, n)
    if scale != 1:
        values, role = scale * (values - 0.5), "populations, for the expectation values"
    ledger.claim(columns, role)
    if shots is not None:
        ledger.claim([shots], "shots, for the standard errors")
        tries = np.array(table.reals(shots, mark, "number of shots", 1))
        return values, shot_errors(values, tries[:, None])
    ledger.claim([other], "standard errors")
    sigmas = np.array(table.reals(other, mark, "error"))
    if not spread and (table.title(other) or sigmas.min() > 2 >= abs(values).max()):
        ledger.doubt(
            f"{table.name(other)} is taken as the standard errors, by its position; settle it "
            "with error_column= or shots_column="
        )
    return values, np.broadcast_to(abs(scale) * sigmas[:, None], values.shape)


def _population_scale(ledger: Ledger, column: int, n: int) -> int:
    """±2 for a qubit's chance of one outcome, such as P1, and 1 for an expectation value."""
    table = ledger.table
    outcome = (
        outcomes_across(table, [column], n).get(column) if len(table.title(column)) > 1 else None
    )
    if outcome is not None and n == 1:
        return -2 if outcome else 2
    if outcome is not None or ledger.meaning(column) in ("probability", "count", "rate"):
        raise InputError(
            f"line {table.header_line}: {table.name(column)} beside errors is no expectation "
            "value; give each outcome's count, or head a qubit's populations P0 or P1"
        )
    return 1
