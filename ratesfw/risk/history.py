"""Scenarios from a history of quotes, and the losses in the tail of their profits."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ratesfw.foundation.arrays import number, whole_number
from ratesfw.foundation.errors import InputError, warn
from ratesfw.risk.quotes import is_price

_LONG_GAP = 7  # days by which two dates may be further apart than is usual, for holidays


def historical_scenarios(history: pd.DataFrame, horizon: int = 1) -> pd.DataFrame:
    """The changes of some quotes over each `horizon` rows of their history, in basis points, for `run_scenarios`.

    `history` is as `read_history` gives it. A scenario is named after the date on which its change ends.
    """
    if not isinstance(history, pd.DataFrame) or not isinstance(history.index, pd.DatetimeIndex):
        raise InputError(f"a history must be a DataFrame that is indexed by date, not {history!r:.80}")
    history = history.sort_index()
    _require_numbers(history, "the history")
    if len(history) <= whole_number(horizon, "horizon", 1, 10_000):
        raise InputError(f"a horizon of {horizon} needs more dates than the history's {len(history)}")
    gaps = history.index.to_series().diff().dt.days
    if gaps.max() > gaps.median() + _LONG_GAP:
        warn(f"the history skips {gaps.max():.0f} days before {gaps.idxmax():%Y-%m-%d}, which count as one step")
    changes = history.diff(horizon).iloc[horizon:] * [100 if is_price(level) else 1e4 for level in history.iloc[-1]]
    return changes.set_axis(pd.Index(changes.index.strftime("%Y-%m-%d"), name="scenario"))


def value_at_risk(profits: pd.DataFrame, confidence: float = 0.99) -> pd.DataFrame:
    """The `var` and `expected_shortfall` of each row of `profits`, whose columns are scenarios. A loss is positive.

    The tail holds the worst share 1 − `confidence` of the scenarios: 2.5 of 250, at 99%. The value at risk is the last
    loss that the tail reaches, here the third. The expected shortfall is the tail's mean, with half of that third.
    """
    if not isinstance(profits, pd.DataFrame):
        raise InputError(f"profits must be a DataFrame with a column for each scenario, not a {type(profits).__name__}")
    _require_numbers(profits, "the profits")
    tail = tail_size(profits.shape[1], confidence)
    worst = -np.sort(profits.to_numpy(dtype=float), axis=1)[:, : math.ceil(tail)]
    weights = np.minimum(tail - np.arange(math.ceil(tail)), 1.0)
    return pd.DataFrame({"var": worst[:, -1], "expected_shortfall": worst @ weights / tail}, index=profits.index) + 0.0


def tail_size(scenarios: int, confidence: float) -> float:
    if not 0.5 <= number(confidence, "confidence") < 1:
        raise InputError(f"the confidence is {confidence:g}; give a share from 0.5 to below 1, such as 0.99")
    if (tail := round(scenarios * (1 - confidence), 9)) < 1:
        needed = math.ceil(round(1 / (1 - confidence), 6))
        raise InputError(
            f"a confidence of {confidence:g} needs at least {needed:,} scenarios, and there are {scenarios:,}"
        )
    return tail


def _require_numbers(table: pd.DataFrame, name: str) -> None:
    is_good = np.array([dtype.kind in "fiu" for dtype in table.dtypes], dtype=bool)
    if is_good.all():
        is_good = np.asarray(np.isfinite(table.to_numpy(dtype=float)).all(axis=0))
    for column in table.columns[~is_good]:
        raise InputError(f"the column {column!r} of {name} has a value that is missing, or is no number")
