"""A file's fixings, sorted by whether the index's calendar lets QuantLib store them."""

import pandas as pd
import QuantLib as ql

from ratesfw.foundation.curves.index_link import label_of
from ratesfw.foundation.curves.saved_state import Fixings
from ratesfw.foundation.curves.session import Session
from ratesfw.foundation.dates import iso, serial, serials, to_datetimes, to_quantlib
from ratesfw.foundation.errors import warn
from ratesfw.market.slips import warn_of_lone_fixings


def store_fixings(session: Session, index: ql.InterestRateIndex, series: pd.Series) -> None:
    """A holiday may repeat the rate before it, as in a series of calendar days. One with its own draws a warning."""
    fixings: Fixings = {}
    on_holidays: Fixings = {}
    previous = None
    for day, rate in zip(series.index.date, series.tolist(), strict=True):
        date = serial(day)
        if index.isValidFixingDate(to_quantlib(date)):
            fixings[date] = previous = rate
        elif previous is not None and rate != previous:
            on_holidays[date] = rate
    session.store_fixings(index, fixings, on_holidays)
    warn_of_lone_fixings(label_of(index.name()), series[series.index <= pd.Timestamp(iso(session.today))])
    past = [iso(date) for date in on_holidays if date <= session.today]
    if past:
        more = f" and {len(past) - 5} more" if len(past) > 5 else ""
        warn(
            f"{label_of(index.name())} has fixings on holidays of {index.fixingCalendar().name()}: "
            f"{', '.join(past[:5])}{more}. They are left out, and a trade that accrues over one is refused"
        )


def as_series(fixings: Fixings) -> pd.Series:
    return pd.Series(list(fixings.values()), index=to_datetimes(serials(list(fixings))), dtype=float).sort_index()
