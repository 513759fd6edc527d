"""Accidental coincidences, from a table's singles and a coincidence window."""

import math

import numpy as np

from ..._kinds.counts.photons import accidentals
from ..._util import DataWarning, InputError, Reals, warn
from ..._util.checks import number
from .durations import in_seconds
from .names import is_net, per_second, time_unit, words
from .reader import Values
from .roles import Roles, are_out_of_order
from .schema import Schema
from .table import Table

_LONGEST_WINDOW = 1e-3  # seconds. A longer one is a duration, or was given in another unit.


def guess_singles(roles: Roles, photons: int, across: int) -> None:
    """Assign the singles, if a window is known. Each row has ``across`` channels, or 0 for one.

    A negative ``across`` stands for counts that lie across in another way. A window that only
    a column gives is used if the table has all else that is needed.
    """
    table, is_asked = roles.table, roles.table.options.window is not None
    named = [i for i in roles.meant("reading") if {"single", "singles"} & {*words(table.title(i))}]
    singles = roles.given.get("singles") or named
    windows = [i for i in roles.meant("reading") if "window" in words(table.title(i))]
    windows = [i for i in windows if (time_unit(table.heading(i)) or 1) < _LONGEST_WINDOW]
    if not (is_asked or len(windows) == 1):
        if "singles" in roles.given:
            raise InputError("singles need the coincidence window, in seconds, as window=")
        return
    if fault := _fault(roles, singles, photons, across):
        if is_asked or "singles" in roles.given:
            raise InputError(f"line {table.header_line or table.lines[0]}: {fault}")
        if singles and photons > 1 and not _has_background(roles):
            warn(f"the accidentals are left out, although there is a window: {fault}", DataWarning)
        return
    is_rate = bool(per_second(table.heading(singles[0])))
    text = "singles, rates" if is_rate else "singles"
    if across and "singles" not in roles.given:
        text += ", photon by photon"
    roles.assign("singles", singles, text, "numbers", unit=per_second(table.heading(singles[0])))
    if is_asked:
        roles.describe(windows, "left out, as window= is given")
    else:
        roles.assign(
            "window", windows, "coincidence window", unit=time_unit(table.heading(windows[0]))
        )


def _fault(roles: Roles, singles: list[int], photons: int, across: int) -> str | None:
    """Return why the accidentals cannot be found from these columns, or None if they can."""
    table, needed = roles.table, photons * (2 if across else 1)
    if photons < 2:
        return "accidentals from singles need two photons or more"
    if across not in (0, 2**photons):
        return "singles need a row for each setting, and not a matrix of counts"
    if len(singles) != needed:
        found = f"those found are {table.names(singles)}" if singles else "none was found"
        return f"{needed} detectors need their singles, but {found}; name them with singles_column="
    if len({per_second(table.heading(i)) for i in singles}) > 1:
        return f"the singles {table.names(singles)} are in different units"
    if across and "singles" not in roles.given and _are_by_port(table, singles):
        return f"list {table.names(singles)} photon by photon, with singles_column="
    if "time" not in roles.fields:
        return "accidentals need the duration of each row; name it with time_column="
    if _has_background(roles):
        return "the table already allows for a background, so the singles would count it twice"
    return None


def _has_background(roles: Roles) -> bool:
    counts = roles.fields["count"].columns
    return "background" in roles.fields or any(is_net(roles.table.title(i)) for i in counts)


def _are_by_port(table: Table, singles: list[int]) -> bool:
    """Return whether names such as A0, B0, A1, B1 show that a photon's two are not side by side."""
    titles = [table.title(i) for i in singles]
    stems = [title.rstrip(" _")[:-1] for title in titles]
    return stems[: len(stems) // 2] == stems[len(stems) // 2 :] != stems[::2] or are_out_of_order(
        titles
    )


def accidental_counts(table: Table, schema: Schema, values: Values, photons: int) -> Reals:
    """Return the accidentals that each row expects, (rows, channels)."""
    field, seconds = schema.fields["singles"], in_seconds(schema.fields["time"], values["time"])
    if "window" in values:
        window = values["window"] * (schema.fields["window"].unit or math.nan)
    else:
        window = number("window, in seconds,", table.options.window, 0, _LONGEST_WINDOW)
    singles = values["singles"] * (1 if field.unit is None else field.unit * seconds[:, None])
    ratios = np.divide(window, seconds, np.zeros(len(seconds)), where=seconds > 0)
    return accidentals(singles.reshape(len(singles), photons, -1), ratios[:, None])
