"""Guessing the columns that say what each row measured: inputs, labels and outcomes."""

from ..._experiment.outcomes import outcome_indices
from ..._util import DataWarning, InputError, warn
from ..._util.display import listed, quoted
from ..alphabet import LABEL
from .names import has_whole_name, meaning, outcome_spellings, words
from .roles import Roles, are_out_of_order
from .table import Table


def labels_across(table: Table) -> dict[int, str]:
    """Return the columns of a matrix, each with the letters that head it."""
    # A column of text under a label holds faulty counts.
    every = sorted(table.columns("n") + table.columns("t"))
    across = {i: table.alphabet.translated(table.title(i)) for i in every}
    across = {i: name for i, name in across.items() if LABEL.fullmatch(name)}
    names = set(across.values())
    down = {table.alphabet.translated(x) for i in table.columns("l")[:1] for x in {*table.cells(i)}}
    settings = {name[0] in "IXYZ" for name in names}
    alike = len({*map(len, names)}) == len(settings) == 1
    if not alike or not (len(names) > 2 or (len(names) == 2 and names == down)):
        return {}
    if settings == {True}:  # x, y and z are settings only beside a column of outcomes or shots
        return across if table.width > len(across) else {}
    return {} if any(x[0] in "XYZ" for x in down if x) else across  # H and V may name outcomes


def _needs_inputs(table: Table) -> bool:
    """Return whether the caller asked for a kind whose tables have inputs."""
    return bool((kind := table.options.asked) and "input_column" in kind.reading.options)


def guess_inputs(roles: Roles, is_matrix: bool) -> None:
    """Assign the inputs, if the table is that of a process."""
    table = roles.table
    if not (columns := roles.named("input")):
        # A "probe" is an input only beside what is measured. Otherwise it is one photon of two.
        probes = [i for i in roles.free() if "probe" in words(table.title(i))]
        for column in sorted({*roles.meant("input"), *(probes if roles.meant("label") else ())}):
            cells = table.filled(column)[: 1 if table.types[column] == "l" else None]
            if all(map(table.alphabet.is_input, {*cells})):
                columns.append(column)
        if not is_matrix and {*table.columns("l")} <= {*columns}:
            return  # they are the only labels
        if _needs_inputs(table):
            columns = columns or _inputs_by_position(roles, is_matrix)
        elif all(len({*table.filled(column)}) == 1 for column in columns):
            roles.describe(columns, "left out, the one state that was prepared")
            return
    if columns:
        roles.assign_qubits("input", columns, "input")
        roles.values("input")  # a wrong column here explains more than the labels that it hides


def _inputs_by_position(roles: Roles, is_matrix: bool) -> list[int]:
    """Return the first column of input states, if just one set of labels remains beside it."""
    table = roles.table
    free = (i for i in roles.free() if not table.meaning(i) and meaning(table.across) != "input")
    found = [i for i in free if all(map(table.alphabet.is_input, {*table.filled(i)}))][:1]
    others = len({*roles.free("l")} - {*found}) + is_matrix + ("label" in roles.given)
    if not found or others != 1 or found[0] > min(table.columns("l"), default=found[0]):
        return []
    warn(
        f"{table.name(found[0])} is taken as the inputs by position; confirm with input_column=",
        DataWarning,
    )
    return found


def guess_labels(roles: Roles, optional: bool) -> list[int]:
    """Assign the labels, and return their columns."""
    table, found = roles.table, roles.given.get("label") or _label_columns(roles)
    if not found and not optional:
        cells = listed([quoted(cell) for cell in table.row(0) if cell], 4)
        raise InputError(
            f"line {table.lines[0]}: no column holds labels such as HV or XZ: {cells}. "
            "Name other letters with aliases=. "
            "For angles of wave plates, give qwp_column= and hwp_column="
        )
    roles.assign_qubits("label", found, "label")
    return found


def _label_columns(roles: Roles) -> list[int]:
    table, found = roles.table, roles.free("l")
    if table.alphabet:  # aliases may be numbers, such as angles
        free = (i for i in roles.free() if table.meaning(i) in ("", "label", "apparatus"))
        aliased = [i for i in free if all(map(table.alphabet.is_label, {*table.filled(i)}))]
        found = sorted({*found, *aliased})
    first = {i: table.alphabet.translated(table.cells(i)[0]) for i in found}
    named = [i for i in found if table.meaning(i) == "label"]
    # The letter of a sample is not a qubit, but "state A" beside "state B" is one.
    swept = [i for i in found if table.meaning(i) == "parameter"]
    swept = [i for i in swept if named or "state" not in words(table.title(i))]
    found = [i for i in found if i not in swept] or found
    if results := _projections(table, {i: first[i] for i in found}):
        letters = {x for i in results for cell in table.cells(i) for x in cell.upper()}
        bases = [i for i in found if i not in results]
        if letters <= {"H", "V"} and bases and first[bases[0]][:1] in "XYZ":
            return bases  # under X or Y, these two letters can only be the outcomes 0 and 1
        roles.describe(bases, "left out, the bases")
        return results
    if len(found) > 1 and any(len(first[i]) > 1 for i in found):
        if len(named) == 1:
            return named
        inputs = "" if "input" in roles.fields else ", or the inputs with input_column="
        raise InputError(
            f"line {table.lines[0]}: {table.names(found)} all hold labels; "
            f"name the settings with label_column={inputs}"
        )
    return found or roles.named("label")


def _projections(table: Table, first: dict[int, str]) -> list[int]:
    """Return the columns that stand beside a basis and are the whole label, as H is beside Z.

    ``first`` has the first label of each column of labels.
    """
    unlike = len({(len(x), x[:1] in "XYZ") for x in first.values()}) > 1
    named = {i for i in first if unlike and "projection" in words(table.title(i))}
    named |= {i for i in first if table.meaning(i) == "outcome"}
    return [i for i in first if i in named and first[i][:1] in "HVDARL"]


def has_inputs_across(table: Table, labels: list[int]) -> bool:
    """Return whether the letters that head a matrix are a process's inputs, and not a qubit."""
    down = table.title(labels[-1]) if labels else ""
    measured = not {"measured", "output", "out"}.isdisjoint(words(down)) and not table.across
    if meaning(table.across) == "input" or (measured and _needs_inputs(table)):
        return True
    if measured:
        warn(
            f"the letters beside {table.name(labels[-1])} are taken as a second qubit's; if they "
            "are a process's inputs, write measured\\prepared in the corner",
            DataWarning,
        )
    elif labels and are_out_of_order([down, table.across][:: table.options.step("label_order")]):
        warn(
            "the rows and columns are taken as the qubits against the order of their names; "
            "label_order= turns them round",
            DataWarning,
        )
    return False


def named_outcomes(roles: Roles, n: int) -> list[int]:
    """Return the column of outcomes, or one for each of n qubits, if names say which they are."""
    meant = roles.meant("outcome")
    sizes = (1, n) if len(meant) > 1 else (n,)
    return roles.named("outcome") or [
        i for i in meant if any(holds_outcomes(roles.table, i, size) for size in sizes)
    ]


def holds_outcomes(table: Table, column: int, n: int) -> bool:
    """Return whether every cell is an outcome of n qubits, each in up to two spellings."""
    cells = {*table.cells(column)}
    return len(cells) <= 2 ** (n + 1) and len(outcome_indices(cells, n)) == len(cells)


def outcomes_across(table: Table, columns: list[int], n: int) -> dict[int, int]:
    """Return those of the columns whose names are outcomes, each with the outcome's index."""
    found: list[dict[int, int]] = []
    for spelling in (0, 1):
        names = {i: outcome_spellings(table.title(i))[spelling] for i in columns}
        names = {i: x for i, x in names.items() if not has_whole_name(table.title(i), "count")}
        known = outcome_indices({*names.values()}, n)
        found.append({i: known[name] for i, name in names.items() if name in known})
    return max(found, key=len)
