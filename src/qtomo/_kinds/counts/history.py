"""What a stream holds: the running sums of each measurement, and the changes that it has seen."""

from __future__ import annotations

import collections
import copy
import dataclasses
import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..._core.records import TESTS_PER_ROUND, ChangeDetector, Tally, extremes
from ..._engine.measured import CountProblem
from ..._experiment.measurement import Measurement, grid_of, with_dims
from ..._util import ArrayLike, Caveat, InputError, Reals
from .additions import ALL_SETTINGS, checked_addition, totals_of
from .joining import Counted
from .new_settings import Alarm, compare_measurements

# A measurement other than the stream's own is dropped once decay has left it this weight.
_FORGOTTEN = 1e-4
# New settings are compared with all that are held, and with older ones up to this many outcomes for
# each parameter. That is six suggestions for a pair, which take about a millisecond to compare.
_COMPARED_OUTCOMES = 32
# Counts from before a change cease to matter once they can shift the state by no more than this
# many standard deviations.
_NEGLIGIBLE_SHIFT = 0.1


@dataclasses.dataclass(slots=True)
class Part:
    """The sums of one measurement. ``first`` and ``last`` number the additions to it."""

    rates: CountProblem
    tally: Tally
    first: int = 0
    last: int = 0


class History:
    """The additions to a stream, by measurement. ``own`` is that for which the stream was made.

    A ``window`` of 0 keeps all additions, and a ``false_alarm_rate`` of 0 tests for no change.
    """

    def __init__(
        self, own: CountProblem, window: int, decay: float, false_alarm_rate: float
    ) -> None:
        self.window, self.decay, self.false_alarm_rate = window, decay, false_alarm_rate
        self.is_poisson = own.noise.has_free_intensity
        self.own = self._new_part(own)
        self.others: dict[object, Part] = {}  # the one that was added to longest ago comes first
        # The first addition to each of those, with its number. Some outlast the window.
        self._firsts: collections.deque[tuple[int, Counted]] = collections.deque()
        self._outcomes = 0  # of all of them
        self._made = self._compared = 0  # how many others there have been, now and at the last test
        self._alarms: list[Alarm] = []  # the first and the latest

    def _new_part(self, rates: CountProblem, first: int = 0) -> Part:
        shape, detector = rates.model.shape, None
        if self.false_alarm_rate:
            z = -NormalDist().inv_cdf(self.false_alarm_rate / TESTS_PER_ROUND)
            has_rows = rates.measurement.complete_rows
            detector = ChangeDetector(shape[0], math.prod(shape), has_rows, self.is_poisson, z)
        tally = Tally(shape, self.window, self.decay, rates.exposure, rates.background, detector)
        return Part(rates, tally, first)

    @property
    def state(self) -> dict[str, Any]:
        """All that ``restore`` needs, in plain types."""
        others = [(x.rates, x.first, x.last, x.tally.state) for x in self.others.values()]
        return {
            "own": self.own.tally.state,
            "others": others,
            "firsts": [(number, tuple(x)) for number, x in self._firsts],
            "numbers": (self._made, self._compared),
            "alarms": self._alarms,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a copy of the ``state`` of another history, which may have only its "own"."""
        self.own.tally.restore(*state["own"])
        for rates, first, last, sums in state.get("others", ()):
            part = self.others[_key_of(rates.measurement)] = self._new_part(rates, first)
            part.last = last
            part.tally.restore(*sums)
        self._made, self._compared = state.get("numbers", (0, 0))
        self._alarms = list(state.get("alarms", ()))
        self._firsts.extend((number, Counted(*x)) for number, x in state.get("firsts", ()))
        self._outcomes = sum(x.counts.size for _, x in self._firsts)

    @property
    def additions(self) -> int:
        """The number of additions so far. The stream's own tally counts those to others too."""
        return self.own.tally.additions

    @functools.cached_property
    def _own_key(self) -> tuple[object, ...]:
        return _key_of(self.own.rates.measurement)

    def add(
        self,
        counts: ArrayLike,
        measurement: Measurement,
        time: ArrayLike,
        background: ArrayLike | None,
    ) -> None:
        """Add the counts of a whole measurement. After an error, nothing has changed."""
        own, number, key = self.own.rates.measurement, self.additions, None
        if measurement is own or (key := _key_of(measurement)) == self._own_key:
            part = self.own
        else:
            part = self.others.get(key) or self._new_part(self.rates_for(measurement), number)
            has_no_rate = self.own.rates.background is not None and part.rates.background is None
            if has_no_rate and background is None:
                raise InputError(
                    "the stream's background differs between its settings, so that of new settings "
                    "is not known; give it with background="
                )
        part.tally.skip_to(number)
        if not part.tally.add(counts, ALL_SETTINGS, time, background):
            part.tally.add(*checked_addition(part.rates, counts, ALL_SETTINGS, time, background))
        if part is not self.own:
            if self.others.pop(key, None) is None:
                self._keep_first(number, part)
            self.others[key], part.last = part, number
            self.own.tally.skip_to(number + 1)
            self._forget()

    def _keep_first(self, number: int, part: Part) -> None:
        """Keep a copy of a new measurement's counts, for the test for a change."""
        if self.false_alarm_rate and (totals := totals_of(part.tally, self.is_poisson)):
            copies: Any = (None if x is None else x.copy() for x in totals)
            self._firsts.append((number, Counted(part.rates.measurement, *copies)))
            self._made, self._outcomes = self._made + 1, self._outcomes + totals[0].size
            least = _COMPARED_OUTCOMES * part.rates.model.dim**2
            while self._outcomes > least and self._has_left(self._firsts[0][0], number + 1):
                self._outcomes -= self._firsts.popleft()[1].counts.size

    def _has_left(self, number: int, additions: int) -> bool:
        """Return whether the addition of this number is out of the window, or has decayed."""
        age = additions - 1 - number
        return 0 < self.window <= age or self.decay**age < _FORGOTTEN

    def rates_for(self, measurement: Measurement) -> CountProblem:
        """Return the problem of new settings, with the stream's exposure and background rate."""
        own = self.own.rates
        if measurement.dim != own.measurement.dim:
            raise InputError(
                f"the settings must have the stream's dimension {own.measurement.dim}, "
                f"got {measurement.dim}"
            )
        if measurement.dims != (dims := own.measurement.dims):
            if min(len(dims), len(measurement.dims)) > 1:
                raise InputError(
                    f"the settings must have the stream's subsystems {dims}, got {measurement.dims}"
                )
            measurement = with_dims(copy.copy(measurement), dims)
        if not (self.is_poisson or measurement.complete_rows):
            raise InputError(
                "this stream counts the shots of complete settings, and these are not complete; "
                "to mix both kinds, make the stream with exposure=1 and give each addition's time"
            )
        exposure = _carried_over(own.exposure, measurement.shape)
        if exposure is None and own.exposure is not None:
            raise InputError(
                "the stream's exposure differs between its settings, so that of new settings is "
                "not known; leave it out, and give it as the time of each addition"
            )
        if exposure is None and self.is_poisson:
            exposure = np.ones(measurement.shape)
        return CountProblem(measurement, exposure, _carried_over(own.background, measurement.shape))

    def _forget(self) -> None:
        """Drop the measurements whose counts have left the window, or have decayed."""
        while self.others:
            key = next(iter(self.others))
            if not self._has_left(self.others[key].last, self.additions):
                return
            self._take_alarms(self.others.pop(key))

    def held(self) -> list[tuple[Part, Counted]]:
        """Return each part that has counts, oldest first, with sums in its tally's own memory."""
        self._forget()
        found, number = [], self.additions
        for part in (self.own, *sorted(self.others.values(), key=lambda x: x.first)):
            part.tally.skip_to(number)
            if (totals := totals_of(part.tally, self.is_poisson)) is not None:
                found.append((part, Counted(part.rates.measurement, *totals)))
        return found

    def alarms(self) -> list[Alarm]:
        """Return the first alarm and the latest, or none. New measurements are tested now."""
        own = self.own.tally.detector
        if not (self._made or self.others or (own and own.first_change)):
            return self._alarms  # the usual case, which a fast loop asks about in every turn
        self._take_alarms(self.own)
        for part in self.others.values():
            self._take_alarms(part)
        if self.false_alarm_rate and self._made > self._compared:
            since = self._alarms[-1][1] if self._alarms else 0
            recent = [x for x in self._firsts if x[0] >= since]
            if not since and (totals := totals_of(self.own.tally, self.is_poisson)):
                recent.insert(0, (0, Counted(self.own.rates.measurement, *totals)))
            progress = self._compared, self._made
            self._note(
                compare_measurements(recent, progress, self.additions, self.false_alarm_rate)
            )
            self._compared = self._made
        return self._alarms

    def _take_alarms(self, part: Part) -> None:
        if (detector := part.tally.detector) is not None and detector.first_change:
            self._note(detector.first_change)
            self._note(detector.last_change)

    def _note(self, alarm: Alarm | None) -> None:
        if alarm is not None:
            known = [*self._alarms, alarm]
            self._alarms = [min(known, key=lambda x: x[2]), max(known, key=lambda x: x[1])]

    def caveat(self, counts: Reals) -> Caveat | None:
        """Return a caveat if these counts, which are held now, lie on both sides of a change."""
        if not (alarms := self.alarms()):
            return None
        began, latest, _ = alarms[-1]
        since = self.additions - latest
        weight = self.decay**since * math.sqrt(extremes(counts)[2])
        if 0 < self.window <= since or (self.decay < 1 and weight < _NEGLIGIBLE_SHIFT):
            return None
        return Caveat(
            "source_changed",
            f"the source changed at about addition {began} of {self.additions}, and these counts "
            "come from before and after that; reset the stream",
        )


def _key_of(measurement: Measurement) -> tuple[object, ...]:
    """Return what is equal for two measurements that were made in the same way."""
    grid = grid_of(measurement)
    arrays = (*grid.sites, grid.rows, grid.columns)
    return measurement.shape, *(x.tobytes() for x in arrays)


def _carried_over(rates: Reals | None, shape: tuple[int, ...]) -> Reals | None:
    """Return rates for other settings, if they are the same in all of the stream's; else None."""
    if rates is None:
        return None
    first = rates[0] if rates.shape[1:] == shape[1:] else rates.flat[0]
    return np.array(np.broadcast_to(first, shape)) if (rates == first).all() else None
