"""The base of a user's own model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from ratesfw.foundation.arrays import Floats, Numbers, whole_number
from ratesfw.foundation.curves import Clock, CurveLike
from ratesfw.foundation.dates import DatesLike
from ratesfw.foundation.errors import InputError, suggestion
from ratesfw.foundation.native import require
from ratesfw.models.model import Model, Stepwise
from ratesfw.models.stepped_law import SteppedLaw


class MarkovModel(Model, ABC):
    """A model given by its state's step and its own bond price. Subclass it, and every claim is priced by simulation.

    The model need not fit `curve`: its short rate is shifted so that it does (Brigo and Mercurio, 2001). So its bonds
    must not depend on the curve. Times are the curve's, in years. Read parameters with `parameter`, so that they can
    be calibrated and have vegas. `check_model` says whether `step` and `bond` agree.

    Examples:
        >>> class HoLee(rf.MarkovModel):
        ...     def initial_state(self):
        ...         return [0.0]
        ...     def step(self, state, t, dt, normals):
        ...         return state + self.parameter("volatility") * np.sqrt(dt) * normals
        ...     def bond(self, state, t, maturity):
        ...         years = maturity - t
        ...         return np.exp(-state[0] * years + self.parameter("volatility") ** 2 * years**3 / 6)
        >>> npv(rf.Cap(sofr, dates, 0.04, notional=1e6), rf.engine_for(HoLee(curve, {"volatility": 0.01})))
        4426
    """

    law_type: ClassVar[type] = SteppedLaw
    shocks: int = 1
    """The number of independent normal draws that each step takes."""
    steps_per_year: int = 52
    """The fewest. Paths also stop on every date that a trade observes, and take shorter steps at first."""

    def __init__(
        self, curve: CurveLike, parameters: Mapping[str, Stepwise] | None = None, step_dates: DatesLike = ()
    ) -> None:
        require(parameters or {}, Mapping, "parameters", "a mapping of names to numbers or quotes")
        super().__init__(curve, parameters or {}, step_dates)

    @abstractmethod
    def initial_state(self) -> Numbers:
        """Today's value of each state."""

    @abstractmethod
    def step(self, state: Floats, t: float, dt: float, normals: Floats) -> Floats:
        """The state at t + dt, under the risk-neutral measure.

        `state` and the result have the shape (states, paths), and `normals` has (shocks, paths).
        """

    @abstractmethod
    def bond(self, state: Floats, t: float, maturity: float) -> Floats:
        """The model's own P(t, maturity), on each path."""

    def parameter(self, name: str, t: float | None = None) -> float:
        """A parameter's present value; for one that has steps, its value from the time t on."""
        if name not in self._parameters:
            raise InputError(f"{type(self).__name__} has no parameter {name!r}; {suggestion(name, self._parameters)}")
        values = self._parameters[name]
        if len(values) == 1:
            return values[0].value()
        if t is None:
            raise InputError(f"{name} has steps, but {type(self).__name__} reads it without a time; give it one value")
        return values[self.clock().times(self._steps).searchsorted(t + 1e-12)].value()

    @property
    def factor_count(self) -> int:
        return whole_number(self.shocks, f"{type(self).__name__}.shocks", 1, 1_000)

    def state(self) -> tuple[object, ...]:
        return super().state(), self.shocks, self.steps_per_year

    def law(self, clock: Clock) -> SteppedLaw:
        fixed = self.with_parameters(self.parameters())
        return SteppedLaw(fixed, clock.elapsed, np.asarray(clock.times(self._steps)))
