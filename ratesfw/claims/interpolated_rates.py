"""The rate of an Ibor stub, between the fixings of two tenors."""

from collections.abc import Sequence

import numpy as np
import QuantLib as ql

from ratesfw.claims.rates import Deposits, Rates, Strip, TermRates, require_order
from ratesfw.foundation.arrays import Array, Floats, Ints, Ragged
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import DateLike, serials, to_quantlib
from ratesfw.foundation.errors import TermError

_NOMINAL_DAYS = {ql.Days: 1, ql.Weeks: 7, ql.Months: 30, ql.Years: 360}


class InterpolatedRates(Rates):
    """(1 − w)·shorter + w·longer, where w is linear in the days from `start` to `end`.

    To the engines it is an average of two deposits that fix together. `index` is that of the leg's regular periods,
    whose volatility the market gives it.
    """

    has_option_formulas = True
    shorter: TermRates
    longer: TermRates
    weight: Floats  # w

    def __init__(
        self, index: IndexLink, start: DateLike, end: DateLike, shorter: TermRates, longer: TermRates, weight: float
    ) -> None:
        dates = {"start": serials(start), "end": serials(end)}
        require_order(dates["start"], dates["end"])
        pair = {"shorter": shorter, "longer": longer, "weight": np.array([weight])}
        super().__init__(index=index, **dates, **pair, compounding="average")

    @property
    def averages_over_time(self) -> bool:
        return False

    def known_on(self) -> Ints:
        return self.shorter.fixing

    def describe(self) -> str:
        return f"{self.shorter.describe()} and {self.longer.describe()}, interpolated"

    def keys(self) -> tuple[Array, ...]:
        return (np.arange(len(self)),)

    def strip(self) -> Strip:
        columns = zip(self.shorter.strip().deposits, self.longer.strip().deposits, strict=True)
        deposits = Deposits(*(np.column_stack(pair).ravel() for pair in columns))
        years = (1 - self.weight) * self.shorter.accrual + self.weight * self.longer.accrual
        weights = np.column_stack([(1 - self.weight) * years, self.weight * years]).ravel()
        return Strip(deposits, np.arange(len(weights)), weights, Ragged(np.full(len(self), 2)))

    def indexes_of(self, deposits: Deposits) -> dict[IndexLink, Ints]:
        numbers = np.arange(len(deposits.fixing))
        return {self.shorter.index: numbers[::2], self.longer.index: numbers[1::2]}


def stub_rates(
    index: IndexLink, tenors: Sequence[ql.IborIndex], fixing: int, start: int, end: int, *, nominal_days: bool
) -> Rates:
    """The rate of one stub, from the two `tenors` that lie nearest on either side of its length.

    A tenor is as long as a deposit from the stub's start, as ISDA has it; or with `nominal_days`, 30 days a month.
    """
    by_days = {_days(tenor, start, nominal_days): tenor for tenor in tenors}
    days = end - start
    if days in by_days:
        return TermRates(by_days[days], fixing)
    below, above = [own for own in by_days if own < days], [own for own in by_days if own > days]
    if not below or not above:
        known = ", ".join(IndexLink.of(by_days[own]).label for own in sorted(by_days))
        raise TermError(
            "stub_rate",
            f"a stub of {days} days needs a {'longer' if below else 'shorter'} tenor than {known}; add that index, or "
            "give the agreed rate",
        )
    shorter, longer = max(below), min(above)
    pair = TermRates(by_days[shorter], fixing), TermRates(by_days[longer], fixing)
    return InterpolatedRates(index, start, end, *pair, weight=(days - shorter) / (longer - shorter))


def _days(index: ql.IborIndex, start: int, is_nominal: bool) -> int:
    if is_nominal:
        return int(index.tenor().length() * _NOMINAL_DAYS[index.tenor().units()])
    return int(index.maturityDate(to_quantlib(start)).serialNumber() - start)
