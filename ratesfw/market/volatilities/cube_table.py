"""A cube's quotes as a table, with remarks on those that are suspect."""

import numpy as np
import pandas as pd

from ratesfw.foundation.arrays import Floats
from ratesfw.market.volatilities.cube_fit import CubeFit
from ratesfw.market.volatilities.faults import quote_table, smile_faults
from ratesfw.numerics.laws import Normal


def cube_table(fit: CubeFit, values: Floats) -> pd.DataFrame:
    quotes = fit.dates.terms.quotes
    forward = fit.dates.swaps.forwards()[quotes.node]
    sabr_error, remarks = np.zeros(len(values)), np.full(len(values), "", dtype=object)
    if fit.smiles is not None:
        quoted = fit.smiles.middles.quoted
        for row, count in enumerate(quoted.is_quoted.sum(axis=1)):
            own, offset, normal = (
                table[row, :count] for table in (fit.quote_in_smile, quoted.offset, quoted.volatility)
            )
            root_years, sabr_error[own] = np.sqrt(quoted.years[row]), normal - fit.smiles.sabr_volatility[row, :count]
            time_value, vega = Normal(np.zeros(count), normal * root_years).time_value(offset)
            remarks[own] = smile_faults(
                offset, sabr_error[own], time_value + np.maximum(-offset, 0.0), vega * root_years
            )
    remarks[fit.left_out] = "left out: its strike is below minus its shift"
    strike = quotes.level + ~quotes.is_strike * forward
    expiry, tenor = np.array(quotes.expiries)[quotes.node], np.array(quotes.tenors)[quotes.node]
    table = quote_table(
        list(quotes.named), expiry, tenor, forward, strike, fit.dates.terms.kind, values, sabr_error, remarks
    )
    table["beyond_curve"] = fit.dates.swaps.is_cut_short[quotes.node]
    return table.iloc[np.lexsort((strike, np.array(quotes.months)[quotes.node], fit.dates.expiry[quotes.node]))]
