"""Tables whose settings are the angles of a quarter- and a half-wave plate for each photon."""

import math
import re

import numpy as np

from ..._experiment.apparatus import analyser
from ..._experiment.calibration import WavePlates
from ..._kinds.counts.record import Data, with_plates
from ..._util import DataWarning, InputError, Reals, warn
from ..._util.checks import choice
from ..entries import background_errors
from .amounts import guess_amounts, guess_background
from .counts import backgrounds, checked_counts
from .durations import guess_durations
from .layouts import count_columns, outcomes_by_header
from .reader import Values
from .roles import Roles, are_out_of_order
from .schema import Schema
from .singles import guess_singles
from .table import Table

_PLATES = {
    "qwp": re.compile(r"qwp|quarter|[λl](ambda)? ?/ ?4"),
    "hwp": re.compile(r"hwp|half|[λl](ambda)? ?/ ?2"),
}
_NOUNS = {"qwp": "quarter-wave", "hwp": "half-wave"}
_FILLER = re.compile(r"wave|plate|angles?|position|pos\b|deg(rees?)?|rad(ians?)?|[\W_]")
_PAULI_AXIS = math.cos(math.radians(8))  # An analyser within 8° on the Bloch sphere is along it.


def _by_photon(table: Table, plate: str) -> dict[str, int]:
    """Return the columns of one kind of plate, by what else their names say, such as "a"."""
    titles = {i: re.split(r"[(\[]", table.title(i)[:200].lower())[0] for i in Roles(table).free()}
    named = {
        i: x for i, x in titles.items() if _PLATES[plate].search(x) and table.meaning(i) != "error"
    }
    owners = {
        _FILLER.sub("", _PLATES[plate].sub("", x).replace("_", " ")): i for i, x in named.items()
    }
    if len(owners) < len(named):
        raise InputError(
            f"line {table.header_line}: the names of {table.names(named)} do not tell their "
            "photons apart; list them with qwp_column= and hwp_column="
        )
    return owners


def holds_angles(table: Table, is_other: bool) -> bool:
    """Return whether the options, or the headers of a table of no other kind, ask for angles."""
    options = table.options
    if options.angles or options.qwp_column is not None or options.hwp_column is not None:
        return True
    titles = [title[:200].lower() for title in table.header]
    return not is_other and all(any(map(x.search, titles)) for x in _PLATES.values())


def _plate_columns(roles: Roles) -> tuple[list[int], list[int]]:
    """Return the columns of the quarter- and of the half-wave plates, photon by photon."""
    table, given = roles.table, [roles.given.get(plate) for plate in _PLATES]
    if any(given):
        if not (given[0] and given[1] and len(given[0]) == len(given[1])):
            raise InputError("qwp_column and hwp_column must each name one column for each photon")
        return given[0], given[1]
    quarters, halves = (_by_photon(table, plate) for plate in _PLATES)
    moving = {name for name, i in halves.items() if len({*table.cells(i)}) > 1}
    if not quarters or quarters.keys() - halves.keys():
        raise InputError(
            f"line {table.header_line or table.lines[0]}: each photon needs the angles of a "
            "quarter- and a half-wave plate; name them with qwp_column= and hwp_column="
        )
    if others := [halves[name] for name in moving - quarters.keys()]:
        warn(
            f"{table.names(sorted(others))} changes, but has no quarter-wave plate and is left "
            "out; confirm with ignore_column=",
            DataWarning,
        )
    if are_out_of_order(quarters):
        warn(
            f"{table.names(quarters.values())} are taken as the photons in that order, against "
            "their names; give the order with qwp_column= and hwp_column=",
            DataWarning,
        )
    return [*quarters.values()], [halves[name] for name in quarters]


def _unit(table: Table, columns: list[int], mark: str) -> str:
    """Return "degrees" or "radians". No tomography has all its angles within 2π degrees."""
    headings = " ".join(table.heading(i).lower() for i in columns)
    said = {"degrees"} if table.options.degrees or re.search("deg|°", headings) else set()
    said |= {"radians"} if re.search(r"(?<![a-z])rad(ians?)?\b", headings) else set()
    if len(said) > 1:
        raise InputError(f"the angles in {table.names(columns)} must all be in one unit")
    largest = max(abs(table.reals(i, mark, "angle")).max() for i in columns)
    return said.pop() if said else "radians" if largest <= 2 * math.pi else "degrees"


def guess(roles: Roles) -> Schema:
    """Return the schema of a table of angles. Each angle is a role, such as "qwp 0"."""
    table, plates = roles.table, dict(zip(_PLATES, _plate_columns(roles), strict=True))
    every, n = plates["qwp"] + plates["hwp"], len(plates["qwp"])
    if len({*every}) < len(every):
        raise InputError("qwp_column and hwp_column name one column twice")
    unit = _unit(table, every, mark := table.mark(every))
    first = choice("first_plate", table.options.first_plate or "qwp", _PLATES)
    for plate, columns in plates.items():
        order = "first" if plate == first else "second"
        scale = math.degrees(1) if unit == "radians" else 1
        for i, column in enumerate(columns):
            text = f"{_NOUNS[plate]} plate of photon {i}, met {order}, in {unit}"
            roles.assign(
                f"{plate} {i}", [column], text, decimal=mark, minimum=-math.inf, unit=scale
            )
    keys, setting = [*roles.fields], tuple(roles.fields.values())
    roles.describe(roles.free("l"), "left out, as the angles give the settings")
    named_durations, background = guess_durations(roles, setting), roles.pick("background")
    roles.describe(background, "background")
    given = roles.given.get("count", [])
    is_product = any(table.meaning(i) in ("duration", "time") for i in given)
    found = None if is_product else outcomes_by_header(roles, n, False)
    columns, outcomes = found or (count_columns(roles), [])
    exposure = guess_amounts(
        roles,
        [x for _, x in sorted(zip(outcomes, columns, strict=False))] or columns,
        len(outcomes),
        not outcomes,
    )
    if background:
        guess_background(roles, background[0])
    guess_singles(roles, n, len(outcomes))
    return roles.schema("angles", keys, exposure=exposure, keep_exposure=named_durations)


def _pauli_axes(qwp: Reals, hwp: Reals, first: str) -> int:
    """Return how many of X, Y and Z the analysers lie along, or 0 if any lies along none."""
    h, v = np.moveaxis(analyser(qwp % 180, hwp % 180, degrees=True, first=first), -1, 0)
    across = 2 * h.conj() * v
    is_along = abs(np.array([across.real, across.imag, abs(h) ** 2 - abs(v) ** 2])) > _PAULI_AXIS
    return int(is_along.any((1, 2)).sum() * is_along.any(0).all())


def build(table: Table, schema: Schema, values: Values) -> Data:
    """Return the record of a table of angles. Each row is a setting, even if it repeats another."""
    degrees = np.array([values[role] * (schema.fields[role].unit or 1) for role in schema.keys])
    (qwp, hwp), first = (
        degrees.reshape(2, -1, len(table.lines)).swapaxes(1, 2),
        table.options.first_plate,
    )
    if first is None and _pauli_axes(qwp, hwp, "hwp") > _pauli_axes(qwp, hwp, "qwp"):
        warn(
            "the light is taken to meet the quarter-wave plate first, but these angles give H, D "
            "and R only if it meets the half-wave plate first; say which with first_plate=",
            DataWarning,
        )
    counts = checked_counts(table, schema, values)
    noise, detectors = (
        backgrounds(table, schema, values, counts, qwp.shape[1]),
        1 + (counts.shape[1] > 1),
    )
    plates = WavePlates(
        qwp % 360, hwp % 360, 0, degrees=True, detectors=detectors, first=first or "qwp"
    )
    shape, exposure = plates.measurement.shape, values.get(schema.exposure)
    if (
        exposure is not None
        and not schema.keep_exposure
        and (detectors == 2 or not np.ptp(exposure))
    ):
        exposure = None
    data = Data(
        plates.measurement,
        counts.reshape(shape),
        exposure=exposure,
        background=noise.reshape(shape) if noise.any() else None,
        background_errors=background_errors(noise.reshape(shape), table.options),
    )
    return with_plates(data, plates)
