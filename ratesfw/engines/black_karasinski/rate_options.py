"""Payoffs of a rate under Black-Karasinski, on the lattice and with no expansion."""

import numpy as np
from scipy.special import comb

from ratesfw.claims import Contingent, Digital, Group, Vanilla
from ratesfw.engines.black_karasinski.lattice import FittedLattice, Lattice, LatticeDates, Resolution
from ratesfw.engines.black_karasinski.lattice_rates import LatticeCoupons, LatticeRates
from ratesfw.engines.black_karasinski.node_payoffs import Outcome, on_nodes
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.engines.core.pricer import Columns, Pricer
from ratesfw.engines.core.rate_pricer import rate_columns
from ratesfw.foundation.arrays import Floats
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck

_DAMPING, _SMOOTHED_TERMS, _MOST_TERMS = 24.0, 12, 300


class LatticeRatePricer(Pricer[Contingent, OrnsteinUhlenbeck]):
    """A single fixing is integrated over the state. A rate of many is priced by inverting its Laplace transform."""

    resolution: Resolution
    coupons: Coupons
    dates: LatticeDates
    prepared: Lattice

    def __init__(self, group: Group[Contingent], context: Context, resolution: Resolution) -> None:
        super().__init__(group, context)
        on_lattice = LatticeCoupons.of(self.claims, context)
        self.resolution, self.coupons = resolution, on_lattice.coupons
        self.dates = LatticeDates.of(on_lattice.dates, context, resolution.step)

    def prepare(self, law: OrnsteinUhlenbeck) -> None:
        self.prepared = Lattice.of(self.dates, law, self.resolution.grid())

    def values(self, discounts: Floats) -> Floats:
        return np.asarray(self.claims.amount * [outcome.value for outcome in self._outcomes(discounts)])

    def explain(self, discounts: Floats) -> Columns:
        _, means, deviations = np.array(self._outcomes(discounts)).T
        return rate_columns(self.coupons, discounts, means, deviations)

    def _outcomes(self, discounts: Floats) -> list[Outcome]:
        rates = LatticeRates(self.coupons, FittedLattice.of(self.prepared, discounts), discounts)
        return [self._outcome(rates, claim, coupon) for claim, coupon in enumerate(self.coupons.of_claim.tolist())]

    def _outcome(self, rates: LatticeRates, claim: int, coupon: int) -> Outcome:
        fitted, payoff = rates.fitted, self.claims.payoff
        if single := rates.single_fixing(coupon):
            return on_nodes(fitted.grid, payoff, claim, single.rate, fitted.state_prices[single.step] * single.bond)
        law = _RateOfManyFixings(rates, coupon, self.resolution.refinement)
        if isinstance(payoff, Digital) and law.is_random:
            value = max(law.digital_put(payoff.upper[claim]) - law.digital_put(payoff.lower[claim]), 0.0)
        elif isinstance(payoff, Vanilla) and law.is_random:
            strike = payoff.strike[claim]
            call_less_put = law.bond * (law.mean - strike)
            value = max(law.put(strike) + (call_less_put if payoff.sign > 0 else 0.0), 0.0)
        else:
            value = law.bond * float(payoff(np.array(claim), np.array(law.mean)))
        return Outcome(value, law.mean, law.deviation)


class _RateOfManyFixings:
    """Puts on one rate from L(λ) = E[discount·exp(λA)], as in "The lattice" in docs/mathematics.md."""

    def __init__(self, rates: LatticeRates, coupon: int, refinement: float) -> None:
        self._rates, self._coupon, self._refinement = rates, coupon, refinement
        paid = rates.paid_rate(coupon)
        prices = rates.fitted.state_prices[paid.step]
        self.bond = float(prices @ paid.bond)
        self.mean = float(prices @ paid.rate / self.bond)
        # The mean and the standard deviation of A, by differences of ln L.
        down, middle, up = np.log(self._transform(np.array([-0.1, 0.0, 0.1])))
        self._centre, self._spread = (up - down) / 0.2, np.sqrt(max(up - 2 * middle + down, 0.0)) / 0.1
        self._lowest = self._centre - 9 * self._spread  # A is taken never to lie below this
        self.deviation = self._rate(self._centre + self._spread / 2) - self._rate(self._centre - self._spread / 2)
        self.is_random = self._spread >= 1e-6

    def put(self, strike: float) -> float:
        """The value of (strike − rate)⁺."""
        if strike <= self._rate(self._lowest):
            return 0.0
        if strike > self._rate(self._centre + 60 * self._spread):
            return self.bond * (strike - self.mean)
        span, formula = self._span(strike), self._rates.formula
        s = self._abscissae(span)
        if self._rates.is_average:
            image = self._transform(-s) / s**2
        else:
            image = formula.scale[self._coupon] * self._transform(1 - s) / (s * (s - 1))
        return _euler_inversion(image * np.exp(s * self._lowest), span) / float(formula.accrual[self._coupon])

    def digital_put(self, strike: float) -> float:
        """The value of 1{rate < strike}."""
        if strike <= self._rate(self._lowest):
            return 0.0
        if strike > self._rate(self._centre + 60 * self._spread):
            return self.bond
        span = self._span(strike)
        s = self._abscissae(span)
        return _euler_inversion(self._transform(-s) / s * np.exp(s * self._lowest), span)

    def _rate(self, total: float) -> float:
        return float(self._rates.rate(self._coupon, total))

    def _transform(self, exponents: Floats) -> Floats:
        step, values = self._rates.transform(self._coupon, exponents)
        return np.asarray(self._rates.fitted.state_prices[step] @ values)

    def _span(self, strike: float) -> float:
        """How far above its lowest value A is when the rate meets the strike."""
        formula, coupon = self._rates.formula, self._coupon
        if self._rates.is_average:
            return float((strike - self._rate(self._lowest)) * formula.accrual[coupon])
        growth = strike * formula.accrual[coupon] - formula.constant[coupon]
        return float(np.log(growth / formula.scale[coupon]) - self._lowest)

    def _abscissae(self, span: float) -> Floats:
        """Enough values of s to resolve A's deviation; and the sharper peak of a law whose mean is small beside it."""
        lopsided = min(3 * self._spread / abs(self._centre), 3.0)
        wanted = 15 + (3 + 10 * lopsided) * self._refinement * span / self._spread
        order = np.arange(int(min(wanted, _MOST_TERMS * self._refinement)) + _SMOOTHED_TERMS + 1)
        return np.asarray((_DAMPING / 2 + 1j * np.pi * order) / span)


def _euler_inversion(image: Floats, at: float) -> float:
    """A function's value, from its Laplace transform at `_abscissae` (Abate and Whitt, 1995)."""
    partial_sums = np.cumsum((-1.0) ** np.arange(len(image)) * image.real) - image[0].real / 2
    weights = comb(_SMOOTHED_TERMS, np.arange(_SMOOTHED_TERMS + 1)) / 2**_SMOOTHED_TERMS
    return float(np.exp(_DAMPING / 2) / at * (weights @ partial_sums[-len(weights) :]))
