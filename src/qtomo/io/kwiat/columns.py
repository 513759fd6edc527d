"""``tomo_input`` as a table, whose columns are known by their positions."""

import numpy as np

from ..._kinds.counts.record import Data
from ..._util import InputError
from ..tables.ledger import Ledger
from .conf import Conf
from .record import Layout, Record, to_data

# What the name of a column of each part may mean.
_MEANINGS = {
    "durations": ("time", "duration"),
    "singles": ("reading", "count", "rate"),
    "counts": ("count", "rate"),
    "kets": ("label", "parameter"),
}


def read_columns(ledger: Ledger, layout: Layout, conf: Conf) -> Data:
    table, numbers = ledger.table, ledger.table.columns("n")
    parts = (slice(1), layout.singles, layout.coincidences, layout.kets)
    for role, part in zip(_MEANINGS, parts, strict=True):
        ledger.claim(numbers[part], role)
    for column in numbers:
        if ledger.meaning(column) not in ("", *_MEANINGS[ledger.roles[column]]):
            raise InputError(
                f"line {table.header_line}: no column holds labels such as HV or XZ, and these are "
                f"not the Kwiat columns, which have {ledger.roles[column]} where "
                f"{table.name(column)} is. For wave-plate angles, see qt.analyser"
            )
    if table.header and not any(map(ledger.meaning, numbers)):
        ledger.doubt(
            f"{table.names(numbers)} are no known names, and are taken by position as the Kwiat "
            "columns: time, singles, coincidences and kets"
        )
    record = Record(conf, np.array(table.complexes(numbers)))
    return ledger.close(to_data(record.completed()), None)
