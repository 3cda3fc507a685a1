"""The dates of the deposits that an Ibor index's fixings refer to."""

from functools import lru_cache

import numpy as np
import QuantLib as ql

from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.dates.business_days import BusinessDays
from ratesfw.foundation.dates.serials import LAST, Dates, iso, to_quantlib, year_fractions
from ratesfw.foundation.errors import InputError


@lru_cache(maxsize=32)
def _remembered(*conventions: object) -> Dates:
    """Start and end by fixing date, zero until QuantLib has been asked."""
    return np.zeros((2, LAST + 1), dtype=np.int64)


def has_hidden_calendar(index_name: str) -> bool:
    """A Libor's dates depend on a second calendar, whose changes cannot be seen, so they are never reused."""
    return "Libor" in index_name


def deposit_dates(index: ql.IborIndex, fixings: Dates) -> tuple[Dates, Dates, Floats]:
    """The start, end and accrual of the index's deposit for each fixing date."""
    name, span = index.name(), (int(fixings.min()), int(fixings.max())) if len(fixings) else (40000, 40000)
    conventions = name, index.fixingDays(), index.businessDayConvention(), index.endOfMonth()
    remember = _remembered.__wrapped__ if has_hidden_calendar(name) else _remembered
    table = remember(BusinessDays.of(index.fixingCalendar(), *span), *conventions)
    for fixing in fixings[table[0, fixings] == 0].tolist():
        try:
            start = index.valueDate(to_quantlib(fixing))
            table[:, fixing] = start.serialNumber(), index.maturityDate(start).serialNumber()
        except RuntimeError as error:
            raise InputError(f"{name} does not fix on {iso(fixing)}: {error}") from None
    starts, ends = table[:, fixings]
    for at in np.flatnonzero(ends <= starts):
        raise InputError(
            f"the {name} deposit that fixes on {iso(fixings[at])} has no days: holidays roll its end back to its "
            f"start, {iso(starts[at])}; give the index a convention that rolls forward"
        )
    return starts, ends, year_fractions(index.dayCounter(), starts, ends)
