"""The products of a trade file, each built from its row."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import QuantLib as ql

import ratesfw.instruments as instruments
from ratesfw.claims import Exercise
from ratesfw.files.book import path_products, swap_products
from ratesfw.files.book.at_the_money import WITH_A_RATE_AT_THE_MONEY, with_strikes_at_the_money
from ratesfw.files.book.callable_products import cancellable, with_rights
from ratesfw.files.book.cms_products import (
    cms_digital,
    cms_note,
    cms_option,
    cms_spread_note,
    cms_spread_option,
    cms_swap,
    range_bounds,
)
from ratesfw.files.book.trade_row import Builder, TradeRow
from ratesfw.foundation.arrays import Numbers
from ratesfw.foundation.conventions import INDEXES, standard_name
from ratesfw.foundation.errors import InputError, warn
from ratesfw.foundation.native import require
from ratesfw.foundation.text import fold, fold_name
from ratesfw.instruments import Bond, Instrument
from ratesfw.instruments.contracts import parse_contract
from ratesfw.market.standard import option_frequency

PRODUCTS: dict[str, Builder] = {}
COLUMNS: dict[str, list[str]] = {
    "id": ["trade id", "trade", "deal id"],
    "product": ["product type", "instrument"],
    "index": ["floating index"],
    "start": ["start date", "effective date", "effective"],
    "end": ["end date", "maturity", "maturity date", "termination date"],
    "notional": ["nominal"],
    "direction": ["side"],
    "strike": ["fixed rate"],
    "expiry": ["expiry date", "expiration"],
} | {
    name: []
    for name in [
        "floor",
        "cap",
        "payment_lag",
        "lookback",
        "lockout",
        "observation_shift",
        "compounding",
        "spread",
        "compound_spread",
        "in_arrears",
        "frequency",
        "fixed_frequency",
        "day_count",
        "end_of_month",
        "stub",
        "final_notional",
        "payment_date",
        "coupon",
        "option",
        "exercise",
        "clean",
        "contract",
        "contracts",
        "price",
        "margined",
        "mid_curve",
        "lower",
        "upper",
        "swap_tenor",
        "other_swap_tenor",
        "other_index",
        "other_spread",
        "settlement",
        "fee",
        "calls",
        "puts",
        "first_call",
        "notice",
        "cancellable_by",
        "discount_spread",
        "roll",
        "first_roll",
        "last_roll",
        "accrual",
        "convention",
        "calendar",
        "payment_calendar",
        "stub_rate",
        "gearing",
        "fixed_payment",
        "fixed_stub",
        "fixed_accrual",
        "other_stub",
        "other_accrual",
        "other_frequency",
        "other_compounding",
        "other_gearing",
        "other_stub_rate",
        *path_products.COLUMNS,
        "premium",
        "premium_date",
        "book",
        "counterparty",
        "currency",
    ]
}
_CALL = {"call": True, "c": True, "put": False, "p": False}


def register_product(name: str, builder: Builder, columns: Iterable[str] = ()) -> None:
    """Let trade files hold a product: `builder` makes the instrument from a `TradeRow`, and may read new `columns`."""
    if not callable(builder) or not fold_name(name):
        raise InputError(f"a product needs a name and a function of its row, not {name!r} and {builder!r}")
    if fold_name(name) in map(fold_name, _BUILT_IN.keys() - _REPLACEABLE.keys()):
        raise InputError(f"{name!r} is one of ratesfw's own products; choose another name")
    PRODUCTS[name] = builder
    for column in [columns] if isinstance(columns, str) else columns:
        COLUMNS.setdefault(column, [])


def _cap_floor(kind: Callable[..., Instrument], *strikes: str) -> Builder:
    def build(row: TradeRow) -> Instrument:
        schedule = row.schedule(option_frequency(row.index))
        # A lone strike may stand under its product's name.
        columns = ["strike"] if len(strikes) == 1 and row.text(strikes[0], None) is None else strikes
        notional = row.notional(len(schedule) - 1)
        levels: list[Numbers] = [row.rates(column, len(schedule) - 1) for column in columns]
        return row.sign() * kind(
            row.index,
            schedule,
            *levels,
            notional=notional,
            in_arrears=swap_products.in_arrears(row),
            **row.rate_terms(),
            **row.stub_terms(),
        )

    return build


def _compounded_note(row: TradeRow) -> Bond:
    start, terms, payment = row.start(), row.rate_terms(), row.date("payment_date", None)
    if payment is not None:
        terms["payment_lag"] = row.integer("payment_lag", 0)
    floor, cap = row.rate("floor", None), row.rate("cap", None)
    end, notional = row.date_after("end", start), row.size("notional")
    return instruments.CompoundedNote(
        row.index, start, end, notional=notional, payment_date=payment, floor=floor, cap=cap, **terms
    )


def _bond_calendar(row: TradeRow) -> ql.Calendar:
    """That of the row's index, which a zero-coupon bond need not have; or else that of the discount curve's."""
    name, market = row.text("index", None), row.market
    if name is not None:
        with suppress(InputError):
            return market.index(name).fixingCalendar()
        standard = standard_name(name)
        currency = INDEXES[standard][0](ql.YieldTermStructureHandle()).currency().code() if standard else None
        if currency not in (None, market.currency):
            raise row.fault(f"{name} is an index in {currency}, and the market is in {market.currency}", "index")
        warn(f"the index {name!r} has no effect, for the market has no such curve")
    return market.index(market.discount_name).fixingCalendar()


def _zero_bond(row: TradeRow, face: float | None = None) -> Bond:
    maturity = row.date_or_tenor("end")
    if isinstance(maturity, ql.Period):
        start = row.start()
        maturity = ql.NullCalendar().advance(start, maturity, ql.Unadjusted, ql.Date.isEndOfMonth(start))
    maturity = _bond_calendar(row).adjust(maturity)
    return instruments.ZeroCouponBond(maturity, notional=row.size("notional") if face is None else face)


def _fixed_bond(row: TradeRow, face: float | None = None) -> Bond:
    schedule = row.bond_schedule(row.conventions.fixed_frequency)
    notional = row.notional(len(schedule) - 1) if face is None else face
    day_count, lag = row.day_count(row.conventions.day_count(row.index)), row.integer("payment_lag", 0)
    return instruments.FixedRateBond(
        schedule, row.rates("coupon", len(schedule) - 1), day_count, notional=notional, payment_lag=lag
    )


def _floating_bond(row: TradeRow) -> Bond:
    schedule = row.schedule(option_frequency(row.index))
    terms, periods = row.rate_terms(), len(schedule) - 1
    floor, cap = row.rates("floor", periods, None), row.rates("cap", periods, None)
    terms["payment_lag"] = row.integer("payment_lag", 0)  # the index's own lag is a custom of its swaps
    notional, spread = row.notional(periods), row.rates("spread", periods, 0.0)
    return instruments.FloatingRateBond(
        row.index,
        schedule,
        notional=notional,
        spread=spread,
        floor=floor,
        cap=cap,
        gearing=row.numbers("gearing", periods, 1.0),
        in_arrears=swap_products.in_arrears(row),
        **terms,
        **row.stub_terms(),
    )


def _callable_bond(row: TradeRow) -> Bond:
    """A coupon makes it fixed, and a spread floating. With neither it is a zero-coupon bond."""
    has_coupon, has_spread = (row.text(column, None) is not None for column in ("coupon", "spread"))
    if has_coupon and has_spread:
        raise row.fault("a callable_bond has a fixed coupon or a floating spread, and not both", "spread")
    if not has_coupon and not has_spread:
        for column in ("first_call", "frequency", "day_count"):
            if row.text(column, None) is not None and (
                column != "first_call" or fold(row.text("exercise", "")) != "american"
            ):
                raise row.fault(
                    f"with no coupon or spread this is a zero-coupon bond, which has no periods for its {column}; give "
                    "one of them, or only calls and puts",
                    "coupon",
                )
    return with_rights(row, _fixed_bond(row) if has_coupon else _floating_bond(row) if has_spread else _zero_bond(row))


def _held_bond(build: Callable[[TradeRow], Bond]) -> Builder:
    def held(row: TradeRow) -> Instrument:
        bond, spread = build(row), row.rate("discount_spread", 0.0)
        row.quoted_price = row.number("price", None)
        return row.sign() * (bond.at_spread(spread) if spread else bond)

    return held


def _bought(build: Builder) -> Builder:
    return lambda row: row.sign() * build(row)


def _bond_option(row: TradeRow) -> Instrument:
    bond = (_zero_bond if row.text("coupon", None) is None else _fixed_bond)(row, 100.0)
    style = row.choice("exercise", swap_products.EXERCISES, "european")
    expiry, strike = row.date_or_tenor("expiry"), row.number("strike")
    dates = [expiry if isinstance(expiry, ql.Date) else row.date_after("expiry", row.today)]
    if style == "bermudan":
        coupons = bond.owed[0]
        dates += map(ql.Date, coupons.payment[:-1][coupons.end[:-1] > dates[0].serialNumber()].tolist())
    if not 5 <= strike <= 1000:
        raise row.fault(f"{strike:g} is no price per 100 of face", "strike")
    call, american = row.choice("option", _CALL), style == "american"
    clean = row.flag("clean", False) and isinstance(bond, instruments.FixedRateBond)
    return (
        float(row.size("notional"))
        / 100
        * instruments.BondOption(bond, dates, strike, call=call, american=american, clean=clean)
    )


def _listed(row: TradeRow) -> tuple[str, ql.IborIndex, float]:
    """The contract's code, its index, and the signed number held."""
    code = row.contract()
    names_its_index = not code[0].isdigit() and row.text("index", "") == ""
    index = row.market.index(parse_contract(code)[0].index) if names_its_index else row.index
    return code, index, row.sign() * row.size("contracts")


def _future(row: TradeRow) -> Instrument:
    code, index, contracts = _listed(row)
    return instruments.listed_future(code, index, contracts=contracts, reference_price=row.number("price"))


def _future_option(row: TradeRow) -> Instrument:
    code, index, contracts = _listed(row)
    price = row.number("price", 0.0)
    if not 0 <= price < 50:
        raise row.fault(f"{price:g} is no option's premium in points; it is not the future's price", "price")
    return instruments.listed_option(
        code,
        index,
        row.number("strike"),
        call=row.choice("option", _CALL),
        mid_curve=row.integer("mid_curve", 0),
        contracts=contracts,
        reference_price=price,
        margined=row.flag("margined", None),
        american=row.choice("exercise", {"european": False, "american": True}, True),
    )


def _range_accrual(row: TradeRow) -> Instrument:
    schedule = row.schedule(option_frequency(row.index))
    bounds, lag, day_count = range_bounds(row), row.payment_lag(), row.day_count(row.index.dayCounter())
    return instruments.RangeAccrual(
        row.index,
        schedule,
        row.rates("coupon", len(schedule) - 1),
        notional=row.notional(len(schedule) - 1),
        payment_lag=lag,
        day_count=day_count,
        **bounds,
    )


_BUILT_IN: dict[str, Builder] = {
    "ois": swap_products.ois,
    "swap": swap_products.swap,
    "basis_swap": swap_products.basis_swap,
    "zero_swap": swap_products.zero_swap,
    "fra": swap_products.fra,
    "cap": _cap_floor(instruments.Cap, "cap"),
    "floor": _cap_floor(instruments.Floor, "floor"),
    "collar": _cap_floor(instruments.Collar, "cap", "floor"),
    "compounded_note": _held_bond(_compounded_note),
    "zero_bond": _held_bond(_zero_bond),
    "fixed_bond": _held_bond(_fixed_bond),
    "floating_bond": _held_bond(_floating_bond),
    "callable_bond": _held_bond(_callable_bond),
    "swaption": _bought(swap_products.swaption),
    "bermudan_swaption": _bought(lambda row: swap_products.swaption(row, "bermudan")),
    "bond_option": _bought(_bond_option),
    "future": _future,
    "future_option": _future_option,
    "cms_digital": _bought(cms_digital),
    "cms_cap": _bought(cms_option(instruments.CmsCap)),
    "cms_floor": _bought(cms_option(instruments.CmsFloor)),
    "cms_swap": cms_swap,
    "cms_spread_cap": _bought(cms_spread_option(instruments.CmsSpreadCap)),
    "cms_spread_floor": _bought(cms_spread_option(instruments.CmsSpreadFloor)),
    "range_accrual": _bought(_range_accrual),
}
_BUILT_IN |= {name: with_strikes_at_the_money(_BUILT_IN[name]) for name in WITH_A_RATE_AT_THE_MONEY}
# Users have registered products under such names, and theirs take the place of these.
_REPLACEABLE: dict[str, Builder] = {
    "cms_note": _held_bond(cms_note),
    "cms_spread_note": _held_bond(cms_spread_note),
    "tarn": _bought(path_products.target_redemption_note),
    "autocallable": _bought(path_products.autocallable),
    "snowball": _bought(path_products.snowball),
    "ratchet": _bought(path_products.ratchet),
    "barrier_cap": _bought(path_products.barrier_option(instruments.BarrierCap)),
    "barrier_floor": _bought(path_products.barrier_option(instruments.BarrierFloor)),
}
_BUILT_IN |= _REPLACEABLE
PRODUCTS.update(_BUILT_IN)


def _is_users(product: str) -> bool:
    return PRODUCTS[product] is not _BUILT_IN.get(product)


def build_product(product: str, row: TradeRow) -> Instrument:
    """The instrument of a row. A sold one is minus the bought one, even if its builder only negates the notional."""
    instrument = PRODUCTS[product](row)
    require(instrument, Instrument, f"what the builder of {product!r} returns", "an instrument")
    rights = _rights_held(instrument)
    if _is_users(product) and row._is_sold and rights:
        row._as_bought = True
        bought = PRODUCTS[product](row)
        if rights == _rights_held(bought):  # the seller would have kept the buyer's options
            instrument, row._as_bought = -bought, False
    return _with_premium(row, cancellable(row, instrument))


def _with_premium(row: TradeRow, instrument: Instrument) -> Instrument:
    """The holder of the row pays it; or if the row is sold, the buyer does. A product may read the column itself."""
    if "premium" in row.used or not (premium := row.number("premium", None)):
        return instrument
    return instrument.with_premium(-premium if row._is_sold else premium, row.date_after("premium_date", row.today))


def _rights_held(instrument: Instrument) -> list[bool]:
    """For each right to exercise, whether it is the holder's."""
    return [amount > 0 for claims in instrument.owed if isinstance(claims, Exercise) for amount in claims.amount]


class UsersProducts(NamedTuple):
    """What `register_product` has been given, to hand to a worker."""

    builders: dict[str, Builder]
    columns: dict[str, list[str]]

    @classmethod
    def now(cls) -> UsersProducts:
        return cls({name: builder for name, builder in PRODUCTS.items() if _is_users(name)}, dict(COLUMNS))

    @contextmanager
    def registered(self) -> Iterator[None]:
        """For the length of a block."""
        new_products, new_columns = self.builders.keys() - PRODUCTS.keys(), self.columns.keys() - COLUMNS.keys()
        before = dict(PRODUCTS)
        PRODUCTS.update(self.builders)
        COLUMNS.update(self.columns)
        try:
            yield
        finally:
            PRODUCTS.update(before)
            for name in new_products:
                del PRODUCTS[name]
            for name in new_columns:
                del COLUMNS[name]
