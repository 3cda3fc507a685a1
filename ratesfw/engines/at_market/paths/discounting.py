"""The rates that discount along a path.

They are the claim's own wherever it has any, so that a floating note is worth par whenever it is redeemed.
"""

from dataclasses import dataclass

import numpy as np

from ratesfw.engines.at_market.paths.levels import Deposits
from ratesfw.engines.core.rate_pricer import USUAL_LAG
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.dates import Dates

_SHORTEST_COUPON, _LONGEST_PERIOD = 20, 400  # days
_MOST_EXPOSURE = 15.0  # accrual·√years; beyond it, a normal rate could make a deposit worth less than nothing
_ROLLED = 10  # days by which holidays can make two deposits that follow each other overlap
_LONGEST_GAP, _LONGEST_FILLER = 45, 186  # days; the rate before a shorter gap runs on through it


@dataclass(frozen=True, eq=False)
class Ladder:
    """From each `start` to the next, money grows by (1 + accrual·level) for every `days` days."""

    level: Ints
    start: Dates
    days: Ints
    accrual: Floats

    @classmethod
    def of(cls, level: Ints, deposits: Deposits, today: int) -> "Ladder":
        order = deposits.start.argsort()
        start = np.maximum(deposits.start[order], today)
        return cls(level[order], start, deposits.end[order] - start, deposits.accrual[order])

    def rung(self, dates: Dates) -> tuple[Ints, Floats]:
        """The period in which each date ends, or −1 if it is before them all; and how many such periods it is in."""
        rung = self.start.searchsorted(dates) - 1
        since, days = np.append(self.start, 0)[rung], np.append(self.days, 1)[rung]
        return rung, (dates - since) / days * (rung >= 0)

    def powers(self) -> Floats:
        """The same for the start of the next period."""
        return np.asarray(np.diff(self.start, append=self.start[-1:]) / self.days)


def end_to_end(deposits: Deposits, payments: Dates, today: int, horizon: int) -> Ints:
    """Some deposits that do not overlap. Coupons that are paid as they end come first, and then the shortest."""
    start, end, length = np.maximum(deposits.start, today), deposits.end, deposits.end - deposits.start
    payments = np.append(np.unique(payments), np.iinfo(np.int32).max)
    following = payments.searchsorted(end - _ROLLED)
    delay, has_payments_within = payments[following] - end, following > payments.searchsorted(start + USUAL_LAG)
    is_coupon = (length >= _SHORTEST_COUPON) & (delay <= USUAL_LAG)
    order = np.lexsort((start, np.abs(delay) * is_coupon, np.round(length / 30), ~is_coupon))
    is_tame = length / 365 * np.sqrt(np.maximum(end - today, 0) / 365) <= _MOST_EXPOSURE
    can_discount = (end > today) & (start < horizon) & ((length <= _LONGEST_PERIOD) | (is_tame & ~has_payments_within))
    order = order[can_discount[order]]

    is_taken, chosen = np.zeros(end.max(initial=today) + 1, dtype=bool), []
    overlap = np.minimum((end - start) // 10, _ROLLED // 2)
    for at, first, stop in zip(order.tolist(), (start + overlap)[order], (end - overlap)[order], strict=True):
        if not is_taken[first:stop].any():
            is_taken[first:stop] = True
            chosen.append(at)
    return np.array(chosen, dtype=np.int64)


def gaps(start: Dates, end: Dates, today: int, horizon: int) -> tuple[Dates, Dates]:
    """The starts and the ends of periods that fill what some deposits leave of the time up to the horizon."""
    starts, ends = [start[:0]], [end[:0]]
    for since, until in zip([today, *np.sort(end).tolist()], [*np.sort(start).tolist(), horizon], strict=True):
        if until - since > _LONGEST_GAP:
            dates = np.linspace(since, until, 1 - (since - until) // _LONGEST_FILLER).round().astype(np.int64)
            starts.append(dates[:-1])
            ends.append(dates[1:])
    is_random = np.concatenate(starts) > today
    return np.concatenate(starts)[is_random], np.concatenate(ends)[is_random]
