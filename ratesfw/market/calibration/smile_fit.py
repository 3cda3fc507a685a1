"""The knots of Cheyette's volatility that meet some smiles, one expiry at a time.

Each quote's price is its tables on the grid times the state prices. The tables hardly depend on σ, so a sweep keeps
them, and carries the state prices forwards under trial knots. The next sweep starts from the engine's own prices, and
so the fit is that of the engine. See "Cheyette" in docs/mathematics.md.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # which loads its solvers only when they are used

from ratesfw.claims import Contingent, OvernightRates
from ratesfw.engines import ModelEngine
from ratesfw.engines.core.valuation import LiveValuation
from ratesfw.engines.two_states.cheyette import DatedTables, StatePricesPricer
from ratesfw.engines.two_states.cheyette_grid import CheyetteGrid
from ratesfw.foundation.arrays import Floats, Ints, Ragged
from ratesfw.foundation.dates import Dates
from ratesfw.foundation.errors import CalibrationError
from ratesfw.market.calibration.basket import Basket, OptionQuote, last_fixing
from ratesfw.models import Model

SMILE_TOLERANCE = 5e-5  # of normal volatility
_LOWEST, _HIGHEST = 0.3, 4.0  # times the median of the quotes; without bounds, far knots run off
_CLOSEST_KNOTS = 0.1  # standard deviations, which is a few of the grid's cells
_SMOOTHING = 2e-5  # the error of volatility that is as bad as a change of one in ln σ from a knot to the next
_NUDGE, _LONGEST_MOVE = 1e-4, 0.5  # of ln σ
_SWEEPS, _TRIALS, _SETTLED = 6, 8, 2e-4


def with_knots(model: Model, quotes: Mapping[str, OptionQuote], engine: ModelEngine[Model]) -> tuple[Model, Ints]:
    """The model with a step for each expiry and a knot at each quote's strike; and the step of each quote."""
    expiries, step = np.unique([last_fixing(quote.instrument) for quote in quotes.values()], return_inverse=True)
    flat = model.with_parameters({"volatility": 0.01}, step_dates=())
    basket = Basket(flat, ["volatility"], quotes, engine)
    level = float(np.median(basket.normal_volatilities))
    basket.set(np.array([level]))
    dates = _step_dates(list(quotes.values()), expiries, step)
    starts, strikes = np.append(0.0, model.clock().times(dates)), defaultdict[int, list[float]](list)
    for grid, owner, tables in _tables(basket):
        x = grid.mesh(tables.time).x
        for quote, gains in zip(owner.tolist(), () if tables.gains is None else tables.gains, strict=False):
            if tables.time > starts[step[quote]]:
                strikes[quote] += _crossings(x, gains[: len(x)])
    years, volatility = model.clock().times(expiries), []
    for number, deviation in enumerate(level * np.sqrt(years)):
        own = [quote for quote in np.flatnonzero(step == number).tolist() if strikes[quote]]
        x = np.array([np.mean(strikes[quote]) for quote in own])
        volatility.append(_first_guess(x, basket.normal_volatilities[own], deviation, level) if own else {0.0: level})
    return model.with_parameters({"volatility": volatility}, step_dates=dates), step


def _first_guess(x: Floats, quoted: Floats, deviation: float, level: float) -> dict[float, float]:
    """A local volatility has about twice the slope of the quoted one. Knots that crowd others are left out."""
    at_the_money, knots = quoted[np.abs(x).argmin()], dict[float, float]()
    for at in np.abs(x).argsort():
        if all(abs(x[at] - other) > _CLOSEST_KNOTS * deviation for other in knots):
            knots[float(x[at])] = float(np.clip(2 * quoted[at] - at_the_money, _LOWEST * level, _HIGHEST * level))
    return knots


def _step_dates(quotes: list[OptionQuote], expiries: Dates, step: Ints) -> Dates:
    """The expiries; but for an overnight cap, the start of its last period, whose variance it hardly feels."""
    dates = expiries.copy()
    for quote, own in zip(quotes, step.tolist(), strict=True):
        for claims in quote.instrument.quotation().priced:
            if isinstance(claims, Contingent) and isinstance(claims.observable, OvernightRates) and len(claims) > 1:
                start = claims.start.max()
                dates[own] = start if start > expiries[own - 1] * (own > 0) else dates[own]
    return dates[:-1]


def _crossings(x: Floats, gains: Floats) -> list[float]:
    at = np.flatnonzero((gains[1:] > 0) != (gains[:-1] > 0))[:1]
    return list(x[at] - gains[at] * (x[at + 1] - x[at]) / (gains[at + 1] - gains[at]))


def _tables(basket: Basket) -> Iterator[tuple[CheyetteGrid, Ints, DatedTables]]:
    """With the quote of each of their rows."""
    assert isinstance(basket.valuation, LiveValuation)
    now = basket.valuation.current()
    is_on_grid = np.zeros(len(basket.quotes), dtype=bool)
    for pricer in now.built.pricers:
        if isinstance(pricer, StatePricesPricer):
            is_on_grid[pricer.owner] = True
            for tables in pricer.tables(now.discounts):
                yield pricer.grid, pricer.owner[tables.rows], tables
    for at in np.flatnonzero(~is_on_grid):
        raise CalibrationError(
            f"a smile is fitted on the grid to caps and European options, unlike {list(basket.quotes)[at]}"
        )


@dataclass(frozen=True, eq=False)
class _Sweep:
    """The quotes at the knots that a sweep starts from."""

    grid: CheyetteGrid
    tables: dict[float, Floats]  # by time, quote and node, over each quote's vega
    offsets: Floats  # by quote: what takes their sum over the state prices to an error of volatility

    @classmethod
    def of(cls, basket: Basket, values: Floats) -> "_Sweep":
        offsets, tables = basket.errors(values), dict[float, Floats]()
        for grid, quote, own in _tables(basket):
            table = tables.setdefault(own.time, np.zeros((len(offsets), own.values.shape[1])))
            np.add.at(table, quote, own.values / basket.vegas[quote, None])
            last_grid = grid
        offsets = offsets - sum(table @ last_grid.state_prices(time) for time, table in tables.items())
        return cls(last_grid, dict(sorted(tables.items())), offsets)


class SmileFit:
    """A `Solver` for a basket whose free parameters are the knots that `with_knots` has laid out."""

    def __init__(self, basket: Basket, knots: list[Floats], step_times: Floats, step_of_quote: Ints) -> None:
        self._basket, self._knots, self._step_times, self._step_of_quote = basket, knots, step_times, step_of_quote
        self._of_step = Ragged(np.array([len(own) for own in knots])).slices()
        self._bounds = np.log(np.median(basket.normal_volatilities) * np.array([_LOWEST, _HIGHEST]))
        self._slopes: dict[int, Floats] = {}  # of each step's errors by its knots, kept while they serve

    def __call__(self, start: Floats) -> Floats:
        logs = np.log(start)
        for _ in range(_SWEEPS):
            sweep, before = _Sweep.of(self._basket, np.exp(logs)), logs.copy()
            state_prices, known = sweep.grid.state_prices(0.0), sweep.offsets
            for step in range(len(self._knots)):
                state_prices, known = self._fit_step(sweep, logs, step, state_prices, known)
            if np.abs(logs - before).max() < _SETTLED:
                break
        return np.asarray(np.exp(logs))

    def responses(self, values: Floats) -> Floats:
        """The derivative of each knot by each quote's normal volatility, from the conditions that the fit meets."""
        logs, sweep, edges = np.log(values), _Sweep.of(self._basket, values), [0.0, *self._step_times.tolist()]
        slopes, own_slopes, penalty = *np.zeros((2, len(self._step_of_quote), len(logs))), np.zeros((len(logs),) * 2)
        for step, own in enumerate(self._of_step):
            times = [time for time in sweep.tables if time > edges[step]]
            errors = []
            for nudge in np.vstack([0 * logs, _NUDGE * np.eye(len(logs))[own]]):
                start = sweep.grid.state_prices(edges[step])
                prices = sweep.grid.along(start, edges[step], times, self._volatility(logs + nudge))
                errors.append(sum(sweep.tables[time] @ one for time, one in zip(times, prices, strict=True)))
            slopes[:, own] = (np.array(errors[1:]) - errors[0]).T / _NUDGE
            own_slopes[:, own] = slopes[:, own] * (self._step_of_quote == step)[:, None]
            penalty[own, own] = _differences(own).T @ _differences(own)
        free, moves = (np.abs(logs[:, None] - self._bounds) > 1e-9).all(axis=1), np.zeros(slopes.T.shape)
        moves[free] = np.linalg.lstsq((own_slopes.T @ slopes + penalty)[np.ix_(free, free)], own_slopes.T[free])[0]
        return np.asarray(values[:, None] * moves)

    def _fit_step(
        self, sweep: _Sweep, logs: Floats, step: int, state_prices: Floats, known: Floats
    ) -> tuple[Floats, Floats]:
        """Gauss and Newton's method on one step's knots, in place. It returns the state prices and errors so far."""
        own, quotes, edges = self._of_step[step], self._step_of_quote == step, [0.0, *self._step_times.tolist(), np.inf]
        start, end = edges[step], edges[step + 1]
        times = [time for time, table in sweep.tables.items() if time > start and (time <= end or table[quotes].any())]
        differences = _differences(own)

        def by_time(trial: Floats) -> dict[float, Floats]:
            logs[own] = trial
            prices = sweep.grid.along(state_prices, start, times, self._volatility(logs))
            return {time: sweep.tables[time] @ one for time, one in zip(times, prices, strict=True)}

        def misses(parts: dict[float, Floats], trial: Floats) -> Floats:
            return np.append((known + sum(parts.values()))[quotes], differences @ trial)

        best = logs[own].copy()
        errors, is_fresh = misses(parts := by_time(best), best), False
        for _ in range(_TRIALS):
            if step not in self._slopes:
                nudged = best + _NUDGE * np.eye(len(best))
                self._slopes[step], is_fresh = (
                    np.transpose([misses(by_time(one), one) - errors for one in nudged]) / _NUDGE,
                    True,
                )
            move = self._move(self._slopes[step], errors, best)
            for trial in (best + move, best + move / 4):
                if np.linalg.norm(found := misses(tried := by_time(trial), trial)) <= np.linalg.norm(errors):
                    best, errors, parts, is_fresh = trial, found, tried, False
                    break
            else:
                if is_fresh or np.abs(move).max() < 50 * _SETTLED:
                    break
                del self._slopes[step]
                continue
            if np.abs(move).max() < _SETTLED:
                break
            if np.abs(move).max() > _LONGEST_MOVE / 2:
                del self._slopes[step]
        logs[own] = best
        if end < np.inf:
            state_prices = sweep.grid.forward(state_prices, start, end, self._volatility(logs))
        return state_prices, known + sum(part for time, part in parts.items() if time <= end)

    def _move(self, slopes: Floats, errors: Floats, logs: Floats) -> Floats:
        lowest, highest = np.clip(self._bounds[:, None] - logs, -_LONGEST_MOVE, _LONGEST_MOVE)
        return np.asarray(scipy.optimize.lsq_linear(slopes * 1e4, -errors * 1e4, (lowest, highest), method="bvls").x)

    def _volatility(self, logs: Floats) -> Callable[[float, Floats], Floats]:
        def volatility(time: float, x: Floats) -> Floats:
            step = int(self._step_times.searchsorted(time))
            return np.interp(x, self._knots[step], np.exp(logs[self._of_step[step]]))

        return volatility


def _differences(knots: slice) -> Floats:
    """The matrix that takes one step's ln σ to its penalties."""
    return np.asarray(_SMOOTHING * np.diff(np.eye(knots.stop - knots.start), axis=0))
