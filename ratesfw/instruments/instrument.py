"""The base of every product."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary, ref

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.claims import (
    Batch,
    Claims,
    Contingent,
    Linear,
    Payments,
    PricingEngine,
    Rates,
    Valuation,
    Vanilla,
    VolatilityKind,
    claims_of,
)
from ratesfw.claims.valuation import require_engine
from ratesfw.foundation.arrays import Floats, number
from ratesfw.foundation.dates import DateLike, serials
from ratesfw.foundation.errors import InputError, UnsupportedError
from ratesfw.foundation.frozen import is_argument
from ratesfw.foundation.native import Today
from ratesfw.instruments.display import describe
from ratesfw.instruments.live_instrument import Relay, live_instrument


class Quotation(NamedTuple):
    """The claims whose value is the quoted price, and those that a quoted volatility gives that price."""

    priced: tuple[Claims, ...]
    implied: tuple[Claims, ...]


class _Valuations(NamedTuple):
    engine: PricingEngine
    by_name: dict[str, Valuation]


class Instrument(ABC):
    """A product. A subclass defines `claims`, and gets every engine, cash flows, hedges, portfolios and risk.

    Terms are fixed once an instrument has been priced. Results are lazy, and follow quotes, handles, fixings, the model
    and the evaluation date.

    Examples:
        >>> class Straddle(rf.Instrument):
        ...     def claims(self):
        ...         periods = rf.Periods(sofr, dates)
        ...         return [periods.pay(rf.Call(0.04), 1e6), periods.pay(rf.Put(0.04), 1e6)]
        >>> npv(Straddle())
        8770
    """

    # These are set through `_keep`, for a user's product may be a frozen dataclass.
    _own_engine: PricingEngine | None = None
    _valued: _Valuations | None = None
    _relays: WeakKeyDictionary[Relay, ref[Instrument]] | None = None  # of the QuantLib views that follow its engine

    @abstractmethod
    def claims(self) -> Claims | Iterable[Claims]:
        """What the holder is owed. It is called once, so it must not depend on the market or the evaluation date."""

    @cached_property
    def owed(self) -> tuple[Claims, ...]:
        """The result of `claims`, kept."""
        return claims_of(self.claims(), f"what {type(self).__name__}.claims returns")

    def setPricingEngine(self, engine: PricingEngine) -> None:
        require_engine(engine)
        self._keep("_own_engine", engine)
        self._keep("_valued", None)
        for relay, follower in list(self._relays.items()) if self._relays else ():
            if (instrument := follower()) is not None:
                relay.follow(instrument._valuation().observables())

    def NPV(self) -> float:
        """The present value, on the discount curve's reference date."""
        return float(self._valuation().npvs()[0])

    def errorEstimate(self) -> float:
        """The standard error of a simulated value."""
        return self._valuation().errors()[1]

    def isExpired(self) -> bool:
        today = Today.read()
        return not any(claims.outstanding(today).any() for claims in self.owed)

    def cashflows(self) -> pd.DataFrame:
        """A row for each outstanding claim; `npv` sums to the value.

        `period` is the accrual in years. `forward` is the observed rate as today's curve gives it, `convexity` what the
        model adds to its mean, and `volatility` its normal volatility. `amount` is `npv` over `discount`.
        """
        return self._valuation().cashflows().drop(columns="trade")

    def hedge(self) -> pd.DataFrame:
        """The zero-coupon bonds that replicate the instrument: `notional` is ∂NPV/∂P(0, date).

        `curve` is "discount", or the index's name where it forecasts from another curve. Sell these to hedge.
        """
        return self._valuation().holdings().table()

    def pricing_method(self) -> str:
        """How `MarketEngine` prices it, in a few words; under any other engine, that engine's name."""
        return self._valuation().methods()[0]

    def calibrations(self) -> pd.DataFrame:
        """Under `MarketEngine`, the fit of a Bermudan's own model, with the columns of `Portfolio.calibrations`."""
        return self._valuation().calibrations().drop(columns="trade")

    def exercises(self) -> pd.DataFrame:
        """The chance that each right is exercised on each of its dates, with the columns of `Portfolio.exercises`."""
        return self._valuation().exercises().drop(columns="trade")

    def expected_life(self) -> float:
        """The expected years of 365 days until a right takes effect; or, if none does, until the last payment."""
        return float(expected_lives(Batch([self.owed]), self._valuation().exercises())[0])

    def impliedVolatility(
        self, price: float | None = None, kind: VolatilityKind = "normal", shift: float = 0.0
    ) -> float:
        """The one "normal" or "lognormal" volatility that gives `price`, which is by default the NPV.

        For an option on a future the price is in points. With several exercise dates, the volatility gives that price
        to the dearest of the European options.
        """
        quoted = self.quotation()
        prices = self._values("price", lambda: [quoted.priced]) if price is None else np.array([number(price, "price")])
        return float(self._require_engine().implied_volatilities(Batch([quoted.implied]), prices, kind, shift)[0])

    def atmRate(self) -> float:
        """The strike that is at the money for a cap, a floor, a swaption, a swap or a FRA.

        It is the fixed rate that is worth what the floating rates are, at their forwards and on the engine's curve.
        """
        return self._at_the_money(self._require_engine().at_forwards())

    def quotation(self) -> Quotation:
        """How the market quotes the instrument, for implied volatilities and calibration."""
        return Quotation(self.owed, self.owed)

    def as_quantlib(self) -> ql.Instrument:
        """A live `ql.Instrument` with this one's NPV. It keeps this instrument alive, and follows its engine."""
        if self._engine is not None:
            self.NPV()  # QuantLib drops the text of an error, so raise it here
        relay = Relay(self._valuation().observables())
        for source in self._engine_sources():
            relays = source._relays or WeakKeyDictionary()
            relays[relay] = ref(self)
            source._keep("_relays", relays)
        return live_instrument(relay, self.NPV)

    def with_premium(self, amount: float, date: DateLike) -> Position:
        """The same trade, with an amount that its holder pays on a date: a premium or a fee, negative if received."""
        return PaidFor(self, amount, date)

    def __mul__(self, quantity: float) -> Position:
        return Position(self, quantity)

    __rmul__ = __mul__

    def __neg__(self) -> Position:
        return Position(self, -1.0)

    def __setattr__(self, name: str, value: object) -> None:
        own = vars(self)  # `owed` is there only once it has been computed
        if name[0] != "_" and ("owed" in own or "_claims" in own):
            changes_a_term = own[name] is not value if name in own else is_argument(self, name)
            if changes_a_term:
                raise InputError(
                    f"the terms of a {type(self).__name__} are fixed; build a new one to change its {name}"
                )
        own[name] = value

    def __repr__(self) -> str:
        return describe(type(self).__name__, _public_terms(self))

    @property
    def _engine(self) -> PricingEngine | None:
        return self._own_engine

    def _at_the_money(self, forwards: PricingEngine) -> float:
        """For options on rates. A collar's two sides count alike."""
        options = [
            claims.replace(amount=np.abs(claims.amount))
            for claims in self.owed
            if isinstance(claims, Contingent)
            and isinstance(claims.observable, Rates)
            and isinstance(claims.payoff, Vanilla)
        ]
        if not options:
            raise UnsupportedError(f"a {type(self).__name__} has no strike on a rate, and so no rate at the money")
        floating = [Contingent(one.observable, Linear(), one.payment, one.amount) for one in options]
        return fair_rate(floating, [Payments(one.payment, one.amount) for one in options], forwards)

    def _keep(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _engine_sources(self) -> list[Instrument]:
        """The instruments whose `setPricingEngine` can change this one's engine."""
        return [self]

    def _denominate(self, currency: str) -> None:
        """Record the currency of an instrument that names no index, so that no other currency's curve prices it."""
        if not any(True for claims in self.owed for _ in claims.links()):
            self._keep("owed", tuple(claims.replace(_currency=currency) for claims in self.owed))

    def _require_engine(self) -> PricingEngine:
        engine = self._engine
        if engine is None:
            raise InputError(f"this {type(self).__name__} has no pricing engine; call setPricingEngine first")
        return engine

    def _valuation(
        self, name: str = "whole", parts: Callable[[], Sequence[Sequence[Claims]]] | None = None
    ) -> Valuation:
        """The kept valuation of the instrument, or of some parts of it, each as a trade."""
        engine = self._require_engine()
        valued = self._valued
        if valued is None or valued.engine is not engine:
            valued = _Valuations(engine, {})
            self._keep("_valued", valued)
        if name not in valued.by_name:
            valued.by_name[name] = engine.valuation(Batch([self.owed] if parts is None else parts()))
        return valued.by_name[name]

    def _values(self, name: str, parts: Callable[[], Sequence[Sequence[Claims]]]) -> Floats:
        return self._valuation(name, parts).npvs()

    def _value_of(self, claims: Sequence[Claims]) -> float:
        """Other claims under this instrument's engine, valued afresh."""
        return float(self._require_engine().valuation(Batch([claims])).npvs()[0])


def fair_rate(floating: Sequence[Claims], annuity: Sequence[Claims], engine: PricingEngine) -> float:
    above, below = engine.valuation(Batch([floating, annuity])).npvs()
    if not below:
        raise InputError("no period is left, so no rate is at the money")
    return float(above / below)


def expected_lives(batch: Batch, exercises: pd.DataFrame) -> Floats:
    """For each trade, from its valuation's `exercises`."""
    today, last = Today.read().date, np.zeros(len(batch), dtype=np.int64)
    for claims, owner in batch.groups:
        np.maximum.at(last, owner, claims.payment)
    trade, chance = exercises["trade"].to_numpy(), exercises["probability"].to_numpy()
    for place in np.flatnonzero(np.bincount(trade, chance) > 1.001):
        raise UnsupportedError(f"trade number {place + 1} has several rights, so no one life")
    days_saved = np.maximum(last[trade] - serials(exercises["effective"].dt.date.tolist()), 0)
    return np.asarray((np.maximum(last - today, 0) - np.bincount(trade, chance * days_saved, len(batch))) / 365)


def _public_terms(instrument: Instrument) -> dict[str, object]:
    return {name: value for name, value in vars(instrument).items() if name[0] != "_" and name != "owed"}


class Trade(Instrument):
    """Any claims, as an instrument.

    Examples:
        >>> rf.Trade([rf.Periods(sofr, dates).floating(1e6), rf.Payments(dates[-1], 1e6)])
        Trade(2 × compounded SOFR, 1 × fixed)
    """

    def __init__(self, claims: Claims | Iterable[Claims]) -> None:
        self._claims = claims_of(claims, "claims")

    def claims(self) -> tuple[Claims, ...]:
        return self._claims

    def __repr__(self) -> str:
        if _public_terms(self):
            return super().__repr__()
        owed = ", ".join(f"{len(claims)} × {claims.describe()}" for claims in self._claims)
        return f"{type(self).__name__}({owed})"


class Position(Trade):
    """A quantity of an instrument, negative if it is sold. `2 * cap` and `-cap` make one.

    It follows the instrument's engine until it is given one of its own.

    Examples:
        >>> npv(-2 * rf.Cap(sofr, dates, 0.04, notional=1e6))
        -8627
    """

    def __init__(self, instrument: Instrument, quantity: float) -> None:
        if not isinstance(instrument, Instrument):
            raise InputError(f"a Position needs a ratesfw instrument, not {type(instrument).__name__}")
        self.instrument, self.quantity = instrument, number(quantity, "quantity")
        super().__init__(claims.scaled(self.quantity) for claims in instrument.owed)

    @property
    def _engine(self) -> PricingEngine | None:
        return self._own_engine or self.instrument._engine

    def _engine_sources(self) -> list[Instrument]:
        return [self, *self.instrument._engine_sources()]

    def _at_the_money(self, forwards: PricingEngine) -> float:
        return self.instrument._at_the_money(forwards)

    def quotation(self) -> Quotation:
        """An instrument that is quoted in points is so whatever the quantity."""
        own = self.instrument.quotation()
        return super().quotation() if own.priced is self.instrument.owed else own


class PaidFor(Position):
    """An instrument and its premium, which is no part of the price that a volatility is implied from."""

    def __init__(self, instrument: Instrument, premium: float, date: DateLike) -> None:
        self.instrument, self.quantity, self.premium = instrument, 1.0, number(premium, "premium")
        Trade.__init__(self, [*instrument.owed, Payments(serials([date], "the premium's date"), -self.premium)])

    def quotation(self) -> Quotation:
        return self.instrument.quotation()


def held(instrument: Instrument) -> Instrument:
    """The instrument itself, whatever quantity of it is held."""
    return held(instrument.instrument) if isinstance(instrument, Position) else instrument
