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

    It must be named so, or lack its label. One that is named so must hold the right sums.
    """
    (line, cells), above = rows[-1], rows[:-1]
    is_named = any(map(_TOTAL.fullmatch, cells))
    labels = [cell for usual, cell in zip(types, cells, strict=False) if usual == "l"]
    if len(above) < 2 or not (is_named or (labels and not any(labels))):
        return False
    summed = [i for i, cell in enumerate(cells) if is_real(cell)]
    for i in summed:
        column = [(row.line, row.cells[i]) for row in rows if row.cells[i]]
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
