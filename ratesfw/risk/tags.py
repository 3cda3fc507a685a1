"""Labels of trades, such as their book and counterparty, and sums by them."""

from collections.abc import Sequence
from typing import TypeAlias, TypeVar

import pandas as pd

from ratesfw.foundation.errors import InputError, suggestion

By: TypeAlias = str | Sequence[str]
Result = TypeVar("Result", pd.Series, pd.DataFrame)
TOTAL = "total"


def tags_of(ids: pd.Index, tags: pd.DataFrame | None) -> pd.DataFrame:
    """The tags of these trades, in their order. A missing one is blank, so that no sum leaves its trade out."""
    if tags is None:
        return pd.DataFrame(index=ids)
    if not isinstance(tags, pd.DataFrame) or tags.index.has_duplicates:
        raise InputError(f"tags must be a DataFrame with one row for each trade's id, not {tags!r:.80}")
    for name in ids.difference(tags.index, sort=False):
        raise InputError(f"the tags have no row for the trade {name!r}")
    return tags.reindex(ids).astype(object).fillna("")


def tag_names(by: By, known: Sequence[str]) -> list[str]:
    names = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    for name in names:
        if name not in known:
            raise InputError(f"the trades have no tag {name!r}; {suggestion(str(name), known)}")
    return names


def summed(result: Result, tags: pd.DataFrame, by: By) -> Result:
    """A result with a row for each id, added up for each combination of some tags; with none, in all."""
    names = tag_names(by, list(tags.columns))
    if not isinstance(result, pd.Series | pd.DataFrame):
        raise InputError(f"a result to add up must be a Series or a DataFrame by id, not a {type(result).__name__}")
    own = tags_of(result.index, tags)
    keys = [own[name] for name in names] or pd.Series(TOTAL, index=result.index)
    return result.groupby(keys).sum()
