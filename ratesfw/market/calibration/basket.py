"""Quoted options, priced together by the market's formulas and by a model with trial parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import get_args

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.claims import (
    HIGHEST_VOLATILITY,
    Batch,
    Claims,
    Contingent,
    OvernightRates,
    Payments,
    Rates,
    VolatilityKind,
)
from ratesfw.engines import ModelEngine
from ratesfw.engines.quoted.implied import FlatVolatilities
from ratesfw.engines.quoted.volatility import Keying, checked_keying
from ratesfw.foundation.arrays import Floats, number
from ratesfw.foundation.dates import Dates, iso, to_datetimes
from ratesfw.foundation.errors import CalibrationError, InputError, suggestion
from ratesfw.foundation.native import Today, require
from ratesfw.instruments import Instrument
from ratesfw.models import Model


@dataclass(frozen=True)
class OptionQuote:
    """An option with its quoted `volatility`, "normal" or "lognormal" with a `shift`; or else with its `price`.

    The price of an option on a future is in points. `weight` multiplies the squared error in a least-squares fit.
    `keyed_by` is for the volatility of an overnight cap, as in `CapletSurface`.

    Examples:
        >>> quote = rf.OptionQuote(rf.Cap(sofr, dates, 0.04), 0.009, name="1Y cap")
        >>> rf.bootstrap(model, [quote]).table.index.tolist()
        ['1Y cap']
    """

    instrument: Instrument
    volatility: float | None = None
    _: KW_ONLY
    price: float | None = None
    kind: VolatilityKind = "normal"
    shift: float = 0.0
    weight: float = 1.0
    name: str = ""
    keyed_by: Keying | None = None

    def __post_init__(self) -> None:
        require(self.instrument, Instrument, "instrument", "a ratesfw instrument")
        checked_keying(self.keyed_by)
        if self.keyed_by == "last fixing" and not _is_on_overnight_rates(self.instrument):
            raise InputError(f"keyed_by is for overnight caps, and {self.name or self.instrument} is none")
        if self.kind not in get_args(VolatilityKind):
            raise InputError(f"kind is {self.kind!r}; {suggestion(str(self.kind), get_args(VolatilityKind))}")
        if (self.volatility is None) == (self.price is None):
            raise InputError(f"the quote {self.name or self.instrument} needs a volatility or a price, and not both")
        if self.price is not None:
            number(self.price, "price")
        elif not 0 < number(self.volatility, "volatility") <= HIGHEST_VOLATILITY[self.kind]:
            raise InputError(
                f"{self.name or self.instrument}: the {self.kind} volatility {self.volatility} is no positive decimal"
            )
        if number(self.weight, "weight") < 0 or (number(self.shift, "shift") and self.kind == "normal"):
            raise InputError(f"weight {self.weight} cannot be negative, and shift {self.shift} is for lognormal quotes")


def _is_on_overnight_rates(instrument: Instrument) -> bool:
    return any(isinstance(getattr(claims, "observable", None), OvernightRates) for claims in instrument.owed)


def _one_keying(quotes: list[OptionQuote]) -> Keying:
    keyings = {checked_keying(one.keyed_by) for one in quotes if _is_on_overnight_rates(one.instrument)}
    if len(keyings) > 1:
        raise InputError("the overnight caps of one fit must all have the same keyed_by")
    return max(keyings, default="first fixing")


def last_fixing(instrument: Instrument) -> int:
    """The last date on which volatility still matters to an instrument's optional claims."""

    def dates(claims: Claims) -> Dates:
        return claims.observable.known_on() if isinstance(claims, Contingent) else claims.payment

    optional = [claims for claims in instrument.quotation().priced if not isinstance(claims, Payments)]
    if not optional:
        raise InputError(f"{instrument!r} is no option, so says nothing of volatility")
    return int(max(dates(claims).max() for claims in optional))


def named(quotes: Iterable[OptionQuote]) -> dict[str, OptionQuote]:
    """Quotes by their names. One without gets its product and last fixing."""
    result, seen = {}, Counter[str]()
    for quote in quotes:
        require(quote, OptionQuote, "a quote", "an OptionQuote(instrument, volatility)")
        name = quote.name or f"{type(quote.instrument).__name__} {iso(last_fixing(quote.instrument))}"
        seen[name] += 1
        result[name if seen[name] == 1 else f"{name} ({seen[name]})"] = quote
    if not result:
        raise InputError("there are no quotes to calibrate to")
    return result


class Basket:
    """The quotes under a copy of the model whose `free` parameters can be set.

    `errors` are in normal volatility, to first order: the price's error over the quote's normal vega.
    """

    def __init__(
        self, model: Model, free: list[str], quotes: Mapping[str, OptionQuote], engine: ModelEngine[Model]
    ) -> None:
        self.free, self.quotes, own = free, quotes, list(quotes.values())
        self.expiries = np.array([last_fixing(quote.instrument) for quote in own])
        if self.expiries.min() <= Today.read().date:
            raise CalibrationError(f"{list(quotes)[self.expiries.argmin()]} has no time left to expiry")
        self._trial = {name: ql.SimpleQuote(model.parameters()[name]) for name in free}
        self.engine = engine = engine.with_model(model.with_parameters(self._trial))
        priced, implied = zip(*(quote.instrument.quotation() for quote in own), strict=True)
        batch = Batch(implied)
        same = all(first is second for first, second in zip(priced, implied, strict=True))
        self.valuation = engine.valuation(batch if same else Batch(priced))
        keyed_by = _one_keying(own)
        self._normal = FlatVolatilities(engine, batch, "normal", keyed_by=keyed_by)
        self._logs = np.flatnonzero([quote.kind == "lognormal" for quote in own])
        shifts = np.array([own[at].shift for at in self._logs])
        self._lognormal = FlatVolatilities(
            engine, Batch([implied[at] for at in self._logs]), "lognormal", shifts, keyed_by
        )
        self._by_volatility = np.array([quote.price is None for quote in own])
        self.given = np.array([quote.volatility if quote.price is None else quote.price for quote in own], dtype=float)
        # A quoted volatility of a futures rate or a CMS rate is around the model's own convexity.
        self._moving = any(
            isinstance(group.claims, Contingent) and not isinstance(group.claims.observable, Rates)
            for group in batch.groups
        )
        self.requote(self.given)

    def requote(self, given: Floats) -> None:
        """Take these volatilities or prices as the market's."""
        self.given = given
        self._market = self._market_prices()
        self.normal_volatilities = given
        if len(self._logs) or not self._by_volatility.all():
            self.normal_volatilities = self._normal.solve(self._market).volatility
        around = np.maximum(self.normal_volatilities, 1e-3 * (self.normal_volatilities == 0))
        up, down = (self._normal.prices(around * (1 + side * 1e-3)) for side in (1, -1))
        vegas = (up - down) / (2e-3 * around)
        if not vegas.all():
            raise CalibrationError(
                f"{list(self.quotes)[np.argmin(vegas != 0)]} is too far from the money to show a volatility"
            )
        self.vegas = vegas

    def with_volatility(self, given: Floats, at: int, volatility: float) -> Floats:
        """`given`, with one quote moved to a volatility of its own kind."""
        moved, everywhere = given.copy(), np.full(1, volatility)
        if self._by_volatility[at]:
            moved[at] = volatility
        elif at in self._logs:
            moved[at] = self._lognormal.prices(everywhere)[self._logs.searchsorted(at)]
        else:
            moved[at] = self._normal.prices(everywhere)[at]
        return moved

    def normal_by_own(self, volatilities: Floats) -> Floats:
        """The derivative of each quote's normal volatility by that of its own kind, given those."""
        slopes = np.ones(len(volatilities))
        if len(self._logs):
            own = volatilities[self._logs]
            up, down = (self._lognormal.prices(own * (1 + side * 1e-3)).copy() for side in (1, -1))
            slopes[self._logs] = (up - down) / (2e-3 * own * self.vegas[self._logs])
        return slopes

    def set(self, values: Floats) -> None:
        for quote, value in zip(self._trial.values(), values.tolist(), strict=True):
            quote.setValue(value)

    def market_prices(self) -> Floats:
        return self._market_prices() if self._moving else self._market

    def errors(self, values: Floats) -> Floats:
        self.set(values)
        return np.asarray((self.valuation.npvs() - self.market_prices()) / self.vegas)

    def table(self, values: Floats, tolerance: float) -> pd.DataFrame:
        """The fit at these parameters. A volatility that no price can give is shown as zero."""
        self.set(values)
        market, model = self.market_prices(), self.valuation.npvs()
        guesses = np.where(self.normal_volatilities > 0, self.normal_volatilities, 0.002)
        market_normal = self._normal.solve(market, guesses).volatility if self._moving else self.normal_volatilities
        model_normal = self._normal.solve(model, guesses).volatility
        volatilities = np.array([np.where(self._by_volatility, self.given, market_normal), model_normal])
        if len(self._logs):
            volatilities[:, self._logs] = [
                self._lognormal.solve(prices[self._logs]).volatility for prices in (market, model)
            ]
        readable = (market_normal > 0) & (model_normal > 0)
        errors = np.where(readable, model_normal - market_normal, (model - market) / self.vegas)
        return pd.DataFrame(
            {
                "expiry": to_datetimes(self.expiries),
                "kind": [quote.kind for quote in self.quotes.values()],
                "market_price": market,
                "model_price": model,
                "market_volatility": volatilities[0],
                "model_volatility": volatilities[1],
                "error_bp": errors * 1e4,
                "met": np.abs(errors) <= tolerance,
            },
            index=pd.Index(list(self.quotes), name="quote"),
        )

    def _market_prices(self) -> Floats:
        volatilities = self.given * self._by_volatility
        prices = self._normal.prices(volatilities).copy()
        if len(self._logs):
            prices[self._logs] = self._lognormal.prices(volatilities[self._logs])
        return np.where(self._by_volatility, prices, self.given)
