"""Strikes that a row gives as ATM, or as an offset such as ATM+50bp."""

from ratesfw.engines import DiscountingEngine
from ratesfw.files.book.trade_row import STRIKES, Builder, TradeRow
from ratesfw.files.tables.columns import Column
from ratesfw.foundation.errors import kept_warnings
from ratesfw.foundation.text import offset_from_the_money
from ratesfw.instruments import Instrument

WITH_A_RATE_AT_THE_MONEY = "ois", "swap", "zero_swap", "fra", "cap", "floor", "collar", "swaption", "bermudan_swaption"


def with_strikes_at_the_money(builder: Builder) -> Builder:
    """Such a row is built twice: first with strikes of zero, to find where the money is on the market's curves."""

    def build(row: TradeRow) -> Instrument:
        if not any("atm" in row._row.written(column).lower() for column in STRIKES):
            return builder(row)
        market, row._strike_of = row.market, lambda column, text: 0.0
        unpublished = market._description.forecast_unpublished
        with kept_warnings():  # the real trade gives them
            money = builder(row)._at_the_money(
                DiscountingEngine(market.discount_curve, forecast_unpublished=unpublished)
            )

        def strike(column: Column, text: str) -> float:
            offset = offset_from_the_money(text)
            return column.rate(text) if offset is None else money + offset

        row._strike_of, row._has_warned_of_stub = strike, False
        return builder(row)

    return build
