"""A Python function as a real, lazy QuantLib instrument. The bindings allow no subclass, so a quote carries it."""

import itertools
from collections.abc import Callable
from functools import lru_cache, partial

import QuantLib as ql

from ratesfw.foundation.arrays import Floats

_set_value = ql.QuantLib._QuantLib.SimpleQuote_setValue


class Relay:
    """Changes the quote `tick` whenever something that it follows changes."""

    def __init__(self, observables: list[ql.Observable]) -> None:
        self.tick = ql.SimpleQuote(0.0)
        # No Python code runs in this callback, so no garbage collection can drop the observer while it is notified.
        self._advance = map(partial(_set_value, self.tick), itertools.count(1.0)).__next__
        self.follow(observables)

    def follow(self, observables: list[ql.Observable]) -> None:
        self._observables, self._observer = observables, ql.Observer(self._advance)
        for observable in observables:
            self._observer.registerWith(observable)
        self._advance()

    def quote(self, value: Callable[[], float]) -> ql.Quote:
        """A quote of `value()` that notifies with the tick. Its closure keeps this relay alive."""
        return ql.DerivedQuote(ql.QuoteHandle(self.tick), lambda _, relay=self: value())


def live_instrument(relay: Relay, value: Callable[[], float]) -> ql.Instrument:
    return ql.Stock(ql.QuoteHandle(relay.quote(value)))


def live_handles(relay: Relay, table: Callable[[], Floats]) -> list[list[ql.QuoteHandle]]:
    """A quote for each cell of a table, which is computed again, once, after each tick."""
    cells = lru_cache(maxsize=1)(lambda tick: table().tolist())
    tick, rows = ql.QuoteHandle(relay.tick), cells(relay.tick.value())

    def handle(row: int, column: int) -> ql.QuoteHandle:
        return ql.QuoteHandle(ql.DerivedQuote(tick, lambda now, relay=relay: cells(now)[row][column]))

    return [[handle(row, column) for column in range(len(rows[0]))] for row in range(len(rows))]
