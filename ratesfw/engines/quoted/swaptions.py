"""Black's and Bachelier's formulas for swaptions and bond options."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ratesfw.claims import Contingent, Exercise, Group
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule, linear_payoff
from ratesfw.engines.core.pricer import Columns, Pricer
from ratesfw.engines.quoted.swap_values import SwapValueSums
from ratesfw.engines.quoted.volatility import SMILE_STEP, QuotedOptions, VolatilitySource
from ratesfw.foundation.arrays import Floats, Sparse
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.numerics.laws import Law, Lognormal, Normal, density

_DAY_COUNTS_APART = 0.02  # the gearing that only turns one day count into another


class _Swaptions(NamedTuple):
    """The European option of each exercise date, on today's curves."""

    forward: Floats
    strike: Floats
    sign: Floats  # +1 for a call on the forward, as a payer swaption is; −1 for a put
    annuity: Floats  # with the sign of the fixed leg


@dataclass(frozen=True, eq=False)
class _Quoting:
    """How the dates are quoted. Each of the two has time left only on the dates that are of its product."""

    swaptions: QuotedOptions
    bond_options: QuotedOptions


class SwaptionPricer(Pricer[Exercise, object]):
    """annuity · option(forward, strike), where forward = floating/annuity and strike = fixed/annuity.

    So a swap's forward is its index's par rate, and spreads and fees go into the strike; a bond's is its forward dirty
    price. With several dates the dearest European option is taken, which defines a Bermudan's implied volatility.
    """

    has_holdings = True
    volatility: VolatilitySource
    schedule: ExerciseSchedule
    sums: SwapValueSums
    prepared: _Quoting

    def __init__(self, group: Group[Exercise], context: Context, volatility: VolatilitySource) -> None:
        super().__init__(group, context)
        self.volatility, self.schedule = volatility, ExerciseSchedule.of(self.claims, context)
        if any(leg.claims.is_margined for leg in self.schedule.legs):
            raise UnsupportedError("an American option on a future needs a model; use GridEngine")
        if not self.claims.is_linear or self.schedule.extras:
            raise UnsupportedError("only a right to whole fixed and floating periods has a quoted volatility")
        floating = [linear_payoff(leg.claims) for leg in self.schedule.legs if isinstance(leg.claims, Contingent)]
        if any((np.abs(payoff.gearing - 1) > _DAY_COUNTS_APART).any() for payoff in floating):
            raise UnsupportedError("a geared swap's rate has no quoted volatility; use MarketEngine or a model")
        self.sums = SwapValueSums.of(self.schedule, context)

    def prepare(self, law: object) -> None:
        expiry, trade, is_swap = self.schedule.date, self.owner[self.schedule.by_option.row], self.sums.is_swap
        years = self.volatility.years(expiry, self.context)
        self.prepared = _Quoting(
            QuotedOptions.of("swaption", trade, expiry, years * is_swap, self.sums.swap_length),
            QuotedOptions.of("bond option", trade, expiry, years * ~is_swap, self.sums.swap_length),
        )

    def values(self, discounts: Floats) -> Floats:
        forward, strike, sign, annuity = self._swaptions(discounts)
        option, _ = _call_or_put(self._law(forward, strike), strike, sign)
        dearest = self.schedule.by_option.reduce(np.maximum, np.abs(annuity) * option, 0.0)
        return np.asarray(self.claims.amount * dearest)

    def holdings(self, discounts: Floats) -> Sparse:
        """The derivatives by the floating value, the fixed one and the annuity, times theirs by the discounts."""
        forward, strike, sign, annuity = self._swaptions(discounts)
        law = self._law(forward, strike)
        _, by_forward = _call_or_put(law, strike, sign)
        chance_above, _ = law.above(strike)
        by_strike = np.where(sign > 0, -chance_above, 1 - chance_above)
        # option − forward·by_forward − strike·by_strike, in a form that loses no digits
        if isinstance(law, Lognormal):
            by_annuity = law.shift * (by_forward + by_strike)
        else:
            by_annuity = law.deviation * density(law.score(strike))
        if self.volatility.has_smile:  # spreads and fees make the strike, and so its volatility, move with the curves
            steps = SMILE_STEP, -SMILE_STEP
            up, down = (_call_or_put(self._law(forward, strike + step), strike, sign)[0] for step in steps)
            along_smile = (up - down) / (2 * SMILE_STEP)
            by_strike, by_annuity = by_strike + along_smile, by_annuity - strike * along_smile
        if self.volatility.follows_forward:
            moves = SMILE_STEP, -SMILE_STEP
            up, down = (_call_or_put(self._law(forward + move, strike), strike, sign)[0] for move in moves)
            with_smile = (up - down) / (2 * SMILE_STEP)
            by_forward, by_annuity = with_smile, by_annuity - forward * (with_smile - by_forward)

        slopes = np.concatenate([sign * by_forward, -sign * by_strike, np.sign(annuity) * by_annuity])
        option = np.tile(self.schedule.by_option.row, 3)
        entries = slopes * self.claims.amount[option], (self.owner[option], np.arange(len(option)))
        by_value = sparse.csr_array(entries, shape=(self.context.trades, len(option)))
        return by_value @ self.sums.listed @ self.sums.factors.jacobian(discounts)

    def explain(self, discounts: Floats) -> Columns:
        return {"forward": self._swaptions(discounts).forward[self.schedule.by_option.starts]}

    def _swaptions(self, discounts: Floats) -> _Swaptions:
        floating, fixed, annuity = self.sums.values(discounts)
        if not annuity.all():
            raise UnsupportedError("a quoted swaption volatility needs a swap with a fixed leg")
        # The payer of the fixed rate holds a call; so does the buyer of a bond.
        sign = np.where(self.sums.is_swap, -np.sign(annuity), np.where(floating < 0, -1.0, 1.0))
        return _Swaptions(sign * floating / np.abs(annuity), -sign * fixed / np.abs(annuity), sign, annuity)

    def _law(self, forward: Floats, strike: Floats) -> Law:
        """The law of each forward, at the volatility that is quoted for its product and strike."""
        is_swap, quoting = self.sums.is_swap, self.prepared
        if is_swap.all() or not is_swap.any():
            return self.volatility.law(quoting.swaptions if is_swap[0] else quoting.bond_options, forward, strike)
        swaps, bonds = (self.volatility.law(one, forward, strike) for one in (quoting.swaptions, quoting.bond_options))
        deviation = np.where(is_swap, swaps.deviation, bonds.deviation)
        if isinstance(swaps, Lognormal) and isinstance(bonds, Lognormal):
            return Lognormal(forward, deviation, np.where(is_swap, swaps.shift, bonds.shift))
        return Normal(forward, deviation)


def _call_or_put(law: Law, strike: Floats, sign: Floats) -> tuple[Floats, Floats]:
    """The undiscounted value and its delta."""
    value, delta = np.where(sign > 0, law.option(strike, 1.0), law.option(strike, -1.0))
    return value, delta
