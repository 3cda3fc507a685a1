"""The periods of a product that depends on the path, and the rate that each observes."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import QuantLib as ql

from ratesfw.claims import FixedPeriods, Observable, Periods, SwapRates
from ratesfw.claims.overnight_terms import OvernightTerms
from ratesfw.foundation.arrays import Floats, Numbers, numbers
from ratesfw.foundation.dates import DatesLike
from ratesfw.foundation.errors import TermError
from ratesfw.foundation.native import require
from ratesfw.instruments.caps import require_floor_below_cap
from ratesfw.instruments.cms import fixing_in_advance

AnyIndex: TypeAlias = ql.IborIndex | ql.SwapIndex


class PeriodTerms(OvernightTerms, total=False):
    """The keywords of `Periods`. A swap index takes only `payment_lag` and `day_count`."""

    payment_lag: int
    day_count: ql.DayCounter | None
    in_arrears: bool


def observed_periods(index: AnyIndex, schedule: DatesLike, terms: PeriodTerms) -> tuple[FixedPeriods, Observable]:
    """A swap rate fixes before its period, as an Ibor rate does."""
    if not isinstance(index, ql.SwapIndex):
        require(index, ql.IborIndex, "index", "a QuantLib overnight, Ibor or swap index")
        periods = Periods(index, schedule, **terms)
        return periods, periods.rates
    given: dict[str, Any] = dict(terms)
    own, fixings = fixing_in_advance(index, schedule, given.pop("payment_lag", 0), given.pop("day_count", None))
    for name in (name for name, value in given.items() if value or name not in PeriodTerms.__annotations__):
        raise TermError(name, f"{name} is no term of a swap rate, such as {index.name()}")
    return own, SwapRates(index, fixings)


class Formula(NamedTuple):
    """gearing·rate + spread, kept between a floor and a cap; with one of each for each period."""

    gearing: Floats
    spread: Floats
    floor: Floats
    cap: Floats

    @classmethod
    def of(cls, size: int, gearing: Numbers, spread: Numbers, floor: Numbers | None, cap: Numbers | None) -> Formula:
        lowest, highest = bound(floor, "floor", size, -np.inf), bound(cap, "cap", size, np.inf)
        require_floor_below_cap(lowest, highest)
        return cls(numbers(gearing, "gearing", size), numbers(spread, "spread", size), lowest, highest)

    def unbounded(self, rates: Floats) -> Floats:
        return np.asarray(self.gearing * rates + self.spread)


def bound(given: Numbers | None, name: str, size: int, if_none: float) -> Floats:
    return np.full(size, if_none) if given is None else numbers(given, name, size)
