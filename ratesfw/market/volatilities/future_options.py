"""Quoted volatilities of listed options on futures."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.engines.quoted.surface import QuotedNumber, Surface
from ratesfw.engines.quoted.volatility import QuotedOptions, Quotes
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.foundation.dates import Dates, iso, serial
from ratesfw.foundation.errors import InputError, MarketDataError
from ratesfw.instruments import listed_option
from ratesfw.market.volatilities.faults import quote_table
from ratesfw.market.volatilities.interpolation import is_beyond_strikes
from ratesfw.market.volatilities.naming import index_label, quote_rows

_DATES_APART = 2**20


class FutureOptionVolatilities(Surface):
    """Normal volatilities of the futures rate, as `impliedVolatility` gives them for listed options.

    `quotes` are (code, mid_curve, strike, volatility), with the first three as for `listed_option`. An option with one
    quote and a strike of None has that volatility at every strike. Otherwise it is linear between the strikes, and one
    beyond them is an error unless `extrapolate` makes it flat.

    Examples:
        >>> quotes = rf.FutureOptionVolatilities(sofr, [("SR3U26", 0, 95.5, 0.0090), ("SR3U26", 0, 96.5, 0.0084)])
        >>> option = rf.listed_option("SR3U26", sofr, 96.0)
        >>> option.setPricingEngine(rf.MarketEngine(curve, futures_options=quotes, model=model))
        >>> round(option.impliedVolatility(), 6)
        0.0087
    """

    product = "future option"

    def __init__(
        self,
        index: ql.IborIndex,
        quotes: Iterable[tuple[str, int, float | None, QuotedNumber]],
        *,
        extrapolate: bool = False,
        name: str | None = None,
    ) -> None:
        named, keys, prices = dict[str, QuotedNumber](), list[int](), list[float | None]()
        for code, mid_curve, strike, volatility in quote_rows(
            quotes, "quotes", "code", "mid_curve", "strike", "volatility"
        ):
            option = listed_option(code, index, 100.0 if strike is None else strike, mid_curve=mid_curve)
            label = f"{index_label(index, name)} option {code}" + (f" {mid_curve}Y mid-curve" if mid_curve else "")
            label += "" if strike is None else f" {strike:.10g}"
            key = serial(option.expiry) * _DATES_APART + serial(option.future.end)
            others = [price for own, price in zip(keys, prices, strict=True) if own == key]
            if others and (strike is None or strike in others or None in others):
                raise InputError(f"{label} is quoted twice, or both with and without a strike")
            named[label] = volatility
            keys.append(key)
            prices.append(strike)
        if not named:
            raise InputError("there are no quotes of options on futures")
        self._keys, option_of_quote = np.unique(keys, return_inverse=True)
        self._has_strike = np.array([price is not None for price in prices])
        self._strikes = np.array([0.0 if price is None else 1 - price / 100 for price in prices])
        super().__init__(index, named, option_of_quote, "normal", [], extrapolate)

    def table(self) -> pd.DataFrame:
        """Each quote with its expiry, and its strike as a rate; zero if it has none."""
        zeros, blank = np.zeros(len(self._strikes)), np.full(len(self._strikes), "")
        expiry = np.array([iso(key // _DATES_APART) for key in self._keys[self.set_of_quote]])
        return quote_table(
            list(self.quotes), expiry, blank, zeros, self._strikes, "normal", self._values(), zeros, blank
        )

    def lists(self, expiry: Dates, future_end: Dates) -> Bools:
        return np.isin(expiry * _DATES_APART + future_end, self._keys)

    def sets_read(self, options: QuotedOptions, strike: Floats) -> tuple[Ints, Ints]:
        return np.arange(len(strike)), self._keys.searchsorted(options.expiry * _DATES_APART + options.last_fixing)

    def look_up(self, options: QuotedOptions, forward: Floats, strike: Floats) -> Quotes:
        (_, listed), volatility = self.sets_read(options, strike), np.zeros(len(strike))
        for number in np.unique(listed):
            rows, own = np.flatnonzero(listed == number), np.flatnonzero(self.set_of_quote == number)
            own = own[self._strikes[own].argsort()]
            volatility[rows] = np.interp(strike[rows], self._strikes[own], self._values()[own])
            scores = (strike - forward)[rows] / (volatility * np.sqrt(options.years))[rows]
            is_beyond = is_beyond_strikes(strike[rows], self._strikes[own[0]], self._strikes[own[-1]], scores)
            if is_beyond.any() and self._has_strike[own[0]] and not self._extrapolate:
                raise MarketDataError(
                    f"the strike {100 - 100 * strike[rows][is_beyond][0]:.6g} is beyond the quotes from "
                    f"{list(self.quotes)[own[-1]]} to {100 - 100 * self._strikes[own[0]]:.6g}; add one, or set "
                    "extrapolate"
                )
        return Quotes(volatility, np.zeros(len(strike)))
