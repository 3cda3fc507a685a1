"""Joining the currencies' results into one table, with the trades' tags, and adding them up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesfw.desk.books import Book
from ratesfw.risk.tags import TOTAL, By, tag_names

CURRENCY, TRADE_CURRENCY = "currency", "trade_currency"


@dataclass(frozen=True, eq=False)
class Labels:
    """`tags` has a row for each trade, in the file's order. Its `currency` is always that of the amounts."""

    tags: pd.DataFrame
    reporting: str | None
    rates: Mapping[str, float] | None  # into the reporting currency, if there is one
    shows_currency: bool

    def names(self, by: By | None) -> list[str]:
        """The labels of a result. The currency is among them wherever there could be two, so no sum mixes them."""
        if by is None:
            return [name for name in self.tags if name != CURRENCY or self.shows_currency]
        names = tag_names(by, list(self.tags))
        if self.rates is not None:
            names = [TRADE_CURRENCY if name == CURRENCY else name for name in names]
        return list(dict.fromkeys([*names, *[CURRENCY] * self.shows_currency]))

    def rate(self, currency: str) -> float:
        return 1.0 if self.rates is None else self.rates[currency]

    def currency_of(self, book: Book) -> str:
        """That in which a book's amounts are shown."""
        return self.reporting or book.market.currency

    def with_currency(self, by: By) -> list[str]:
        """The same tags, but such that the trades of two currencies stay apart, even in a reporting one."""
        return [*tag_names(by, list(self.tags)), *[CURRENCY] * self.shows_currency]

    def of_one_currency(
        self, table: pd.DataFrame, currency: str, amounts: Sequence[str] | None, by: By | None
    ) -> pd.DataFrame:
        """`table` is indexed by id, and by any keys that its sums keep. Without `amounts`, every column is one."""
        rate = self.rate(currency)
        if amounts is None:
            table = table * rate
        else:
            table = table.assign(**{name: table[name] * rate for name in amounts})
            table = table if by is None else table[list(amounts)]
        levels = table.index.to_frame(index=False)
        tags = self.tags.loc[levels["id"], self.names(by)].reset_index(drop=True)
        labels = pd.concat([levels[["id"] if by is None else []], tags, levels.drop(columns="id")], axis=1)
        if not len(labels.columns):
            return table.sum().to_frame(TOTAL).T
        table = table.set_axis(_index_of(labels))
        return table if by is None else _added(table, in_order=True)

    def joined(self, tables: list[pd.DataFrame], by: By | None) -> pd.DataFrame:
        """The trades in the file's order, or the sums in that of their tags. What one currency lacks is zero."""
        if len(tables) == 1:
            return tables[0]
        columns = tables[0].columns.append([table.columns for table in tables[1:]]).unique()
        table = pd.concat([table.reindex(columns=columns, fill_value=0.0) for table in tables])
        if by is None:
            places = self.tags.index.get_indexer(table.index.get_level_values("id"))
            return table.iloc[np.argsort(places, kind="stable")]
        return in_order_of(_added(table, in_order=False), self.names(by))


def all_tags(books: Sequence[Book], reporting: str | None) -> pd.DataFrame:
    tables, lines = [], dict[str, int]()
    for book in books:
        own = book.market.currency
        currencies = {CURRENCY: own} if reporting is None else {TRADE_CURRENCY: own, CURRENCY: reporting}
        tables.append(book.portfolio.tags.assign(**currencies))
        lines |= book.trades._lines
    return pd.concat(tables).sort_index(key=lambda ids: ids.map(lines))


def in_order_of(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Sorted by some of its labels. Rows that agree on them keep their order."""
    return table.iloc[table.index.to_frame(index=False).sort_values(names, kind="stable").index]


def with_totals(table: pd.DataFrame) -> pd.DataFrame:
    """A result by tag, followed by its total in each currency, unless its rows are those totals already."""
    tags = [name for name in table.index.names if name not in (CURRENCY, None)]
    if not tags:
        return table
    labels = table.index.to_frame(index=False)
    name = TOTAL if TOTAL not in set(labels[tags[0]]) else f"{TOTAL} of all"
    labels = labels.assign(**dict.fromkeys(tags, "") | {tags[0]: name})
    return pd.concat([table, _added(table.set_axis(_index_of(labels)), in_order=True)])


def _index_of(labels: pd.DataFrame) -> pd.Index:
    return pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else pd.Index(labels.iloc[:, 0])


def _added(table: pd.DataFrame, *, in_order: bool) -> pd.DataFrame:
    return table.groupby(level=list(table.index.names), sort=in_order, observed=True).sum()


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """With its labels as columns, as a file has them."""
    unnamed = [at for at, name in enumerate(table.index.names) if name is None]
    return (
        table.reset_index(drop=True)
        if len(unnamed) == table.index.nlevels
        else table.droplevel(unnamed).reset_index(allow_duplicates=True)
    )
