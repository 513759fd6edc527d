"""Guessing where the counts are: in one column, across several, or as one row for each shot."""

from collections import Counter

from ..._experiment.dictionaries import are_values_and_errors
from ..._util import DataWarning, InputError, warn
from .keys import holds_outcomes, outcomes_across
from .names import words
from .roles import Roles

_COUNTED = ("count", "rate", "probability")  # the meanings of counts, with the best first


def _candidates(roles: Roles) -> list[int]:
    """Return the free columns of numbers that could be counts or outcomes."""
    table = roles.table

    def is_set_by_hand(i: int) -> bool:
        # A voltage with many values may be a detector's reading, and a "state" may be the outcome.
        meaning, few = table.meaning(i), 2 * len({*table.cells(i)}) <= len(table.lines)
        swept = meaning == "parameter" and few and words(table.title(i)) != ["state"]
        return swept or meaning == "apparatus"

    return [i for i in roles.free("n") if not is_set_by_hand(i) and not table.numbers_rows(i)]


def count_columns(roles: Roles, optional: bool = False) -> list[int]:
    """Return the column of the counts, or the columns whose product they are."""
    table = roles.table
    if named := roles.named("count"):
        return named
    free = _candidates(roles)
    meant = [[i for i in free if table.meaning(i) == meaning] for meaning in _COUNTED]
    unknown = [i for i in free if not table.meaning(i)]
    shots = [i for i in free if table.meaning(i) in ("shots", "total")]
    faulty = [i for i in roles.meant(*_COUNTED) if i in table.columns("t")]
    found = next(filter(None, [*meant, faulty, unknown, shots, [] if optional else free]), [])
    if len(found) != 1 and (found or not optional):
        choices = f" ({table.names(found)})" if found else ""
        raise InputError(
            f"line {table.lines[0]}: {len(found)} columns could hold the counts{choices}; "
            "name one with count_column="
        )
    return found


def counts_of_settings(
    roles: Roles, named: list[int], n: int, repeated: bool
) -> tuple[list[int], list[int]]:
    """Return the columns of the counts of n qubits, and the outcome of each if they lie across.

    If the outcomes go down the rows instead, their columns are assigned. ``named`` are those
    columns, if their names say so, and ``repeated`` tells whether any setting has several rows.
    """
    table, has_shots = roles.table, bool(roles.pick("shots", "total"))
    if not named and (across := outcomes_by_header(roles, n, has_shots)):
        return across
    if not (columns := named or _unnamed_outcomes(roles, n, repeated)):
        return _outcomes_by_position(roles, n), [*range(2**n)]
    roles.assign_qubits("outcome", columns, "outcome")
    rows = zip(roles.values("outcome"), *map(table.cells, table.columns("l")), strict=True)
    # Repeats of a tally list each outcome about as often as any other, and single shots do not.
    tally = Counter(rows).values()
    like_shots = len(tally) < len(table.lines) / 2 and min(tally) < max(tally)
    counted = count_columns(roles, optional=like_shots or not _candidates(roles))
    if counted and not (roles.named("count") or table.meaning(counted[0]) in _COUNTED):
        if len(tally) < len(table.lines) and table.counts_up(counted[0]):
            roles.describe(counted, "left out, numbers the shots")
            counted = []
        elif like_shots:
            warn(
                f"{table.name(counted[0])} is taken as the counts; confirm with count_column= or, "
                "if each row is one shot, leave it out with ignore_column=",
                DataWarning,
            )
    if not counted:
        roles.describe(columns, "outcomes, one shot in each row")
    return counted, []


def outcomes_by_header(roles: Roles, n: int, has_shots: bool) -> tuple[list[int], list[int]] | None:
    """Return a column for each outcome, and those outcomes, if options or names give them.

    Beside a column of shots, one outcome may lack a column. It is then listed last.
    """
    table, every = roles.table, [*range(2**n)]
    if given := roles.given.get("count"):
        if len(given) != 2**n:
            return None
        if sorted(said := [*outcomes_across(table, given, n).values()]) == every != said:
            warn(
                f"count_column= takes {table.names(given)} as the outcomes in rising order, "
                "against their names",
                DataWarning,
            )
        return given, every
    named = outcomes_across(table, roles.free(), n)
    missing = {*every} - {*named.values()}
    clear = all(len(table.title(i)) > 1 or table.title(i).isdecimal() for i in named)
    completed = has_shots and len(missing) == 1 and clear
    if len(named) < 2 and not completed:
        return None
    if len(named) + len(missing) != 2**n or (missing and not completed):
        raise InputError(
            f"line {table.header_line}: {n} qubits need {2**n} columns, one an outcome, but those "
            f"named so are {table.names(named)}; list them in order with count_column="
        )
    return [*named], [*named.values(), *missing]


def _unnamed_outcomes(roles: Roles, n: int, repeated: bool) -> list[int]:
    """Return the columns whose cells show that they hold the outcomes, or none."""
    table, numbers = roles.table, _candidates(roles)
    counted = "count" in roles.given or any(table.meaning(i) in _COUNTED for i in numbers)
    free = [i for i in numbers if table.meaning(i) not in (*_COUNTED, "shots")]
    every = sorted(free + [i for i in roles.free("t") if not table.numbers_rows(i)])
    bits = [i for i in every if holds_outcomes(table, i, 1)]
    if len(bits) == n > 1 and repeated and len(free) <= n + 1:
        return bits
    whole = [i for i in every if holds_outcomes(table, i, n)]
    if whole and (counted or (repeated and len(free) <= 2)):
        # Two columns of one qubit are its counts, unless the first has outcomes or numbers shots.
        if counted or n > 1 or whole[0] not in free[1:] or table.counts_up(free[0]):
            return whole[:1]
    elif n == 1 and len(free) == 2 and whole[:1] == free[:1]:
        raise InputError(
            f"line {table.lines[0]}: {table.name(free[0])} could hold outcomes or counts; "
            "add a header, such as setting,outcome,count or setting,0,1"
        )
    return free[:1] if n > 1 and len(free) + counted == 2 else []  # its bad cell will be named


def _outcomes_by_position(roles: Roles, n: int) -> list[int]:
    """Return the 2^n columns of numbers that remain, as the counts of the outcomes in order."""
    table, free = roles.table, _candidates(roles)
    if len(free) != 2**n or roles.named("count") or "shots" in map(table.meaning, free):
        raise InputError(
            f"line {table.lines[0]}: a setting of {n} qubits needs an outcome and a count, or "
            f"{2**n} counts, or an expectation value and its error; got {len(free)} numbers"
        )
    if n == 1:
        a, b = (table.reals(i, table.mark(free), "count", -1) for i in free)
        if are_values_and_errors(a, b):
            raise InputError(
                f"line {table.lines[0]}: these could be expectation values and their errors; "
                "add a header, such as setting,expectation,std_err or setting,0,1"
            )
    if any(map(table.title, free)):
        warn(
            f"{table.names(free)} are not names of outcomes, and are taken as those from "
            f"{'0' * n} to {'1' * n} by position; confirm the order with count_column=",
            DataWarning,
        )
    return free
