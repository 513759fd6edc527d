"""``tomo_input`` as a table, whose columns are known by their positions."""

from ..._kinds.counts.record import Data
from ..._util import DataWarning, InputError, warn
from ..options import TABLE_OPTIONS
from ..tables.reader import Values
from ..tables.roles import Roles
from ..tables.schema import Schema
from ..tables.table import Table
from .record import Record, layout_of, to_data
from .script import conf_from

# For each part of a row, the meanings that the names of its columns may have.
_MEANINGS = {
    "durations": ("time", "duration"),
    "singles": ("reading", "count", "rate"),
    "counts": ("count", "rate"),
    "kets": ("label", "parameter"),
}


def guess(roles: Roles) -> Schema | None:
    """Return the schema, or None if no Kwiat layout has as many columns of numbers."""
    table, numbers = roles.table, roles.table.columns("n")
    if not (layout := layout_of(len(numbers))):
        return None
    table.given.allow("the Kwiat column layout", "conf", *TABLE_OPTIONS)
    roles.assign("tomo_input", numbers, "", "complex")
    parts = (slice(1), layout.singles, layout.coincidences, layout.kets)
    for (name, meanings), part in zip(_MEANINGS.items(), parts, strict=True):
        roles.describe(numbers[part], name)
        for column in (i for i in numbers[part] if table.meaning(i) not in ("", *meanings)):
            raise InputError(
                f"line {table.header_line}: no column holds labels such as HV or XZ, and these are "
                f"not the Kwiat columns, which have {name} where {table.name(column)} is. "
                "For wave-plate angles, give qwp_column= and hwp_column="
            )
    if table.header and not any(map(table.meaning, numbers)):
        warn(
            f"{table.names(numbers)} are no known names, and are taken by position as the Kwiat "
            "columns: time, singles, coincidences and kets",
            DataWarning,
        )
    return roles.schema("kwiat")


def build(table: Table, schema: Schema, values: Values) -> Data:
    """Return the counts of a table in the Kwiat layout."""
    return to_data(Record(conf_from(table.options.conf), values["tomo_input"]).completed())
