"""The first step of reading a table: choosing its layout, which then guesses the schema."""

from ..._kinds.kind import kinds
from ..._kinds.reading import ANGLE_OPTIONS, Layout, column_options
from ..._util import InputError
from ..formats import BY_HAND
from ..kwiat import columns as kwiat_columns
from ..kwiat import layout_of
from ..options import TABLE_OPTIONS
from . import angles, columns, counts, detectors, shots
from .keys import labels_across
from .names import has_whole_name, meaning, words
from .roles import Roles
from .schema import Schema
from .table import Table


def guess_schema(table: Table) -> Schema:
    """Return the table's schema, with a warning for each guess that is doubtful."""
    options, roles = table.options, Roles(table)

    def allow(content: str, layout: Layout) -> None:
        readings = (kind.reading for kind in kinds() if kind.reading.layout == layout)
        names = {name for reading in readings for name in reading.options}
        table.given.allow(content, *names - {"conf", *ANGLE_OPTIONS}, *TABLE_OPTIONS)

    if options.layout == "shots" or shots.has_long_settings(table):
        allow("a table of shots", "shots")
        return shots.guess(roles)
    is_kwiat = layout_of(len(table.columns("n"))) is not None
    labelled = table.columns("l") or "label" in roles.given or table.alphabet
    kind = columns.named_kind(table.header, options, by_header=not labelled)
    is_detector = not kind and _holds_detector(table, is_kwiat)
    is_other = bool(kind or labelled or is_detector)
    if options.layout in (None, "labelled") and angles.holds_angles(table, is_other):
        amounts = column_options("count", "time", "background", "shots", "singles")
        further = "background_time_ratio", "window", *TABLE_OPTIONS
        table.given.allow("a table of angles", *ANGLE_OPTIONS, *amounts, *further)
        return angles.guess(roles)
    if is_detector:
        allow("a detector's counts", "probes")
        return detectors.guess(roles)
    # These lack labels, but the guess for counts says best what is wrong with them.
    unlabelled = table.columns("t") or (not is_kwiat and any(map(_names_counts, table.header)))
    if not kind and (labelled or unlabelled or labels_across(table)):
        allow("a table of counts", "labelled")
        return counts.guess(roles)
    if not kind and len(table.lines) == 1:
        raise InputError(
            f"this is one row of {len(table.columns('n'))} numbers without labels, not a table; "
            f"read it with numpy.loadtxt, and pass it to {BY_HAND}"
        )
    if not kind and (schema := kwiat_columns.guess(roles)):
        return schema
    if not kind and options.layout == "labelled":
        return counts.guess(roles)  # which says that the labels are missing
    kind = kind or columns.numeric_kinds()[0]
    table.given.allow(kind.holds, *kind.reading.options, *TABLE_OPTIONS)
    return columns.guess(roles, kind)


def _holds_detector(table: Table, is_kwiat: bool) -> bool:
    options = table.options
    if options.layout == "probes":
        return options.input_column is not None or "label" not in map(meaning, table.header)
    if options.label_column is not None or (is_kwiat and not table.header):
        return False
    return detectors.holds_detector(table)


def _names_counts(name: str) -> bool:
    """Return whether this name belongs to the header of counts or of expectation values."""
    roles = ("count", "outcome", "label")
    return words(name) == ["expectation"] or any(has_whole_name(name, role) for role in roles)
