"""The rates that a claim observes, and how the market quotes each."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ratesfw.claims import Contingent, Group, Linear, Rates, Ratios, SwapRates
from ratesfw.engines.at_market.cms import CmsRates
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.fixings import StoredLevels
from ratesfw.engines.quoted.caplets import CapletPricer
from ratesfw.engines.quoted.volatility import QuotedOptions, Quotes, VolatilitySource, quoted_length
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import Dates
from ratesfw.numerics.laws import Law

_SHORTEST_SWAP = 1.0  # years
_SHORTEST_FILLER = 30  # days


class Timing(NamedTuple):
    """Each level is random from today to its `last` fixing, and ever less so after its `first`."""

    first: Dates
    last: Dates
    paid: Dates  # the date under whose measure its law is met
    months: Ints  # of a swap; zero for other rates


class Deposits(NamedTuple):
    """The period of each short rate, in which one unit grows to 1 + accrual·rate."""

    start: Dates
    end: Dates
    accrual: Floats


class Means(NamedTuple):
    """Each level's options are quoted around `forward`. Its payment weights that law by 1 + slope·(level − forward)."""

    forward: Floats
    slope: Floats


class Levels(ABC):
    """Some rates of one index, in the three stages of a pricer. One that has fixed has no years left in `options`."""

    source: VolatilitySource
    link: IndexLink  # of the short rate, or of the swap's floating leg
    timing: Timing
    deposits: Deposits | None = None
    options: QuotedOptions

    @abstractmethod
    def prepare(self, mean_reversion: float) -> None:
        """Set `options`."""

    @abstractmethod
    def means(self, discounts: Floats) -> Means: ...

    def at_the_money(self, forward: Floats) -> Law:
        return self.source.law(self.options._replace(in_wings=True), forward, forward)

    def __len__(self) -> int:
        return len(self.timing.paid)


class ShortRates(Levels):
    """Term, compounded or averaged rates, with the laws that their caplets have."""

    def __init__(self, rates: Rates, source: VolatilitySource, context: Context) -> None:
        paid = np.maximum(np.maximum(rates.end, rates.known_on()), context.today.date)
        coupons = Group(Contingent(rates, Linear(), paid), np.zeros(len(rates), dtype=np.int64))
        self._caplets = CapletPricer(coupons, context, source, times_averages=True, may_extrapolate=True)
        forecast, of_row = self._caplets.coupons.forecast, self._caplets.coupons.of_claim
        self.source, self.link, self.has_convexity = source, rates.index, bool(self._caplets.years_early.any())
        self.timing = Timing(forecast.first_fixing[of_row], forecast.last_fixing[of_row], paid, 0 * paid)
        self.deposits = Deposits(rates.start, rates.end, forecast.accrual[of_row])

    def prepare(self, mean_reversion: float) -> None:
        self._caplets.prepare(None)
        self.options = self._caplets.prepared.options

    def means(self, discounts: Floats) -> Means:
        return Means(self._caplets.rate_means(discounts), np.zeros(len(self)))


class SwapLevels(Levels):
    """Swap rates, with the laws that a CMS coupon is replicated on."""

    def __init__(self, rates: SwapRates, paid: Dates, source: VolatilitySource, context: Context) -> None:
        self._stored, paid = StoredLevels.of(rates, context), np.maximum(paid, context.today.date)
        self.source, self.link, own = source, floating_link(rates), self._stored.open
        self.timing = Timing(rates.date, rates.date, paid, np.full(len(rates), swap_months(rates)))
        self._open = CmsRates(rates.take(own), paid[own], 0 * own, context, source) if len(own) else None

    def prepare(self, mean_reversion: float) -> None:
        (years, length), date = np.zeros((2, len(self))), self.timing.first
        if self._open:
            self._open.prepare(mean_reversion)
            options = self._open.prepared.options
            years[self._stored.open], length[self._stored.open] = options.years, options.swap_length
        self.options = QuotedOptions.of("swaption", 0 * date, date, years, length)._replace(may_extrapolate=True)

    def means(self, discounts: Floats) -> Means:
        means = Means(self._stored.level.copy(), np.zeros(len(self)))
        if self._open:
            found = self._open.forward_and_slope([summary.value for summary in self._open.summaries(discounts)])
            means.forward[self._stored.open], means.slope[self._stored.open] = found
        return means


class Fillers(Levels):
    """Deposits that nobody observes, and that discount where no observed rate does. Each is set as it starts."""

    def __init__(self, start: Dates, end: Dates, like: Levels, context: Context) -> None:
        """They take the index and the quotes of the levels that they are `like`."""
        self.link, self._context = like.link, context
        self.source = ShortSwaps(like.source) if isinstance(like, SwapLevels) else like.source
        self.timing, self.deposits = Timing(start, start, end, 0 * start), Deposits(start, end, (end - start) / 365)
        end = np.minimum(end, context.last_date(like.link))
        start = np.maximum(np.minimum(start, end - _SHORTEST_FILLER), context.today.date)
        self._slots, self._years = context.forward(like.link, np.append(start, end)), (end - start) / 365

    def prepare(self, mean_reversion: float) -> None:
        date, context = self.timing.first, self._context
        expiry = np.maximum(np.minimum(date, self.source.last_expiry()), context.today.date + 1)
        options = QuotedOptions.of("caplet", 0 * date, expiry, self.source.years(date, context))
        self.options = options._replace(may_extrapolate=True)

    def means(self, discounts: Floats) -> Means:
        start, end = np.split(discounts[self._slots], 2)
        return Means((start / end - 1) / self._years, np.zeros(len(self)))


class ShortSwaps(VolatilitySource):
    """A cube's shortest swaptions, which stand in for the caplets of an index that has none."""

    has_smile = True

    def __init__(self, cube: VolatilitySource) -> None:
        super().__init__(cube.kind)
        self._cube, self.follows_forward = cube, cube.follows_forward

    def state(self) -> Hashable:
        return self._cube.state()

    def last_expiry(self) -> int:
        return self._cube.last_expiry()

    def years(self, dates: Dates, context: Context) -> Floats:
        return self._cube.years(dates, context)

    def quotes(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        return self._cube.quotes(_as_swaptions(options), forward, strike)

    def mend_wings(self, options: QuotedOptions, are_too_steep: Bools) -> bool:
        return self._cube.mend_wings(_as_swaptions(options), are_too_steep)


def _as_swaptions(options: QuotedOptions) -> QuotedOptions:
    return options._replace(product="swaption", swap_length=np.full(len(options.row), _SHORTEST_SWAP))


def floating_link(rates: Ratios) -> IndexLink:
    """The index on the swaps' floating leg, which is one for all the rates of a swap index."""
    link: IndexLink = next(rates.numerator[0][0].links())
    return link


def swap_months(rates: SwapRates) -> int:
    (annuity,) = rates.denominator[0]
    return round(12 * float(quoted_length(annuity.start[0], annuity.end[-1])))
