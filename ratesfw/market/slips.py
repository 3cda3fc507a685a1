"""Values that stand so far from their fellows that they are probably mistyped, or in another unit.

They are priced as they stand, with a warning. The limits are wide, for real markets have spikes too.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.foundation.errors import warn
from ratesfw.market.quote_rows import VolatilityQuote

_CROWDED_DAYS = 14
_CROWDED_SPIKE, _SPIKE = 0.0025, 0.02  # how far a forward may stand clear of those beside it
_FIXING_TIMES, _FIXING_GAP = 8.0, 0.01
_VOLATILITY_TIMES, _FEWEST_VOLATILITIES = 4.0, 3


def warn_of_spikes(curve: pd.DataFrame) -> None:
    """A forward between two quotes' dates that stands clear of those beside it. `curve` has a row for each quote."""
    rows, today = list(curve.itertuples()), pd.Timestamp(ql.Settings.instance().evaluationDate.ISO())
    last_spike = -2
    for at, (earlier, later) in enumerate(pairwise(rows)):
        beside = [row.forward_rate for row in (earlier, *rows[at + 2 : at + 3])]
        clear = max(later.forward_rate - max(beside), min(beside) - later.forward_rate)
        both = f"the {earlier.instrument} {earlier.term} and the {later.instrument} {later.term}"
        forward, days = f"{later.forward_rate:.2%}, after {earlier.forward_rate:.2%}", (later.date - earlier.date).days
        # Two long instruments that end days apart put all their disagreement into the forward of those days.
        if days <= _CROWDED_DAYS and 10 * days < (later.date - today).days and clear > _CROWDED_SPIKE:
            apart = f"{days} day{'s' if days > 1 else ''} apart"
            warn(f"{both} end {apart}, so the forward between them is {forward}; remove one of them")
            last_spike = at
        elif clear > _SPIKE and days > _CROWDED_DAYS and at > last_spike + 1:  # one bad quote bends two forwards
            warn(f"the forward between {both} is {forward}; check those quotes")
            last_spike = at


def warn_of_lone_fixings(label: str, fixings: pd.Series) -> None:
    """A fixing that is many times larger or smaller than those on both sides of it."""
    if len(fixings) < 3:
        return
    sizes = fixings.abs().to_numpy()
    larger, smaller = np.maximum(sizes[1:], sizes[:-1]), np.minimum(sizes[1:], sizes[:-1])
    is_jump = (larger > _FIXING_TIMES * smaller) & (larger - smaller > _FIXING_GAP)
    is_near_a_day = np.diff(fixings.index) <= pd.Timedelta(days=7)
    is_jump &= is_near_a_day
    is_lone = np.append(False, is_jump) & np.append(is_jump, True)  # the last has only one side
    if is_lone.any():
        lone = fixings[is_lone]
        listed = ", ".join(f"{rate:.4%} on {date:%Y-%m-%d}" for date, rate in list(lone.items())[-3:])
        warn(f"{label} has fixings that are far from those beside them: {listed}; check their unit")


def warn_of_stray_volatilities(quotes: Sequence[VolatilityQuote]) -> None:
    """A few volatilities that a wide gap parts from all the others of their file."""
    ordered = sorted(quotes, key=lambda quote: quote.volatility)
    values = np.array([quote.volatility for quote in ordered])
    if len(values) < _FEWEST_VOLATILITIES:
        return
    for below in np.flatnonzero(values[1:] > _VOLATILITY_TIMES * values[:-1]).tolist():
        is_low = below + 1 <= len(values) / 2
        stray, nearest = (ordered[below], values[below + 1]) if is_low else (ordered[below + 1], values[below])
        warn(
            f"the volatility {stray.volatility:g} in row {stray.line} is far {'below' if is_low else 'above'} the "
            f"others, of which the nearest is {nearest:g}; check its unit"
        )
