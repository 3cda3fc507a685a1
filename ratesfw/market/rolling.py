"""A market on a later date, for the length of a block."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import pandas as pd
import QuantLib as ql

from ratesfw.claims import Batch, Observable
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.curves.saved_state import Fixings, add_fixings, set_evaluation_date
from ratesfw.foundation.curves.session import borrowed_state
from ratesfw.foundation.dates import serial, to_quantlib
from ratesfw.foundation.errors import MarketDataError, UnsupportedError
from ratesfw.foundation.native import Today, explained
from ratesfw.market.description import MarketDescription
from ratesfw.market.market import Market


@contextmanager
def rolled(market: Market, batch: Batch, date: ql.Date) -> Iterator[None]:
    """The quotes stay as they are, and the rates that fix meanwhile do so at today's forecasts.

    A swap rate is slow to forecast, so it fixes only on the days that `batch` observes.
    """
    market.require_current()
    days, with_unpublished = range(Today.read().date, serial(date)), market._description.forecast_unpublished
    indexes, swap_indexes = list(market.indexes.values()), list(market._swap_indexes.values())
    if days:
        require_moving_reference_dates(market._description)
    with explained(f"the rates up to {date.ISO()} cannot be forecast", MarketDataError):
        forecasts = [_forecasts(index, days) | _unpublished(index, days, with_unpublished) for index in indexes]
        forecasts += [_forecasts(index, _observed(index, batch).intersection(days)) for index in swap_indexes]
    with borrowed_state(indexes + swap_indexes):
        for index, rates in zip(indexes + swap_indexes, forecasts, strict=True):
            add_fixings(index, rates)
        set_evaluation_date(date)
        yield


def take_fixings(market: Market, later: MarketDescription) -> None:
    """Within `rolled`, let another day's fixings take the place of the forecasts, and of any that it corrects."""
    for name, curve in later.curves.items():
        if name in market.indexes and curve.fixings is not None:
            _overwrite(market.indexes[name], curve.fixings)
        for tenor, fixings in curve.swap_fixings.items():
            if market._has_swap_index(name, tenor):
                _overwrite(market.swap_index(name, tenor), fixings)
    market._session.follow()


def require_moving_reference_dates(market: MarketDescription) -> None:
    """QuantLib does not say whether a term structure follows the evaluation date, so try."""
    own = {f"the {name} curve": curve.own.handle for name, curve in market.curves.items() if curve.own}
    own |= {f"the structure of {name} {kind}": one.handle for (name, kind), one in market.structures.items()}
    if not own:
        return
    before = {what: handle.referenceDate() for what, handle in own.items()}
    with borrowed_state([]):
        set_evaluation_date(ql.Settings.instance().evaluationDate + 14)
        fixed = [what for what, handle in own.items() if handle.referenceDate() == before[what]]
    for what in fixed:
        raise UnsupportedError(
            f"days cannot pass, for {what} has the fixed reference date {before[what].ISO()}; build it with settlement "
            "days and a calendar"
        )


def _observed(swap_index: ql.SwapIndex, batch: Batch) -> set[int]:
    link = IndexLink.of(swap_index)
    tables = (table for claims, _ in batch.groups for table in claims.tables()) if link in batch.links else ()
    observables = (table for table in tables if isinstance(table, Observable) and link in table.links())
    return {date for observable in observables for date in observable.known_on().tolist()}


def _forecasts(index: ql.InterestRateIndex, days: Iterable[int]) -> Fixings:
    dates = (date for date in map(to_quantlib, days) if index.isValidFixingDate(date))
    return {serial(date): index.fixing(date) for date in dates if not index.hasHistoricalFixing(date)}


def _unpublished(index: ql.IborIndex, days: range, is_wanted: bool) -> Fixings:
    """The last overnight rate before today, taken to equal the next."""
    today, calendar = to_quantlib(days.start), index.fixingCalendar()
    date = calendar.advance(today, -1, ql.Days)
    if is_wanted and days and is_overnight(index) and not index.hasHistoricalFixing(date):
        return {serial(date): index.fixing(calendar.adjust(today), True)}
    return {}


def _overwrite(index: ql.InterestRateIndex, fixings: pd.Series) -> None:
    today, rates = Today.read().date, zip(map(serial, fixings.index.date), fixings.tolist(), strict=True)
    add_fixings(index, {day: rate for day, rate in rates if day <= today and index.isValidFixingDate(to_quantlib(day))})
