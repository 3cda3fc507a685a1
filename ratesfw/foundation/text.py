"""Comparing and quoting what users write."""

import functools
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from ratesfw.foundation.errors import InputError, suggestion

T = TypeVar("T")

_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-") | {"’": "'"})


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
