"""Options on zero-coupon bonds under lognormal annually compounded rates."""

import numpy as np

from ratesfw.claims import Exercise, Group, Payments
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.legs import ExerciseSchedule
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.lognormal_rates.forward_bonds import ForwardBonds
from ratesfw.foundation.arrays import Floats, Ragged, Sparse
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.models.lognormal_rates import RateVariances
from ratesfw.numerics.lognormal_rate_options import put


class ZeroBondOptionPricer(Pricer[Exercise, RateVariances]):
    """P(0, expiry)·u(F), hedged with u_F of the bond and u − F·u_F of the one that matures at expiry.

    That is Theorem 1 of Sandmann, Sondermann and Miltersen (1994).
    """

    has_holdings = True
    bonds: ForwardBonds
    face: Floats  # negative for a put
    strike: Floats
    prepared: Floats  # the variance of the logarithm of each bond's annual rate

    def __init__(self, group: Group[Exercise], context: Context) -> None:
        super().__init__(group, context)
        schedule = ExerciseSchedule.of(self.claims, context)
        maturity, self.face = _zero_coupon_bonds(schedule)
        self.bonds, self.strike = ForwardBonds.of(schedule.date, maturity, context), schedule.fee / self.face

    def prepare(self, law: RateVariances) -> None:
        expiry = self.context.clock.times(self.bonds.start)
        self.prepared = law(expiry, expiry, expiry)

    def values(self, discounts: Floats) -> Floats:
        forward_value, _ = self._options(discounts)
        return np.asarray(discounts[self.bonds.start_slots] * forward_value)

    def holdings(self, discounts: Floats) -> Sparse:
        forward_value, delta = self._options(discounts)
        in_the_bond = self.context.matrix(self.owner, self.bonds.end_slots, delta)
        cash_at_expiry = forward_value - delta * self.bonds.prices(discounts)
        return in_the_bond + self.context.matrix(self.owner, self.bonds.start_slots, cash_at_expiry)

    def _options(self, discounts: Floats) -> tuple[Floats, Floats]:
        """u and u_F, for the options' whole size. A call comes from the put by parity."""
        bond, is_call = self.bonds.prices(discounts), self.face > 0
        puts, size = put(bond, self.strike, self.bonds.length, self.prepared), self.claims.amount * np.abs(self.face)
        value = np.where(is_call, puts.value + (bond - self.strike), puts.value)
        return size * np.maximum(value, 0.0), size * np.where(is_call, puts.by_forward + 1, puts.by_forward)


def _zero_coupon_bonds(schedule: ExerciseSchedule) -> tuple[Dates, Floats]:
    """The maturity and the face amount of what each option delivers."""
    legs = schedule.legs
    if not all(isinstance(leg.claims, Payments) for leg in legs):
        raise UnsupportedError("LognormalRatesEngine cannot price a swaption: its swap rate is not a modelled one")
    option = np.concatenate([leg.date_number for leg in legs])
    payment = np.concatenate([leg.claims.payment[leg.row] for leg in legs])
    amount = np.concatenate([leg.claims.amount[leg.row] for leg in legs])
    order, by_option = option.argsort(kind="stable"), Ragged.of(option, len(schedule.date))
    maturity, face = by_option.reduce(np.maximum, payment[order], 0), by_option.sum(amount[order])
    if (payment != maturity[option]).any() or not face.all():
        raise UnsupportedError(
            "LognormalRatesEngine cannot price an option on a coupon bond, only on a zero-coupon one"
        )
    return maturity, face
