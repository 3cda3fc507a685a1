"""Which exercise dates an option's own model is fitted to. Every route at the market asks here.

All of them are, unless they crowd each other as an American option's do: the variance then grows too little from one
date to the next for each to have a step of its own.
"""

from itertools import pairwise

import numpy as np

from ratesfw.engines.core.legs import ExerciseSchedule
from ratesfw.foundation.arrays import Bools, Ints, Ragged
from ratesfw.foundation.dates import Dates

_CROWDED_DAYS, _QUARTER = 20, 91


def stand_apart(dates: Dates, by_option: Ragged) -> Bools:
    """Which dates have room on one side at least. An option's first and last always have."""
    has_room_after = np.append(np.diff(dates) >= _CROWDED_DAYS, True)
    has_room_after[by_option.stops - 1] = True
    return np.asarray(has_room_after | np.roll(has_room_after, 1))


def dates_to_fit(schedule: ExerciseSchedule, today: int) -> Ints:
    """The numbers of one option's fitted dates.

    Among crowded dates, those on which periods start come first, so that a daily right is fitted wherever the right on
    coupon dates is. Others then fill any gap, a quarter apart. They count back from the gap's end, so as to stay where
    they are while the days pass.
    """
    first = min(int(schedule.date.searchsorted(today, side="right")), len(schedule.date) - 1)
    dates = schedule.date[first:]
    fitted = dates[_apart(dates)]

    last_to_deliver = np.concatenate([[first], *(leg.date_number for leg in schedule.lasting_legs())])
    starts = schedule.date[np.unique(last_to_deliver[last_to_deliver >= first])]
    fitted = np.union1d(fitted, _with_room(starts[_apart(starts)], fitted))

    wanted = [np.arange(end - _QUARTER, start, -_QUARTER) for start, end in pairwise(fitted)]
    fillers = dates[dates.searchsorted(np.concatenate([fitted[:0], *wanted]))]
    fitted = np.union1d(fitted, _with_room(fillers, fitted))

    # A daily right that lasts until maturity has next to nothing left to deliver on its last day.
    is_spent = len(fitted) > 1 and schedule.periods_delivered()[1][-1] - dates[-2] < _CROWDED_DAYS
    return schedule.date.searchsorted(fitted[:-1] if is_spent else fitted)


def _apart(dates: Dates) -> Bools:
    return stand_apart(dates, Ragged(np.array([len(dates)])))


def _with_room(dates: Dates, fitted: Dates) -> Dates:
    following = fitted.searchsorted(dates).clip(0, len(fitted) - 1)
    nearest = np.minimum(np.abs(fitted[following] - dates), np.abs(fitted[(following - 1).clip(0)] - dates))
    return np.asarray(dates[nearest >= _CROWDED_DAYS])
