"""The one-factor HJM model whose volatility depends on the rate."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ratesfw.foundation.arrays import Floats, Numbers, Ragged, numbers
from ratesfw.foundation.curves import Clock, CurveLike
from ratesfw.foundation.dates import DatesLike
from ratesfw.foundation.errors import InputError
from ratesfw.foundation.native import Live, Parameter
from ratesfw.models.hull_white_integrals import HullWhiteIntegrals
from ratesfw.models.markov import MarkovModel
from ratesfw.models.model import Stepwise, checked_volatility, is_list
from ratesfw.models.ornstein_uhlenbeck import OrnsteinUhlenbeck, constant_response
from ratesfw.models.short_rate import HIGHEST_ABSOLUTE_VOLATILITY, REVERSION_LIMITS
from ratesfw.models.stepped_law import SteppedLaw
from ratesfw.numerics.quadrature import hermite_nodes, smooth_edges

Knots: TypeAlias = Mapping[float, Parameter]
"""σ at some values of x. It is linear between them, and flat beyond."""

_PROBE_TIMES, _PROBE_STATES = np.meshgrid(np.arange(0.01, 30, 1 / 12), [-0.01, -0.003, 0.0, 0.003, 0.01])
_ROUGHNESS_STEP = 0.125  # years
_REFERENCE_TIMES = np.concatenate([[0.0, 1 / 16], np.arange(1, 8) / 4, np.arange(2, 10), np.arange(10, 64, 3)])
_FARTHEST_KNOT = 1.0


class CheyetteLaw(SteppedLaw):
    """The model at fixed parameters, in time from the clock's origin."""

    model: Cheyette

    @property
    def mean_reversion(self) -> float:
        return self.model.parameter("mean_reversion")

    def volatility(self, t: float, x: Floats) -> Floats:
        return self.model.volatility(t + self.elapsed, x)

    def breaks(self, until: float) -> Floats:
        """A function's jumps in time are found by sampling it."""
        if self.model._function is None:
            return super().breaks(until)
        found = np.concatenate([self._jumps, np.arange(0.0, until, _ROUGHNESS_STEP), self.step_times])
        return np.unique(found[found < until])

    def log_bonds(self, state: Floats, t: float, maturities: Floats) -> Floats:
        response = constant_response(self.mean_reversion, maturities - t)[:, None]
        return np.asarray(-response * (state[0] + response / 2 * state[1]))

    @cached_property
    def reference(self) -> HullWhiteIntegrals:
        """The Hull-White model that has about the same mean variance at every time; with a flat σ, exactly the same."""
        knots = np.union1d(_REFERENCE_TIMES, np.append(self.step_times, self._jumps))
        middles, reversion = knots + np.append(np.diff(knots), 1.0) / 2, np.full(len(knots), self.mean_reversion)
        (z, chances), deviations = hermite_nodes(7), np.zeros(len(knots))
        for _ in range(2):
            x = np.clip(deviations[:, None] * z, -0.05, 0.05)
            squares = [self.volatility(t, own) ** 2 @ chances for t, own in zip(middles.tolist(), x, strict=True)]
            process = OrnsteinUhlenbeck(knots, reversion, np.sqrt(squares))
            deviations = np.sqrt(process.variance(middles))
        return HullWhiteIntegrals(process)

    @cached_property
    def _jumps(self) -> Floats:
        if (function := self.model._function) is None:
            return np.empty(0)

        def near_the_money(t: Floats) -> Floats:
            return checked_volatility(function, t + self.elapsed, np.full(len(t), 1e-3))

        return smooth_edges(near_the_money, _REFERENCE_TIMES[-1], _ROUGHNESS_STEP, 4)


class Cheyette(MarkovModel):
    """r(t) = f(0,t) + x, with dx = (y − a·x) dt + σ(t,x) dW and dy = (σ² − 2a·y) dt (Cheyette, 1992).

    It is Hull-White with a smile. `volatility` is σ, which is absolute, in one of three forms:

    - a function of arrays of t and x, which must be bounded;
    - knots, as a mapping from x to σ, or one such for each step. `bootstrap` finds these, and names them
      `volatility[step][knot]`;
    - a number, or one for each step, with which the model is `HullWhite`.

    Examples:
        >>> skewed = rf.Cheyette(curve, 0.03, {-0.02: 0.008, 0.0: 0.01, 0.02: 0.014})
        >>> npv(rf.Cap(sofr, dates, 0.05, notional=1e6), rf.engine_for(skewed))
        1494
    """

    law_type, steps_per_year = CheyetteLaw, 24
    _function: Callable[[Floats, Floats], Numbers] | None = None
    _knots: tuple[tuple[float, ...], ...] = ()
    _tables: tuple[Floats, list[tuple[Floats, Floats]]] | None = None  # kept by a law's own copy, which never changes

    def __init__(
        self,
        curve: CurveLike,
        mean_reversion: Parameter,
        volatility: Callable[[Floats, Floats], Numbers] | Knots | Sequence[Knots] | Stepwise,
        step_dates: DatesLike = (),
    ) -> None:
        parameters: dict[str, Any] = {"mean_reversion": mean_reversion, "volatility": volatility}
        if callable(volatility):
            self._function = parameters.pop("volatility")
        super().__init__(curve, parameters, step_dates)
        self.state()

    @property
    def knots(self) -> list[dict[float, float]]:
        """σ by x, for each step; empty if the volatility was given in another form."""
        return (
            self._as_given("volatility", [live.value() for live in self._parameters["volatility"]])
            if self._knots
            else []
        )

    def volatility(self, t: float, x: Numbers) -> Floats:
        """σ(t,x), from the curve's time t on."""
        x = np.asarray(x, dtype=float)
        if self._function is None:
            step_times, tables = self._tables or self._tabulated()
            return np.interp(x, *tables[min(int(step_times.searchsorted(t + 1e-12)), len(tables) - 1)])
        values = checked_volatility(self._function, np.full(x.shape, t), x)
        if values.max(initial=0.0) > HIGHEST_ABSOLUTE_VOLATILITY:
            raise explosion(t, x.flat[values.argmax()], values.max())
        return values

    def initial_state(self) -> Numbers:
        return [0.0, 0.0]

    def step(self, state: Floats, t: float, dt: float, normals: Floats) -> Floats:
        """The explicit scheme of second weak order (Kloeden and Platen, 1992)."""
        (x, y), (z,), a, root = state, normals, self.parameter("mean_reversion"), math.sqrt(dt)
        here = self.volatility(t + dt / 2, x)
        x_drift, y_drift = y - a * x, here**2 - 2 * a * y
        x_ahead, y_ahead = x + x_drift * dt, y + y_drift * dt
        x_trial = x_ahead + here * root * z
        up, down, trial = (
            self.volatility(t + dt / 2, at) for at in (x_ahead + here * root, x_ahead - here * root, x_trial)
        )
        noise = root / 4 * ((up + down + 2 * here) * z + (up - down) * (z * z - 1))
        x_after = x + (x_drift + y_ahead - a * x_trial) * (dt / 2) + noise
        return np.array([x_after, y + (y_drift + trial**2 - 2 * a * y_ahead) * (dt / 2)])

    def bond(self, state: Floats, t: float, maturity: float) -> Floats:
        """On a curve of zero rates."""
        response = constant_response(self.parameter("mean_reversion"), np.array(maturity - t))
        return np.asarray(np.exp(-response * (state[0] + response / 2 * state[1])))

    def __init_subclass__(cls) -> None:
        for name in {"initial_state", "step", "bond"} & vars(cls).keys():
            raise InputError(f"{cls.__name__}.{name} would not reach Cheyette's grid; subclass MarkovModel instead")

    def bounds(self, name: str) -> tuple[float, float]:
        return (0.0, HIGHEST_ABSOLUTE_VOLATILITY) if name.startswith("volatility") else REVERSION_LIMITS

    def state(self) -> tuple[object, ...]:
        # Sampling a function notices changes to anything that it reads behind the model's back.
        sampled = self._function and checked_volatility(self._function, _PROBE_TIMES, _PROBE_STATES).tobytes()
        return *super().state(), self._knots, sampled

    def law(self, clock: Clock) -> CheyetteLaw:
        fixed = self.with_parameters(self.parameters())
        fixed._tables = None if self._function else self._tabulated()
        return CheyetteLaw(fixed, clock.elapsed, clock.times(self._steps))

    def __repr__(self) -> str:
        if not self._knots:
            return super().__repr__().replace(")", ", volatility=<function>)" if self._function else ")")
        knots, steps = sum(map(len, self._knots)), len(self._knots)
        volatility = f"<{knots} knots in {steps} steps>" if steps > 1 else str(self.knots[0])
        return f"{type(self).__name__}(mean_reversion={self.parameter('mean_reversion'):.6g}, volatility={volatility})"

    def _tabulated(self) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        by_step = self.knots or [{0.0: live.value()} for live in self._parameters["volatility"]]
        return self.clock().times(self._steps), [(np.array([*own]), np.array([*own.values()])) for own in by_step]

    def _read(self, name: str, given: Any) -> tuple[Live, ...]:
        if name != "volatility":
            values = super()._read(name, given)
            if len(values) > 1:
                raise InputError(f"{name} has {len(values)} values, but Cheyette's mean reversion does not step")
            return values
        self._knots, self._tables = (), None
        by_step = [given] if isinstance(given, Mapping) else list(given) if is_list(given) else []
        if not any(isinstance(own, Mapping) for own in by_step):
            return super()._read(name, by_step or given)
        super()._read(name, [0.0] * len(by_step))  # which checks the number of steps
        for step, own in enumerate(by_step):
            if not isinstance(own, Mapping) or not own:
                raise InputError(f"volatility[{step}] is {own!r}, but must map some values of x to σ")
            if np.abs(x := numbers(list(own), f"a knot of volatility[{step}]")).max() > _FARTHEST_KNOT:
                raise InputError(f"volatility[{step}] has a knot at {x[np.abs(x).argmax()]:g}; 1% is 0.01")
        self._knots = tuple(tuple(sorted(map(float, own))) for own in by_step)
        return tuple(
            Live(own[x], f"volatility[{step}][{knot}]")
            for step, own in enumerate(by_step)
            for knot, x in enumerate(sorted(own))
        )

    def _as_given(self, name: str, sources: list[Parameter]) -> Any:
        if name != "volatility" or not self._knots:
            return sources
        by_step = Ragged(np.array([len(own) for own in self._knots])).slices()
        return [dict(zip(x, sources[own], strict=True)) for x, own in zip(self._knots, by_step, strict=True)]


def explosion(t: float, x: float, volatility: float) -> InputError:
    return InputError(
        f"volatility({t:.4g}, {x:.4g}) is {volatility:.4g}, so rates explode; bound the function, as "
        "np.minimum(volatility, 0.04) does"
    )
