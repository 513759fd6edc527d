"""From labelled counts, however a file listed them, to Data or ProcessData."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._experiment.measurement import Measurement
from .._experiment.outcomes import outcome_indices, width_advice
from .._kinds.counts.record import Data, with_summed_repeats
from .._kinds.process.record import ProcessData
from .._util import DataWarning, InputError, Reals, warn
from .._util.checks import number, require_size
from .._util.display import quoted
from .options import Options


class Entry(NamedTuple):
    """One count, with what was measured for it."""

    where: str  # such as "line 3"
    number: float
    time: float | None
    background: float
    label: str
    outcome: str | None
    input: str | None
    flips: str = ""  # "1" for each qubit whose axis is reversed, in the order of the label


def assemble(entries: Sequence[Entry], options: Options, keep_times: bool) -> Data | ProcessData:
    """Return the record of these entries. Repeated ones are summed, and so are their times.

    Without ``keep_times``, times that cannot change the state do not become an exposure.
    """
    if not entries:
        raise InputError("there are no counts")
    first, step = entries[0], options.step("label_order")
    n, settings = len(first.label), first.label[0] in "XYZ"
    for entry in entries:
        for label, example in ((entry.label, first.label), (entry.input or "", first.input or "")):
            if len(label) != len(example) or (label[:1] in "XYZ") != (example[:1] in "XYZ"):
                raise InputError(
                    f"{entry.where}: {label!r} is not a label of the kind of {example!r}"
                )
        if settings != (entry.outcome is not None):
            need = (
                "needs a count for each outcome; if +X is a projection, say so with aliases="
                if settings
                else "is a projection, without outcomes"
            )
            raise InputError(f"{entry.where}: {entry.label!r} {need}")
    labels = {label: i for i, label in enumerate(dict.fromkeys(e.label for e in entries))}
    inputs = {label: i for i, label in enumerate(dict.fromkeys(e.input for e in entries))}
    shape = (len(inputs), len(labels), 2**n if settings else 1)
    require_size("the counts", shape, 64)
    counts, times, background, listed = np.zeros((4, *shape))
    spelled = {entry.outcome for entry in entries}
    known: dict[str | None, int]
    known = (
        outcome_indices(spelled, n, options.step("bit_order"), options.places)
        if settings
        else {None: 0}
    )
    for entry in entries:
        if entry.outcome not in known:
            found = quoted(entry.outcome or "") + width_advice(entry.outcome, n)
            raise InputError(f"{entry.where}: the outcome must be {n} bits, got {found}")
        outcome = known[entry.outcome] ^ int(entry.flips[::step] or "0", 2)
        place = inputs[entry.input], labels[entry.label], outcome
        counts[place] += entry.number
        background[place] += entry.background
        times[place] += entry.time or 0
        listed[place] += 1
    exposure = None
    if first.time is not None:
        # An outcome that is listed less often than others counted nothing in the other runs.
        complete = (listed == listed.max(-1, keepdims=True)) | (listed == 0)
        own = complete.all(-1, keepdims=True) & (listed > 0)
        exposure = np.where(own, times, times.max(-1, keepdims=True))
        if not keep_times and not np.ptp(exposure, -1 if settings else None).any():
            exposure = None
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
    extra["background_errors"] = background_errors(background.reshape(shape_of), options)
    if first.input is None:
        data = Data(measurement, counts.reshape(shape_of), **extra)
        return (
            with_summed_repeats(data)
            if settings and listed.max() > 1 and _has_repeats(entries)
            else data
        )
    prepared = [str(label)[::step] for label in inputs]
    return ProcessData(prepared, measurement, counts.reshape(shape_of), **extra, r_sign=None)


def background_errors(background: Reals, options: Options) -> Reals | None:
    """Return the errors of a background, if the options say that it was counted."""
    if options.background_time_ratio is None:
        return None
    ratio = number("background_time_ratio", options.background_time_ratio, 0, strict=True)
    return np.sqrt(background) / ratio**0.5 if background.any() else None


def _has_repeats(entries: Sequence[Entry]) -> bool:
    """Return whether several tallies of one setting are listed, and not just its single shots."""
    distinct = {(entry.label, entry.flips, entry.outcome) for entry in entries}
    return len(distinct) < len(entries) and any(entry.number > 1 for entry in entries)
