"""The swaps of a trade file, and the options on them."""

import QuantLib as ql

import ratesfw.instruments as instruments
from ratesfw.claims import FixedPeriods
from ratesfw.files.book.trade_row import REQUIRED, TradeRow
from ratesfw.foundation.conventions import basis_frequency, basis_payment_lag, is_overnight
from ratesfw.foundation.dates import to_quantlib
from ratesfw.foundation.dates.schedules import ONCE
from ratesfw.instruments import Instrument, LegTerms
from ratesfw.instruments.floating_legs import IborCompounding
from ratesfw.instruments.options import Settlement

EXERCISES = {name: name for name in ("european", "bermudan", "american")}
_LONGEST_NOTICE = 35  # days
_SETTLEMENTS: dict[str, Settlement] = {"physical": "physical", "cash": "cash", "collateralised": "cash"}
_SETTLEMENTS |= {"collateralized": "cash", "par-yield": "par-yield"}
_IBOR_COMPOUNDING: dict[str, IborCompounding] = {"flat": "flat", "straight": "straight"}
_IBOR_COMPOUNDING["spread-exclusive"] = "spread-exclusive"


def in_arrears(row: TradeRow) -> bool:
    return not is_overnight(row.index) and row.flag("in_arrears", False)


def swap(row: TradeRow, payer: bool | None = None, start: ql.Date | None = None) -> instruments.Swap:
    index, conventions, overnight = row.index, row.conventions, is_overnight(row.index)
    start, end = start or row.start(), row.date_or_tenor("end")
    yearly = conventions.frequency(index, start, end if isinstance(end, ql.Date) else start + end)
    floating = row.schedule(yearly if overnight else index.tenor(), start=start)
    own_fixed = not overnight or any(row.text(f"fixed_{term}", None) for term in ("frequency", "stub", "accrual"))
    usual = conventions.fixed_frequency if not overnight else floating.tenor() if floating.tenor().length() else ONCE
    fixed = row.second_schedule(floating, usual, "fixed_", start) if own_fixed else floating
    terms, counts = row.rate_terms(), (len(fixed) - 1, len(floating) - 1)
    payer, spread = row.payer() if payer is None else payer, row.rates("spread", counts[1], 0.0)
    rate, notional = row.rates("strike", counts[0]), row.notional(*sorted(counts))
    day_count, gearing = row.day_count(conventions.day_count(index)), row.numbers("gearing", counts[1], 1.0)
    if not overnight:
        compounding = _ibor_compounding(row, index, floating, "compounding")
        return instruments.IborSwap(
            index,
            floating,
            fixed,
            rate,
            day_count,
            notional=notional,
            payer=payer,
            spread=spread,
            gearing=gearing,
            in_arrears=in_arrears(row),
            payment_lag=terms["payment_lag"],
            compounding=compounding,
            **row.stub_terms(),
        )
    has_own_fixed_leg = own_fixed or day_count != index.dayCounter()
    return instruments.OvernightIndexedSwap(
        index,
        floating,
        rate,
        notional=notional,
        payer=payer,
        spread=spread,
        gearing=gearing,
        compound_spread=row.flag("compound_spread", False),
        fixed_schedule=fixed if has_own_fixed_leg else None,
        fixed_day_count=day_count if has_own_fixed_leg else None,
        **terms,
    )


def ois(row: TradeRow) -> Instrument:
    if not is_overnight(row.index):
        raise row.fault(
            f"an ois needs an overnight index, and {row.index_name} is not one; use the product swap", "index"
        )
    return swap(row)


def fra(row: TradeRow) -> Instrument:
    start, stated = row.start(), row.date_or_tenor("end", None)
    is_of_the_index = isinstance(stated, ql.Period) and start + stated == start + row.index.tenor()
    end = None if is_of_the_index else row.date_after("end", start, None)
    return instruments.ForwardRateAgreement(
        row.index, start, row.rate("strike"), notional=row.size("notional"), payer=row.payer(), end=end
    )


def basis_swap(row: TradeRow) -> Instrument:
    index, other = row.index, row.read("other_index", lambda _, name: row.market.index(name))
    schedule = row.schedule(basis_frequency(index, other))
    other_schedule = row.second_schedule(schedule, basis_frequency(other, index), "other_")
    counts = len(schedule) - 1, len(other_schedule) - 1
    return instruments.BasisSwap(
        index,
        schedule,
        other,
        other_schedule,
        notional=row.notional(*sorted(counts)),
        payer=row.payer(),
        spread=row.rates("spread", counts[0], 0.0),
        other_spread=row.rates("other_spread", counts[1], 0.0),
        payment_lag=row.integer("payment_lag", basis_payment_lag(index, other, row.conventions)),
        other_terms=_leg_terms(row, other, other_schedule, "other_"),
        **_leg_terms(row, index, schedule, ""),
    )


def zero_swap(row: TradeRow) -> Instrument:
    index, overnight = row.index, is_overnight(row.index)
    dates = row.resets(index) if not overnight else row.schedule(ONCE, column="fixed_frequency")
    fixed = None if row.text("fixed_frequency", None) is None else row.second_schedule(dates, ONCE, "fixed_")
    has_dated_end = isinstance(row.date_or_tenor("end"), ql.Date)
    for column in ["stub", *["end_of_month"] * has_dated_end] if overnight and fixed is None else ():
        if row.text(column, None) is not None:
            raise row.fault("both legs have one period; leave it blank", column)
    terms = LegTerms(gearing=row.number("gearing", 1.0))
    if overnight:
        terms = LegTerms(**terms, **row.overnight_terms(), compound_spread=row.flag("compound_spread", False))
    else:
        terms["compounding"], terms["resets"] = row.choice("compounding", _IBOR_COMPOUNDING, None), dates
    rate = row.rate("strike", None)
    day_count = row.conventions.day_count(index) if rate is None else row.day_count(row.conventions.day_count(index))
    return instruments.ZeroCouponSwap(
        index,
        dates.startDate(),
        dates.endDate(),
        rate,
        day_count,
        notional=row.size("notional"),
        payer=row.payer(),
        spread=row.rate("spread", 0.0),
        fixed_payment=row.number("fixed_payment", None),
        fixed_schedule=fixed,
        payment_date=int(FixedPeriods(dates, index.dayCounter(), payment_lag=row.payment_lag()).payment[-1]),
        **terms,
    )


def swaption(row: TradeRow, usual: str = "european") -> Instrument:
    style, notice = row.choice("exercise", EXERCISES, usual), row.integer("notice", None)
    lag, given_start = row.conventions.spot_lag if notice is None else notice, row.text("start", None) is not None
    if not 0 <= lag <= 250:
        raise row.fault(f"a notice of {lag} business days is not between 0 and 250", "notice")
    usual_expiry = row.calendar.advance(row.start(), -lag, ql.Days, ql.Preceding) if given_start else REQUIRED
    expiry = row.date_after("expiry", row.today, usual_expiry)
    if given_start:
        start = row.start()
    else:
        start = (
            row.conventions.spot(row.index, expiry) if notice is None else row.calendar.advance(expiry, lag, ql.Days)
        )
    underlying = swap(row, row.payer("option"), start)
    starts = [to_quantlib(day) for day in underlying.owed[0].start.tolist()]
    if notice:
        dates = _dates_with_notice(row, style, expiry, starts, notice)
    else:
        later = [
            row.calendar.advance(day, -lag, ql.Days, ql.Preceding)
            for day in starts
            if day >= expiry and style == "bermudan"
        ]
        # `expiry` is the notice for the first of those periods, unless it comes long before that.
        dates = [expiry] + [date for date in later[:1] if date - expiry > _LONGEST_NOTICE] + later[1:]
    if style == "american" and row.text("fee", None) is not None:  # which may be better paid before the swap starts
        dates.insert(0, min(row.today, dates[0] - 1))
    return instruments.Swaption(
        underlying,
        dates,
        settlement=row.choice("settlement", _SETTLEMENTS, _SETTLEMENTS["physical"]),
        fee=row.numbers("fee", len(dates), 0.0),
        american=style == "american",
        notice=notice or 0,
    )


def _dates_with_notice(row: TradeRow, style: str, expiry: ql.Date, starts: list[ql.Date], notice: int) -> list[ql.Date]:
    """The dates on which exercise takes effect. `expiry` is the decision on the first of them."""
    if style == "american":
        return [row.calendar.advance(expiry, notice, ql.Days)]
    decisions = [row.calendar.advance(start, -notice, ql.Days) for start in starts]
    if expiry not in decisions:
        nearest = min(decisions, key=lambda date: abs(date - expiry))
        raise row.fault(
            f"{expiry.ISO()} is not {notice} business days before a period starts, as {nearest.ISO()} is", "expiry"
        )
    first = decisions.index(expiry)
    return starts[first:] if style == "bermudan" else [starts[first]]


def _ibor_compounding(row: TradeRow, index: ql.IborIndex, schedule: ql.Schedule, column: str) -> IborCompounding | None:
    compounding = row.choice(column, _IBOR_COMPOUNDING, None)
    if compounding and schedule.tenor() == index.tenor():
        raise row.fault(
            f"each period has one fixing of {index.tenor()}, so nothing compounds; give a longer frequency", column
        )
    return compounding


def _leg_terms(row: TradeRow, index: ql.IborIndex, schedule: ql.Schedule, prefix: str) -> LegTerms:
    """The other leg has columns of its own, but a lookback or a lockout is for both."""
    terms = LegTerms(gearing=row.numbers(f"{prefix}gearing", len(schedule) - 1, 1.0))
    if is_overnight(index):
        is_compounded = not prefix and row.flag("compound_spread", False)
        return LegTerms(**terms, **row.overnight_terms(f"{prefix}compounding"), compound_spread=is_compounded)
    terms["compounding"] = _ibor_compounding(row, index, schedule, f"{prefix}compounding")
    return LegTerms(**terms, **row.stub_terms(index, f"{prefix}stub_rate"))
