"""Choosing the reader that a file needs, from its content."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kinds.kind import LabelledKind
from .._util import InputError
from . import archive, columns, kwiat
from .cells import Sheet, text_sheet, workbook_sheet
from .count_tables import names_counts, read_labelled
from .json_counts import Pairs, parse_json, read_counts
from .options import FORMAT, Column, Options
from .table import Table
from .text import Path, decode, naming, read_bytes


def load(
    path: Path,
    *,
    label_column: Column | Sequence[Column] | None = None,
    count_column: Column | Sequence[Column] | None = None,
    outcome_column: Column | None = None,
    input_column: Column | None = None,
    time_column: Column | None = None,
    background_column: Column | None = None,
    error_column: Column | None = None,
    phase_column: Column | None = None,
    quadrature_column: Column | None = None,
    r_sign: int | None = None,
    bit_order: str | None = None,
    label_order: str | None = None,
    efficiency: float | None = None,
    vacuum_variance: float | None = None,
    degrees: bool = False,
    phase_sign: int = 1,
    conf: Path | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Any:
    """Read Data, ProcessData or HomodyneData from a lab's file, or whatever ``save`` wrote.

    The layout is found from the content. A column is a header or a position from 0. Nothing in a
    file is evaluated, and an ambiguous one raises InputError with the line and the cause.

    Args:
        label_column: One column, or one for each qubit.
        count_column: One column; several to multiply, such as a rate and a time; or one for each
            outcome of a setting.
        r_sign, bit_order, label_order, efficiency, vacuum_variance: As for ``Data.from_dict`` and
            ``HomodyneData``. A table may state them in comments: ``# r_sign: -1``.
        degrees, phase_sign: Homodyne phases are in degrees, or have the opposite sign to ours.
        conf: The configuration file of a Kwiat data file.
        sheet: The sheet of a workbook.
        encoding, delimiter, decimal: For when these cannot be found.

    >>> with open("counts.csv", "w") as file:
    ...     print("setting,counts", "H,90", "V,10", "D,50", "R,50", sep="\\n", file=file)
    >>> qt.load("counts.csv")
    <Data: 200 Poisson counts of shape (4,), dimension 2>
    """
    options = Options(
        label_column=label_column, count_column=count_column, outcome_column=outcome_column,
        input_column=input_column, time_column=time_column, background_column=background_column,
        error_column=error_column, phase_column=phase_column, quadrature_column=quadrature_column,
        r_sign=r_sign, bit_order=bit_order, label_order=label_order, efficiency=efficiency,
        vacuum_variance=vacuum_variance, degrees=degrees, phase_sign=phase_sign, conf=conf,
        sheet=sheet, encoding=encoding, delimiter=delimiter, decimal=decimal,
    )  # fmt: skip
    with naming(path):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                magic = file.read(6)
                file.seek(0)
                if magic == b"\x93NUMPY":
                    return columns.read_npy_samples(file, os.path.getsize(path), options)
                if magic.startswith(b"PK\3\4") and archive.is_archive(file):
                    options.allow("a saved file")
                    return archive.read(file)
        raw = read_bytes(path)
        if raw.startswith(b"PK\3\4"):
            return _read_sheet(workbook_sheet(raw, sheet), options)
        if raw.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB")):
            raise InputError("an .xls or .mat file cannot be read; save it as .xlsx or CSV")
        return _read_text(decode(raw, encoding), options)


def _read_text(text: str, options: Options) -> Any:
    if not text.strip():
        raise InputError("the file is empty")
    if re.match(r'\s*(\{|\[\s*[\[{\]"\d])', text):
        document = parse_json(text)
        if isinstance(document, Pairs) and "n_qubits" in (key.lower() for key, _ in document):
            options.allow("a Kwiat file", "conf")
            return kwiat.to_data(kwiat.read_json(document, _conf(options)))
        options.allow("JSON counts", "r_sign", "bit_order", "label_order")
        return read_counts(document, options)
    if kwiat.is_script(text):
        options.allow("a Kwiat file", "conf")
        return kwiat.to_data(kwiat.read_script(text, _conf(options)).completed())
    if record := columns.read_plain_samples(text, options):
        return record
    return _read_sheet(text_sheet(text, options.delimiter), options)


def _conf(options: Options) -> kwiat.Conf:
    conf = kwiat.Conf()
    if options.conf is not None:
        kwiat.read_conf(options.conf, conf)
    return conf


def _read_sheet(sheet: Sheet, given: Options) -> Any:
    options, table = given.with_comments(sheet.comments), Table(sheet, given.decimal)
    numbers = table.columns("n")
    labelled = table.columns("l") or options.label_column is not None
    named = columns.named_kind(table, options, by_header=not labelled)
    unlabelled = "t" in table.kinds or (names_counts(table) and not kwiat.layout_of(len(numbers)))
    if not named and (labelled or unlabelled):
        given.allow(
            "a table of counts", *LabelledKind.reads, "input_column", "error_column", *FORMAT
        )
        return read_labelled(table, options)
    if not named and kwiat.layout_of(len(numbers)):
        given.allow("the Kwiat column layout", "conf", *FORMAT)
        record = kwiat.Record(_conf(options), np.array(table.complexes(numbers)))
        return kwiat.to_data(record.completed())
    return columns.read_columns(table, given, options, named)
