"""Where a table has its counts: in one column or across several, or as one row for each shot."""

from collections import Counter
from typing import NamedTuple

from ..._util import InputError
from .keys import claim_outcomes, holds_outcomes, outcomes_across
from .ledger import Ledger
from .names import words

_COUNTED = ("count", "rate", "probability")


class Count(NamedTuple):
    """One count in each row."""

    factors: list[int]  # the columns whose product it is. With none, the row is a single shot
    letters: str = ""  # what the column's name adds to the row's label
    outcome: int | None = None  # if the column's name says


class Layout(NamedTuple):
    counts: list[Count]
    outcomes: list[str] | None = None  # each row's
    rest: int | None = None  # an outcome without a column, which has the shots that are left


def _numbers(ledger: Ledger) -> list[int]:
    """The free columns of numbers that could be counts or outcomes."""
    free, table = ledger.free("n"), ledger.table

    def is_set_by_hand(column: int) -> bool:
        kind, few = ledger.meaning(column), 2 * len({*table.cells(column)}) <= len(table.rows)
        # A voltage may be a detector's reading, and a state the outcome.
        swept = kind == "parameter" and few and words(table.title(column)) != ["state"]
        return swept or kind == "apparatus"

    return [i for i in free if not is_set_by_hand(i) and not ledger.numbers_rows(i)]


def count_columns(ledger: Ledger, optional: bool = False) -> list[int]:
    """The column of the counts, or the factors of their product."""
    table = ledger.table
    if named := ledger.named("count"):
        return named
    free = _numbers(ledger)
    kinds = [[i for i in free if ledger.meaning(i) == kind] for kind in _COUNTED]
    unknown = [i for i in free if not ledger.meaning(i)]
    shots = [i for i in free if ledger.meaning(i) in ("shots", "total")]
    faulty = [i for i in ledger.meant(*_COUNTED) if i in table.columns("t")]
    found = next(filter(None, [*kinds, faulty, unknown, shots, [] if optional else free]), [])
    if len(found) != 1 and (found or not optional):
        choices = f" ({table.names(found)})" if found else ""
        raise InputError(
            f"line {table.rows[0].line}: {len(found)} columns could hold the counts{choices}; "
            "name one with count_column="
        )
    return found


def settings_layout(
    ledger: Ledger, named: list[int], n: int, repeated: bool, has_shots: bool
) -> Layout:
    """For settings of n qubits. ``named`` are the outcomes' columns, if their names say."""
    if not named and (across := _across(ledger, n, has_shots)):
        return across
    columns = named or _unnamed_outcomes(ledger, n, repeated)
    if not columns:
        return _by_position(ledger, n)
    outcomes = claim_outcomes(ledger, columns)
    table = ledger.table
    tally = Counter(zip(outcomes, *map(table.cells, table.columns("l")), strict=True)).values()
    # Repeats of a tally list each outcome about as often as any other, and single shots do not.
    like_shots = len(tally) < len(outcomes) / 2 and min(tally) < max(tally)
    counted = count_columns(ledger, optional=like_shots or not _numbers(ledger))
    if counted and not (ledger.named("count") or ledger.meaning(counted[0]) in _COUNTED):
        if len(tally) < len(outcomes) and ledger.counts_up(counted[0]):
            ledger.claim(counted, "left out, numbers the shots")
            counted = []
        elif like_shots:
            ledger.doubt(
                f"{table.name(counted[0])} is taken as the counts; confirm with count_column= or, "
                "if each row is one shot, leave it out with ignore_column="
            )
    if not counted:
        ledger.claim(columns, "outcomes, one shot in each row")
    return Layout([Count(counted)], outcomes)


def _across(ledger: Ledger, n: int, has_shots: bool) -> Layout | None:
    table, given = ledger.table, ledger.given.get("count")
    if given:
        if len(given) != 2**n:
            return None
        said = [*outcomes_across(table, given, n).values()]
        if sorted(said) == [*range(2**n)] != said:
            ledger.doubt(
                f"count_column= takes {table.names(given)} as the outcomes in rising order, "
                "against their names"
            )
        return Layout([Count([column], outcome=i) for i, column in enumerate(given)])
    named = outcomes_across(table, ledger.free(), n)
    missing = {*range(2**n)} - {*named.values()}
    short = (
        has_shots
        and len(missing) == 1
        and all(len(table.title(i)) > 1 or table.title(i).isdecimal() for i in named)
    )
    if len(named) < 2 and not short:
        return None
    if len(named) + len(missing) != 2**n or (missing and not short):
        raise InputError(
            f"line {table.header_line}: {n} qubits need {2**n} columns, one an outcome, but those "
            f"named so are {table.names([*named])}; list them in order with count_column="
        )
    counts = [Count([column], outcome=i) for column, i in named.items()]
    return Layout(counts, rest=missing.pop() if missing else None)


def _unnamed_outcomes(ledger: Ledger, n: int, repeated: bool) -> list[int]:
    """Those that their cells show to be the outcomes, or none."""
    table, numbers = ledger.table, _numbers(ledger)
    counted = "count" in ledger.given or any(ledger.meaning(i) in _COUNTED for i in numbers)
    free = [i for i in numbers if ledger.meaning(i) not in (*_COUNTED, "shots")]
    others = [i for i in ledger.free("t") if not ledger.numbers_rows(i)]
    bits = [i for i in sorted(free + others) if holds_outcomes(table, i, 1)]
    if len(bits) == n > 1 and repeated and len(free) <= n + 1:
        return bits
    whole = [i for i in sorted(free + others) if holds_outcomes(table, i, n)]
    if whole and (counted or (repeated and len(free) <= 2)):
        # Two columns of one qubit are its counts, unless the first has outcomes or numbers shots.
        if counted or n > 1 or whole[0] not in free[1:] or ledger.counts_up(free[0]):
            return whole[:1]
    elif n == 1 and len(free) == 2 and whole[:1] == free[:1]:
        raise InputError(
            f"line {table.rows[0].line}: {table.name(free[0])} could hold outcomes or counts; "
            "add a header, such as setting,outcome,count or setting,0,1"
        )
    return free[:1] if n > 1 and len(free) + counted == 2 else []  # its bad cell will be named


def _by_position(ledger: Ledger, n: int) -> Layout:
    table, free = ledger.table, _numbers(ledger)
    if len(free) != 2**n or ledger.named("count") or "shots" in map(ledger.meaning, free):
        raise InputError(
            f"line {table.rows[0].line}: a setting of {n} qubits needs an outcome and a count, or "
            f"{2**n} counts, or an expectation value and its error; got {len(free)} numbers"
        )
    if n == 1:
        mark = table.mark(free)
        rows = list(zip(*(table.reals(i, mark, "count", -1) for i in free), strict=True))
        if max(map(max, rows)) <= 1 and max(map(sum, rows)) > 1.5 * min(map(sum, rows)):
            raise InputError(
                f"line {table.rows[0].line}: these could be expectation values and their errors; "
                "add a header, such as setting,expectation,std_err or setting,0,1"
            )
    if any(map(table.title, free)):
        ledger.doubt(
            f"{table.names(free)} are not names of outcomes, and are taken as those from "
            f"{'0' * n} to {'1' * n} by position; confirm the order with count_column="
        )
    return Layout([Count([column], outcome=i) for i, column in enumerate(free)])
