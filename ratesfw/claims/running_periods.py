"""What is left of the periods that are running on the dates when a right takes effect."""

from typing import NamedTuple

import numpy as np

from ratesfw.claims.claims import Claims, Contingent, Payments, is_fixed_or_floating
from ratesfw.claims.rates import OvernightRates, TermRates
from ratesfw.foundation.arrays import Floats, Ints, Ragged
from ratesfw.foundation.dates import Dates, iso
from ratesfw.foundation.errors import UnsupportedError


class Running(NamedTuple):
    """A row of `claims` for each period and each of some sorted dates that lies strictly inside it."""

    claims: Claims
    date_number: Ints
    date: Dates
    share_left: Floats  # of the period's calendar days

    @classmethod
    def of(cls, claims: Claims, dates: Dates) -> "Running":
        first = dates.searchsorted(claims.start, side="right")
        inside = Ragged(np.maximum(dates.searchsorted(np.minimum(claims.end, claims.payment)) - first, 0))
        running, number = claims.take(inside.row), inside.count_from(first)
        return cls(running, number, dates[number], (running.end - dates[number]) / (running.end - running.start))


def as_stubs(running: Running) -> Claims:
    """The interest that has not accrued. A floating rate is set afresh, from the date to the end of its period."""
    claims = running.claims.scaled(running.share_left)
    if not len(claims) or isinstance(claims, Payments):
        return claims
    if isinstance(claims, Contingent) and is_fixed_or_floating(claims) and not claims.margined:
        rates = claims.observable
        if isinstance(rates, OvernightRates):
            return claims.replace(observable=rates.replace(start=running.date))
        if isinstance(rates, TermRates):
            accrual = rates.accrual * (claims.end - running.date) / (rates.end - rates.start)
            stub = rates.replace(fixing=running.date, start=running.date, end=claims.end, accrual=accrual)
            return claims.replace(observable=stub)
    raise UnsupportedError(
        f"a {claims.describe()} cannot be split on {iso(running.date[0])}, within its period; exercise between periods"
    )
