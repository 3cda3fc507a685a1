"""A report of several tables, before it is laid out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from ratesfw.files.reports.rendering import Value, decimal_places


@dataclass(frozen=True, eq=False)
class Panel:
    """A table of labels and amounts, whose last few rows may be `totals`.

    A "ladder" has a bar for each amount, a "map" shades its cells, and a "list" may be very long. Panels that are
    to be compared share a `scale`: the amount of a full bar.
    """

    title: str
    table: pd.DataFrame
    kind: Literal["table", "ladder", "map", "list"] = "table"
    totals: int = 0
    scale: float = 0.0

    def largest(self) -> float:
        """The size of its largest amount, totals apart; or its scale."""
        amounts = self.table.iloc[: len(self.table) - self.totals].select_dtypes("float").abs()
        return float(amounts.to_numpy().max(initial=self.scale))

    def places(self) -> int:
        """Whole units for a real book; decimals only where the amounts are so small that they need them."""
        largest: list[Value] = [self.largest()]
        return 0 if self.largest() >= 100 else decimal_places("amount", largest)


@dataclass(frozen=True)
class Section:
    title: str
    note: str
    panels: Sequence[Panel]


@dataclass(frozen=True)
class Document:
    title: str
    facts: Sequence[tuple[str, str]]
    warnings: Sequence[str]
    sections: Sequence[Section]
