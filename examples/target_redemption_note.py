"""A path-dependent product: an inverse floater that is redeemed as soon as its coupons add up to a target."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import QuantLib as ql

import ratesfw as rf


@dataclass
class TargetRedemptionNote(rf.Instrument):
    """Coupons of (strike − rate)⁺, the last one cut to meet `target`; the principal then, or else at maturity."""

    index: ql.IborIndex
    schedule: ql.Schedule
    strike: float
    target: float
    notional: float

    def claims(self):
        periods = rf.Periods(self.index, self.schedule)

        def earned(rates):  # a row for each path, and a column for each period
            return np.minimum((periods.accrual * np.maximum(self.strike - rates, 0)).cumsum(axis=1), self.target)

        def outstanding(rates):  # after each payment; a call would repay it
            is_alive = earned(rates) < self.target
            is_alive[:, -1] = False
            return self.notional * is_alive

        def amounts(rates):
            coupons = self.notional * np.diff(earned(rates), axis=1, prepend=0)
            return coupons - np.diff(outstanding(rates), axis=1, prepend=self.notional)

        return rf.PathDependent(periods.rates, amounts, periods.payment, outstanding=outstanding)


REVERSION, VOLATILITY, STRIKE, TARGET, NOTIONAL, PATHS = 0.03, 0.008, 0.06, 0.1, 1e6, 400_000

ql.Settings.instance().evaluationDate = today = ql.Date(15, 9, 2025)
curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.025, ql.Actual365Fixed()))
euribor = ql.Euribor6M(curve)
schedule = rf.standard_schedule(ql.TARGET(), ql.Date(15, 10, 2025), ql.Period("7Y"), "6M")
model = rf.HullWhite(curve, REVERSION, VOLATILITY)
note = TargetRedemptionNote(euribor, schedule, STRIKE, TARGET, NOTIONAL)
note.setPricingEngine(rf.MonteCarloEngine(model, PATHS, seed=1))


def simulate():
    """The note's value and standard error by NumPy alone, with the bond of the last date as numeraire."""
    generator, dates = np.random.default_rng(2), list(schedule)
    state, variance, earned, value, alive = np.zeros(PATHS), 0.0, 0.0, 0.0, True

    def bond(date):  # over the numeraire, which makes it a lognormal martingale
        loading = np.diff(np.exp(-REVERSION * np.array([dates[-1] - today, date - today]) / 365)) / REVERSION
        return curve.discount(date) * np.exp(loading * state - loading**2 * variance / 2)

    for start, end in pairwise(dates):
        time = (euribor.fixingDate(start) - today) / 365
        step = VOLATILITY**2 * np.expm1(2 * REVERSION * time) / (2 * REVERSION) - variance
        state, variance = state + np.sqrt(step) * generator.standard_normal(PATHS), variance + step
        maturity = euribor.maturityDate(start)
        rate = (bond(start) / bond(maturity) - 1) * 360 / (maturity - start)
        coupon = np.maximum(STRIKE - rate, 0) * (end - start) / 360
        ends = (earned + coupon >= TARGET) | (end == dates[-1])
        value += NOTIONAL * alive * (np.minimum(coupon, TARGET - earned) + ends) * bond(end)
        earned, alive = earned + coupon, alive & ~ends
    return value.mean(), value.std() / np.sqrt(PATHS)


expected, error = simulate()
print(f"ratesfw {note.NPV():,.0f} ± {note.errorEstimate():.0f}, NumPy {expected:,.0f} ± {error:.0f}")
print(rf.check_product(note, model).to_string(index=False))
assert abs(note.NPV() - expected) < 4 * np.hypot(note.errorEstimate(), error)
