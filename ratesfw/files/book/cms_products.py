"""The products of a trade file that pay on swap rates."""

from collections.abc import Callable

import ratesfw.instruments as instruments
from ratesfw.files.book.callable_products import with_rights
from ratesfw.files.book.trade_row import Builder, TradeRow
from ratesfw.instruments import Bond, Instrument
from ratesfw.market.standard import option_frequency


def range_bounds(row: TradeRow) -> dict[str, float | None]:
    bounds = {name: row.rate(name, None) for name in ("lower", "upper")}
    if all(bound is None for bound in bounds.values()):
        raise row.fault("this product needs a lower bound, an upper bound or both", "lower")
    return bounds


def cms_digital(row: TradeRow) -> Instrument:
    swap_index, fixing = (
        row.market.swap_index(row.index_name, row.tenor("swap_tenor")),
        row.date_after("expiry", row.today),
    )
    payment = row.date_after("payment_date", fixing, None)
    return instruments.CmsDigital(
        swap_index, fixing, payment_date=payment, notional=row.size("notional"), **range_bounds(row)
    )


def cms_option(kind: type[instruments.CmsCapFloor]) -> Builder:
    def build(row: TradeRow) -> Instrument:
        swap_index, schedule = row.market.swap_index(row.index_name, row.tenor("swap_tenor")), row.schedule("1Y")
        lag, day_count = row.integer("payment_lag", 0), row.day_count(swap_index.dayCounter())
        return kind(
            swap_index,
            schedule,
            row.rates("strike", len(schedule) - 1),
            notional=row.notional(len(schedule) - 1),
            payment_lag=lag,
            day_count=day_count,
        )

    return build


def cms_swap(row: TradeRow) -> Instrument:
    swap_index, schedule = row.market.swap_index(row.index_name, row.tenor("swap_tenor")), row.schedule("1Y")
    other, periods = row.text("other_index", None), len(schedule) - 1
    if (row.text("strike", None) is None) == (other is None):
        raise row.fault("a cms_swap needs a fixed rate here, or else an other_index, and not both", "strike")
    index = None if other is None else row.market.index(other)
    own_frequency = row.conventions.fixed_frequency if index is None else option_frequency(index)
    other_schedule = row.second_schedule(schedule, own_frequency, "fixed_")
    if len(other_schedule) != len(schedule) and row.text("final_notional", None) is not None:
        raise row.fault("an amortising cms_swap needs the same frequency on both legs", "final_notional")
    return instruments.CmsSwap(
        swap_index,
        schedule,
        row.rates("strike", len(other_schedule) - 1, None),
        other_index=index,
        other_schedule=other_schedule,
        other_spread=0.0 if index is None else row.rates("other_spread", len(other_schedule) - 1, 0.0),
        notional=row.notional(len(schedule) - 1),
        payer=row.payer(),
        spread=row.rates("spread", periods, 0.0),
        floor=row.rates("floor", periods, None),
        cap=row.rates("cap", periods, None),
        payment_lag=row.integer("payment_lag", 0),
        day_count=row.day_count(swap_index.dayCounter()),
    )


def cms_spread_option(kind: type[instruments.CmsSpreadCapFloor]) -> Builder:
    def build(row: TradeRow) -> Instrument:
        first, second = (
            row.market.swap_index(row.index_name, row.tenor(column)) for column in ("swap_tenor", "other_swap_tenor")
        )
        schedule = row.schedule("1Y")
        return kind(
            first,
            second,
            schedule,
            row.rates("strike", len(schedule) - 1),
            notional=row.notional(len(schedule) - 1),
            payment_lag=row.integer("payment_lag", 0),
            day_count=row.day_count(first.dayCounter()),
        )

    return build


def cms_note(row: TradeRow) -> Bond:
    return _note(row, instruments.CmsNote, "swap_tenor")


def cms_spread_note(row: TradeRow) -> Bond:
    return _note(row, instruments.CmsSpreadNote, "swap_tenor", "other_swap_tenor")


def _note(row: TradeRow, kind: Callable[..., Bond], *tenor_columns: str) -> Bond:
    """Calls and puts are those of a callable bond, unless the row says who may cancel it."""
    indexes, schedule = (
        [row.market.swap_index(row.index_name, row.tenor(one)) for one in tenor_columns],
        row.schedule("1Y"),
    )
    periods = len(schedule) - 1
    note = kind(
        *indexes,
        schedule,
        notional=row.notional(periods),
        gearing=row.numbers("gearing", periods, 1.0),
        spread=row.rates("spread", periods, 0.0),
        floor=row.rates("floor", periods, None),
        cap=row.rates("cap", periods, None),
        payment_lag=row.integer("payment_lag", 0),
        day_count=row.day_count(indexes[0].dayCounter()),
    )
    is_callable = row.text("cancellable_by", None) is None and any(
        row.text(column, None) for column in ("calls", "puts", "first_call")
    )
    return with_rights(row, note) if is_callable else note
