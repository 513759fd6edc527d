"""A last row that holds the sums of the columns, as people add in a spreadsheet."""

import re

from ..._util import InputError
from ..._util.display import quoted
from .cells import Row
from .numbers import decimal_mark, is_real, parse_real

_TOTAL = re.compile(
    r"(?:grand )?(?:totals?|sums?|summe|gesamt|somme|suma|all|σ|∑)(?: counts)?:?", re.IGNORECASE
)
_ROUNDING = 1e-3  # by which a total of rounded cells may miss their sum; a rule of thumb


def has_totals(rows: list[Row], types: str, decimal: str | None) -> bool:
    """Return whether the last row holds the sums of those above, in columns of these ``types``.

    It must be named so, or hold only numbers where all others have a name. If it is named so, it
    must hold the right sums. A column with one value in every row is not summed.
    """
    (line, cells), above = rows[-1], rows[:-1]
    labels = [cell for usual, cell in zip(types, cells, strict=False) if usual == "l"]
    if len(above) < 2 or not all(not x or _TOTAL.fullmatch(x) for x in labels):
        return False
    is_named = any(
        _TOTAL.fullmatch(x) and x != y for x, y in zip(cells, above[-1].cells, strict=False)
    )
    numbers = [i for i, cell in enumerate(cells) if is_real(cell)]
    naming = [i for i, usual in enumerate(types) if usual == "l"] or [0] * (len(numbers) > 1)
    lacks_name = any(not cells[i] and all(row.cells[i] for row in above) for i in naming)
    if not (is_named or (lacks_name and len(numbers) == sum(map(bool, cells)))):
        return False
    summed = [i for i in numbers if any(row.cells[i : i + 1] != [cells[i]] for row in above)]
    for i in summed:
        column = [(row.line, "".join(row.cells[i : i + 1])) for row in rows]
        if not all(is_real(x) for _, x in column):
            return is_named  # the faulty cell is named later
        mark = decimal_mark(column, decimal)
        *values, total = (parse_real(*x, mark, "count") for x in column)
        slack = 0 if all(map(float.is_integer, values)) else _ROUNDING * abs(total)
        if abs(sum(values) - total) > slack:
            if is_named:
                raise InputError(
                    f"line {line}: the total {quoted(cells[i])} is not the sum of its column, "
                    f"{sum(values):.10g}; mend it, or delete this row"
                )
            return False
    return is_named or bool(summed)
