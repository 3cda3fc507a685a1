"""Comparing and quoting what users write."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from ratesfw.foundation.errors import InputError, suggestion

T = TypeVar("T")

_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-") | {"’": "'"})
_FROM_THE_MONEY = re.compile(r"atmf?(?:([+-](?:\d+(?:[.,]\d*)?|\.\d+))(%|bps?)?)?", re.ASCII)
_POWERS, _LARGEST_OFFSET = {"": 0, "%": -2, "bp": -4, "bps": -4}, 0.2


@functools.lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """A word without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def fold_name(name: str) -> str:
    """The same for a name in which the euro sign is a letter, as in €STR."""
    return fold(name.replace("€", "E"))


def look_up(name: str, choices: Mapping[str, T], what: str) -> T:
    found = {fold_name(choice): value for choice, value in choices.items()}.get(fold_name(name))
    if found is None:
        raise InputError(f"{name!r} is not {what}; {suggestion(name, choices)}")
    return found


def plain(text: str) -> str:
    """Text with ASCII in place of full-width characters, special spaces and typographic dashes."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)


def quoted(text: str) -> str:
    """A value as a message shows it."""
    return repr(str(text) if len(text) <= 100 else text[:100] + "…")


def offset_from_the_money(strike: object) -> float | None:
    """Zero for "ATM", and 0.005 for "ATM+50bp" or "ATM+0.5%"; None for anything that does not begin so."""
    text = plain(strike).replace(" ", "").casefold() if isinstance(strike, str) else ""
    if not text.startswith("atm"):
        return None
    found = _FROM_THE_MONEY.fullmatch(text)
    offset = float(f"{(found[1] or '0').replace(',', '.')}e{_POWERS[found[2] or '']}") if found else None
    if offset is None or abs(offset) > _LARGEST_OFFSET:
        raise InputError(f"{quoted(str(strike))} is no strike; write ATM, ATM+50bp or ATM-0.25%")
    return offset
