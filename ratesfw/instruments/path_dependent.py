"""Products that depend on the path. Each is a short function of the rates, by path and period, that you may copy.

`index` is an overnight, an Ibor or a swap index, and `Periods` explains the keywords that say how it is observed. A
rate, a gearing or a bound is a number, or one for each period.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, Unpack, get_args

import numpy as np

from ratesfw.claims import Claims, FixedPeriods, Observable, PathDependent
from ratesfw.foundation.arrays import Bools, Floats, Numbers, flag, number, numbers
from ratesfw.foundation.dates import DateLike, DatesLike, iso, serial
from ratesfw.foundation.errors import TermError, suggestion
from ratesfw.instruments.bonds import repayments
from ratesfw.instruments.instrument import Trade
from ratesfw.instruments.observed_periods import AnyIndex, Formula, PeriodTerms, bound, observed_periods

Knock = Literal["up-and-out", "up-and-in", "down-and-out", "down-and-in"]
Side = Literal["up", "down"]
_ROLLED_DAYS = 4
_REACHED = 1e-12  # so that coupons which add up to the target exactly do reach it


class TargetRedemptionNote(Trade):
    """Pays gearing·rate + spread, between `floor` and `cap`, and is repaid once its coupons add up to `target`.

    The coupon that reaches the target is cut to it, unless `capped` is false. With `guaranteed`, the last coupon makes
    up any shortfall. The target is a share of the notional.

    Examples:
        >>> note = rf.TargetRedemptionNote(sofr, dates, 0.02, gearing=-2, spread=0.12, notional=1e6)
        >>> round(npv(note, rf.MarketEngine(curve, caplets=0.01)), -2)
        947500
    """

    def __init__(
        self,
        index: AnyIndex,
        schedule: DatesLike,
        target: float,
        *,
        gearing: Numbers = 1.0,
        spread: Numbers = 0.0,
        floor: Numbers | None = 0.0,
        cap: Numbers | None = None,
        capped: bool = True,
        guaranteed: bool = False,
        notional: float = 1.0,
        **terms: Unpack[PeriodTerms],
    ) -> None:
        periods, rates = observed_periods(index, schedule, terms)
        if number(target, "target") <= 0:
            raise TermError("target", f"the target is {target:g}, but must be positive: 10% of the notional is 0.1")
        self.index, self.periods, self.target, self.notional = index, periods, target, notional
        formula = Formula.of(len(periods), gearing, spread, floor, cap)
        rule = formula, periods.accrual, target, flag(capped, "capped"), flag(guaranteed, "guaranteed")
        super().__init__(_redeemed_early(periods, rates, partial(_until_target, *rule), notional))


def _until_target(
    formula: Formula, accrual: Floats, target: float, capped: bool, guaranteed: bool, rates: Floats
) -> tuple[Floats, Bools]:
    coupons = np.clip(formula.unbounded(rates), formula.floor, formula.cap) * accrual
    total = coupons.cumsum(axis=1)
    shortfall = target - total
    if guaranteed:
        coupons[:, -1] += np.maximum(shortfall[:, -1], 0.0)
    return coupons + capped * np.minimum(shortfall, 0.0), shortfall <= _REACHED


class AutocallableNote(Trade):
    """Pays a fixed `coupon`, and is repaid at the end of the first period whose rate is at or beyond `barrier`.

    Beyond is below if `side` is "down", and above if it is "up". No period that ends before `first_call` repays it.
    With a `coupon_barrier`, a coupon is paid only if the rate is at or beyond that; and with `memory` those that were
    missed are then paid too.

    Examples:
        >>> note = rf.AutocallableNote(sofr, dates, 0.05, 0.035, notional=1e6)
        >>> round(npv(note, rf.MarketEngine(curve, caplets=0.01)), -2)
        966800
    """

    def __init__(
        self,
        index: AnyIndex,
        schedule: DatesLike,
        coupon: Numbers,
        barrier: Numbers,
        *,
        side: Side = "down",
        first_call: DateLike | None = None,
        coupon_barrier: Numbers | None = None,
        memory: bool = False,
        notional: float = 1.0,
        **terms: Unpack[PeriodTerms],
    ) -> None:
        periods, rates = observed_periods(index, schedule, terms)
        sign, size = 1.0 if _one_of(side, Side, "side") == "up" else -1.0, len(periods)
        if flag(memory, "memory") and coupon_barrier is None:
            raise TermError("memory", "memory needs a coupon_barrier, for no coupon is missed without one")
        may_end = periods.end >= (0 if first_call is None else serial(first_call, "first_call") - _ROLLED_DAYS)
        if not may_end[:-1].any():
            raise TermError("first_call", f"the note cannot be repaid before its end on {iso(periods.end[-1])}")
        self.index, self.periods, self.coupon, self.barrier, self.notional = index, periods, coupon, barrier, notional
        barriers = np.where(may_end, numbers(barrier, "barrier", size), sign * np.inf)
        paying = bound(coupon_barrier, "coupon_barrier", size, -sign * np.inf)
        rule = numbers(coupon, "coupon", size) * periods.accrual, sign, barriers, paying, memory
        super().__init__(_redeemed_early(periods, rates, partial(_until_barrier, *rule), notional))


def _until_barrier(
    coupons: Floats, sign: float, barrier: Floats, coupon_barrier: Floats, memory: bool, rates: Floats
) -> tuple[Floats, Bools]:
    is_paid = sign * rates >= sign * coupon_barrier
    if not memory:
        return is_paid * coupons, sign * rates >= sign * barrier
    periods_paid = np.maximum.accumulate(is_paid * np.arange(1, len(coupons) + 1), axis=1)
    total = np.append(0.0, coupons.cumsum())[periods_paid]
    return np.diff(total, prepend=0.0, axis=1), sign * rates >= sign * barrier


class SnowballNote(Trade):
    """Pays `first_coupon`, and then each time the last rate plus gearing·rate + spread, between `floor` and `cap`.

    A list has one value for each period after the first. The principal is repaid at the end.

    Examples:
        >>> note = rf.SnowballNote(sofr, dates, 0.05, spread=0.04, notional=1e6)
        >>> round(npv(note, rf.MarketEngine(curve, caplets=0.01)), -2)
        970500
    """

    def __init__(
        self,
        index: AnyIndex,
        schedule: DatesLike,
        first_coupon: float,
        *,
        gearing: Numbers = -1.0,
        spread: Numbers = 0.0,
        floor: Numbers | None = 0.0,
        cap: Numbers | None = None,
        notional: Numbers = 1.0,
        **terms: Unpack[PeriodTerms],
    ) -> None:
        periods, rates = observed_periods(index, schedule, terms)
        if len(periods) < 2:
            raise TermError("frequency", "a snowball needs two periods or more, for its first coupon is fixed")
        self.index, self.periods, self.first_coupon, self.notional = index, periods, first_coupon, notional
        rule = partial(
            _snowball, number(first_coupon, "first_coupon"), Formula.of(len(periods) - 1, gearing, spread, floor, cap)
        )
        super().__init__(_note(periods, rates.take(np.arange(1, len(periods))), rule, notional))


def _snowball(first: float, formula: Formula, rates: Floats) -> Floats:
    coupons = [np.full(len(rates), first)]
    for change, floor, cap in zip(formula.unbounded(rates).T, formula.floor, formula.cap, strict=True):
        coupons.append(np.clip(coupons[-1] + change, floor, cap))
    return np.array(coupons).T


class RatchetNote(Trade):
    """Pays gearing·rate + spread, but at most `largest_fall` below the last coupon's rate and `largest_rise` above it.

    By default it can only rise, and so pays the highest rate so far. None lifts a limit, and a list of limits has one
    for each period after the first. `floor` and `cap` have the last word. The principal is repaid at the end.

    Examples:
        >>> round(npv(rf.RatchetNote(sofr, dates, notional=1e6), rf.MarketEngine(curve, caplets=0.01)), -2)
        961900
    """

    def __init__(
        self,
        index: AnyIndex,
        schedule: DatesLike,
        *,
        gearing: Numbers = 1.0,
        spread: Numbers = 0.0,
        largest_fall: Numbers | None = 0.0,
        largest_rise: Numbers | None = None,
        floor: Numbers | None = None,
        cap: Numbers | None = None,
        notional: Numbers = 1.0,
        **terms: Unpack[PeriodTerms],
    ) -> None:
        periods, rates = observed_periods(index, schedule, terms)
        given = {"largest_fall": largest_fall, "largest_rise": largest_rise}
        limits = {name: bound(limit, name, len(periods) - 1, np.inf) for name, limit in given.items()}
        for name in (name for name, limit in limits.items() if (limit < 0).any()):
            raise TermError(name, f"{name} is {limits[name].min():g}, but is a size and cannot be negative")
        self.index, self.periods, self.spread, self.notional = index, periods, spread, notional
        rule = partial(_ratchet, Formula.of(len(periods), gearing, spread, floor, cap), *limits.values())
        super().__init__(_note(periods, rates, rule, notional))


def _ratchet(formula: Formula, fall: Floats, rise: Floats, rates: Floats) -> Floats:
    coupons = formula.unbounded(rates).T
    coupons[0] = np.clip(coupons[0], formula.floor[0], formula.cap[0])
    for at in range(1, len(coupons)):
        limited = np.minimum(np.maximum(coupons[at], coupons[at - 1] - fall[at - 1]), coupons[at - 1] + rise[at - 1])
        coupons[at] = np.minimum(np.maximum(limited, formula.floor[at]), formula.cap[at])
    return coupons.T


class BarrierCap(Trade):
    """A cap that is knocked out, or in, by the first period whose rate is at or beyond `barrier`.

    That period's own caplet is knocked too, and so are all later ones unless `permanent` is false.

    Examples:
        >>> cap = rf.BarrierCap(sofr, dates, 0.04, 0.055, notional=1e6)
        >>> round(npv(cap, rf.MarketEngine(curve, caplets=0.01)), -2)
        2300
    """

    _sign = 1.0

    def __init__(
        self,
        index: AnyIndex,
        schedule: DatesLike,
        strike: Numbers,
        barrier: Numbers,
        *,
        knock: Knock | None = None,
        permanent: bool = True,
        notional: Numbers = 1.0,
        **terms: Unpack[PeriodTerms],
    ) -> None:
        periods, rates = observed_periods(index, schedule, terms)
        knock, size = knock or ("up-and-out" if self._sign > 0 else "down-and-out"), len(periods)
        self.index, self.periods, self.strike, self.barrier = index, periods, strike, barrier
        self.knock, self.notional = _one_of(knock, Knock, "knock"), notional
        levels = numbers(strike, "strike", size), numbers(barrier, "barrier", size)
        rule = partial(_knocked, self._sign, *levels, knock, flag(permanent, "permanent"))
        super().__init__(_coupons(periods, rates, rule, notional, outstanding=np.zeros_like))


class BarrierFloor(BarrierCap):
    """The same for a floor. By default it is "down-and-out", as a `BarrierCap` is "up-and-out".

    Examples:
        >>> floor = rf.BarrierFloor(sofr, dates, 0.04, 0.03, knock="down-and-in", notional=1e6)
        >>> round(npv(floor, rf.MarketEngine(curve, caplets=0.01)), -2)
        3300
    """

    _sign = -1.0


def _knocked(sign: float, strike: Floats, barrier: Floats, knock: Knock, permanent: bool, rates: Floats) -> Floats:
    is_hit = rates >= barrier if knock.startswith("up") else rates <= barrier
    is_hit = _from_the_first(is_hit) if permanent else is_hit
    return np.asarray(np.maximum(sign * (rates - strike), 0.0) * (is_hit if knock.endswith("in") else ~is_hit))


def _from_the_first(happens: Bools) -> Bools:
    return np.logical_or.accumulate(happens, axis=1)


def _coupons(
    periods: FixedPeriods,
    rates: Observable,
    rule: Callable[[Floats], Floats],
    notional: Numbers,
    outstanding: Callable[[Floats], Floats] | None = None,
) -> PathDependent:
    """`rule` gives each period's rate of interest."""
    claims = PathDependent(rates, rule, periods.payment, outstanding=outstanding)
    claims = claims.replace(start=periods.start, end=periods.end, accrual=periods.accrual)
    return claims.scaled(numbers(notional, "notional", len(periods)) * periods.accrual)


def _note(
    periods: FixedPeriods, rates: Observable, rule: Callable[[Floats], Floats], notional: Numbers
) -> list[Claims]:
    return [_coupons(periods, rates, rule, notional), repayments(periods, notional)]


def _redeemed_early(
    periods: FixedPeriods, rates: Observable, rule: Callable[[Floats], tuple[Floats, Bools]], notional: float
) -> PathDependent:
    """`rule` gives what each period would pay if the note were alive, and whether it would end the note."""
    claims = PathDependent(rates, partial(_flows, rule), periods.payment, outstanding=partial(_outstanding, rule))
    claims = claims.replace(start=periods.start, end=periods.end, accrual=periods.accrual)
    return claims.scaled(number(notional, "notional"))


def _flows(rule: Callable[[Floats], tuple[Floats, Bools]], rates: Floats) -> Floats:
    coupons, ends = rule(rates)
    after = _alive_after(ends)
    before = np.ones_like(after)
    before[:, 1:] = after[:, :-1]
    return np.asarray(before * (coupons + 1) - after)


def _outstanding(rule: Callable[[Floats], tuple[Floats, Bools]], rates: Floats) -> Floats:
    return _alive_after(rule(rates)[1])


def _alive_after(ends: Bools) -> Floats:
    alive = 1.0 - _from_the_first(ends)
    alive[:, -1] = 0.0
    return alive


def _one_of(given: str, choices: object, name: str) -> str:
    if given not in get_args(choices):
        raise TermError(name, f"{name} is {given!r}; {suggestion(str(given), get_args(choices))}")
    return given
