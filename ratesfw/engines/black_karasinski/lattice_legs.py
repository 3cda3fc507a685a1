"""Fixed and floating legs as functions of the state, on a Black-Karasinski lattice."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ratesfw.claims import Contingent
from ratesfw.engines.black_karasinski.lattice import FittedLattice
from ratesfw.engines.black_karasinski.lattice_rates import LatticeCoupons, LatticeRates
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import Leg, linear_payoff
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.dates import Dates


@dataclass(frozen=True, eq=False)
class LatticeLegs:
    """Legs, and the `dates` that a lattice must have for them."""

    legs: list[Leg]
    floating: dict[int, LatticeCoupons]  # by the number of the leg
    flows: dict[int, list[tuple[int, int]]]  # by the number of the date that they are valued on: leg and row
    dates: Dates

    @classmethod
    def of(cls, legs: list[Leg], context: Context) -> "LatticeLegs":
        floating, flows = {}, defaultdict(list)
        for number, (claims, rows, date_number) in enumerate(legs):
            if isinstance(claims, Contingent):
                floating[number] = LatticeCoupons.of(claims, context)
            for row, date in zip(rows.tolist(), date_number.tolist(), strict=True):
                flows[date].append((number, row))
        dates = [leg.claims.payment for leg in legs] + [coupons.dates for coupons in floating.values()]
        return cls(legs, floating, dict(flows), np.concatenate([np.empty(0, dtype=np.int64), *dates]))

    def first_fixings(self, date_number: int) -> list[int]:
        """Of the floating coupons that are valued on a date."""
        floating = [
            (self.floating[leg].coupons, row) for leg, row in self.flows.get(date_number, []) if leg in self.floating
        ]
        return [coupons.forecast.first_fixing[coupons.of_claim[row]] for coupons, row in floating]


class LegValues:
    """The values of legs at the nodes of a fitted lattice."""

    def __init__(self, legs: LatticeLegs, fitted: FittedLattice, discounts: Floats) -> None:
        self._legs, self._fitted = legs, fitted
        self._rates = {leg: LatticeRates(own.coupons, fitted, discounts) for leg, own in legs.floating.items()}

    def on(self, date_number: int, step: int, shock: float = 0.0) -> Floats:
        """The flows that are listed on a date, whose `step` this is. `shock` is as in `LatticeRates.transform`."""
        flows = [self._flow(leg, row, step, shock) for leg, row in self._legs.flows.get(date_number, [])]
        return self._fitted.gathered(flows, step)

    def _flow(self, leg: int, row: int, earliest: int, shock: float) -> tuple[int, Floats]:
        """A step, and one flow's value there."""
        claims = self._legs.legs[leg].claims
        if not isinstance(claims, Contingent):
            return max(self._fitted.step(claims.payment[row]), earliest), claims.amount[row]
        rates, payoff = self._rates[leg], linear_payoff(claims)
        paid = rates.paid_rate(rates.coupons.of_claim[row], earliest, shock)
        return paid.step, claims.amount[row] * (payoff.gearing[row] * paid.rate + payoff.spread[row] * paid.bond)
