"""Lognormal annually compounded forward rates (Sandmann, Sondermann and Miltersen, 1994)."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import QuantLib as ql

from ratesfw.foundation.arrays import Floats, Ints, Numbers, number
from ratesfw.foundation.curves import Clock, CurveLike
from ratesfw.foundation.dates import DateLike, DatesLike, increasing, iso, serial, serials, to_quantlib
from ratesfw.foundation.errors import InputError, MarketDataError
from ratesfw.models.model import Model, Stepwise, checked_volatility
from ratesfw.numerics.quadrature import Panels, refine

_PROBE_TIMES, _PROBE_TENORS = np.meshgrid(np.geomspace(0.01, 30, 24), [0.0, 1.0, 10.0])


class RateVariances:
    """The variance of a rate's logarithm, at fixed parameters."""

    def __init__(self, volatility: Callable[[Floats, Floats], Floats], knots: Floats) -> None:
        self._volatility, self._knots = volatility, knots

    def __call__(self, start: Floats, first: Floats, last: Floats) -> Floats:
        """∫γ(t, start)² dt up to `last`, with γ running off linearly from `first`, as the rate's fixings come in."""

        def integrand(rows: Ints, t: Floats) -> Floats:
            left = np.divide(last[rows] - t, (last - first)[rows], out=np.ones(len(t)), where=t > first[rows])
            return np.asarray((self._volatility(t, start[rows]) * left) ** 2)

        grid = np.append(self._knots, np.arange(0.0, last.max(initial=0.0), 0.5))
        edges = np.sort(np.column_stack([np.minimum(grid, last[:, None]), first, last]))
        rows = np.arange(len(last)).repeat(edges.shape[1] - 1)
        panels = Panels(rows, edges[:, :-1].ravel(), edges[:, 1:].ravel())
        panels = panels.where(panels.right > panels.left)
        if not len(panels.row):
            return np.zeros(len(last))
        panels = refine(integrand, panels, 7, 1e-13)
        return np.bincount(panels.row, panels.integrals(integrand, 7), len(last))


class LognormalRates(Model):
    """dr/r = μ dt + γ dW for the effective annual rate r of each period, whose forward bond price is (1 + r)^(−α).

    `volatility` is γ, relative: a number, a quote, one of them for each step, or a function on arrays of the curve's
    times, γ(t) or γ(t, T) for the rate that starts at T. Every forward rate must be positive.

    Each option is priced as if its own rate were lognormal. Rates that compose to another cannot all be:
    see `require_independent`.

    Examples:
        >>> lognormal = rf.LognormalRates(curve, volatility=0.25)
        >>> round(lognormal.effective_rate(dates[0], dates[-1]), 6)
        0.040811
    """

    law_type, has_relative_volatility = RateVariances, True

    def __init__(
        self, curve: CurveLike, volatility: Stepwise | Callable[..., Numbers], step_dates: DatesLike = ()
    ) -> None:
        self._function = None
        if callable(volatility):
            arguments = inspect.signature(volatility).parameters.values()
            of_time = sum(argument.default is argument.empty for argument in arguments) < 2
            self._function = (lambda t, _: volatility(t)) if of_time else volatility
        super().__init__(curve, {} if self._function else {"volatility": volatility}, step_dates)
        self.state()

    def state(self) -> Hashable:
        if self._function is None:
            return super().state()
        return checked_volatility(self._function, _PROBE_TIMES, _PROBE_TIMES + _PROBE_TENORS).tobytes()

    def law(self, clock: Clock) -> RateVariances:
        return RateVariances(*self._volatility(clock))

    def effective_rate(self, start: DateLike, end: DateLike) -> float:
        """Today's annually compounded forward rate from `start` to `end`, in the curve's day count."""
        dates = increasing([start, end], "start and end")
        first, last = self._curve.discounts(dates, "the discount curve")
        if last >= first:
            raise MarketDataError(f"the forward rate from {iso(dates[0])} to {iso(dates[1])} is not positive")
        return float((first / last) ** (1 / np.diff(self.clock().times(dates))[0]) - 1)

    def hjm_volatility(self, start: DateLike, end: DateLike | None = None) -> float:
        """Today's HJM volatility that supports the model: (1 − e^{−y})·γ, for the continuously compounded forward y.

        With `end` it is the average over the period (equation 8); without, that at `start` (equation 9).
        """
        clock, day = self.clock(), to_quantlib(serial(start, "start"))
        rate = self.effective_rate(day, day + 1 if end is None else end)
        if end is None:
            rate = math.expm1(self.curve.forwardRate(day, day, clock.day_count, ql.Continuous).rate())
        return float(rate / (1 + rate) * self._volatility(clock)[0](np.zeros(1), clock.times(serials(day)))[0])

    @staticmethod
    def to_effective(nominal: float, period: float) -> float:
        """The annually compounded rate r equal to a simple rate L for α years: 1 + r = (1 + αL)^(1/α)."""
        return math.expm1(_log_growth(number(nominal, "nominal") * _positive(period, "period"), nominal) / period)

    @staticmethod
    def to_nominal(effective: float, period: float) -> float:
        """The simple rate for α years equal to an annually compounded one."""
        return math.expm1(_positive(period, "period") * _log_growth(number(effective, "effective"), effective)) / period

    @staticmethod
    def composed_price_volatility(
        rates: tuple[float, float], periods: tuple[float, float], volatilities: tuple[float, float], correlation: float
    ) -> float:
        """The relative volatility of the forward bond price over two consecutive periods with lognormal rates.

        ln F = −Σ αᵢ·ln(1 + rᵢ), so it is √(v₁² + 2ρv₁v₂ + v₂²) with vᵢ = αᵢγᵢrᵢ/(1 + rᵢ).
        """
        if abs(number(correlation, "correlation")) > 1 or min(volatilities) < 0:
            raise InputError(
                f"the correlation {correlation} must lie within ±1, and volatilities {volatilities} be ≥ 0"
            )
        first, second = (
            _positive(period, "period") * number(volatility, "volatility") * _positive(rate, "rate") / (1 + rate)
            for rate, period, volatility in zip(rates, periods, volatilities, strict=True)
        )
        return math.sqrt(max(first**2 + 2 * correlation * first * second + second**2, 0.0))

    @staticmethod
    def composed_rate_volatility(
        rates: tuple[float, float], periods: tuple[float, float], volatilities: tuple[float, float], correlation: float
    ) -> float:
        """The relative volatility of the effective rate over both periods. It depends on the rates' levels."""
        price = LognormalRates.composed_price_volatility(rates, periods, volatilities, correlation)
        rate = math.expm1(
            sum(period * math.log1p(rate) for rate, period in zip(rates, periods, strict=True)) / sum(periods)
        )
        return price * (1 + rate) / (rate * sum(periods))

    @staticmethod
    def require_independent(rates: Iterable[tuple[float, float]]) -> None:
        """Refuse a set of rates, each (start, length) in years, if one of them follows from the others.

        That is so if its period is a union of others' (equation 21), or more generally if others link its two ends.
        """
        spans = [(round(number(x, "start"), 9), round(x + _positive(length, "length"), 9)) for x, length in rates]
        for own in sorted(range(len(spans)), key=lambda at: spans[at][0] - spans[at][1]):
            (start, end), others = spans[own], sorted(spans[:own] + spans[own + 1 :])
            covered, linked = start, {start}
            for left, right in others:
                covered = max(covered, right) if start <= left <= covered and right <= end else covered
            for _ in others:
                linked.update(*(span for span in others if linked.intersection(span)))
            if covered == end or end in linked:
                raise InputError(f"the rate from {start:g} to {end:g} years is redundant: the others determine it")

    def _volatility(self, clock: Clock) -> tuple[Callable[[Floats, Floats], Floats], Floats]:
        """γ on model times, and the times at which it is known to jump."""
        function, elapsed = self._function, clock.elapsed
        if function is not None:
            return lambda t, start: checked_volatility(function, t + elapsed, start + elapsed), np.zeros(1)
        knots, values = self._stepwise(clock, "volatility")
        return lambda t, _: values[knots.searchsorted(t, side="right") - 1], knots

    def bounds(self, name: str) -> tuple[float, float]:
        return 0.0, 3.0


def _positive(value: float, name: str) -> float:
    if number(value, name) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


def _log_growth(interest: float, rate: float) -> float:
    if interest <= -1:
        raise InputError(f"the rate {rate} loses more than the whole principal")
    return math.log1p(interest)
