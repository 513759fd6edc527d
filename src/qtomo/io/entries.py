"""From labelled counts, however a file listed them, to Data or ProcessData."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._experiment.measurement import Measurement
from .._kinds.counts.record import Data
from .._kinds.process.record import ProcessData
from .._util import DataWarning, InputError, warn
from .._util.checks import MAX_QUBITS, require_size
from .options import Options


class Entry(NamedTuple):
    where: str  # such as "line 3"
    label: str
    number: float
    outcome: str | None = None
    input: str | None = None
    time: float | None = None
    background: float = 0


def checked_label(text: str, alphabets: Sequence[str], what: str = "label") -> str:
    label = text.replace(" ", "").upper()
    if not (0 < len(label) <= MAX_QUBITS and any(set(label) <= set(a) for a in alphabets)):
        raise InputError(
            f"the {what} must be 1 to {MAX_QUBITS} letters of {' or of '.join(alphabets)}, "
            f"got {text[:40]!r}"
        )
    return label


def _outcome_index(entry: Entry, n: int, decimal: bool, step: int) -> int:
    text = (entry.outcome or "").replace(" ", "").removesuffix(".0").removesuffix(",0")
    text = text.lower().strip("|>⟩").removeprefix("0b")
    if not text.strip("+-") and len(text) == n:
        text = text.replace("+", "0").replace("-", "1")
    try:
        if not text.isalnum() or len(text) > 12:
            raise ValueError(text)
        index = int(text, 16 if text.startswith("0x") else 10 if decimal else 2)
    except ValueError:
        index = -1
    if not 0 <= index < 2**n or (not decimal and len(text.removeprefix("0x")) > n):
        raise InputError(f"{entry.where}: the outcome must be {n} bits, got {entry.outcome!r}")
    return int(f"{index:0{n}b}"[::step], 2)


def _numbered(entries: Sequence[Entry], n: int) -> bool:
    """Whether outcomes are 0, 1, 2, ... and not bit strings, with or without leading zeros."""
    texts = {entry.outcome or "" for entry in entries}
    plain = all(t.isdecimal() and len(t) < 5 and str(int(t)) == t and int(t) < 2**n for t in texts)
    return plain and any(text.strip("01") for text in texts)


def assemble(entries: Sequence[Entry], options: Options) -> Data | ProcessData:
    """Repeated entries are summed, and so are their times."""
    if not entries:
        raise InputError("there are no counts")
    first, step = entries[0], options.step("label_order")
    n, settings = len(first.label), first.label[0] in "XYZ"
    for entry in entries:
        for label, model in ((entry.label, first.label), (entry.input or "", first.input or "")):
            if len(label) != len(model) or (label[:1] in "XYZ") != (model[:1] in "XYZ"):
                raise InputError(
                    f"{entry.where}: {label!r} is not a label of the kind of {model!r}"
                )
        if settings != (entry.outcome is not None):
            need = (
                "needs a count for each outcome"
                if settings
                else "is a projection, without outcomes"
            )
            raise InputError(f"{entry.where}: {entry.label!r} {need}")
    labels = {label: i for i, label in enumerate(dict.fromkeys(e.label for e in entries))}
    inputs = {label: i for i, label in enumerate(dict.fromkeys(e.input for e in entries))}
    shape = (len(inputs), len(labels), 2**n if settings else 1)
    require_size("the counts", shape, 64)
    counts, times, background, listed = np.zeros((4, *shape))
    decimal, bit_step = settings and _numbered(entries, n), options.step("bit_order")
    known: dict[str | None, int] = {None: 0}
    for entry in entries:
        if entry.outcome not in known:
            known[entry.outcome] = _outcome_index(entry, n, decimal, bit_step)
        place = inputs[entry.input], labels[entry.label], known[entry.outcome]
        counts[place] += entry.number
        background[place] += entry.background
        times[place] += entry.time or 0
        listed[place] += 1
    exposure = None
    if first.time is not None:
        exposure = np.broadcast_to(times.max(-1, keepdims=True), shape)
    elif not settings:
        exposure = None if listed.all() else np.sign(listed)
        if listed.max() != listed[listed > 0].min():
            warn(
                f"{list(labels)[np.argwhere(listed == listed.max())[0, 1]]} is listed more often "
                "than other projections, and its counts are summed as parts of one measurement; "
                "if each row is a full measurement, add a time column",
                DataWarning,
            )
    measurement = Measurement.from_labels([x[::step] for x in labels], r_sign=options.circular_sign)
    shape_of = (len(inputs),) * (first.input is not None) + measurement.shape
    extra = {
        "exposure": None if exposure is None else exposure.reshape(shape_of),
        "background": background.reshape(shape_of) if background.any() else None,
    }
    if first.input is None:
        return Data(measurement, counts.reshape(shape_of), **extra)
    prepared = [str(label)[::step] for label in inputs]
    return ProcessData(prepared, measurement, counts.reshape(shape_of), **extra, r_sign=None)
