"""The columns that say what each row measured: inputs, labels and outcomes."""

import re
from itertools import pairwise

from ..._experiment.outcomes import outcome_indices
from ..._util import InputError
from ..._util.display import listed, quoted
from ..alphabet import LABEL
from .heading import TERM
from .ledger import Ledger
from .names import has_whole_name, outcome_spellings, simple
from .table import Table


def labels_across(table: Table) -> dict[int, str]:
    """The columns of a matrix, each with the letters that head it."""
    # A column of text under a label holds faulty counts.
    every = sorted(table.columns("n") + table.columns("t"))
    across = {i: table.alphabet.translated(table.title(i)) for i in every}
    across = {i: name for i, name in across.items() if LABEL.fullmatch(name)}
    names = set(across.values())
    down = {table.alphabet.translated(x) for i in table.columns("l")[:1] for x in table.cells(i)}
    settings = {name[0] in "IXYZ" for name in names}
    alike = len({*map(len, names)}) == len(settings) == 1
    if not alike or not (len(names) > 2 or (len(names) == 2 and names == down)):
        return {}
    if settings == {True}:  # without a column of outcomes, x, y and z are no settings
        return across if table.width > len(across) else {}
    return {} if any(x[0] in "XYZ" for x in down if x) else across  # H and V may name outcomes


def read_inputs(ledger: Ledger) -> list[str] | None:
    """Each row's input, if the table is that of a process."""
    table, alphabet = ledger.table, ledger.table.alphabet
    columns = ledger.named("input")
    if not columns:
        for column in ledger.meant("input"):
            cells = table.filled(column)
            digits = table.kinds[column] != "l"
            if all(map(alphabet.is_input, set(cells) if digits else cells[:1])):
                columns.append(column)
        if all(len({*table.filled(column)}) == 1 for column in columns):
            ledger.claim(columns, "left out, the one state that was prepared")
            return None
    _claim_in_order(ledger, columns, "inputs")
    return table.each(
        [*map(table.filled, columns)], lambda cells: alphabet.label(cells, ["HVDARL"], "input")
    )


def label_columns(ledger: Ledger, optional: bool) -> list[int]:
    found = ledger.given.get("label") or _found_labels(ledger)
    if not found and not optional:
        table = ledger.table
        cells = listed([quoted(cell) for cell in table.rows[0].cells if cell], 4)
        raise InputError(
            f"line {table.rows[0].line}: no column holds labels such as HV or XZ: {cells}. "
            "Name other letters with aliases="
        )
    _claim_in_order(ledger, found, "labels")
    return found


def _found_labels(ledger: Ledger) -> list[int]:
    table, found = ledger.table, ledger.free("l")
    if table.alphabet:  # aliases may be numbers, such as angles
        numbers = (i for i in ledger.free() if ledger.meaning(i) in ("", "label", "apparatus"))
        spelled = [i for i in numbers if all(map(table.alphabet.is_label, {*table.filled(i)}))]
        found = sorted({*found, *spelled})
    first = {i: table.alphabet.translated(table.rows[0].cells[i]) for i in found}
    # Beside a basis, an outcome such as H is the projection itself.
    results = [i for i in found if ledger.meaning(i) == "outcome" and first[i][:1] in "HVDARL"]
    if results:
        ledger.claim({*found} - {*results} - {*ledger.meant("parameter")}, "left out, the bases")
        return results
    named = [i for i in found if ledger.meaning(i) == "label"]
    found = [i for i in found if not (named and ledger.meaning(i) == "parameter")]
    if len(found) > 1 and any(len(first[i]) > 1 for i in found):
        if len(named) == 1:
            return named
        inputs = "" if "inputs" in ledger.roles.values() else ", or the inputs with input_column="
        raise InputError(
            f"line {table.rows[0].line}: {table.names(found)} all hold labels; "
            f"name the settings with label_column={inputs}"
        )
    return found or ledger.named("label")


def _claim_in_order(ledger: Ledger, columns: list[int], role: str) -> None:
    """One column for each qubit is read from left to right, whatever their names say."""
    table = ledger.table
    ledger.claim(columns, role)
    names = [simple(table.title(i)).replace("alice", "a").replace("bob", "b") for i in columns]
    parts = [re.fullmatch(r"(.*?)(\d{1,3}|\b[a-j])", name) for name in names]
    chosen = role.removesuffix("s") in ledger.given
    order = ledger.options.step("bit_order" if role == "outcomes" else "label_order")
    if chosen or len(columns) < 2 or len({part and part[1] for part in parts}) > 1 or not parts[0]:
        return
    ranks = [part[2].zfill(3) for part in parts if part][::order]
    if any(a > b for a, b in pairwise(ranks)):
        ledger.doubt(
            f"{table.names(columns[::order])} are taken as the qubits in that order, against their "
            f"names; give the order with {role.removesuffix('s')}_column="
        )


def read_labels(table: Table, columns: list[int], alphabets: list[str]) -> list[str]:
    if not columns:
        return [""] * len(table.rows)
    cells = [*map(table.filled, columns)]
    terms = {cell: term for cell in cells[0] if (term := TERM.fullmatch(cell[:200]))}
    if table.alphabet or "I" not in "".join(alphabets):
        terms = {cell: term for cell, term in terms.items() if term[1]}
    if len({term[1] for term in terms.values()}) > 1:
        raise InputError(f"{table.name(columns[0])} holds several preparations; load one at a time")
    n = 1 + max((int(q) for term in terms.values() for q in re.findall(r"\d", term[2])), default=0)

    def label(parts: tuple[str, ...]) -> str:
        if parts[0] not in terms:
            return table.alphabet.label(parts, alphabets)
        letters = {int(q): letter for letter, q in re.findall(r"(\D)(\d)", terms[parts[0]][2])}
        return "".join(letters.get(q, "I") for q in range(n)).upper()

    return table.each(cells, label)


def named_outcomes(ledger: Ledger, n: int) -> list[int]:
    """The column of outcomes, or one for each qubit, if names say which."""
    meant = ledger.meant("outcome")
    sizes = (1, n) if len(meant) > 1 else (n,)
    return ledger.named("outcome") or [
        i for i in meant if any(holds_outcomes(ledger.table, i, size) for size in sizes)
    ]


def claim_outcomes(ledger: Ledger, columns: list[int]) -> list[str]:
    _claim_in_order(ledger, columns, "outcomes")
    if len(columns) == 1:
        return ledger.table.cells(columns[0])
    rows = zip(*map(ledger.table.cells, columns), strict=True)
    return [f"({' '.join(x.removesuffix('.0') or '?' for x in cells)})" for cells in rows]


def holds_outcomes(table: Table, column: int, n: int) -> bool:
    """Whether every cell is an outcome of n qubits."""
    cells = {*table.cells(column)}
    return len(cells) <= 2 ** (n + 1) and len(outcome_indices(cells, n)) == len(cells)


def outcomes_across(table: Table, columns: list[int], n: int) -> dict[int, int]:
    """Those of the columns whose names are outcomes, each with its index."""
    found: list[dict[int, int]] = []
    for which in (0, 1):  # as they are, or without a letter such as the n of n01
        names = {i: outcome_spellings(table.title(i))[which] for i in columns}
        names = {i: x for i, x in names.items() if not has_whole_name(table.title(i), "count")}
        known = outcome_indices({*names.values()}, n)
        found.append({i: known[name] for i, name in names.items() if name in known})
    return max(found, key=len)
