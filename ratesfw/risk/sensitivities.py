"""Sensitivities of a live valuation, as arrays with a row for each trade."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import QuantLib as ql

from ratesfw.claims import Batch, Bonds, Holdings, PricingEngine, Valuation
from ratesfw.foundation.arrays import Floats, number
from ratesfw.foundation.curves.quotes import BasisQuote
from ratesfw.foundation.errors import InputError, MarketDataError, UnsupportedError, suggestion
from ratesfw.risk.quotes import Quotes, is_price, moved

Progress = Callable[[int], None]
"""Called with the number of steps just finished."""
ScenarioTable: TypeAlias = pd.DataFrame | Mapping[Any, Mapping[str, float]]
"""Moves in basis points, by scenario and then by quote."""

PARALLEL = "parallel"
_SMALL_MOVE = 0.01  # basis points: far above the bootstrap's tolerance, and too small to feel the curve's convexity
_NO_CHANGE = 1e-15


def quote_risk(valuation: Valuation, engine: PricingEngine, quotes: Quotes, progress: Progress | None) -> Floats:
    """Each quote takes the quickest way that tells all: the volatilities' own, the bonds' prices, or a revaluation."""
    risk, names = np.zeros((len(quotes), len(valuation.npvs()))), list(quotes)
    if parts := valuation.split_for_risk():
        for trades, part in parts:
            risk[:, trades] = quote_risk(part, engine, quotes, progress if part is parts[-1][1] else None).T
        return risk.T

    # A digital that is simulated in a model needs a move that changes some paths.
    size, base = _SMALL_MOVE if valuation.has_analytic_holdings() else 1.0, valuation.npvs()
    is_smooth = valuation.is_smooth()
    with valuation.linearised():
        found = {names[at]: 1e-4 * own for at, own in valuation.volatility_risk(list(quotes.values())).items()}
        found |= _through_bonds(valuation, engine, {name: quotes[name] for name in names if name not in found})
        for column, name in enumerate(names):
            if name not in found and is_smooth:
                found[name] = (_moved_values(valuation, quotes, {name: _SMALL_MOVE}) - base) / _SMALL_MOVE
            elif name not in found:
                up, down = (_moved_values(valuation, quotes, {name: side * size}) for side in (1, -1))
                found[name] = (up - down) / (2 * size)
            risk[column] = found[name]
            if progress:
                progress(1)
    return risk.T


def _through_bonds(valuation: Valuation, engine: PricingEngine, quotes: Quotes) -> dict[str, Floats]:
    """The risk to those quotes that change nothing but discount factors."""
    if not quotes:
        return {}
    source = valuation.holdings() if valuation.has_analytic_holdings() else valuation.curve_reader()
    if source is None:
        return {}
    prices = _prices(source.bonds)
    changes = _price_changes(source.bonds, prices, quotes, lambda: valuation.state_for_risk() or engine.state())
    table = np.reshape(list(changes.values()), (len(changes), len(prices)))
    if isinstance(source, Holdings):
        return dict(zip(changes, (source.matrix @ table.T).T, strict=True))
    risk, matters = np.zeros((len(changes), len(valuation.npvs()))), (np.abs(table) > _NO_CHANGE).any(axis=1)
    up, down = np.split(source.values_at(np.vstack([prices + table[matters], prices - table[matters]])), 2)
    risk[matters] = (up - down) / 2
    return dict(zip(changes, risk, strict=True))


def _price_changes(
    bonds: list[Bonds], prices: Floats, quotes: Quotes, state: Callable[[], Hashable]
) -> dict[str, Floats]:
    """The bonds' changes for one basis point in each quote, but for those that also change the engine's `state`."""
    session = bonds[0].curve.session
    by_id = session.jacobian.price_changes(bonds, prices) if session and session.jacobian else {}
    changes = {name: by_id[id(quote)] for name, quote in quotes.items() if id(quote) in by_id}
    before = state()
    with moved(quotes, dict.fromkeys(changes, _SMALL_MOVE)):
        if state() != before:
            changes = {}
    for name in [name for name in quotes if name not in changes]:
        before = state()
        with moved(quotes, {name: _SMALL_MOVE}):
            if state() == before:
                changes[name] = (_prices(bonds) - prices) / _SMALL_MOVE
    return changes


def _prices(bonds: list[Bonds]) -> Floats:
    return np.concatenate([own.prices() for own in bonds])


def vegas(engine: Any, batch: Batch, progress: Progress | None) -> dict[str, Floats]:
    """Central differences in each parameter: in its own quote if it has one, and else on a copy of the model."""
    if not hasattr(engine, "with_model"):
        raise UnsupportedError(f"{type(engine).__name__} has no model; give its volatility quote to quote_risk")
    values, sources = engine.model.parameters(), engine.model.sources()
    uses = Counter(map(id, sources.values()))
    quotes = {
        name: source if isinstance(source, ql.SimpleQuote) and uses[id(source)] == 1 else ql.SimpleQuote(values[name])
        for name, source in sources.items()
    }
    valuation = engine.with_model(engine.model.with_parameters(quotes)).valuation(batch)
    results = {}
    for name, value in values.items():
        up = min(max(abs(value) * 10, 0.01), 1.0)
        down = 0.0 if 0 <= value < up * 1e-4 and "reversion" not in name else -up
        sides = [_moved_values(valuation, quotes, {name: size}) for size in (up, down)]
        results[name] = (sides[0] - sides[1]) / (up - down)
        if progress:
            progress(1)
    return results


def as_frame(table: ScenarioTable) -> pd.DataFrame:
    """With a row for each scenario."""
    if isinstance(table, Mapping):
        table = pd.DataFrame(list(table.values()), index=list(table))
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"scenarios must be a DataFrame or a mapping of them, not a {type(table).__name__}")
    if table.index.has_duplicates:
        raise InputError(f"two scenarios are named {table.index[table.index.duplicated()][0]!r}")
    return table


def scenario_moves(
    table: ScenarioTable, quotes: Quotes, groups: Mapping[str, Iterable[str]]
) -> dict[Hashable, dict[str, float]]:
    """Each scenario's move of each quote, in basis points. A group moves its quotes as rates: their prices fall."""
    table = as_frame(table)
    spreads = {
        group: {name: -1.0 if is_price(quotes[name].value()) else 1.0 for name in names}
        for group, names in groups.items()
    }
    for name in [name for name in spreads.get(PARALLEL, ()) if isinstance(quotes[name], BasisQuote)]:
        del spreads[PARALLEL][name]
    spreads |= {name: {name: 1.0} for name in quotes}
    for column in table.columns:
        if column not in spreads:
            raise InputError(f"a scenario moves {column!r}, which is no quote; {suggestion(str(column), spreads)}")
    moves: dict[Hashable, dict[str, float]] = {}
    for scenario, row in table.iterrows():
        moves[scenario] = {}
        for column, size in row.dropna().items():
            for name, sign in spreads[column].items():
                total = moves[scenario].get(name, 0.0) + sign * number(size, f"{column} in scenario {scenario!r}")
                moves[scenario][name] = total
    return moves


def profits(
    values: Callable[[], Floats],
    base: Floats,
    quotes: Quotes,
    moves: Iterable[Mapping[str, float]],
    progress: Progress | None,
) -> Floats:
    """What `values` gives under each set of moves, less the `base`."""
    columns = []
    for move in moves:
        try:
            with moved(quotes, move):
                columns.append(values() - base)
        except (InputError, MarketDataError) as error:
            name, size = max(move.items(), key=lambda item: abs(item[1]), default=("any quote", 0.0))
            kind = InputError if isinstance(error, InputError) else MarketDataError
            raise kind(f"in the scenario whose largest move is {size:g} bp of {name}: {error}") from None
        if progress:
            progress(1)
    return np.reshape(columns, (len(columns), len(base))).T


def _moved_values(valuation: Valuation, quotes: Quotes, move: Mapping[str, float]) -> Floats:
    with moved(quotes, move):
        return valuation.npvs()
