"""What the stored fixings have settled of some rates, and which deposits are still open."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.claims import OvernightRates, Rates, Ratios
from ratesfw.claims.rates import Strip
from ratesfw.engines.core.context import Context
from ratesfw.foundation.arrays import Bools, Floats, Ints, Ragged
from ratesfw.foundation.curves import Clock
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models.integrals import DepositTimes


@dataclass(frozen=True, eq=False)
class OpenDeposits:
    """Deposits that have not fixed. Each multiplies its rate's growth by 1 + share·(P(start)/P(end) − 1).

    `share` is one, unless the fixing is earned for longer or shorter than its own period, as under a lookback.
    """

    fixing: Dates
    start: Dates
    end: Dates
    share: Floats
    by_rate: Ragged
    number: Ints | None = None  # of each among the deposits of the strip, until they are joined into runs
    joined: Ragged | None = None  # the deposits of each run

    def times(self, clock: Clock) -> DepositTimes:
        fixing, start, end = clock.times(self.fixing), clock.times(self.start), clock.times(self.end)
        return DepositTimes(fixing, start, end, self.share, self.by_rate)

    def telescoped(self) -> "OpenDeposits":
        """Runs of whole deposits that follow one another, each as one: their growth is P(first start)/P(last end)."""
        if self.by_rate.single or not len(self.share):
            return self
        is_whole, rate = self.share == 1, self.by_rate.row
        joins_next = is_whole[1:] & is_whole[:-1] & (self.start[1:] == self.end[:-1]) & (rate[1:] == rate[:-1])
        firsts, lasts = np.flatnonzero(np.append(True, ~joins_next)), np.flatnonzero(np.append(~joins_next, True))
        by_rate = Ragged.of(rate[firsts], len(self.by_rate))
        runs = self.fixing[lasts], self.start[firsts], self.end[lasts], self.share[firsts]
        return OpenDeposits(*runs, by_rate, joined=Ragged(lasts + 1 - firsts))

    def continuous(self, rates: OvernightRates) -> "OpenDeposits":
        """One deposit for each open rate. It fixes at its end, for a bond has no volatility once it has matured."""
        is_open = self.by_rate.counts > 0
        start, end = self.start[self.by_rate.starts[is_open]], self.end[self.by_rate.stops[is_open] - 1]
        if not rates.shifted:
            start, end = np.maximum(start, rates.start[is_open]), rates.end[is_open]
        return OpenDeposits(end, start, end, np.ones(len(end)), Ragged(is_open.astype(np.int64)))


class SplitRates(NamedTuple):
    """The interest that each rate has `earned` on a notional of one, and its open deposits with their `spreads`."""

    earned: Floats
    open: OpenDeposits
    spreads: Floats | float


class _Fixings(NamedTuple):
    """For each deposit of a strip its simple rate and whether it has fixed; and the deposit that each piece uses."""

    rate: Floats
    has_fixed: Bools
    deposit: Ints


def split_at_today(rates: Rates, strip: Strip, context: Context) -> SplitRates:
    deposits, deposit, weight, by_rate = strip
    earned: Floats = np.zeros(len(by_rate))
    if deposits.fixing.min() <= context.today.date:
        fixings = _fixings(rates, strip, context)
        is_known = fixings.has_fixed[fixings.deposit]
        interest = weight[is_known] * (fixings.rate[fixings.deposit[is_known]] + rates.daily_spread)
        if rates.compounding == "average":
            earned = np.bincount(by_rate.row[is_known], interest, len(by_rate))
        else:
            earned = np.expm1(np.bincount(by_rate.row[is_known], np.log1p(interest), len(by_rate)))
        deposit, weight = fixings.deposit[~is_known], weight[~is_known]
        by_rate = Ragged.of(by_rate.row[~is_known], len(by_rate))
    fixing, start, end, accrual = (column[deposit] for column in deposits)
    spreads = rates.daily_spread * weight if rates.daily_spread else 0.0
    return SplitRates(earned, OpenDeposits(fixing, start, end, weight / accrual, by_rate, deposit), spreads)


def _fixings(rates: Rates, strip: Strip, context: Context) -> _Fixings:
    today, index, deposits, deposit = context.today, rates.index, strip.deposits, strip.deposit
    by_index, stored = (
        rates.indexes_of(deposits) or {index: np.arange(len(deposits.fixing))},
        np.zeros(len(deposits.fixing)),
    )
    for link, own in by_index.items():
        stored[own] = link.history.on(deposits.fixing[own])
    is_absent, is_past = np.isnan(stored), deposits.fixing < today.date
    has_fixed = is_past | ((deposits.fixing == today.date) & (today.demands_fixings | ~is_absent))
    if context.forecast_unpublished and isinstance(rates, OvernightRates) and rates.compounding != "continuous":
        is_unpublished = is_past & is_absent & (deposits.end >= today.date)
        deposit = deposit + is_unpublished[deposit]  # the next deposit stands in
    is_missing = (has_fixed & is_absent)[deposit]
    for link, own in by_index.items() if is_missing.any() else ():
        if len(missing := np.intersect1d(deposit[is_missing], own)):
            raise link.missing(deposits.fixing[missing])
    if index.curve.session and isinstance(rates, OvernightRates):
        used = np.unique(deposit[is_past[deposit]])
        index.curve.session.refuse_holiday_fixings(index.name, deposits.start[used], deposits.end[used])
    if index.compounds_annually:
        stored = np.expm1(deposits.accrual * np.log1p(stored)) / deposits.accrual
    return _Fixings(stored, has_fixed, deposit)


@dataclass(frozen=True, eq=False)
class StoredLevels:
    """Swap rates or bond prices: the rows that are `fixed` and those that are `open`, and the former's `level`."""

    fixed: Ints
    open: Ints
    level: Floats  # for every row, with zero for an open one

    @classmethod
    def of(cls, ratios: Ratios, context: Context) -> "StoredLevels":
        today, index = context.today, ratios.index
        has_fixed, stored = ratios.date < today.date, np.zeros(len(ratios))
        if index is not None:
            stored = index.history.on(ratios.date)
            has_fixed |= (ratios.date == today.date) & (today.demands_fixings | ~np.isnan(stored))
            if np.isnan(stored[has_fixed]).any():
                raise index.missing(ratios.date[has_fixed & np.isnan(stored)])
        elif has_fixed.any():
            raise UnsupportedError(f"{ratios.describe()} that is past is not stored; give its payoff as a Payments")
        return cls(np.flatnonzero(has_fixed), np.flatnonzero(~has_fixed), np.where(has_fixed, stored, 0.0))
