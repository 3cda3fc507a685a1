"""The conventions of an overnight period, declared once for every product that takes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypedDict

import QuantLib as ql

from ratesfw.claims.rates import Compounding
from ratesfw.foundation.errors import UnsupportedError, suggestion


class OvernightTerms(TypedDict, total=False):
    """The keywords that every product on an overnight index takes, and hands on to `OvernightRates`.

    `lookback` and `lockout` are business days, by default none. `observation_shift` moves the day weights back with a
    lookback. `compounding` is "daily", which is the default, "average" or "continuous".

    Examples:
        >>> terms = rf.OvernightTerms(lookback=5, observation_shift=True)
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6, **terms))
        4283
    """

    lookback: int
    lockout: int
    observation_shift: bool
    compounding: Compounding


def require_overnight_terms(terms: Mapping[str, object]) -> None:
    """Refuse any other keyword, as Python would if the terms were named one by one."""
    for name in terms.keys() - OvernightTerms.__optional_keys__:
        advice = suggestion(name, OvernightTerms.__annotations__)
        raise TypeError(f"unexpected keyword argument {name!r}; for an overnight term, {advice}")


def refuse_overnight_terms(index: ql.IborIndex, terms: Mapping[str, object]) -> None:
    """For a term index, on which they may be given only at their defaults."""
    require_overnight_terms(terms)
    for name, value in terms.items():
        if value != "daily" if name == "compounding" else value:
            raise UnsupportedError(f"{name} is for overnight indexes, and {index.name()} is a term rate")
