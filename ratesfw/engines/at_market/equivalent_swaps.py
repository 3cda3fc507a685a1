"""Options on amortising, stepped, delayed and other non-standard swaps, and on bonds, by equivalent standard swaps.

Two underlyings are equivalent if their value, slope and curvature in the state agree: the moments m₀, m₁ and m₂. That
fixes the standard swap's strike, notional and length.
"""

import numpy as np

from ratesfw.engines.at_market.candidate_swaps import CandidateSwaps
from ratesfw.engines.at_market.europeans import Europeans, QuotedSwaps
from ratesfw.engines.at_market.underlyings import Underlyings
from ratesfw.engines.core.summaries import Summary, discount_summary
from ratesfw.engines.quoted.volatility import VolatilitySource
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.native import Live


class EquivalentEuropeans(Europeans):
    candidates: CandidateSwaps

    def __init__(
        self, underlyings: Underlyings, volatility: VolatilitySource, mean_reversion: Live, index: IndexLink | None
    ) -> None:
        super().__init__(underlyings, volatility, mean_reversion)
        dates = underlyings.schedule, np.arange(len(underlyings.end)), underlyings.end
        self.candidates = CandidateSwaps.of(*dates, underlyings.context, volatility, index)

    def summaries(self, discounts: Floats) -> list[Summary]:
        """m₀, m₁ and m₂; then the discount curve on each roll; then the forwarding curve."""
        sums, context = self.underlyings.sums, self.underlyings.context
        moments = sums.summaries(discounts, list(self.moments.weights(2)), scale_of=1)
        slots = [*self.candidates.discount_slots, *self.candidates.forward_slots]
        return moments + [discount_summary(discounts, own, sums.trade, context) for own in slots]

    def swaps(self, values: list[Floats]) -> QuotedSwaps:
        exposures = self.moments.exposures.of_bonds(self.candidates.rolls, np.arange(len(values[0])))
        return equivalent_swaps(self.candidates, exposures, np.array(values[:3]), *np.split(np.array(values[3:]), 2))


def equivalent_swaps(
    candidates: CandidateSwaps, h: Floats, moments: Floats, discount: Floats, forward: Floats
) -> QuotedSwaps:
    """The one definition of an underlying's strike. A length between those of two candidates is a mixture of the two.

    The exposures `h` and the two curves are those of the candidates' rolls.
    """
    (m0, m1, m2), dates = moments, np.arange(moments.shape[1])
    # The three moments of each candidate's floating leg and annuity.
    (f0, f1, f2), (a0, a1, a2) = candidates.legs(discount, forward, np.array([h**0, -h, h * h / 2]))

    # The payer of notional·floating − coupon·annuity has the same m₀ and m₁. Its m₂ falls as it lengthens.
    determinant = f1 * a0 - f0 * a1
    notional, coupon = (m1 * a0 - m0 * a1) / determinant, (m1 * f0 - m0 * f1) / determinant
    excess = np.sign(notional) * (notional * f2 - coupon * a2 - m2)

    is_long_enough = excess <= 0
    longer = np.where(is_long_enough.any(axis=0), is_long_enough.argmax(axis=0), len(excess) - 1)
    shorter = np.maximum(longer - 1, 0)
    fall = excess[shorter, dates] - excess[longer, dates]
    share = np.clip(np.divide(excess[shorter, dates], fall, out=np.ones(len(m0)), where=fall > 0), 0.0, 1.0)

    def mixed(by_roll: Floats) -> Floats:
        return np.asarray((1 - share) * by_roll[shorter, dates] + share * by_roll[longer, dates])

    annuity, rate = mixed(notional * a0), mixed(f0 / a0)
    in_the_money = np.divide(m0, annuity, out=np.zeros(len(m0)), where=annuity != 0)  # a date may deliver nothing
    return QuotedSwaps(rate, rate - in_the_money, annuity, mixed(candidates.lengths))
