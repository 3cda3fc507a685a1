"""What each quote of a curve is the fair rate of, in a form whose derivatives the engines can give."""

from typing import NamedTuple

import numpy as np
import QuantLib as ql

from ratesfw.claims import Claims, Contingent, FixedPeriods, Linear, Payments, Periods
from ratesfw.foundation.conventions import Conventions, basis_frequency, basis_payment_lag, is_overnight
from ratesfw.foundation.dates.schedules import period, standard_schedule
from ratesfw.instruments import OvernightFuture, listed_future
from ratesfw.market.curves.basis_helpers import OtherCurve
from ratesfw.market.curves.rate_helpers import fixed_schedule
from ratesfw.market.quote_rows import CurveQuote


class Ratio(NamedTuple):
    """A rate that is the value of some claims over that of others: a swap's floating leg over its annuity."""

    numerator: list[Claims]
    denominator: list[Claims]


def ratios_of(row: CurveQuote, index: ql.IborIndex, conventions: Conventions, other: OtherCurve | None) -> list[Ratio]:
    """Those that add up to the quoted rate. A deposit, a FRA, an Ibor future or a node has none: it is two dates."""
    if row.instrument in ("ois", "swap"):
        return [_swap_rate(row, index, conventions)]
    if row.instrument == "future" and isinstance(future := listed_future(row.term, index), OvernightFuture):
        rates = future.rates
        return [Ratio([Contingent(rates, Linear(), rates.end)], [Payments(rates.end, 1.0)])]
    if row.instrument != "basis" or other is None:
        return []
    if other.style != "swap-rates":
        return [_spread(row, index, conventions, other)]
    floating, annuity = _swap_rate(row, other.index, other.conventions)
    return [_swap_rate(row, index, conventions), Ratio([leg.scaled(-1.0) for leg in floating], annuity)]


def _swap_rate(row: CurveQuote, index: ql.IborIndex, conventions: Conventions) -> Ratio:
    fixed = floating = fixed_schedule(index, conventions, row)
    if not is_overnight(index):
        floating = conventions.schedules(index, conventions.spot(index), period(row.term))[1]
    annuity = FixedPeriods(fixed, conventions.day_count(index), payment_lag=conventions.payment_lag).fixed(1.0)
    return Ratio([Periods(index, floating, payment_lag=conventions.payment_lag).floating()], [annuity])


def _spread(row: CurveQuote, index: ql.IborIndex, conventions: Conventions, other: OtherCurve) -> Ratio:
    def leg(own: ql.IborIndex, against: ql.IborIndex) -> Contingent:
        span = conventions.spot(index), period(row.term), basis_frequency(own, against)
        dates = standard_schedule(index.fixingCalendar(), *span, convention=conventions.convention)
        return Periods(own, dates, payment_lag=basis_payment_lag(index, other.index, conventions)).floating()

    legs = leg(index, other.index), leg(other.index, index)
    with_spread, without = legs if other.style == "spread-on-own" else legs[::-1]
    return Ratio([without, with_spread.scaled(-1.0)], [Payments(with_spread.payment, np.array(with_spread.amount))])
