"""QuantLib's curves and fixing histories, read on arrays."""

from ratesfw.foundation.curves.curve import (
    Clock,
    Curve,
    CurveLike,
    forward_rate,
    read_from_nodes,
    simple_rate,
    zero_rate,
)
from ratesfw.foundation.curves.index_link import IndexLink, unpickle
from ratesfw.foundation.curves.saved_state import SavedState

__all__ = [
    "Clock",
    "Curve",
    "CurveLike",
    "IndexLink",
    "SavedState",
    "forward_rate",
    "read_from_nodes",
    "simple_rate",
    "unpickle",
    "zero_rate",
]
