"""Rates as functions of the state, on a Black-Karasinski lattice."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ratesfw.claims import Contingent, Linear, OvernightRates
from ratesfw.engines.black_karasinski.lattice import FittedLattice
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.foundation.arrays import Floats, Ints
from ratesfw.foundation.dates import Dates

_COMPLEX_STEP = 1e-20


@dataclass(frozen=True, eq=False)
class LatticeCoupons:
    """Coupons, and the `dates` that a lattice must have for them."""

    coupons: Coupons
    dates: Dates

    @classmethod
    def of(cls, claims: Contingent, context: Context) -> "LatticeCoupons":
        # A linear payoff needs only the mean, for which deposits that telescope are as good as continuous compounding.
        needs_only_mean = isinstance(claims.payoff, Linear) and isinstance(claims.observable, OvernightRates)
        coupons = Coupons.of(claims, context, telescope=needs_only_mean, any_law=True)
        runs = coupons.forecast.runs
        dates = [runs.fixing, runs.start, runs.end, coupons.payment]
        if coupons.forecast.is_continuous and not needs_only_mean:
            dates += [np.linspace(*period, 33).astype(np.int64) for period in zip(runs.start, runs.end, strict=True)]
        return cls(coupons, np.concatenate(dates))


class SingleFixing(NamedTuple):
    step: int
    rate: Floats  # by node
    bond: Floats  # the value at each node of 1 on the payment date


class PaidRate(NamedTuple):
    """The values at each node of a step of 1, and of the rate, both on the payment date."""

    step: int
    bond: Floats
    rate: Floats


class LatticeRates:
    """A rate is (constant + scale·exp A)/accrual, or (constant + A)/accrual if it is an average.

    A adds up over the open deposits, each a function of the state at its own fixing, so one backward pass gives
    E[discount·exp(λA)] for any λ. Methods take the number of one coupon.
    """

    def __init__(self, coupons: Coupons, fitted: FittedLattice, discounts: Floats) -> None:
        self.coupons, self.fitted = coupons, fitted
        self.formula, self.is_average = coupons.forecast.formula, coupons.forecast.is_average
        runs, steps = coupons.forecast.runs, fitted.lattice.dates.steps
        self._runs_of_coupon = runs.by_rate.slices()
        self._fixing, self._start, self._end = steps(runs.fixing), steps(runs.start), steps(runs.end)
        self._forward_ratios, self._log_discounts = coupons.forecast.ratios(discounts), fitted.log_discounts()
        self._known_moves: dict[tuple[int, int, int], Floats] = {}

    def single_fixing(self, coupon: int) -> SingleFixing | None:
        """The rate, if it is a function of the state on one date."""
        runs, payment = self._runs_of_coupon[coupon], self.fitted.step(self.coupons.payment[coupon])
        if runs.stop == runs.start:
            step, total = payment, np.zeros(len(self.fitted.grid))
        elif self._fixing[runs.stop - 1] == self._fixing[runs.start] <= self._start[runs.start]:
            step = int(self._fixing[runs.start])
            total = np.sum([self._increment(run, step) for run in range(runs.start, runs.stop)], axis=0)
        else:
            return None
        return SingleFixing(step, self.rate(coupon, total), self.fitted.bond(step, payment))

    def rate(self, coupon: int, total: Floats | float) -> Floats:
        """The rate for values of A."""
        formula = self.formula
        if self.is_average:
            growth = total + formula.share[self._runs_of_coupon[coupon]].sum()
        else:
            growth = formula.scale[coupon] * np.exp(total)
        return np.asarray((formula.constant[coupon] + growth) / formula.accrual[coupon])

    def transform(self, coupon: int, exponents: Floats, earliest: int = 0, shock: float = 0.0) -> tuple[int, Floats]:
        """A step, and there E[discount to payment·exp(λA)] by node and by λ, for each of `exponents`.

        The step is not before `earliest`. A deposit that fixes sooner takes the state that it fixed in from the state
        then and from `shock`, a second standard normal.
        """
        fitted, runs = self.fitted, self._runs_of_coupon[coupon]
        step = fitted.step(self.coupons.payment[coupon])
        values = np.ones((len(fitted.grid), len(exponents)), exponents.dtype)
        steps: Ints = np.column_stack([self._fixing[runs], self._start[runs], self._end[runs]])
        is_continuous = self._fixing[runs] > self._start[runs]
        # The pass only goes back, so no run may reach into a continuous one before it.
        floors = np.maximum.accumulate(np.append(earliest, np.where(is_continuous, self._end[runs], 0)))
        for number in reversed(range(len(steps))):
            run, (fixing, start, end) = runs.start + number, np.maximum(steps[number], floors[number]).tolist()
            if is_continuous[number]:
                step, values = start, self._accrue(run, start, end, exponents, fitted.roll_back(values, end, step))
            else:
                growth = np.exp(np.multiply.outer(self._increment(run, fixing, shock), exponents))
                step, values = fixing, fitted.roll_back(values, fixing, step) * growth
        return step, values

    def paid_rate(self, coupon: int, earliest: int = 0, shock: float = 0.0) -> PaidRate:
        """`earliest` and `shock` are as in `transform`."""
        formula = self.formula
        if self.is_average:  # E[discount·A] is the transform's derivative at zero
            step, values = self.transform(coupon, np.array([_COMPLEX_STEP * 1j]), earliest, shock)
            bond, total = values[:, 0].real, values[:, 0].imag / _COMPLEX_STEP
            return PaidRate(step, bond, bond * self.rate(coupon, 0.0) + total / formula.accrual[coupon])
        step, values = self.transform(coupon, np.array([0.0, 1.0]), earliest, shock)
        interest = values @ [formula.constant[coupon], formula.scale[coupon]]
        return PaidRate(step, values[:, 0], interest / formula.accrual[coupon])

    def _accrue(self, run: int, start: int, end: int, exponents: Floats, values: Floats) -> Floats:
        """Roll back over a run that earns the short rate: its growth to the power λ undoes λ of the discounting."""
        fitted = self.fitted
        for step in reversed(range(start, end)):
            values = fitted.lattice.backward[step] @ (fitted.after[step][:, None] ** (1 - exponents) * values)
            values = fitted.before[step][:, None] ** (1 - exponents) * values
        basis = np.log(self._forward_ratios[run]) - self._log_discounts[start] + self._log_discounts[end]
        return np.asarray(values * np.exp(exponents * basis))

    def _increment(self, run: int, step: int, shock: float = 0.0) -> Floats:
        """A deposit's part of A, at each node of a step on or after its fixing."""
        lattice, key = self.fitted.lattice, (step, int(self._start[run]), int(self._end[run]))
        if key not in self._known_moves:
            self._known_moves[key] = self._move(*key)
        move, fixing = self._known_moves[key], self._fixing[run]
        if fixing < step:
            kept = lattice.correlations[fixing:step].prod()
            earlier = kept * (kept * lattice.grid.z + np.sqrt(1 - kept**2) * shock)
            # A narrower lognormal with the same mean has a higher median.
            earlier += 0.5 * (1 - kept**2) * lattice.deviations[step]
            move = lattice.grid.interpolate(move[None], np.zeros(1, dtype=np.int64), earlier)
        ratio, share = self._forward_ratios[run] * np.exp(move), self.formula.share[run]
        return np.asarray(share * (ratio - 1) if self.is_average else np.log(self.formula.offset[run] + share * ratio))

    def _move(self, step: int, start: int, end: int) -> Floats:
        """ln(P(start)/P(end)) at each node of a step, less its value today."""
        fitted, times = self.fitted, self.fitted.times
        # A deposit that began just before the step moves like one that begins on it.
        used_start = max(start, step)
        used_end = min(max(end, used_start + 1), len(times) - 1)
        move = np.log(fitted.bond(step, used_start) / fitted.bond(step, used_end))
        move = move - self._log_discounts[used_start] + self._log_discounts[used_end]
        length, used_length = times[end] - times[start], times[used_end] - times[used_start]
        return np.asarray(move * (length / used_length if used_length else 0.0))
