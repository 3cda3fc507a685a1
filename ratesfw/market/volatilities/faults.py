"""Quotes that disagree with the rest of their smile: outliers, and butterflies that would cost less than nothing."""

import numpy as np
import pandas as pd

from ratesfw.foundation.arrays import Array, Floats

# A quote is an outlier if it misses its neighbours' line by this much volatility, plus a share of the distance to them.
_OUTLYING, _PER_DISTANCE = 3e-4, 0.02
_ROUNDING = 1e-5  # in volatility; a butterfly that the last digit of a quote would mend is not named


def smile_faults(offset: Floats, sabr_error: Floats, price: Floats, vega: Floats, leeway: float = 1.0) -> list[str]:
    """A remark on each quote of one smile, in order of strike; blank if it is sound.

    `sabr_error` is the normal volatility less SABR's fit to it. `price` and the normal `vega` are the call's.
    """
    remarks: list[list[str]] = [[] for _ in offset]
    kept = np.arange(len(offset))
    # An outlier puts its neighbours out of line too, so the worst is set aside before they are looked at.
    while len(kept) > 3:
        miss, gaps = _above_chord(offset[kept], sabr_error[kept]), np.diff(offset[kept])
        excess = np.abs(miss) / leeway / (_OUTLYING + _PER_DISTANCE * np.maximum(gaps[:-1], gaps[1:]))
        if excess.max() <= 1:
            break
        worst = excess.argmax()
        side = "above" if miss[worst] > 0 else "below"
        remarks[kept[worst + 1]].append(f"outlier, {1e4 * abs(miss[worst]):.1f} bp {side} the rest of its smile")
        kept = np.delete(kept, worst + 1)
    for middle in 1 + np.flatnonzero(_above_chord(offset, price) > _ROUNDING * vega[1:-1] + 1e-12):
        remarks[middle].append("butterfly arbitrage")
    return ["; ".join(own) for own in remarks]


def _above_chord(x: Floats, y: Floats) -> Floats:
    """By how much each inner point lies above the line between its two neighbours."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return np.asarray(y[1:-1] - (1 - share) * y[:-2] - share * y[2:])


def quote_table(
    names: list[str],
    expiry: Array,
    tenor: Array,
    forward: Floats,
    strike: Floats,
    kind: str,
    volatility: Floats,
    sabr_error: Floats,
    remarks: Array,
) -> pd.DataFrame:
    """The table that every surface gives of its quotes."""
    columns = {"expiry": expiry, "tenor": tenor, "forward": forward, "strike": strike, "kind": kind}
    columns |= {"volatility": volatility, "beyond_curve": np.zeros(len(names), dtype=bool)}
    columns |= {"above_sabr_bp": 1e4 * sabr_error, "remark": remarks}
    return pd.DataFrame(columns, index=pd.Index(names, name="quote"))
