"""What a claim pays for each level of the quantity it observes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ratesfw.claims.rows import Rows
from ratesfw.foundation.arrays import Floats, Ints, Numbers, numbers
from ratesfw.foundation.errors import InputError
from ratesfw.numerics.laws import Law
from ratesfw.numerics.quadrature import crossings, normal_nodes

_ROUNDING = 1e-15  # a stored fixing that equals a bound is inside it, whatever the arithmetic did on the way
_UNBOUNDED = 1e30
_PROBED_LEVELS = np.append(np.linspace(-0.1, 0.3, 81), np.geomspace(0.5, 1e9, 40))  # rates, then bond prices


class Payoff(Rows, ABC):
    """A function of a level, with parameters for each row.

    Examples:
        >>> class Straddle(rf.Payoff):
        ...     def __init__(self, strike):
        ...         super().__init__(strike=np.array(strike, ndmin=1))
        ...     def __call__(self, rows, level):
        ...         return np.abs(level - self.strike[rows])
        >>> npv(rf.Periods(sofr, dates).pay(Straddle(0.04), notional=1e6))
        8770
    """

    has_unknown_breaks: ClassVar[bool] = True

    @abstractmethod
    def __call__(self, rows: Ints, level: Floats) -> Floats:
        """The payoff of the given rows at these levels. `rows` broadcasts against `level`."""

    def breaks(self) -> Floats:
        """For each row, the levels at which the payoff is known to have a kink or a jump."""
        return np.empty((len(self), 0))

    def describe(self) -> str:
        return type(self).__name__.lower()

    def _as_priced(self) -> Payoff:
        """Engines know `Linear`, calls, puts and digitals by their class, so a subclass must pay what its base does."""
        base = next((kind for kind in (Linear, Vanilla, Digital) if isinstance(self, kind)), None)
        if base is None or type(self).__module__ == __name__:
            return self
        rows, levels = np.arange(len(self))[:, None], np.tile(_PROBED_LEVELS, (len(self), 1))
        if np.allclose(self(rows, levels), base.__call__(self, rows, levels), rtol=1e-12, atol=1e-15):  # type: ignore[arg-type]
            return self
        if type(self).expectation is base.expectation:
            raise InputError(
                f"{type(self).__name__} pays something else than its base class, whose closed form would be used; "
                "subclass Payoff"
            )
        return _Unlike(payoff=self)

    def slope(self, rows: Ints, level: Floats) -> Floats:
        """The derivative by the level, where nothing is left to smooth the payoff. A jump counts for nothing."""
        step = 1e-7 * np.maximum(np.abs(level), 1.0)
        here = self(rows, level)
        up, down = (self(rows, level + step) - here) / step, (here - self(rows, level - step)) / step
        jumps = np.abs(up - down) > 1e3 * (1 + np.minimum(np.abs(up), np.abs(down)))
        return np.asarray(np.where(jumps, np.where(np.abs(up) < np.abs(down), up, down), (up + down) / 2))

    def expectation(self, law: Law) -> tuple[Floats, Floats]:
        """Each row's expected payoff, and its derivative by the mean of the level; here by quadrature."""
        rows = np.arange(len(self))
        at_mean = self(rows, law.mean)
        change, moment = np.zeros((2, len(self)))
        breaks = crossings(law.level, self.breaks())
        for nodes in normal_nodes(lambda row, z: self(row, law.level(row, z)), breaks, self.has_unknown_breaks):
            weighted = nodes.weight * (nodes.value - at_mean[nodes.row])
            change += np.bincount(nodes.row, weighted, len(self))
            moment += np.bincount(nodes.row, weighted * nodes.z, len(self))
        width = law.width()
        delta = np.divide(moment, width, out=self.slope(rows, law.mean), where=width > 1e-9)
        return at_mean + change, delta


class _Unlike(Payoff):
    """A payoff with its own expectation, out of sight of the engines that would take it for its base class."""

    payoff: Payoff

    def __call__(self, rows: Ints, level: Floats) -> Floats:
        return self.payoff(rows, level)

    def breaks(self) -> Floats:
        return self.payoff.breaks()

    def describe(self) -> str:
        return self.payoff.describe()

    def expectation(self, law: Law) -> tuple[Floats, Floats]:
        return self.payoff.expectation(law)


class Linear(Payoff):
    """gearing·level + spread.

    Examples:
        >>> inverse_floater = rf.Linear(gearing=-1.0, spread=0.08)
        >>> npv(rf.Periods(sofr, dates).pay(inverse_floater, notional=1e6))
        37958
    """

    has_unknown_breaks = False
    gearing: Floats
    spread: Floats

    def __init__(self, gearing: Numbers = 1.0, spread: Numbers = 0.0) -> None:
        super().__init__(gearing=numbers(gearing, "gearing"), spread=numbers(spread, "spread"))

    def __call__(self, rows: Ints, level: Floats) -> Floats:
        return np.asarray(self.gearing[rows] * level + self.spread[rows])

    def expectation(self, law: Law) -> tuple[Floats, Floats]:
        return self.at_mean(law.mean)

    def at_mean(self, mean: Floats) -> tuple[Floats, Floats]:
        """The expectation and its derivative, which depend on nothing but the mean of the level."""
        return self.gearing * mean + self.spread, self.gearing


class Discounted(Payoff):
    """(level − rate)/(1 + accrual·level)."""

    has_unknown_breaks = False
    rate: Floats
    accrual: Floats

    def __init__(self, rate: Numbers, accrual: Numbers) -> None:
        super().__init__(rate=numbers(rate, "rate"), accrual=numbers(accrual, "accrual"))

    def __call__(self, rows: Ints, level: Floats) -> Floats:
        return np.asarray((level - self.rate[rows]) / (1 + self.accrual[rows] * level))

    def slope(self, rows: Ints, level: Floats) -> Floats:
        return np.asarray((1 + self.accrual[rows] * self.rate[rows]) / (1 + self.accrual[rows] * level) ** 2)


class Vanilla(Payoff):
    """(sign·(level − strike))⁺."""

    has_unknown_breaks = False
    sign: ClassVar[float]
    strike: Floats

    def __init__(self, strike: Numbers) -> None:
        super().__init__(strike=numbers(strike, "strike"))

    def gain(self, rows: Ints, level: Floats) -> Floats:
        """What exercise pays, even where that is negative."""
        return np.asarray(self.sign * (level - self.strike[rows]))

    def __call__(self, rows: Ints, level: Floats) -> Floats:
        return np.asarray(np.maximum(self.sign * (level - self.strike[rows]), 0.0))

    def breaks(self) -> Floats:
        return self.strike[:, None]

    def expectation(self, law: Law) -> tuple[Floats, Floats]:
        return law.option(self.strike, self.sign)


class Call(Vanilla):
    """(level − strike)⁺.

    Examples:
        >>> npv(rf.Periods(sofr, dates).pay(rf.Call(0.04), notional=1e6))
        4314
    """

    sign = 1.0


class Put(Vanilla):
    """(strike − level)⁺.

    Examples:
        >>> npv(rf.Periods(sofr, dates).pay(rf.Put(0.04), notional=1e6))
        4456
    """

    sign = -1.0


class Digital(Payoff):
    """1 if lower ≤ level ≤ upper. Either bound may be left out.

    Examples:
        >>> npv(rf.Periods(sofr, dates).pay(rf.Digital(lower=0.03, upper=0.05), notional=1e4))
        5790
    """

    has_unknown_breaks = False
    lower: Floats
    upper: Floats

    def __init__(self, lower: Numbers | None = None, upper: Numbers | None = None) -> None:
        super().__init__(
            lower=numbers(-_UNBOUNDED if lower is None else lower, "lower"),
            upper=numbers(_UNBOUNDED if upper is None else upper, "upper"),
        )
        if (self.lower > self.upper).any():
            at = (self.lower > self.upper).argmax()
            raise InputError(f"lower is {self.lower[at]}, above upper at {self.upper[at]}")

    def __call__(self, rows: Ints, level: Floats) -> Floats:
        return np.asarray((level >= self.lower[rows] - _ROUNDING) & (level <= self.upper[rows] + _ROUNDING), float)

    def breaks(self) -> Floats:
        return np.column_stack([self.lower, self.upper])

    def bounds(self) -> tuple[tuple[Floats, Ints], tuple[Floats, Ints]]:
        """The lower and the upper bounds, each with the rows that have one."""
        has_lower, has_upper = np.flatnonzero(self.lower > -_UNBOUNDED), np.flatnonzero(self.upper < _UNBOUNDED)
        return (self.lower, has_lower), (self.upper, has_upper)

    def expectation(self, law: Law) -> tuple[Floats, Floats]:
        (over_lower, lower_delta), (over_upper, upper_delta) = law.above(self.lower), law.above(self.upper)
        known = law.deviation == 0
        value = np.where(known, self(np.arange(len(self)), law.mean), over_lower - over_upper)
        return value, np.where(known, 0.0, lower_delta - upper_delta)


class Function(Payoff):
    """Any function that takes an array of levels and returns an array of payoffs.

    Quadrature finds kinks and jumps by itself. Name in `breaks` the levels that bound a feature narrower than a
    thirtieth of the level's standard deviation, which it could step over.

    Examples:
        >>> straddle = rf.Function(lambda rate: np.abs(rate - 0.04))
        >>> npv(rf.Periods(sofr, dates).pay(straddle, notional=1e6))
        8770
    """

    function: Callable[[Floats], Floats]
    known_breaks: tuple[float, ...]

    def __init__(self, function: Callable[[Floats], Floats], breaks: Numbers = ()) -> None:
        if not callable(function):
            raise InputError(f"function must be callable on an array of levels, not {function!r}")
        super().__init__(function=function, known_breaks=tuple(numbers(breaks, "breaks").tolist()))

    def __call__(self, rows: Ints, level: Floats) -> Floats:
        values = np.broadcast_to(np.asarray(self.function(level), dtype=float), level.shape)
        if not np.isfinite(values).all():
            at = np.isfinite(values).argmin()
            raise InputError(f"the payoff function gives {values.flat[at]} at the level {level.flat[at]:.6g}")
        return values

    def breaks(self) -> Floats:
        return np.tile(self.known_breaks, (len(self), 1))
