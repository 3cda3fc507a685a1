"""Quoted caps and their caplets as tables, and as a QuantLib structure."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.claims import VolatilityKind
from ratesfw.engines.quoted.volatility import FAR_STRIKE, Keying
from ratesfw.foundation.arrays import Bools, Floats, Ints
from ratesfw.foundation.dates import Dates, to_quantlib
from ratesfw.foundation.native import Today
from ratesfw.market.volatilities.faults import quote_table, smile_faults
from ratesfw.market.volatilities.stripping import CapletDates, Caplets
from ratesfw.market.volatilities.unmet import EXACT
from ratesfw.numerics.sabr_fit import QuotedSmiles
from ratesfw.numerics.smiles import Smiles, usual_shifted_forward

_LEEWAY = 3.0  # for outliers: a cap mixes caplets with different forwards, so its smile is only roughly SABR's


@dataclass(frozen=True, eq=False)
class CapQuotes:
    """Each quote's `row` among the tenors, and its `column` among the fixed strikes: −1 if it is at the money."""

    names: list[str]
    tenors: list[str]
    strikes: Floats
    row: Ints
    column: Ints
    stated: Floats  # by quote, its strike; NaN for one that is at the money of the day's curves

    @classmethod
    def of(cls, names: list[str], tenor: list[str], strike: list[float], is_fixed: list[bool]) -> "CapQuotes":
        tenors, stated = list(dict.fromkeys(tenor)), np.array(strike)
        strikes = np.unique(stated[is_fixed])
        column = np.where(is_fixed, strikes.searchsorted(stated), -1)
        return cls(names, tenors, strikes, np.array([tenors.index(one) for one in tenor]), column, stated)

    @property
    def is_fixed(self) -> Bools:
        return self.column >= 0

    def strike_of_each(self, dates: CapletDates, caplets: Caplets) -> Floats:
        return np.where(np.isnan(self.stated), caplets.at_the_money(dates.counts[self.row]), self.stated)

    def grid(self, values: Floats) -> Floats:
        """The quotes at fixed strikes, by tenor and strike."""
        grid, is_fixed = np.zeros((len(self.tenors), len(self.strikes))), self.is_fixed
        grid[self.row[is_fixed], self.column[is_fixed]] = values[is_fixed]
        return grid


def repricing_table(
    caps: CapQuotes, dates: CapletDates, caplets: Caplets, flat: Floats, strikes: Floats, stripped: Floats
) -> pd.DataFrame:
    strike, in_cap = caps.strike_of_each(dates, caplets), np.arange(len(stripped))[:, None] < dates.counts[caps.row]
    market, model = (
        caplets.time_values(strike, own, in_cap)[0] for own in (flat, stripped[:, strikes.searchsorted(strike)])
    )
    normal, guess = dataclasses.replace(caplets, shift=None), np.full(len(flat), 0.01)
    error = normal.flat_volatility(strike, model, in_cap, guess) - normal.flat_volatility(strike, market, in_cap, guess)
    repriced = np.where(market > 1e-250, caplets.flat_volatility(strike, model, in_cap, flat), flat)
    columns = {
        "market_volatility": flat,
        "model_volatility": repriced,
        "error_bp": 1e4 * error,
        "met": np.abs(error) <= EXACT,
    }
    return pd.DataFrame(columns, index=pd.Index(caps.names, name="quote"))


def cap_table(
    caps: CapQuotes,
    dates: CapletDates,
    caplets: Caplets,
    flat: Floats,
    repricing: pd.DataFrame,
    kind: VolatilityKind,
    lawless: list[int],
) -> pd.DataFrame:
    strike, in_cap = (
        caps.strike_of_each(dates, caplets),
        np.arange(len(caplets.weight))[:, None] < dates.counts[caps.row],
    )
    weight, normal_caplets = caplets.weight * in_cap, dataclasses.replace(caplets, shift=None)
    forward, time_value = (
        (weight * caplets.forward).sum(axis=0) / weight.sum(axis=0),
        caplets.time_values(strike, flat, in_cap)[0],
    )
    price = time_value + (weight * np.maximum(caplets.forward - strike, 0.0)).sum(axis=0)
    normal = (
        flat
        if kind == "normal"
        else normal_caplets.flat_volatility(strike, time_value, in_cap, np.full(len(flat), 0.01))
    )
    vega = normal_caplets.time_values(strike, normal, in_cap)[1]

    sabr_error, remarks = np.zeros(len(flat)), np.full(len(flat), "", dtype=object)
    for row, count in enumerate(dates.counts):
        own = np.flatnonzero((caps.row == row) & (normal > 0))
        own = own[np.unique(strike[own].round(7), return_index=True)[1]]
        if len(own) >= 3:
            offset, years = (strike - forward)[None, own], dates.years[None, :count].mean(axis=1)
            quoted = QuotedSmiles(
                offset, normal[None, own], np.ones(offset.shape, dtype=bool), years, usual_shifted_forward(offset[:, 0])
            )
            sabr_error[own] = normal[own] - Smiles.of(quoted, 0.5, smooth=True).sabr_volatility[0]
            remarks[own] = smile_faults(offset[0], sabr_error[own], price[own], vega[own], _LEEWAY)
    for quote in lawless:
        if "butterfly arbitrage" not in remarks[quote]:
            remarks[quote] = "; ".join(filter(None, [remarks[quote], "butterfly arbitrage in its caplets"]))
    for at in np.flatnonzero(~repricing["met"]):
        unmet = f"shorter caps overprice it by {repricing['error_bp'].iloc[at]:.3g} bp"
        remarks[at] = "; ".join(filter(None, [remarks[at], unmet]))
    tenor = np.array(caps.tenors)[caps.row]
    table = quote_table(caps.names, np.full(len(flat), ""), tenor, forward, strike, kind, flat, sabr_error, remarks)
    return table.iloc[np.lexsort((strike, dates.counts[caps.row]))]


def optionlet_structure(
    index: ql.IborIndex,
    fixings: Dates,
    strikes: Floats,
    volatilities: list[list[ql.QuoteHandle]],
    kind: VolatilityKind,
    shift: float,
    keyed_by: Keying,
) -> ql.OptionletVolatilityStructure:
    # QuantLib extrapolates along a line, so the edges are repeated far out in strike and in time.
    dates, first = np.unique(
        np.concatenate([fixings, [Today.read().date + 1, fixings[-1] + 3653 * 5]]), return_index=True
    )
    rows = [*volatilities, volatilities[0], volatilities[-1]]
    # An engine takes a structure that reaches very far to be keyed by first fixings, and asks of any other.
    reach = FAR_STRIKE if keyed_by == "first fixing" else FAR_STRIKE / 4
    stripped = ql.StrippedOptionlet(
        0,
        ql.NullCalendar(),
        ql.Unadjusted,
        index,
        [to_quantlib(date) for date in dates.tolist()],
        [strikes[0] - reach, *strikes.tolist(), strikes[-1] + reach],
        [[rows[at][0], *rows[at], rows[at][-1]] for at in first],
        ql.Actual365Fixed(),
        ql.Normal if kind == "normal" else ql.ShiftedLognormal,
        shift,
    )
    return ql.StrippedOptionletAdapter(stripped)
