"""How each index's swaps and caps trade, and the names that people write for indexes, calendars and day counts."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import QuantLib as ql

from ratesfw.foundation import older_quantlib
from ratesfw.foundation.curves.index_link import label_of
from ratesfw.foundation.dates.accruals import Thirty360Isda, counts_business_days
from ratesfw.foundation.dates.business_days import standard_calendars
from ratesfw.foundation.dates.schedules import CONVENTIONS, ONCE, Convention, period, standard_schedule
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import require
from ratesfw.foundation.text import fold_name, look_up

T = TypeVar("T")
_LONGEST_YEAR = 371  # days, when both its ends have rolled


def is_overnight(index: ql.IborIndex) -> bool:
    require(index, ql.IborIndex, "index", "a QuantLib overnight or Ibor index, such as ql.Sofr(curve)")
    return isinstance(index, ql.OvernightIndex) or (index.fixingDays() == 0 and index.tenor() == ql.Period("1D"))


@dataclass(frozen=True)
class Conventions:
    """An index's market conventions. Lags are business days; schedules roll by `convention` on its calendar.

    With `pays_once_within_a_year`, a swap of up to a year has one period, whatever `fixed_frequency` is. That may
    also be "once".

    Examples:
        >>> terms = rf.Conventions(spot_lag=2, payment_lag=2, fixed_frequency="6M")
        >>> len(rf.standard_swap(sofr, "5Y", 0.04, conventions=terms).periods)
        10
    """

    spot_lag: int
    payment_lag: int = 0
    fixed_frequency: str = "1Y"
    fixed_day_count: str | None = None  # the index's own
    pays_once_within_a_year: bool = False
    convention: Convention = "modified following"

    def day_count(self, index: ql.IborIndex) -> ql.DayCounter:
        """That of the fixed leg."""
        own = index.dayCounter()
        named = own if self.fixed_day_count is None else day_count_named(self.fixed_day_count)
        # BUS/252 counts the business days of the index's own calendar.
        return own if counts_business_days(named) and counts_business_days(own) else named

    def frequency(self, index: ql.IborIndex, start: ql.Date, end: ql.Date) -> str:
        """That of the fixed leg, and on an overnight index of both legs."""
        return "1Y" if self.pays_once_within_a_year and end - start <= _LONGEST_YEAR else self.fixed_frequency

    def schedules(self, index: ql.IborIndex, start: ql.Date, tenor: ql.Period) -> tuple[ql.Schedule, ql.Schedule]:
        """The fixed and the floating schedule of a standard swap."""
        calendar = index.fixingCalendar()
        fixed = standard_schedule(
            calendar, start, tenor, self.frequency(index, start, start + tenor), convention=self.convention
        )
        if is_overnight(index):
            return fixed, fixed
        return fixed, standard_schedule(calendar, start, tenor, index.tenor(), convention=self.convention)

    def spot(self, index: ql.IborIndex, date: ql.Date | None = None) -> ql.Date:
        """The start of a swap traded on `date`, by default the evaluation date."""
        calendar, date = index.fixingCalendar(), ql.Settings.instance().evaluationDate if date is None else date
        # As in QuantLib's helpers, a holiday first rolls to the next fixing only where spot is the index's own.
        date = calendar.adjust(date) if self.spot_lag == index.fixingDays() else date
        return calendar.advance(date, self.spot_lag, ql.Days)


def basis_frequency(index: ql.IborIndex, other: ql.IborIndex) -> ql.Period:
    """That of a basis swap's leg on `index`: its own tenor, or else the other's, or else quarterly."""
    return next((own.tenor() for own in (index, other) if not is_overnight(own)), ql.Period("3M"))


def basis_payment_lag(index: ql.IborIndex, other: ql.IborIndex, conventions: Conventions) -> int:
    """Only a swap of two overnight rates has one."""
    return conventions.payment_lag if is_overnight(index) and is_overnight(other) else 0


def standard_swap_index(
    family: str, tenor: ql.Period, index: ql.IborIndex, conventions: Conventions, discount: ql.YieldTermStructureHandle
) -> ql.SwapIndex:
    """The index whose fixings are the fair rates of standard swaps.

    It carries the `conventions`, for QuantLib's classes have no place for a payment lag or the month-end rule.
    """
    today, family_terms = ql.Settings.instance().evaluationDate, (family, tenor, conventions.spot_lag, index.currency())
    step, day_count = conventions.frequency(index, today, today + tenor), conventions.day_count(index)
    frequency = tenor if step == ONCE else period(step)
    if is_overnight(index) and frequency == ql.Period("1Y") and day_count == index.dayCounter():
        swap_index = ql.OvernightIndexedSwapIndex(*family_terms, index)
    else:  # QuantLib's overnight swap index can have no other fixed leg
        fixed_leg = index.fixingCalendar(), frequency, CONVENTIONS[conventions.convention], day_count
        swap_index = ql.SwapIndex(*family_terms, *fixed_leg, index, discount)
    swap_index.conventions = conventions
    return swap_index


def _bbsw(tenor: str) -> Callable[[ql.YieldTermStructureHandle], ql.IborIndex]:
    """QuantLib's own index keeps to month ends, which Strata's and the market's do not."""
    rolling = ql.Australia(), ql.HalfMonthModifiedFollowing, False
    return lambda curve: ql.IborIndex(
        "Bbsw", ql.Period(tenor), 0, ql.AUDCurrency(), *rolling, ql.Actual365Fixed(), curve
    )


def _cdi(curve: ql.YieldTermStructureHandle) -> ql.IborIndex:
    older_quantlib.require_quantlib("1.40", "the index CDI")
    return ql.Cdi(curve)


def _funding_tiie(curve: ql.YieldTermStructureHandle) -> ql.IborIndex:
    return ql.OvernightIndex("FTIIE", 0, ql.MXNCurrency(), ql.Mexico(), ql.Actual360(), curve)


_EURIBOR = Conventions(2, fixed_day_count="30/360")
INDEXES: dict[str, tuple[Callable[[ql.YieldTermStructureHandle], ql.IborIndex], Conventions]] = {
    "SOFR": (ql.Sofr, Conventions(2, 2)),
    "FedFunds": (ql.FedFunds, Conventions(2, 2)),
    "ESTR": (ql.Estr, Conventions(2, 1)),
    "EONIA": (ql.Eonia, Conventions(2, 1)),
    "SONIA": (ql.Sonia, Conventions(0, 0)),
    "SARON": (ql.Saron, Conventions(2, 2)),
    "TONA": (ql.Tonar if older_quantlib.has("1.40") else ql.Tona, Conventions(2, 2)),
    "CORRA": (ql.Corra, Conventions(1, 1, "6M", pays_once_within_a_year=True)),
    "Euribor1M": (ql.Euribor1M, _EURIBOR),
    "Euribor3M": (ql.Euribor3M, _EURIBOR),
    "Euribor6M": (ql.Euribor6M, _EURIBOR),
    "Euribor12M": (ql.Euribor1Y, _EURIBOR),
    "AONIA": (ql.Aonia, Conventions(1, 2)),
    "BBSW1M": (_bbsw("1M"), Conventions(1, fixed_frequency="1M")),
    "BBSW3M": (_bbsw("3M"), Conventions(1, fixed_frequency="3M")),
    "BBSW6M": (_bbsw("6M"), Conventions(1, fixed_frequency="6M")),
    "FTIIE": (_funding_tiie, Conventions(2, 2, "4W", convention="following")),
    "CDI": (_cdi, Conventions(0, 0, ONCE, convention="following")),
}
_SPELLINGS = {
    "FedFunds": ["effr", "ff", "fedfund", "federalfunds", "fedfundseffective", "federalfundsh15"],
    "ESTR": ["ester", "eurostr"],
    "TONA": ["tonar"],
    "Euribor12M": ["euribor1y"],
    "FTIIE": ["tiiefondeo", "tiiedefondeo", "tiieon", "tiief"],
}
_BY_SPELLING = {fold_name(name): name for name in INDEXES} | {
    spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings
}


def standard_name(name: str) -> str | None:
    """The name in `INDEXES` for a spelling such as "€STR", "USD-SOFR" or "3M Euribor"."""
    key = re.sub(r"months?|mo$", "m", fold_name(name))
    for bare in (key, re.sub(r"^(usd|eur|gbp|chf|jpy|cad|aud|mxn|brl)", "", key)):
        bare = re.sub(r"^(\d+[my])(euribor|bbsw)$", r"\2\1", re.sub(r"(ois)?(compound)?$", "", bare))
        if bare in _BY_SPELLING:
            return _BY_SPELLING[bare]
    return None


def conventions_of(index: ql.IborIndex) -> Conventions:
    """The conventions of one of the standard indexes."""
    name = standard_name(label_of(index.name()))
    if name is None:
        raise InputError(f"the conventions of {index.name()} are not known; pass conventions=Conventions(...)")
    return INDEXES[name][1]


_DAY_COUNTS: dict[str, Callable[[], ql.DayCounter]] = {
    "ACT/360": ql.Actual360,
    "ACT/365": ql.Actual365Fixed,
    "ACT/365F": ql.Actual365Fixed,
    "ACT/365 Fixed": ql.Actual365Fixed,
    "30/360": lambda: ql.Thirty360(ql.Thirty360.BondBasis),
    "30/360 US": lambda: ql.Thirty360(ql.Thirty360.USA),
    "30E/360": lambda: ql.Thirty360(ql.Thirty360.European),
    "30E/360 ISDA": Thirty360Isda,
    "ACT/ACT ISDA": lambda: ql.ActualActual(ql.ActualActual.ISDA),
    "ACT/ACT ICMA": lambda: ql.ActualActual(ql.ActualActual.ISMA),
    "ACT/ACT ISMA": lambda: ql.ActualActual(ql.ActualActual.ISMA),
    "BUS/252": ql.Business252,
}


def day_count_named(name: str) -> ql.DayCounter:
    """An unknown name is not steered to the nearest, which would be another day count."""
    word = fold_name(re.sub(r"(?i)actual|\ba(?=/?\d)", "ACT", name))
    for known, build in _DAY_COUNTS.items():
        if fold_name(known) == word:
            return build()
    if word == "actact":
        raise InputError(f"{name!r} has two meanings; write ACT/ACT ICMA, as most bonds have, or ACT/ACT ISDA")
    raise InputError(f"{name!r} is not a day count; use one of {', '.join(_DAY_COUNTS)}")


_CENTRES = {
    "TARGET": ["EUTA", "TARGET2", "T2"],
    "UnitedKingdom": ["GBLO", "London"],
    "UnitedStates/FederalReserve": ["USNY", "New York"],
    "UnitedStates/SOFR": ["USGS"],
    "Japan": ["JPTO", "Tokyo"],
    "Switzerland": ["CHZU", "Zurich"],
    "Canada": ["CATO", "Toronto"],
    "Australia": ["AUSY", "Sydney"],
    "Mexico": ["MXMC", "Mexico City"],
    "Brazil": ["BRBD"],
}
_BY_CENTRE = {fold_name(centre): name for name, centres in _CENTRES.items() for centre in centres}


def calendar_named(name: str) -> ql.Calendar:
    """A QuantLib calendar by its class and market, such as "UnitedStates/GovernmentBond", or by a centre: "GBLO".

    Several, as in "TARGET+London", close on the holidays of any.
    """
    names = dict.fromkeys(_BY_CENTRE.get(fold_name(part), part.strip()) for part in re.split(r"[+|,;&]", name))
    calendars = list(map(_one_calendar, names))
    return calendars[0] if len(calendars) == 1 else ql.JointCalendar(calendars)


@lru_cache(maxsize=64)
def _one_calendar(name: str) -> ql.Calendar:
    country, _, market = name.partition("/")
    calendars = standard_calendars()
    kind = look_up(country, {kind.__name__: kind for kind in calendars}, "a calendar")
    if not market and kind is not ql.UnitedStates:
        return kind()
    return kind(look_up(market, calendars[kind], f"a market of {kind.__name__}"))


def currency_named(code: str) -> ql.Currency:
    kind = getattr(ql, f"{code.strip().upper()}Currency", None) if len(code.strip()) == 3 else None
    if kind is None:
        raise InputError(f"{code!r} is not a currency code that QuantLib knows")
    return kind()
