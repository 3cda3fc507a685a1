"""The table of how a claim's paths meet the quotes: options on each level that it observes, at three strikes."""

import numpy as np
import pandas as pd

from ratesfw.engines.at_market.own_model import CALIBRATION_COLUMNS
from ratesfw.engines.at_market.paths.levels import Levels
from ratesfw.engines.at_market.paths.sampler import QuotedPaths
from ratesfw.engines.quoted.smile_cells import replicated
from ratesfw.engines.simulation.sampling import standard_error
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.dates import to_datetimes
from ratesfw.numerics.laws import Normal, same_price

_SCORES, _SIGNS = np.array([-1.5, 0.0, 1.5]), np.array([-1.0, 1.0, 1.0])  # a put, and two calls
_MET, _STANDARD_ERRORS = 2e-5, 4.0


def repricing(source: QuotedPaths, discounts: Floats, trade: int) -> pd.DataFrame:
    plan, laws = source.plan, source.laws(discounts)
    observed = plan.slices()[plan.observed - 1].stop
    levels = np.array(sorted(level for level in laws.quantiles if level < observed), dtype=np.int64)
    strikes = laws.means.forward[levels, None] + laws.width[levels, None] * _SCORES
    on_paths = np.zeros((*strikes.shape, source.sampling.scrambles))
    for drawn in source.scrambles(discounts, laws):
        values, deflators = drawn.paths.shocks[levels], drawn.paths.growths[source.date_of_level[levels]]
        for at, sign in enumerate(_SIGNS):
            payoffs = np.maximum(sign * (values - strikes[:, [at]]), 0.0)
            on_paths[:, at, drawn.paths.scramble] = (payoffs * deflators).mean(axis=1)

    tables, bonds = [], discounts[plan.discount_slots][source.date_of_level[levels], None]
    for part, own in list(zip(plan.parts, plan.slices(), strict=True))[: plan.observed]:
        chosen = np.flatnonzero((levels >= own.start) & (levels < own.stop))
        rows = (levels[chosen] - own.start).repeat(len(_SCORES))
        prices = on_paths[chosen].reshape(len(rows), source.sampling.scrambles)
        paid = bonds[chosen].repeat(len(_SCORES))
        tables.append(_table(part, rows, strikes[chosen].ravel(), prices, paid, discounts, trade))
    return pd.concat(tables)


def _table(
    part: Levels, rows: Ints, strike: Floats, prices: Floats, bonds: Floats, discounts: Floats, trade: int
) -> pd.DataFrame:
    """`prices` are by option and scramble, in units of the payment's bond."""
    options, sign = part.options.take(rows)._replace(in_wings=True), np.tile(_SIGNS, len(rows) // len(_SIGNS))
    forward, slope = (column[rows] for column in part.means(discounts))

    def payoff(row: Ints, level: Floats) -> Floats:
        return np.asarray(
            np.maximum(sign[row] * (level - strike[row]), 0.0) * (1 + slope[row] * (level - forward[row]))
        )

    market, root_years = replicated(part.source, options, forward, payoff, strike[:, None], False), options.years**0.5
    deviation = same_price(part.source.law(options, forward, strike), strike)
    vega = np.maximum(Normal(forward, deviation).time_value(strike)[1] * root_years, 1e-12)
    error, volatility = (prices.mean(axis=1) - market) / vega, deviation / root_years
    length = options.swap_length if part.deposits is None else part.deposits.accrual[rows]
    columns = (
        *(np.full(len(rows), trade), to_datetimes(part.timing.last[rows]), length, forward, strike),
        *(bonds * market, bonds * prices.mean(axis=1), volatility, volatility + error, 1e4 * error),
        np.abs(error) <= _MET + _STANDARD_ERRORS * standard_error(prices) / vega,
        np.zeros(len(rows)),
    )
    return pd.DataFrame(dict(zip(CALIBRATION_COLUMNS, columns, strict=True)))
