"""Swaps, caps and swaptions on an index's market conventions, as they are quoted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar, Unpack, cast

import QuantLib as ql

from ratesfw.claims.overnight_terms import OvernightTerms, refuse_overnight_terms, require_overnight_terms
from ratesfw.engines import DiscountingEngine
from ratesfw.foundation.arrays import Numbers
from ratesfw.foundation.conventions import Conventions, conventions_of, is_overnight
from ratesfw.foundation.curves import CurveLike, IndexLink
from ratesfw.foundation.dates import DateLike, DatesLike, serial, to_quantlib
from ratesfw.foundation.dates.schedules import Tenor, period, standard_schedule
from ratesfw.foundation.errors import InputError, UnsupportedError, kept_warnings
from ratesfw.foundation.native import require
from ratesfw.foundation.text import offset_from_the_money
from ratesfw.instruments import Instrument
from ratesfw.instruments.caps import Cap
from ratesfw.instruments.options import Swaption
from ratesfw.instruments.swaps import IborSwap, OvernightIndexedSwap, Swap

Product = TypeVar("Product", bound=Instrument)


class SwapTerms(OvernightTerms, total=False):
    """The keywords of `standard_swap` that `standard_swaption` hands on."""

    notional: Numbers
    payer: bool
    spread: Numbers
    payment_lag: int | None
    in_arrears: bool
    compound_spread: bool
    fixed_schedule: DatesLike | None
    fixed_notional: Numbers | None


def option_frequency(index: ql.IborIndex) -> ql.Period:
    """The length of a quoted caplet: quarterly on an overnight index, whose own tenor is a day."""
    return ql.Period("3M") if is_overnight(index) else index.tenor()


def _customs(index: ql.IborIndex, conventions: Conventions | None) -> tuple[Conventions, ql.Calendar]:
    require(index, ql.IborIndex, "index", "a QuantLib index, such as ql.Sofr(curve) or market.index('SOFR')")
    return conventions or conventions_of(index), index.fixingCalendar()


def standard_swap(
    index: ql.IborIndex,
    tenor: Tenor,
    fixed_rate: float | str,
    *,
    curve: CurveLike | None = None,
    start: DateLike | None = None,
    conventions: Conventions | None = None,
    notional: Numbers = 1.0,
    payer: bool = True,
    spread: Numbers = 0.0,
    payment_lag: int | None = None,
    in_arrears: bool = False,
    compound_spread: bool = False,
    fixed_schedule: DatesLike | None = None,
    fixed_notional: Numbers | None = None,
    **overnight: Unpack[OvernightTerms],
) -> Swap:
    """A swap of `tenor` from `start`, by default spot.

    The other terms are those of `OvernightIndexedSwap` or `IborSwap`. `payment_lag` and `fixed_schedule` are by default
    the conventions'.

    The rate may be "ATM", or an offset such as "ATM+50bp". That is the swap's `atmRate()` as it is built, discounted on
    `curve`: by default the discount curve of the index's `Market`, or if it has none the index's own.
    """
    conventions, _ = _customs(index, conventions)
    start = conventions.spot(index) if start is None else to_quantlib(serial(start, "start"))
    fixed, floating = conventions.schedules(index, start, period(tenor))
    payment_lag = conventions.payment_lag if payment_lag is None else payment_lag
    if is_overnight(index):
        require_overnight_terms(overnight)
        if in_arrears:
            raise UnsupportedError(f"in_arrears is for Ibor indexes; {index.name()} is in arrears already")
        swap = partial(
            OvernightIndexedSwap,
            index,
            fixed,
            notional=notional,
            payer=payer,
            spread=spread,
            payment_lag=payment_lag,
            compound_spread=compound_spread,
            fixed_schedule=fixed_schedule,
            fixed_day_count=None if conventions.fixed_day_count is None else conventions.day_count(index),
            fixed_notional=fixed_notional,
            **overnight,
        )
        return _struck(swap, fixed_rate, index, curve)
    refuse_overnight_terms(index, overnight)
    if compound_spread:
        raise UnsupportedError(f"compound_spread is for overnight indexes, and {index.name()} is a term rate")
    ibor_swap = partial(
        IborSwap,
        index,
        floating,
        fixed if fixed_schedule is None else fixed_schedule,
        fixed_day_count=conventions.day_count(index),
        notional=notional,
        payer=payer,
        spread=spread,
        in_arrears=in_arrears,
        payment_lag=payment_lag,
        fixed_notional=fixed_notional,
    )
    return _struck(ibor_swap, fixed_rate, index, curve)


def standard_cap(
    index: ql.IborIndex,
    tenor: Tenor,
    strike: float | str,
    *,
    curve: CurveLike | None = None,
    conventions: Conventions | None = None,
    notional: Numbers = 1.0,
    payment_lag: int | None = None,
    in_arrears: bool = False,
    **overnight: Unpack[OvernightTerms],
) -> Cap:
    """A quoted cap from spot. On an Ibor index it leaves out the first period, which has fixed.

    The strike may be at the money, as for `standard_swap`.
    """
    conventions, calendar = _customs(index, conventions)
    dates = standard_schedule(
        calendar, conventions.spot(index), period(tenor), option_frequency(index), short_last=True
    )
    if not is_overnight(index):
        if len(dates) < 3:
            raise InputError(f"a {tenor} cap on {index.name()} has no caplet after the one that has fixed")
        dates = dates.after(dates[1])
    payment_lag = conventions.payment_lag if payment_lag is None else payment_lag
    cap = partial(Cap, index, dates, notional=notional, payment_lag=payment_lag, in_arrears=in_arrears, **overnight)
    return _struck(cap, strike, index, curve)


def expiry_date(index: ql.IborIndex, expiry: Tenor) -> ql.Date:
    """The date on which a quoted swaption expires."""
    calendar = index.fixingCalendar()
    today = calendar.adjust(ql.Settings.instance().evaluationDate)
    return calendar.advance(today, period(expiry, "expiry"), ql.ModifiedFollowing)


def standard_swaption(
    index: ql.IborIndex,
    expiry: Tenor,
    tenor: Tenor,
    strike: float | str,
    *,
    curve: CurveLike | None = None,
    conventions: Conventions | None = None,
    **terms: Unpack[SwapTerms],
) -> Swaption:
    """A European swaption that expires `expiry` from today, on the swap that starts spot from then.

    `terms`, such as `notional` and `payer`, are those of `standard_swap`, and so is a strike at the money.
    """
    conventions, _ = _customs(index, conventions)
    exercise = expiry_date(index, expiry)
    start = conventions.spot(index, exercise)
    swap = standard_swap(index, tenor, strike, start=start, curve=curve, conventions=conventions, **terms)
    return Swaption(swap, exercise)


def _struck(
    build: Callable[[float], Product], strike: float | str, index: ql.IborIndex, curve: CurveLike | None
) -> Product:
    if (offset := offset_from_the_money(strike)) is None:
        if curve is not None:
            raise InputError(f"curve is for a strike at the money, and this one is {strike!r}; leave it out")
        return build(cast(float, strike))
    if curve is None:
        own = IndexLink.of(index).curve
        curve = (own.session and own.session.discount_curve) or own.handle
    with kept_warnings():  # the real trade gives them
        money = build(0.0)._at_the_money(DiscountingEngine(curve))
    return build(money + offset)
