"""A swaption that is settled in cash, on an annuity that discounts at the swap's own rate."""

from typing import Literal, get_args

import numpy as np

from ratesfw.claims.claims import Claims, Contingent, Payments
from ratesfw.claims.payoffs import Linear, Payoff
from ratesfw.claims.rates import Rates
from ratesfw.claims.ratios import Ratios
from ratesfw.claims.rows import nested
from ratesfw.foundation.arrays import Array, Bools, Floats, Ints
from ratesfw.foundation.curves import IndexLink
from ratesfw.foundation.dates import iso
from ratesfw.foundation.errors import InputError, UnsupportedError, suggestion
from ratesfw.foundation.native import Today

CashAnnuity = Literal["regular", "accrued"]
_ROLLED_DAYS = 6  # by which holidays can move a period's length


class UnderlyingRates(Ratios):
    """The par rate of a swaption's own swap, on the exercise date."""

    floating_index: IndexLink  # keeps the swaps of each index in a group of their own

    def describe(self) -> str:
        return "its swap's rate"


class ParYield(Payoff):
    """(sign·G(S)·(S − strike) − fee)⁺, with the cash annuity G(S) = Σ τⱼ·(1 + S/m)^(−m·(τ₁ + … + τⱼ)).

    The τⱼ are the fixed periods in years, m is their number to the year, and a payer has the sign +1.
    """

    has_unknown_breaks = False
    strike: Floats
    sign: Floats
    fee: Floats
    frequency: Floats
    periods: Array  # for each row a record of its τⱼ, padded with zeros to `width`, so that a book has few kinds
    width: int

    def __init__(self, strike: float, sign: float, fee: float, accruals: Floats, frequency: float) -> None:
        width = max(16, 2 ** (len(accruals) - 1).bit_length())
        periods = np.zeros(1, dtype=[("accrual", float, width)])
        periods["accrual"][0, : len(accruals)] = accruals
        terms = {"strike": strike, "sign": sign, "fee": fee, "frequency": frequency}
        super().__init__(**{name: np.array([value]) for name, value in terms.items()}, periods=periods, width=width)

    def annuity(self, rows: Ints, level: Floats) -> Floats:
        accruals, frequency = self.periods["accrual"][rows], self.frequency[rows]
        continuous_rate = frequency * np.log1p(np.maximum(level / frequency, -0.9))
        return np.asarray((accruals * np.exp(-continuous_rate[..., None] * accruals.cumsum(axis=-1))).sum(axis=-1))

    def gain(self, rows: Ints, level: Floats) -> Floats:
        """What exercise pays, even where that is negative."""
        return np.asarray(self.sign[rows] * self.annuity(rows, level) * (level - self.strike[rows]) - self.fee[rows])

    def __call__(self, rows: Ints, level: Floats) -> Floats:
        return np.asarray(np.maximum(self.gain(rows, level), 0.0))

    def breaks(self) -> Floats:
        """The rate at which exercise just pays the fee."""
        rows, level = np.arange(len(self)), self.strike
        for _ in range(40 if self.fee.any() else 0):
            level = np.clip(self.strike + self.sign * self.fee / self.annuity(rows, level), -0.5, 5.0)
        return level[:, None]


class ParYieldSettlement(Contingent):
    """The cash, paid when the swap would start. Like any option, it is worth nothing once its date has passed."""

    def __init__(self, date: int, swap: tuple[Claims, ...], fee: float, cash_annuity: CashAnnuity | None) -> None:
        fixed, floating = _plain_legs(swap)
        start, notional = int(min(fixed.start[0], floating.start[0])), float(floating.amount[0] / floating.accrual[0])
        if date > start:
            raise InputError(f"exercise on {iso(date)} at the par yield comes after the swap's start on {iso(start)}")
        rate = UnderlyingRates(
            date=np.array([date]),
            numerator=nested([(floating.scaled(1 / notional),)]),
            denominator=nested([(fixed.replace(amount=fixed.accrual, annuity=fixed.accrual),)]),
            index=None,
            floating_index=next(floating.links()),
        )
        strike, frequency = float(fixed.amount[0] / fixed.annuity[0]), _frequency(fixed)
        payoff = ParYield(strike, np.sign(notional), fee / abs(notional), _accruals(fixed, cash_annuity), frequency)
        super().__init__(rate, payoff, start, abs(notional), start=start, end=fixed.end[-1:])

    def outstanding(self, today: Today) -> Bools:
        return np.asarray(self.observable.known_on() >= today.date)

    def describe(self) -> str:
        return "par-yield swaption"


def _plain_legs(swap: tuple[Claims, ...]) -> tuple[Payments, Contingent]:
    match sorted(swap, key=lambda leg: not isinstance(leg, Payments)):
        case [Payments() as fixed, Contingent(observable=Rates(), payoff=Linear() as payoff) as floating] if (
            fixed.annuity.all() and fixed.accrual.all() and floating.accrual.all()
        ):
            faults = {
                "notional changes": _varies(
                    np.append(-fixed.annuity / fixed.accrual, floating.amount / floating.accrual)
                ),
                "fixed rate changes": _varies(fixed.amount / fixed.annuity),
                "floating leg has a spread or a gearing": payoff.spread.any() or (payoff.gearing != 1).any(),
            }
            for fault in (fault for fault, is_present in faults.items() if is_present):
                raise UnsupportedError(f'a swap whose {fault} has no par yield to settle at; use settlement "cash"')
            return fixed, floating
    raise UnsupportedError('par-yield settlement needs one fixed and one floating leg; use settlement "cash"')


def _varies(values: Floats) -> bool:
    return bool(np.ptp(values) > 1e-10 * np.abs(values).max())


def _frequency(fixed: Payments) -> float:
    """From the last period but one, which is no stub; or from the longer of two."""
    days = fixed.end - fixed.start
    return max(round(365.25 / (days[-2] if len(days) > 2 else days.max())), 1.0)


def _accruals(fixed: Payments, cash_annuity: CashAnnuity | None) -> Floats:
    """The market's formula for a 30/360 leg has whole months. On a leg that counts actual days, that is 1.4% wrong."""
    if cash_annuity not in (None, *get_args(CashAnnuity)):
        raise InputError(f"cash_annuity is {cash_annuity!r}; {suggestion(str(cash_annuity), get_args(CashAnnuity))}")
    if cash_annuity is None:
        counted = 360 * fixed.accrual
        is_thirty_360 = np.allclose(counted, counted.round(), atol=1e-9, rtol=0) and not np.allclose(
            counted, fixed.end - fixed.start
        )
        cash_annuity = "regular" if is_thirty_360 else "accrued"
    if cash_annuity == "accrued":
        return fixed.accrual
    days = fixed.end - fixed.start
    months = np.round(days * 12 / 365.25)
    return np.where((np.abs(days - months * 365.25 / 12) <= _ROLLED_DAYS) & (months > 0), months / 12, fixed.accrual)
