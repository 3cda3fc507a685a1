"""Trades on a flat 4% curve, in years of 365 days, with no calendar or lag. Values are in basis points."""

import QuantLib as ql

import ratesfw as rf
from tests.support import ACT365, TODAY, flat

CAPLET_DATES = [TODAY + 1825, TODAY + 1916]


def plain_curve():
    return flat(0.04)


def term_index(curve, days=365):
    every_day = ql.NullCalendar(), ql.Unadjusted, False, ACT365
    return ql.IborIndex("Plain", ql.Period(days, ql.Days), 0, ql.USDCurrency(), *every_day, curve)


def overnight_index(curve):
    return ql.OvernightIndex("Plain", 0, ql.USDCurrency(), ql.NullCalendar(), ACT365, curve)


def _swap(curve, strike, first, last, payer):
    dates, notional = [TODAY + 365 * year for year in range(first, last + 1)], 1e4 if payer else -1e4
    periods = rf.Periods(term_index(curve), dates)
    return dates, [periods.floating(notional), periods.fixed(strike, -notional)]


def european(curve, strike, first=5, last=10, *, payer=True):
    dates, legs = _swap(curve, strike, first, last, payer)
    return rf.Trade(rf.Exercise(dates[:1], legs))


def bermudan(curve, strike, last=10, *, payer=True):
    dates, legs = _swap(curve, strike, 1, last, payer)
    return rf.Trade(rf.Exercise(dates[:-1], legs))


def floorlet(curve, strike):
    return rf.Trade(rf.Periods(term_index(curve, 91), CAPLET_DATES).pay(rf.Put(strike), notional=1e4))


def compounded_caplet(curve, strike, dates=CAPLET_DATES):
    periods = rf.Periods(overnight_index(curve), dates, compounding="continuous")
    return rf.Trade(periods.pay(rf.Call(strike), notional=1e4))
