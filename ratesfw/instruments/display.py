"""Terms as a reader wants to see them."""

import numpy as np
import QuantLib as ql

from ratesfw.claims import FixedPeriods
from ratesfw.foundation.curves.index_link import label_of
from ratesfw.foundation.dates import iso


def describe(name: str, terms: dict[str, object]) -> str:
    """`name(term=value, ...)`, without the terms that are None."""
    return f"{name}({', '.join(f'{term}={_show(value)}' for term, value in terms.items() if value is not None)})"


def _show(value: object) -> str:
    if isinstance(value, ql.Index):
        return label_of(value.name())
    if isinstance(value, ql.Date):
        return str(value.ISO())
    if isinstance(value, ql.DayCounter | ql.Calendar):
        return str(value.name())
    if isinstance(value, ql.Schedule):
        return f"{value.startDate().ISO()} to {value.endDate().ISO()} in {len(value) - 1}"
    if isinstance(value, FixedPeriods):
        return f"{iso(value.start[0])} to {iso(value.end[-1])} in {len(value)}"
    if isinstance(value, float):
        return f"{value:,.10g}"
    if isinstance(value, list | tuple | np.ndarray):
        shown = [_show(item) for item in value] if len(value) < 4 else [_show(value[0]), "…", _show(value[-1])]
        return f"[{', '.join(shown)}]"
    return repr(value)
