"""A floating leg: its terms, its claims, and the same leg at another spread."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict, get_args

import numpy as np
import QuantLib as ql
import scipy  # which loads its solvers only when they are used

from ratesfw.claims import Claims, Compounding, Contingent, Linear, OvernightRates, Payments, Periods, RolledRates
from ratesfw.claims.overnight_terms import OvernightTerms
from ratesfw.claims.rows import nested
from ratesfw.claims.shared_periods import shared
from ratesfw.foundation.arrays import Floats, Numbers, flag, numbers
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.dates import DatesLike
from ratesfw.foundation.dates.schedules import resets_within
from ratesfw.foundation.errors import InputError, TermError, suggestion
from ratesfw.instruments.stubs import NO_STUBS, StubRate, Stubs

IborCompounding = Literal["straight", "flat", "spread-exclusive"]
BASIS_POINT = 1e-4


class LegTerms(TypedDict, total=False):
    """The keywords of a floating leg on any index, as `IborSwap` and `OvernightIndexedSwap` have them.

    Examples:
        >>> averaged = rf.LegTerms(compounding="average", lockout=2)
        >>> npv(rf.BasisSwap(sofr, dates, sofr, notional=1e6, other_terms=averaged))
        -402
    """

    gearing: Numbers
    compounding: Compounding | IborCompounding | None
    resets: DatesLike | None
    in_arrears: bool
    stub_rate: StubRate
    stub_indexes: Sequence[ql.IborIndex]
    lookback: int
    lockout: int
    observation_shift: bool
    compound_spread: bool


@dataclass(frozen=True, eq=False)
class FloatingLeg:
    """`coupons` pay gearing·rate + spread, unless `spread_rule` has the spread earn interest too.

    It is then "straight", compounded with the fixings; or "flat", compounded at the later fixings alone.
    """

    coupons: Contingent
    stubs: Stubs = NO_STUBS
    spread_rule: str | None = None

    @property
    def spread(self) -> Floats:
        return self._payoff.spread

    def claims(self) -> list[Claims]:
        if self.spread_rule is None or not self.spread.any():
            return self.stubs.applied(self.coupons)
        return self._straight() if self.spread_rule == "straight" else self._flat()

    def at(self, spread: Numbers) -> list[Claims]:
        """The claims at another spread."""
        payoff = Linear(self._payoff.gearing, numbers(spread, "spread", len(self.coupons)))
        return FloatingLeg(self.coupons.replace(payoff=payoff), self.stubs, self.spread_rule).claims()

    def either_side(self) -> list[list[Claims]]:
        """The claims at half a basis point more, and less."""
        return [self.at(self.spread + side * BASIS_POINT / 2) for side in (1, -1)]

    def spread_worth(self, value: float, value_of: Callable[[list[Claims]], float]) -> float:
        """The one spread at which the leg has a value."""
        flat, slope = value_of(self.at(0.0)), value_of([Payments(self.coupons.payment, self.coupons.amount)])
        if not slope:
            raise InputError("the swap has no coupon left to pay, so no fair spread")
        if self.spread_rule is None:
            return (value - flat) / slope
        first_guess = (value - flat) / slope
        return float(
            scipy.optimize.newton(
                lambda spread: value_of(self.at(spread)) - value, first_guess, x1=first_guess + 1e-4, tol=1e-13
            )
        )

    @property
    def _payoff(self) -> Linear:
        assert isinstance(self.coupons.payoff, Linear)
        return self.coupons.payoff

    def _straight(self) -> list[Claims]:
        """A table of rates has one spread inside it, so each distinct spread has a table."""
        tables: list[Claims] = []
        for spread in np.unique(self.spread).tolist():
            own = self.coupons.take(np.flatnonzero(self.spread == spread))
            rates = own.observable.replace(daily_spread=spread)
            tables.append(own.replace(observable=rates, payoff=Linear(1.0, np.zeros(len(own)))))
        return tables

    def _flat(self) -> list[Claims]:
        """ISDA's flat compounding adds s·δᵢ·∏(1 + δⱼ·Lⱼ) for each reset i, over the later ones j.

        The coupons' own spread has the s·δᵢ. This is the interest on them, a rolled rate from each later reset.
        """
        rates, interest = self.coupons.observable, list[Contingent]()
        assert isinstance(rates, RolledRates)
        for period, (fixings, years) in enumerate(zip(rates.fixings, rates.weights, strict=True)):
            coupon = self.coupons.take(np.array([period]))
            for reset in range(1, len(years)):
                later = np.arange(reset, len(years))
                rest = coupon.observable.replace(
                    start=fixings.start[later[:1]],
                    fixings=nested([fixings.take(later)]),
                    weights=nested([years[later]]),
                )
                share = self.spread[period] * years[reset - 1] * years[later].sum() / years.sum()
                interest.append(coupon.replace(observable=rest, payoff=Linear()).scaled(share))
        return [self.coupons, Contingent.join(interest)] if interest else [self.coupons]


def leg_periods(index: ql.IborIndex, schedule: DatesLike, payment_lag: int, terms: LegTerms) -> Periods:
    for name in terms.keys() - LegTerms.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {name!r}; {suggestion(name, LegTerms.__annotations__)}")
    compounding, resets = terms.get("compounding"), terms.get("resets")
    overnight = OvernightTerms(
        lookback=terms.get("lookback", 0),
        lockout=terms.get("lockout", 0),
        observation_shift=terms.get("observation_shift", False),
    )
    if is_overnight(index):
        overnight["compounding"] = compounding or "daily"  # type: ignore[typeddict-item]
    elif compounding is not None:
        if compounding not in get_args(IborCompounding):
            advice = suggestion(str(compounding), get_args(IborCompounding))
            raise TermError("compounding", f"compounding is {compounding!r}, on a term rate; {advice}")
        resets = resets_within(schedule, index) if resets is None else resets
    elif resets is not None:
        raise TermError("compounding", "resets need a rule of compounding, such as 'flat' or 'straight'")
    in_arrears = terms.get("in_arrears", False)
    return shared(Periods, index, schedule, payment_lag=payment_lag, in_arrears=in_arrears, resets=resets, **overnight)


def floating_leg(
    index: ql.IborIndex, schedule: DatesLike, periods: Periods, notional: Numbers, spread: Numbers, terms: LegTerms
) -> FloatingLeg:
    """`periods` are those that `leg_periods` gave for the same terms."""
    rule = terms.get("compounding") if terms.get("compounding") in ("straight", "flat") else None
    if flag(terms.get("compound_spread", False), "compound_spread"):
        if not isinstance(periods.rates, OvernightRates) or periods.rates.compounding == "continuous":
            raise TermError("compound_spread", "compound_spread is for daily overnight fixings")
        rule = "straight"
    gearing = terms.get("gearing", 1.0)
    if rule and (numbers(gearing, "gearing") != 1).any():
        raise TermError("gearing", "a geared rate takes its spread after compounding, and no other way")
    stubs = Stubs.of(index, schedule, periods, terms.get("stub_rate", "index"), terms.get("stub_indexes", ()))
    return FloatingLeg(periods.floating(notional, gearing=gearing, spread=spread), stubs, rule)
