"""The counts that are added to a stream or a certifier: their checks, and their totals."""

from collections.abc import Mapping
from typing import Any

from ..._core.records import Tally, extremes
from ..._engine.arrays import per_outcome
from ..._engine.measured import CountProblem
from ..._experiment.indexed import axes_of, in_order
from ..._util import ArrayLike, InputError, Reals, frozen
from ..._util.checks import integer, number, real_array, require_all, shape_before_reading
from .record import Data, data_of

ALL_SETTINGS = -1
_LARGEST = 1e20  # of the counts, the time and the background of one addition


def row_of(setting: str | int, problem: CountProblem, places: Mapping[str, int]) -> int:
    """Return the row of a setting given by its index, or by a label among the ``places``."""
    if not isinstance(setting, str):
        return integer("setting", setting, 0, problem.model.shape[0] - 1)
    if (row := places.get(setting.strip().upper())) is None:
        raise InputError(f"setting must be a label of the measurement, got {setting!r}")
    return row


def checked_addition(
    problem: CountProblem, counts: ArrayLike, row: int, time: Any, background: ArrayLike | None
) -> tuple[Reals, int, float | Reals, Reals | None]:
    """Return the arguments of an addition as plain arrays and floats, or say what is wrong."""
    place = () if row == ALL_SETTINGS else (row,)
    axes, shape = axes_of(problem.measurement)[len(place) :], problem.model.shape[len(place) :]
    array = real_array("counts", in_order("counts", counts, axes), nonnegative=True)
    if shape not in (array.shape, (1, *array.shape)):  # which is the only setting
        raise InputError(f"counts must have shape {shape}, got {array.shape}")
    array = array.reshape(shape)
    if shape and type(time) is not str and shape_before_reading(time):
        time = per_outcome("time", in_order("time", time, axes), shape)
        require_all("time", time, (time > 0) | (array == 0), "positive wherever there are counts")
    else:
        time = number("time", time, 0, _LARGEST, strict=True)
    extra = None
    if background is not None:
        extra = per_outcome("background", in_order("background", background, axes), shape)
    for name, values in (("counts", array), ("time", time), ("background", extra)):
        if values is not None and (largest := extremes(values)[1]) > _LARGEST:
            raise InputError(f"{name} must be at most 1e20, got {largest:g}")
    if problem.exposure is not None and array[problem.exposure[place] == 0].any():
        raise InputError("counts must be zero where the exposure is zero")
    return array, row, time, extra


def totals_of(tally: Tally, is_poisson: bool) -> tuple[Reals, Reals | None, Reals | None] | None:
    """Return the counts, exposure and background that are held, in the tally's own memory."""
    if not tally.total(is_poisson or tally.has_background):
        return None
    exposure = tally.exposure if is_poisson else None
    return tally.counts, exposure, tally.background if tally.has_background else None


def held_data(problem: CountProblem, tally: Tally) -> Data | None:
    """Return a copy of what the tally holds, or None if there are no counts."""
    if (totals := totals_of(tally, problem.noise.has_free_intensity)) is None:
        return None
    counts, exposure, background = totals
    if exposure is not None or background is not None:
        copies = (x if x is None else x.copy() for x in (exposure, background))
        problem = CountProblem(problem.measurement, *copies)
    return data_of(problem, frozen(counts.copy()))
