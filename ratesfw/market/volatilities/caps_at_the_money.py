"""Caps that are quoted at the money, each at a strike of its own, on top of those at fixed strikes.

Each adds a spread, at its own strike, to the caplets that it is the first to hold. Their smiles then pass through that
point as well as through those at the fixed strikes, so the caps at those stay met.
"""

import dataclasses

import numpy as np

from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.market.volatilities.caplet_smiles import CapletSmiles, Interpolation
from ratesfw.market.volatilities.stripping import Caplets
from ratesfw.numerics.roots import matching_volatility

_NEAREST = 1e-5  # to a fixed strike; any nearer, the spread fades out, so that the smile has no jump
_SAME = 1e-8


def with_caps_at_the_money(
    caplets: Caplets,
    fixed: CapletSmiles,
    fixed_strikes: Floats,
    interpolation: Interpolation,
    counts: Ints,
    strikes: Floats,
    flat: Floats,
) -> CapletSmiles:
    """`fixed` are the smiles through the `fixed_strikes` alone. The last three arguments are by quoted cap."""
    smiles, stops, done = fixed, fixed.stops, 0
    for cap in counts.argsort():
        strike = strikes[[cap]]
        spread = _spread(caplets, strike, flat[[cap]], smiles.table(strike)[: counts[cap]], done)
        distance = np.abs(fixed_strikes - strike).min(initial=_NEAREST)
        if distance > _SAME:
            knots = np.union1d(fixed_strikes, strike)
            values = fixed.table(knots)[stops - 1] + spread * distance / _NEAREST * (knots == strike)
            through = CapletSmiles.through(caplets, stops, knots, np.maximum(values, 0.0), interpolation)
            is_added = (stops > done) & ((stops <= counts[cap]) | (counts[cap] == counts.max()))
            smiles = _mixed(smiles, through, is_added.tolist())
        done = counts[cap]
    return smiles


def _mixed(smiles: CapletSmiles, others: CapletSmiles, takes_other: list[bool]) -> CapletSmiles:
    """A single fixed strike gives flat curves, which are the same in the strike and in its logarithm."""
    triples = zip(smiles.curves, others.curves, takes_other, strict=True)
    return dataclasses.replace(others, curves=[other if is_taken else own for own, other, is_taken in triples])


def _spread(caplets: Caplets, strike: Floats, flat: Floats, before: Floats, first: int) -> float:
    """What must be added to the volatilities `before`, from the `first` caplet on, to give one cap its price."""
    is_added = np.arange(len(before))[:, None] >= first
    wanted = caplets.time_values(strike, flat, is_added | True)[0] - caplets.time_values(strike, before, ~is_added)[0]
    lowest = before[first:].min()  # the unknown is what this becomes, so that every volatility stays positive

    def prices(level: Floats) -> tuple[Floats, Floats]:
        return caplets.time_values(strike, np.maximum(before - lowest + level, 0.0), is_added)

    return float(matching_volatility(prices, wanted, flat)[0] - lowest)
