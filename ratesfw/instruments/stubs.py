"""The rate of an Ibor stub: the index's own fixing, one that is interpolated, or one that was agreed."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal, TypeAlias

import numpy as np
import QuantLib as ql

from ratesfw.claims import Claims, Contingent, Payments, Periods, Rates, TermRates
from ratesfw.claims.interpolated_rates import stub_rates
from ratesfw.foundation.arrays import number
from ratesfw.foundation.conventions import is_overnight
from ratesfw.foundation.dates import DatesLike, iso
from ratesfw.foundation.errors import TermError, suggestion, warn

OneStubRate: TypeAlias = Literal["index", "interpolated", "interpolated-30"] | float
StubRate: TypeAlias = OneStubRate | Sequence[OneStubRate]
STUB_RULES = "index", "interpolated", "interpolated-30"
_ROLLED_DAYS = 4


@dataclass(frozen=True)
class Stubs:
    """By the number of a period, what takes the place of the index's fixing."""

    rates: dict[int, Rates | float]

    @classmethod
    def of(
        cls,
        index: ql.IborIndex,
        schedule: DatesLike,
        periods: Periods,
        stub_rate: StubRate,
        stub_indexes: Sequence[ql.IborIndex],
    ) -> "Stubs":
        rules = [stub_rate] if isinstance(stub_rate, str) or not isinstance(stub_rate, Sequence) else list(stub_rate)
        if len(stub_indexes) and not any(str(rule).startswith("interpolated") for rule in rules):
            warn('stub_indexes have no effect unless stub_rate is "interpolated"')
        if rules == ["index"]:
            return NO_STUBS
        regular = periods.rates
        if not isinstance(regular, TermRates) or (regular.fixing > periods.start).any():
            raise TermError("stub_rate", "stub_rate is for periods that each take one Ibor fixing, in advance")
        for other in stub_indexes:
            if is_overnight(other) or other.currency() != index.currency():
                raise TermError("stub_rate", f"{other.name()} is no other tenor of {index.name()}")

        rates: dict[int, Rates | float] = {}
        for period, rule in _by_stub(_stub_periods(schedule, periods, regular, len(rules)), rules):
            if not isinstance(rule, str):
                rates[period] = number(rule, "stub_rate")
            elif rule not in STUB_RULES:
                raise TermError("stub_rate", f"stub_rate is {rule!r}; give a rate, or {suggestion(rule, STUB_RULES)}")
            elif rule != "index":
                dates = int(regular.fixing[period]), int(periods.start[period]), int(periods.end[period])
                tenors = [*stub_indexes, index]
                rates[period] = stub_rates(regular.index, tenors, *dates, nominal_days=rule == "interpolated-30")
        return cls(rates)

    def applied(self, claims: Contingent) -> list[Claims]:
        """Any payoffs of the periods' rates, with each stub in a table of its own."""
        if not self.rates:
            return [claims]
        regular = np.setdiff1d(np.arange(len(claims)), list(self.rates))
        tables: list[Claims] = [claims.take(regular)] if len(regular) else []
        for period, rate in self.rates.items():
            stub = claims.take(np.array([period]))
            tables.append(stub.replace(observable=rate) if isinstance(rate, Rates) else _agreed(stub, rate))
        return tables

    def applied_to_all(self, tables: list[Claims]) -> list[Claims]:
        if not self.rates:
            return tables
        return [
            part for table in tables for part in (self.applied(table) if isinstance(table, Contingent) else [table])
        ]


NO_STUBS = Stubs({})


def _stub_periods(schedule: DatesLike, periods: Periods, regular: TermRates, wanted: int) -> list[int]:
    """The first and last periods that are irregular; or in a list of dates, that do not end with their deposits."""
    knows = isinstance(schedule, ql.Schedule) and schedule.hasIsRegular() and len(periods) > 1
    days_off = np.abs(periods.end - regular.end)
    ends = sorted({0, len(periods) - 1})
    if knows and isinstance(schedule, ql.Schedule):
        stubs = [period for period in ends if not schedule.isRegular(period + 1)]
    else:
        stubs = [period for period in ends if days_off[period] > _ROLLED_DAYS]
    if len(stubs) < wanted:  # a period before a first_roll or after a last_roll is a stub, whatever its length
        is_stated = getattr(schedule, "stated_stubs", (False, False))
        stubs = sorted({*stubs, *compress((0, len(periods) - 1), is_stated)})
    if not stubs:
        span = f"{iso(periods.start[0])} to {iso(periods.end[-1])}"
        raise TermError("stub_rate", f"stub_rate is given, but the periods from {span} have no stub")
    return stubs


def _by_stub(stubs: list[int], rules: Sequence[str | float]) -> list[tuple[int, str | float]]:
    if len(rules) == 1 and isinstance(rules[0], str):
        rules = [rules[0]] * len(stubs)
    if len(rules) != len(stubs):
        raise TermError(
            "stub_rate", f"the schedule has {len(stubs)} stubs, and stub_rate {len(rules)}; give one for each"
        )
    return list(zip(stubs, rules, strict=True))


def _agreed(stub: Contingent, rate: float) -> Payments:
    amount = stub.amount * stub.payoff(np.zeros(1, dtype=np.int64), np.array([rate]))
    return Payments(stub.payment, amount, start=stub.start, end=stub.end, accrual=stub.accrual, annuity=stub.amount)
