"""Futures on Ibor and overnight rates, and options on them (Henrard, 2005). Prices are in points, such as 95.75."""

from __future__ import annotations

import QuantLib as ql

from ratesfw.claims import (
    Call,
    Claims,
    Compounding,
    Contingent,
    Exercise,
    FuturesRates,
    Linear,
    OvernightRates,
    Put,
    Rates,
)
from ratesfw.foundation.arrays import flag, number
from ratesfw.foundation.dates import DateLike, iso, serial, to_quantlib
from ratesfw.foundation.dates.serials import FIRST, LAST
from ratesfw.foundation.errors import InputError
from ratesfw.instruments.instrument import Quotation, Trade
from ratesfw.instruments.swaps import deposit_starting


def in_points(price: float, name: str) -> float:
    """A futures price, refused if it looks like a rate."""
    price = number(price, name)
    if not 50 <= price <= 150:
        raise InputError(f"{name} {price:g} looks like a rate, or is no futures price; give points, such as 95.75")
    return price


class Future(Trade):
    """A margined contract on 100·(1 − rate).

    Its NPV is contracts·point_value·(price − reference_price), undiscounted, so with the defaults it is the price,
    as in QuantLib. The reference is the last settlement price, or the traded one. After final settlement the NPV is 0.

    Examples:
        >>> future = rf.listed_future("SR3Z27", sofr)
        >>> future.setPricingEngine(rf.HjmEngine(model))
        >>> round(future.price(), 4), round(1e4 * future.convexity_adjustment(), 2)
        (96.0062, 2.89)
    """

    def __init__(
        self, rates: Rates, last_trading_day: int, contracts: float, point_value: float, reference_price: float | None
    ) -> None:
        self.start, self.end = to_quantlib(int(rates.start[0])), to_quantlib(int(rates.end[0]))
        self.last_trading_day = to_quantlib(last_trading_day)
        self.contracts, self.point_value = number(contracts, "contracts"), number(point_value, "point_value")
        self.reference_price = None if reference_price is None else in_points(reference_price, "reference_price")
        self._rates = rates
        super().__init__(self.margins(self.reference_price or 0.0, self.contracts * self.point_value))

    @property
    def rates(self) -> Rates:
        """The rate that the contract settles on."""
        return self._rates

    def margins(self, reference_price: float, amount: float = 1.0) -> Contingent:
        """The claim to amount·(price − reference_price), margined."""
        rates, payoff = self._rates, Linear(-100.0, 100.0 - reference_price)
        return Contingent(rates, payoff, rates.known_on(), amount, start=rates.start, end=rates.end, margined=True)

    def price(self) -> float:
        """The futures price; after the last fixing, the final settlement price."""
        return float(self._valuation("price", self._everlasting).npvs()[0])

    def convexity_adjustment(self) -> float:
        """The futures rate less the forward rate, as a decimal."""
        return float(self._valuation("price", self._everlasting).cashflows()["convexity"].iloc[0])

    def position_value(self, reference_price: float, contracts: float | None = None) -> float:
        """The margin due on `contracts`, by default this instrument's, bought at `reference_price`."""
        held = self.contracts if contracts is None else number(contracts, "contracts")
        return held * self.point_value * (self.price() - in_points(reference_price, "reference_price"))

    def _everlasting(self) -> list[list[Claims]]:
        claim = self.margins(0.0)
        return [[claim.replace(payment=claim.payment * 0 + LAST)]]


class IborFuture(Future):
    """A future on the index's fixing for the deposit that begins on `start`. It trades until that fixing.

    Examples:
        >>> npv(rf.IborFuture(ql.Euribor3M(curve), "2026-09-16", contracts=10, point_value=2500, reference_price=96.0))
        696
    """

    def __init__(
        self,
        index: ql.IborIndex,
        start: DateLike,
        *,
        contracts: float = 1.0,
        point_value: float = 1.0,
        reference_price: float | None = None,
    ) -> None:
        self.index, rates = index, deposit_starting(index, to_quantlib(serial(start, "start")))
        super().__init__(rates, int(rates.fixing[0]), contracts, point_value, reference_price)


class OvernightFuture(Future):
    """A future on an overnight rate, compounded or averaged from `start` up to, not including, `end`.

    The dates are kept even if they are holidays. It trades until the last business day before `end`. Once the last
    fixing is in, the rate is rounded to a multiple of `rounding`, a decimal: 1e-6 is 0.0001 of a point.

    Examples:
        >>> npv(rf.OvernightFuture(sofr, "2026-09-16", "2026-12-16", point_value=2500, reference_price=96.0))
        69
    """

    def __init__(
        self,
        index: ql.OvernightIndex,
        start: DateLike,
        end: DateLike,
        *,
        compounding: Compounding = "daily",
        contracts: float = 1.0,
        point_value: float = 1.0,
        reference_price: float | None = None,
        rounding: float = 0.0,
    ) -> None:
        rates = OvernightRates(index, serial(start, "start"), serial(end, "end"), compounding=compounding)
        if not 0 <= number(rounding, "rounding") <= 1e-4:
            raise InputError(
                f"rounding is {rounding}, but must be a decimal from 0 to 0.0001, which is 0.01 of a point"
            )
        if rounding:
            rates = rates.replace(rounding=float(rounding))
        self.index, self.compounding = index, compounding
        super().__init__(rates, int(rates.calendar.earlier(rates.end, 1)[0]), contracts, point_value, reference_price)


class FutureOption(Trade):
    """A call or a put on a future's price, struck in points. Its NPV is contracts·point value·price().

    The premium is paid up front, unless `margined`; the NPV of a margined option is net of its `reference_price`.
    Early exercise of a margined option never pays, so only an `american` one with its premium up front needs
    `GridEngine`.

    Examples:
        >>> npv(rf.FutureOption(rf.listed_future("SR3U26", sofr), "2026-09-11", 96.0, contracts=10))
        9714
    """

    def __init__(
        self,
        future: Future,
        expiry: DateLike,
        strike: float,
        *,
        call: bool = True,
        margined: bool = False,
        american: bool = False,
        contracts: float = 1.0,
        reference_price: float = 0.0,
    ) -> None:
        if not isinstance(future, Future):
            raise InputError(f"future must be an IborFuture or an OvernightFuture, not {type(future).__name__}")
        day = serial(expiry, "expiry")
        if day > future.last_trading_day.serialNumber():
            raise InputError(
                f"expiry {iso(day)} is after the future's last trading day, {future.last_trading_day.ISO()}"
            )
        self.future, self.expiry, self.strike = future, to_quantlib(day), in_points(strike, "strike")
        self.call, self.margined, self.american = (
            flag(call, "call"),
            flag(margined, "margined"),
            flag(american, "american"),
        )
        self.contracts, reference = number(contracts, "contracts"), number(reference_price, "reference_price")
        if reference and not margined:
            raise InputError(f"a reference_price of {reference:g} is for a margined option; this one's premium is paid")
        # A call on the price is a put on the rate.
        payoff = (Put if call else Call)(1 - self.strike / 100)
        self._european = Contingent(FuturesRates(future.rates, day), payoff, day, 100.0, margined=margined)
        self._option: Claims = self._european
        if american and not margined:
            self._option = Exercise([FIRST, day], future.margins(self.strike, 1.0 if call else -1.0), american=True)
        claims = [self._option]
        if reference:
            claims.append(future.margins(0.0).replace(payoff=Linear(0.0, -reference), payment=self._european.payment))
        super().__init__(claim.scaled(self.contracts * future.point_value) for claim in claims)

    def price(self) -> float:
        """The premium in points."""
        return float(self._values("price", lambda: [[self._option]])[0])

    def quotation(self) -> Quotation:
        return Quotation((self._option,), (self._european,))
