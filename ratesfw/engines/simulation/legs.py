"""The deflated values of fixed and floating legs on later dates, along simulated paths."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ratesfw.claims import Contingent, Linear, Rates
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import Leg, linear_payoff
from ratesfw.engines.simulation.quantities import DeflatedBonds, Paths, Quantities
from ratesfw.engines.simulation.rates import RatePaths
from ratesfw.foundation.arrays import Bools, Floats, Sparse
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError


@dataclass(frozen=True, eq=False)
class LegPaths:
    """One leg, valued from the bond prices and the forward rates of each date."""

    amounts: Sparse  # by date and flow
    bonds: DeflatedBonds
    forwards: RatePaths | None  # None for a fixed leg
    payoff: Linear

    @classmethod
    def of(cls, leg: Leg, dates: Dates, context: Context, quantities: Quantities) -> "LegPaths":
        claims, seen, flows = leg.claims.take(leg.row), dates[leg.date_number], len(leg.row)
        amounts = sparse.csr_array((claims.amount, (leg.date_number, np.arange(flows))), shape=(len(dates), flows))
        bonds = DeflatedBonds.of(seen, claims.payment, context, quantities)
        if not isinstance(claims, Contingent):
            return cls(amounts, bonds, None, Linear())
        if claims.margined:
            raise UnsupportedError("MonteCarloEngine cannot price exercise into a future; use GridEngine")
        return cls(
            amounts,
            bonds,
            RatePaths.of(_rates(claims), context, quantities, seen, is_linear=True),
            linear_payoff(claims),
        )

    def on(self, paths: Paths) -> Floats:
        """By date and path."""
        flows = self.bonds.on(paths)
        if self.forwards is not None:
            flows = flows * self.payoff(np.arange(len(flows))[:, None], self.forwards.on(paths))
        return np.asarray(self.amounts @ flows)


@dataclass(frozen=True, eq=False)
class TimingCorrection:
    """The convexity that `LegPaths` leaves out, of coupons that are not paid when their deposits end.

    On each path it is the coupon as it turns out less its forward value; and less the same for a twin that is paid on
    time, whose mean is zero and which takes nearly all the noise with it.
    """

    leg: LegPaths
    forwards: RatePaths
    realised: RatePaths
    when_paid: DeflatedBonds
    has_twin: Bools
    twin_when_paid: DeflatedBonds
    twin_bonds: DeflatedBonds

    @classmethod
    def of(
        cls, leg: Leg, paths: LegPaths, dates: Dates, context: Context, quantities: Quantities
    ) -> "TimingCorrection | None":
        if paths.forwards is None or not isinstance(leg.claims, Contingent):
            return None
        claims, seen = leg.claims.take(leg.row), dates[leg.date_number]
        end, has_twin = paths.forwards.natural_payment()
        if (has_twin & (end == claims.payment)).all():
            return None
        end = np.maximum(end, seen)
        return cls(
            paths,
            paths.forwards,
            realised=RatePaths.of(_rates(claims), context, quantities, is_linear=True),
            when_paid=DeflatedBonds.of(claims.payment, claims.payment, context, quantities),
            has_twin=has_twin,
            twin_when_paid=DeflatedBonds.of(end, end, context, quantities),
            twin_bonds=DeflatedBonds.of(seen, end, context, quantities),
        )

    def on(self, paths: Paths) -> Floats:
        forward, rate = self.forwards.on(paths), self.realised.on(paths)
        bond, twin_bond = self.leg.bonds.on(paths), self.twin_bonds.on(paths)
        surprise = rate * self.when_paid.on(paths) - forward * bond
        twin_surprise = (rate * self.twin_when_paid.on(paths) - forward * twin_bond) * bond / twin_bond
        correction = surprise - np.where(self.has_twin[:, None], twin_surprise, 0.0)
        return np.asarray(self.leg.amounts @ (self.leg.payoff.gearing[:, None] * correction))


def _rates(claims: Contingent) -> Rates:
    assert isinstance(claims.observable, Rates)
    return claims.observable
