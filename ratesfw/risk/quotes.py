"""Moving market quotes for a moment."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import QuantLib as ql

from ratesfw.foundation.curves.quotes import DiscountQuote
from ratesfw.foundation.curves.session import refit_open_markets
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import Live, despite_observers, require

Quotes = Mapping[str, ql.SimpleQuote]


def require_quotes(quotes: Quotes) -> None:
    if not isinstance(quotes, Mapping):
        raise InputError(f"quotes must map names to ql.SimpleQuote objects, not be a {type(quotes).__name__}")
    for name, quote in quotes.items():
        require(quote, ql.SimpleQuote, f"quote {name!r}", "a ql.SimpleQuote")


def is_price(value: float) -> bool:
    """Whether a quote is a futures or a bond price in points, and not a rate or a volatility."""
    return value >= 20


@contextmanager
def moved(quotes: Quotes, basis_points: Mapping[str, float]) -> Iterator[None]:
    """Add basis points to some quotes: 0.0001 each to a rate, 0.01 to a price. They are restored whatever happens."""
    saved: list[tuple[ql.SimpleQuote, float]] = []
    try:
        for name, size in basis_points.items():
            quote, value = quotes[name], Live(quotes[name], name).value()
            saved.append((quote, value))
            with despite_observers():
                if isinstance(quote, DiscountQuote):
                    quote.setValue(quote.after(size * 1e-4))
                else:
                    quote.setValue(value + size * (0.01 if is_price(value) else 1e-4))
        yield
    finally:
        for quote, value in reversed(saved):
            with despite_observers():
                quote.setValue(value)
        refit_open_markets()
