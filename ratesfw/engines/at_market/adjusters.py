"""Adjusters: the changes to a callable's coupons that make its model give them their prices from the smile.

A call, a put or a digital has its strike moved. Whatever is then left, and all of it for any other payoff, is added as
a fixed amount.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from ratesfw.claims import Claims, Contingent, Digital, Group, Payoff, Vanilla
from ratesfw.engines.at_market.vega import Reader, readers_of
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import AnyPricer
from ratesfw.engines.gaussian.node_coupons import CouponsOnGrid
from ratesfw.foundation.arrays import Floats
from ratesfw.numerics.laws import Law

_REACH = 8.0  # standard deviations
_NUDGE = 1e-6  # of a strike


@dataclass(frozen=True, eq=False)
class MarketLeg:
    """The market's pricers of one leg's claims, each for an amount of one. Each row is its own `owner`."""

    pricers: list[AnyPricer]
    rows: int

    @classmethod
    def of(
        cls, claims: Contingent, context: Context, pricers_of: Callable[[Group[Claims], Context], Iterable[AnyPricer]]
    ) -> "MarketLeg":
        rows = len(claims)
        return cls(list(pricers_of(Group(claims.replace(amount=np.ones(rows)), np.arange(rows)), context)), rows)

    def prices(self, discounts: Floats) -> Floats:
        prices = np.zeros(self.rows)
        for pricer in self.pricers:
            prices[pricer.owner] = pricer.values(discounts)
        return prices

    def readers(self, discounts: Floats, weights: Floats, trade: int) -> Iterator[Reader]:
        for pricer in self.pricers:
            for values, rows in readers_of(pricer, discounts):
                yield Reader(partial(_weighted, weights[rows], values), np.full(len(rows), trade))


def _weighted(weights: Floats, values: Callable[[], Floats]) -> Floats:
    return np.asarray(weights * values())


@dataclass(frozen=True, eq=False)
class AdjustedLeg:
    leg: CouponsOnGrid
    payoff: Payoff
    expected: Floats  # by row and node

    @classmethod
    def of(cls, leg: CouponsOnGrid, discounts: Floats, prices: Floats) -> "AdjustedLeg":
        targets = prices / discounts[leg.coupons.payment_slots]
        payoff = _with_adjusted_strikes(leg.coupons.claims.payoff, leg.laws.levels(discounts, None).law(), targets)
        expected = leg.expected(discounts, payoff)
        return cls(leg, payoff, expected + (targets - (leg.bonds * expected) @ leg.grid.probabilities)[:, None])

    def by_price(self, discounts: Floats, slopes: Floats) -> Floats:
        """The option's derivative by each claim's market price, given those by the leg's values at the nodes."""
        leg, change = self.leg, np.zeros(self.expected.shape)
        if isinstance(self.payoff, Vanilla | Digital):
            name = "strike" if isinstance(self.payoff, Vanilla) else "lower"
            strike = getattr(self.payoff, name)
            up, down = (
                leg.expected(discounts, self.payoff.replace(**{name: strike + move})) for move in (_NUDGE, -_NUDGE)
            )
            change = up - down
        # A strike that changes nothing leaves the fixed amount to do it.
        in_all = (leg.bonds * change) @ leg.grid.probabilities
        shape = np.divide(change, in_all[:, None], out=np.ones(change.shape), where=np.abs(in_all[:, None]) > 1e-14)
        return np.asarray(leg.coupons.claims.amount * (slopes * leg.bonds * shape).sum(axis=1))


def _with_adjusted_strikes(payoff: Payoff, law: Law, targets: Floats) -> Payoff:
    """`law` is that of each level in the model. One that has fixed keeps its strike."""
    rows, is_random = np.arange(len(targets)), law.width() > 1e-9
    if isinstance(payoff, Digital):  # of one bound
        score = np.clip(-ndtri(np.clip(targets, 0.0, 1.0)), -_REACH, _REACH)
        return payoff.replace(lower=np.where(is_random, law.level(rows, score), payoff.lower))
    if not isinstance(payoff, Vanilla):
        return payoff
    score, step = np.zeros(len(rows)), _REACH / 2
    while step > 1e-11:
        value, _ = law.option(law.level(rows, score), payoff.sign)
        score, step = score + payoff.sign * step * np.sign(value - targets), step / 2
    return payoff.replace(strike=np.where(is_random, law.level(rows, score), payoff.strike))
