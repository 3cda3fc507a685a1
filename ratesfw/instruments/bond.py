"""What every bond can say of itself: prices per 100, accrued interest, yield, spread and duration."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import QuantLib as ql
import scipy  # which loads its solvers only when they are used

from ratesfw.claims import Batch, Claims, Contingent, OvernightRates, Payments, Valuation
from ratesfw.claims.rights import Rights
from ratesfw.claims.running_periods import Running
from ratesfw.foundation.arrays import Floats, number
from ratesfw.foundation.curves import Curve
from ratesfw.foundation.dates import DateLike, Dates, iso, serial, to_quantlib
from ratesfw.foundation.dates.accruals import Accruals
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import Today, explained
from ratesfw.instruments.instrument import Trade

_BUMP = 5e-4  # of the zero rates, for duration and convexity
_WIDEST_SPREAD = 2.0


@dataclass(frozen=True, eq=False)
class BondTerms:
    """`interest` has the coupons, and any options on them. `accruals` is None if there are none."""

    interest: tuple[Claims, ...]
    principal: Payments
    accruals: Accruals | None
    day_count: ql.DayCounter
    calendar: ql.Calendar | None = None
    settlement_days: int = 0
    redemption: float = 1.0  # what is repaid for each unit of face

    def outstanding(self, dates: Dates) -> Floats:
        """The face that is still to be repaid after each date."""
        due = np.minimum(self.principal.payment, self.principal.end)
        order = due.argsort()
        left = np.append(self.principal.amount[order][::-1].cumsum()[::-1], 0.0)
        return np.asarray(left[due[order].searchsorted(dates, side="right")] / self.redemption)

    def accrued_share(self, running: Running) -> Floats:
        """The share of each running coupon that has accrued, by the bond's day count."""
        assert self.accruals is not None
        return self.accruals.share(running.claims.start, running.date)


class Bond(Trade):
    """The base of the bonds. Its NPV is dirty, and an amount; the methods here are per 100 of outstanding principal.

    Prices are for a `settlement` date: by default today, or the curve's reference date if that is later.

    Examples:
        >>> bond = rf.FixedRateBond(["2025-03-17", "2026-03-17", "2027-03-17"], 0.05, ql.Actual365Fixed())
        >>> bond.setPricingEngine(rf.DiscountingEngine(curve))
        >>> [round(value, 4) for value in (bond.cleanPrice(), bond.accruedAmount(), bond.bondYield(), bond.OAS(100))]
        [101.2874, 2.4932, 0.0408, 0.0086]
    """

    def __init__(self, terms: BondTerms, claims: Sequence[Claims]) -> None:
        self._terms, self._calendar = terms, terms.calendar
        super().__init__(claims)

    def at_spread(self, spread: float) -> Self:
        """The same bond, discounted at a `spread` over the engine's curve, continuous on Actual/365.

        Its rates are still forecast as they were. Calls and puts are exercised on the values at that spread.
        """
        if not abs(number(spread, "spread")) <= _WIDEST_SPREAD:
            raise InputError(f"spread is {spread:g}, but must be a decimal: 150 bp is 0.015")
        twin, claims = copy.copy(self), tuple(one.replace(_spread=float(spread)) for one in self.owed)
        for name, value in {"owed": claims, "_claims": claims, "_valued": None, "_relays": None}.items():
            twin._keep(name, value)
        return twin

    def dirtyPrice(self, settlement: DateLike | None = None) -> float:
        date = self._settlement(settlement)
        return self._per_hundred(float(self._settled(date).npvs().sum()), date)

    def cleanPrice(self, settlement: DateLike | None = None) -> float:
        return self.dirtyPrice(settlement) - self.accruedAmount(settlement)

    def accruedAmount(self, settlement: DateLike | None = None) -> float:
        """An overnight coupon has accrued its own fixings so far. Any other has a share of its whole amount."""
        date, accrued = self._settlement(settlement), 0.0
        for table in self._terms.interest:
            running = Running.of(table, np.array([date]))
            if len(running.claims):
                so_far = running.claims.scaled(self._terms.accrued_share(running))
                if isinstance(so_far, Contingent) and isinstance(so_far.observable, OvernightRates):
                    so_far = so_far.replace(observable=so_far.observable.replace(end=running.date, lockout=0))
                accrued += self._amounts(so_far).sum()
        return 100 * float(accrued) / self._outstanding(date)

    def bondYield(self, clean_price: float | None = None, settlement: DateLike | None = None) -> float:
        """The yield to maturity, in the bond's own day count and compounded at its frequency.

        The price is by default the engine's. Floating coupons are as the engine expects them, and calls are left out.
        """
        date, terms = self._settlement(settlement), self._terms
        clean = self.cleanPrice(settlement) if clean_price is None else _price(clean_price)
        leg, day = self._native_flows(date), to_quantlib(date)
        rate = terms.day_count, ql.Compounded, 1 if terms.accruals is None else terms.accruals.frequency()
        with explained(f"no yield gives the clean price {clean:g}"):
            return float(
                ql.CashFlows.yieldRate(leg, clean + self.accruedAmount(settlement), *rate, False, day, day, 1e-13)
            )

    def OAS(self, clean_price: float, settlement: DateLike | None = None) -> float:
        """The spread of `at_spread` that gives this price: option-adjusted, or with no option the z-spread."""
        dirty = _price(clean_price) + self.accruedAmount(settlement)

        def excess(spread: float) -> float:
            return self.at_spread(spread).dirtyPrice(settlement) - dirty

        is_too_dear, near, far = excess(0.0) > 0, 0.0, 0.02
        while (excess(far if is_too_dear else -far) > 0) == is_too_dear:
            if far >= _WIDEST_SPREAD:
                raise InputError(f"no spread within ±{_WIDEST_SPREAD:.0%} gives the clean price {clean_price:g}")
            near, far = far, min(4 * far, _WIDEST_SPREAD)
        sign = 1.0 if is_too_dear else -1.0
        return float(scipy.optimize.brentq(excess, sign * near, sign * far, xtol=1e-12))

    def effectiveDuration(self) -> float:
        """−(dV/dy)/V, for a parallel move y of every curve's continuous zero rates. Options are exercised anew."""
        down, value, up = self._shifted_values()
        return (down - up) / (2 * _BUMP * value)

    def effectiveConvexity(self) -> float:
        """(d²V/dy²)/V, for the same move."""
        down, value, up = self._shifted_values()
        return (down - 2 * value + up) / (_BUMP**2 * value)

    def _native_flows(self, settlement: int) -> list[ql.CashFlow]:
        """What is left, per 100. Interest is in coupons, whose reference periods QuantLib's yield needs."""
        terms, flows = self._terms, []
        for table in (*terms.interest, terms.principal):
            owed = _after(table, settlement)
            amounts = 100 * self._amounts(owed) / self._outstanding(settlement)
            for start, payment, amount in zip(owed.start.tolist(), owed.payment.tolist(), amounts, strict=True):
                if terms.accruals is None or table is terms.principal:
                    flows.append(ql.SimpleCashFlow(amount, to_quantlib(payment)))
                else:
                    flows.append(terms.accruals.coupon(start, payment, amount))
        return sorted(flows, key=lambda flow: flow.date())

    def _shifted_values(self) -> list[float]:
        self._outstanding(self._settlement(None))
        return [float(self._valuation().shifted(move)[0]) for move in (-_BUMP, 0.0, _BUMP)]

    def _settlement(self, settlement: DateLike | None) -> int:
        today, terms = Today.read().date, self._terms
        earliest = today if self._engine is None else Curve.of(self._engine.curve).clock(today).origin
        if settlement is None:
            if terms.calendar is None or not terms.settlement_days:
                return max(today, earliest)
            return max(serial(terms.calendar.advance(to_quantlib(today), terms.settlement_days, ql.Days)), earliest)
        if serial(settlement, "settlement") < earliest:
            raise InputError(f"settlement on {iso(serial(settlement))} is before {iso(earliest)}")
        return serial(settlement)

    def _outstanding(self, date: int) -> float:
        (outstanding,) = self._terms.outstanding(np.array([date]))
        if not outstanding:
            raise InputError(f"the bond has no principal left on {iso(date)}, so no price per 100")
        return float(outstanding)

    def _settled(self, date: int) -> Valuation:
        """Of what goes with the bond on a date."""
        claims = [_after(table, date) for table in self.owed]
        return self._require_engine().valuation(Batch([[table for table in claims if len(table)]]))

    def _per_hundred(self, value: float, date: int) -> float:
        curve = Curve.of(self._require_engine().curve)
        (discount,) = curve.discounts(np.array([date]), "the discount curve")
        days = date - curve.clock(Today.read().date).origin
        return float(100 * value * np.exp(self.owed[0]._spread * days / 365) / discount / self._outstanding(date))

    def _amounts(self, claims: Claims) -> Floats:
        """What each row pays, or is expected to."""
        if isinstance(claims, Payments) or not len(claims):
            return claims.amount
        engine = self._require_engine()
        dates, of_row = np.unique(claims.payment, return_inverse=True)
        discounts = Curve.of(engine.curve).discounts(dates, "the discount curve")[of_row]
        return np.asarray(engine.valuation(Batch.of_rows(claims)).npvs() / discounts)


def _after(claims: Claims, settlement: int) -> Claims:
    """A coupon whose period has ended is the seller's. A bond that settles later than today has not been called."""
    if isinstance(claims, Rights):
        return claims.effective_from(settlement + (settlement > Today.read().date))
    return claims.take(np.flatnonzero(np.minimum(claims.payment, claims.end) > settlement))


def _price(clean_price: float) -> float:
    if not 0 < number(clean_price, "clean_price") < 1000:
        raise InputError(f"clean_price is {clean_price:g}, which is no price per 100")
    return float(clean_price)
