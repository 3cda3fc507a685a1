"""Paths of a model that is given by its step and its bond price, shifted on to any curve.

With B the model's own bonds, the shifted model has P(t,u) = P₀(u)/P₀(t) · B(0,t)/B(0,u) · B(t,u). The curve P₀ cancels
from what a `Simulator` draws, so the same paths serve every curve.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ratesfw.foundation.arrays import Floats, Numbers, Ragged, unique_rows, whole_number
from ratesfw.foundation.errors import InputError
from ratesfw.numerics.normals import Increments, Normals

_INSTANT = 1e-5  # years; the short rate is the yield of a bond this long
_DAY = 1 / 365
_FEWEST_STEPS = 16  # to any date, unless they would be shorter than a day


class Stepping(Protocol):
    """What this needs of a `MarkovModel`."""

    steps_per_year: int

    @property
    def factor_count(self) -> int: ...
    def initial_state(self) -> Numbers: ...
    def step(self, state: Floats, t: float, dt: float, normals: Floats) -> Floats: ...
    def bond(self, state: Floats, t: float, maturity: float) -> Floats: ...


class SteppedLaw:
    """A model at fixed parameters, with what it returns checked. Its time zero is the model's time `elapsed`."""

    def __init__(self, model: Stepping, elapsed: float, step_times: Floats) -> None:
        self.model, self.elapsed, self.step_times, self._name = model, elapsed, step_times, type(model).__name__
        self.longest_step = 1 / whole_number(model.steps_per_year, f"{self._name}.steps_per_year", 1, 100_000)
        given = model.initial_state()
        start = self._numbers(given, "initial_state")
        if start.ndim > 1 or not start.size or not np.isfinite(start).all():
            raise InputError(f"{self._name}.initial_state returned {given!r:.60}, not one number for each state")
        self.start = start.reshape(-1, 1)

    def breaks(self, until: float) -> Floats:
        """The times at which the dynamics may jump, which no step may straddle."""
        return np.asarray(self.step_times[self.step_times < until])

    def simulator(self, t: Floats, u: Floats, v: Floats) -> "SteppedSimulator":
        return SteppedSimulator(self, t, u, v)

    def step(self, state: Floats, t: float, dt: float, normals: Floats) -> Floats:
        shape, t = state.shape, t + self.elapsed
        with np.errstate(all="ignore"):
            after = self._numbers(self.model.step(state, t, dt, normals), "step")
        if after.shape != shape:
            raise InputError(f"{self._name}.step returned the shape {after.shape}, not (states, paths) = {shape}")
        if not np.isfinite(after).all():
            row, path = np.argwhere(~np.isfinite(after))[0]
            raise InputError(f"{self._name}.step returned {after[row, path]} for state {row} at t = {t:.4g}")
        return after

    def log_bonds(self, state: Floats, t: float, maturities: Floats) -> Floats:
        """ln B, by maturity and path."""
        logs, t = np.empty((len(maturities), state.shape[1])), t + self.elapsed
        with np.errstate(all="ignore"):
            for row, maturity in zip(logs, (maturities + self.elapsed).tolist(), strict=True):
                prices = self._numbers(self.model.bond(state, t, maturity), "bond")
                if prices.shape not in (row.shape, (1, *row.shape)):
                    raise InputError(f"{self._name}.bond returned the shape {prices.shape}, not (paths,) = {row.shape}")
                row[:] = np.log(prices)
                if not np.isfinite(row).all():
                    raise InputError(
                        f"{self._name}.bond returned {prices.flat[np.isfinite(row).argmin()]} at t = {t:.4g} for the "
                        f"maturity {maturity:.4g}, but a price must be positive and finite"
                    )
        return logs

    def _numbers(self, returned: object, method: str) -> Floats:
        try:
            return np.asarray(returned, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._name}.{method} must return an array of numbers, but: {error}") from None


class SteppedSimulator:
    """A `Simulator`. The bank account is the trapezoid rule on the short rate, less the model's own forward rate."""

    def __init__(self, law: SteppedLaw, t: Floats, u: Floats, v: Floats) -> None:
        seen, maturity = np.append(np.minimum(t, u), np.minimum(t, v)), np.append(u, v)
        events, event = np.unique(np.append(seen, 0.0), return_inverse=True)
        maturities, of_maturity = np.unique(maturity, return_inverse=True)
        bonds, bond = unique_rows(event[:-1], of_maturity)
        order = bonds[np.lexsort((maturity[bonds], seen[bonds]))]
        place = np.empty(len(bonds), dtype=np.int64)
        place[bond[order]] = np.arange(len(bonds))
        self._law, self._maturity, self.width = law, maturity[order], len(bonds) + 3 * len(t) + 8 * len(law.start)
        self._above, self._below = np.split(place[bond], 2)

        self._times = _with_steps_between(np.union1d(events, law.breaks(events[-1])), law.longest_step)
        self.increments = Increments(len(self._times) - 1, law.model.factor_count)
        self._bonds_by_time = Ragged.of(self._times.searchsorted(seen[order]), len(self._times)).slices()
        # ln B(0,·) today. Halving a step needs the middles too.
        halves = np.interp(np.arange(2 * len(self._times) - 1) / 2, np.arange(len(self._times)), self._times)
        to_halves, just_after, to_maturities = (
            law.log_bonds(law.start.copy(), 0.0, times)[:, 0] for times in (halves, halves + _INSTANT, maturities)
        )
        if abs(to_halves[0]) > 1e-9:
            name = type(law.model).__name__
            raise InputError(f"{name}.bond returned {math.exp(to_halves[0]):.6g} for a bond that matures now, not 1")
        self._halves, self._log_forwards = halves.tolist(), just_after - to_halves
        self._log_shifts = to_halves[::2][self._times.searchsorted(seen[order])] - to_maturities[of_maturity[order]]

    def draw(self, generator: Normals, pairs: int) -> Floats:
        return self._along(self._normals(generator, pairs), 2 * pairs, stride=2)

    def draw_with_halved_steps(self, seed: int, pairs: int) -> tuple[Floats, Floats]:
        """As `draw`; and the same again with every step halved, on the same Brownian paths."""
        halves, again = (self._normals(np.random.default_rng(seed), pairs) for _ in range(2))
        whole = ((first + next(again)) / math.sqrt(2) for first in again)
        return self._along(whole, 2 * pairs, stride=2), self._along(halves, 2 * pairs, stride=1)

    def _normals(self, generator: Normals, pairs: int) -> Iterator[Floats]:
        shape = self._law.model.factor_count, pairs
        while True:
            normals = generator.standard_normal(shape)
            yield np.hstack([normals, -normals])

    def _along(self, normals: Iterator[Floats], paths: int, stride: int) -> Floats:
        law, logs = self._law, np.empty((len(self._maturity), paths))
        state, (log_account, excess), before = law.start.repeat(paths, axis=1), np.zeros((2, paths)), 0.0
        for at in range(0, len(self._halves), stride):
            now = self._halves[at]
            if at:
                state, earlier = law.step(state, before, now - before, next(normals)), excess
                excess = (self._log_forwards[at] - law.log_bonds(state, now, np.array([now + _INSTANT]))[0]) / _INSTANT
                log_account, before = log_account + (now - before) / 2 * (earlier + excess), now
            if at % 2 == 0 and (own := self._bonds_by_time[at // 2]).stop > own.start:
                alive = slice(own.start + int(self._maturity[own.start] <= now), own.stop)
                logs[own] = self._log_shifts[own, None] - log_account
                logs[alive] += law.log_bonds(state, now, self._maturity[alive])
        return np.asarray(logs[self._above] - logs[self._below])


def _with_steps_between(events: Floats, longest: float) -> Floats:
    limits = np.minimum(np.maximum(events[1:] / _FEWEST_STEPS, _DAY), longest)
    steps = Ragged(np.maximum(np.ceil(np.diff(events) / limits - 0.02), 1).astype(np.int64))
    shares = steps.count_from(np.zeros(len(limits), dtype=np.int64)) / steps.spread(steps.counts)
    return np.append(steps.spread(events[:-1]) + shares * steps.spread(np.diff(events)), events[-1])
