"""Caps that are quoted at the money, each at a strike of its own, on top of those at fixed strikes.

Each adds a spread to the caplets that it is the first to hold. The spread is whole at its own strike and falls in a
line to nothing at the fixed strikes on either side, so the caps at those stay met.
"""

import numpy as np

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.market.volatilities.interpolation import Between
from ratesfw.market.volatilities.stripping import Caplets
from ratesfw.numerics.roots import matching_volatility

_NEAREST = 1e-5  # to a fixed strike; any nearer, the spread fades out, so that the smile has no jump


def with_caps_at_the_money(
    caplets: Caplets, fixed_strikes: Floats, volatilities: Floats, counts: Ints, strikes: Floats, flat: Floats
) -> tuple[Floats, Floats]:
    """All the strikes, and the volatilities by caplet and strike. The last three arguments are by quoted cap."""
    all_strikes, size = np.union1d(fixed_strikes, strikes), len(caplets.weight)
    table, done = np.zeros((size, len(all_strikes))), 0
    for column, share in Between.of(fixed_strikes, all_strikes).sides() if len(fixed_strikes) else ():
        table += volatilities[:, column] * share
    for cap in counts.argsort():
        before = table[: counts[cap], [all_strikes.searchsorted(strikes[cap])]]
        spread = _spread(caplets, strikes[[cap]], flat[[cap]], before, done)
        is_last = counts[cap] == counts.max()
        added = slice(done, None if is_last else counts[cap])
        table[added] = np.maximum(table[added] + spread * _shape(fixed_strikes, strikes[cap], all_strikes), 0.0)
        done = counts[cap]
    return all_strikes, table


def _spread(caplets: Caplets, strike: Floats, flat: Floats, before: Floats, first: int) -> float:
    """What must be added to the volatilities `before`, from the `first` caplet on, to give one cap its price."""
    is_added = np.arange(len(before))[:, None] >= first
    wanted = caplets.time_values(strike, flat, is_added | True)[0] - caplets.time_values(strike, before, ~is_added)[0]
    lowest = before[first:].min()  # the unknown is what this becomes, so that every volatility stays positive

    def prices(level: Floats) -> tuple[Floats, Floats]:
        return caplets.time_values(strike, np.maximum(before - lowest + level, 0.0), is_added)

    return float(matching_volatility(prices, wanted, flat)[0] - lowest)


def _shape(fixed_strikes: Floats, strike: float, points: Floats) -> Floats:
    """One at the `strike` and nothing at the fixed ones; flat on a side that has none."""
    height = min(np.abs(fixed_strikes - strike).min(initial=_NEAREST) / _NEAREST, 1.0)
    knots = np.union1d(fixed_strikes, [strike])
    return np.asarray(np.interp(points, knots, height * (knots == strike)))
