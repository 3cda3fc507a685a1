"""The products of a trade file that depend on the path. With a `swap_tenor`, each observes that swap rate."""

import QuantLib as ql

import ratesfw.instruments as instruments
from ratesfw.files.book import swap_products
from ratesfw.files.book.callable_products import first_call
from ratesfw.files.book.trade_row import Builder, TradeRow
from ratesfw.foundation.arrays import Numbers
from ratesfw.foundation.dates import to_quantlib
from ratesfw.foundation.text import fold
from ratesfw.instruments import Instrument
from ratesfw.instruments.observed_periods import AnyIndex, PeriodTerms
from ratesfw.instruments.path_dependent import Knock, Side
from ratesfw.market.standard import option_frequency

COLUMNS = [
    *("target", "capped", "guaranteed", "largest_fall", "largest_rise"),
    *("barrier", "barrier_type", "permanent", "coupon_barrier", "memory"),
]
_KNOCKS: dict[str, Knock] = {
    "up-and-out": "up-and-out",
    "up-and-in": "up-and-in",
    "down-and-out": "down-and-out",
    "down-and-in": "down-and-in",
}
_SIDES: dict[str, Side] = {"down": "down", "below": "down", "up": "up", "above": "up"}


def target_redemption_note(row: TradeRow) -> Instrument:
    index, schedule, terms = _observed(row)
    periods = len(schedule) - 1
    return instruments.TargetRedemptionNote(
        index,
        schedule,
        row.rate("target"),
        gearing=row.numbers("gearing", periods, 1.0),
        spread=row.rates("spread", periods, 0.0),
        floor=_limit(row, "floor", periods),
        cap=row.rates("cap", periods, None),
        capped=row.flag("capped", True),
        guaranteed=row.flag("guaranteed", False),
        notional=row.size("notional"),
        **terms,
    )


def autocallable(row: TradeRow) -> Instrument:
    index, schedule, terms = _observed(row)
    periods, first = len(schedule) - 1, first_call(row, {})
    return instruments.AutocallableNote(
        index,
        schedule,
        row.rates("coupon", periods),
        row.rates("barrier", periods),
        side=row.choice("barrier_type", _SIDES, _SIDES["down"]),
        first_call=None if first is None else to_quantlib(first),
        coupon_barrier=row.rates("coupon_barrier", periods, None),
        memory=row.flag("memory", False),
        notional=row.size("notional"),
        **terms,
    )


def snowball(row: TradeRow) -> Instrument:
    index, schedule, terms = _observed(row)
    later = len(schedule) - 2
    return instruments.SnowballNote(
        index,
        schedule,
        row.rate("coupon"),
        gearing=row.numbers("gearing", later, -1.0),
        spread=row.rates("spread", later, 0.0),
        floor=_limit(row, "floor", later),
        cap=row.rates("cap", later, None),
        notional=row.notional(later + 1),
        **terms,
    )


def ratchet(row: TradeRow) -> Instrument:
    index, schedule, terms = _observed(row)
    periods = len(schedule) - 1
    return instruments.RatchetNote(
        index,
        schedule,
        gearing=row.numbers("gearing", periods, 1.0),
        spread=row.rates("spread", periods, 0.0),
        largest_fall=_limit(row, "largest_fall", periods - 1),
        largest_rise=row.rates("largest_rise", periods - 1, None),
        floor=row.rates("floor", periods, None),
        cap=row.rates("cap", periods, None),
        notional=row.notional(periods),
        **terms,
    )


def barrier_option(kind: type[instruments.BarrierCap]) -> Builder:
    def build(row: TradeRow) -> Instrument:
        index, schedule, terms = _observed(row, is_a_note=False)
        periods = len(schedule) - 1
        return kind(
            index,
            schedule,
            row.rates("strike", periods),
            row.rates("barrier", periods),
            knock=row.choice("barrier_type", _KNOCKS, None),
            permanent=row.flag("permanent", True),
            notional=row.notional(periods),
            **terms,
        )

    return build


def _observed(row: TradeRow, *, is_a_note: bool = True) -> tuple[AnyIndex, ql.Schedule, PeriodTerms]:
    """An index's own payment lag is a custom of its swaps and caps, and not of notes."""
    if (tenor := row.tenor("swap_tenor", None)) is not None:
        swap_index = row.market.swap_index(row.index_name, tenor)
        lag, day_count = row.integer("payment_lag", 0), row.day_count(swap_index.dayCounter())
        return swap_index, row.schedule("1Y"), {"payment_lag": lag, "day_count": day_count}
    terms = PeriodTerms(
        **row.rate_terms(), in_arrears=swap_products.in_arrears(row), day_count=row.day_count(row.index.dayCounter())
    )
    if is_a_note:
        terms["payment_lag"] = row.integer("payment_lag", 0)
    return row.index, row.schedule(option_frequency(row.index)), terms


def _limit(row: TradeRow, column: str, periods: int) -> Numbers | None:
    """Zero if it is blank, and no limit if it says "none"."""
    return None if fold(row.text(column, "")) == "none" else row.rates(column, periods, 0.0)
