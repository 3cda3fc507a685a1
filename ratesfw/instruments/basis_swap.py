"""Swaps of one floating rate for another."""

from __future__ import annotations

from typing import Unpack

import QuantLib as ql

from ratesfw.foundation.arrays import Numbers, whole_number
from ratesfw.foundation.dates import DatesLike
from ratesfw.instruments.floating_legs import FloatingLeg, LegTerms, floating_leg, leg_periods
from ratesfw.instruments.instrument import Trade
from ratesfw.instruments.swaps import leg_notionals, side_of


class BasisSwap(Trade):
    """A `payer` pays `index` plus `spread`, and receives `other_index` plus `other_spread`.

    Either may be an overnight or an Ibor index. The other leg has the same schedule unless it is given its own.
    `LegTerms` lists the first leg's further keywords, and `other_terms` has the same for the second. `notional` is a
    number, or one for each period of either schedule.

    Examples:
        >>> swap = rf.BasisSwap(ql.Estr(curve), dates, euribor, other_spread=0.001, notional=1e6)
        >>> npv(swap), round(swap.fairSpread(), 6)
        (945, 0.001)
    """

    def __init__(
        self,
        index: ql.IborIndex,
        schedule: DatesLike,
        other_index: ql.IborIndex,
        other_schedule: DatesLike | None = None,
        *,
        notional: Numbers = 1.0,
        payer: bool = True,
        spread: Numbers = 0.0,
        other_spread: Numbers = 0.0,
        payment_lag: int = 0,
        other_terms: LegTerms | None = None,
        **terms: Unpack[LegTerms],
    ) -> None:
        other_schedule, other_terms = schedule if other_schedule is None else other_schedule, other_terms or LegTerms()
        periods = leg_periods(index, schedule, payment_lag, terms)
        other_periods = leg_periods(other_index, other_schedule, payment_lag, other_terms)
        notionals, sign = leg_notionals(notional, None, periods, other_periods), side_of(payer)
        self.index, self.other_index, self.periods = index, other_index, periods
        self.spread, self.notional, self.payer = spread, notional, payer
        self._set_legs(
            floating_leg(index, schedule, periods, -sign * notionals[0], spread, terms),
            floating_leg(other_index, other_schedule, other_periods, sign * notionals[1], other_spread, other_terms),
        )

    def legNPV(self, leg: int) -> float:
        """With the holder's sign: 0 is the leg of `index`, and 1 the other."""
        values = self._values("legs", lambda: [own.claims() for own in self._legs])
        return float(values[whole_number(leg, "leg", 0, 1)])

    def legBPS(self, leg: int) -> float:
        """The change of value for one basis point on that leg's spread."""
        up, down = self._values(f"spreads {leg}", self._legs[whole_number(leg, "leg", 0, 1)].either_side)
        return float(up - down)

    def fairSpread(self) -> float:
        """The one spread over `index` at which the swap is worth nothing, compounded as that leg's is."""
        return self._legs[0].spread_worth(-self.legNPV(1), self._value_of)

    def _set_legs(self, first: FloatingLeg, second: FloatingLeg) -> None:
        self._legs = first, second
        super().__init__([*first.claims(), *second.claims()])
