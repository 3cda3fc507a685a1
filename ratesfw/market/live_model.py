"""A market's model: its live parameters, its fit, and the curves whose futures follow it."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import QuantLib as ql

from ratesfw.foundation.errors import CalibrationError, CalibrationWarning
from ratesfw.foundation.native import despite_observers
from ratesfw.market.calibration import Calibration, bootstrap, calibrate
from ratesfw.market.curves.interpolations import DAY_COUNT
from ratesfw.market.curves.live_curve import LiveCurve
from ratesfw.market.description import (
    MODELS,
    MarketDescription,
    ModelDescription,
    Target,
    in_order_of_need,
    parameter_lists,
)
from ratesfw.market.live_volatilities import LiveVolatilities
from ratesfw.market.refitting import Refitting
from ratesfw.market.targets import rows_fitted, target_quotes, warn_of_unused_quotes
from ratesfw.market.volatilities.unmet import report_unmet
from ratesfw.models import HullWhite, Model

_SETTLED, _MOST_ROUNDS = 1e-9, 12


class LiveModel:
    """Making one builds the curves, with or without a model. `refitting` is None unless the model is calibrated."""

    def __init__(
        self, description: MarketDescription, curves: Mapping[str, LiveCurve], volatilities: LiveVolatilities
    ) -> None:
        self._described, self._curves, self._volatilities = description.model, curves, volatilities
        self._discounting = curves[description.discount]
        self._order = in_order_of_need(description.curves, description.discount)
        self.model: Model | None = None
        self.calibration: Calibration | None = None
        self.refitting: Refitting | None = None
        self.fitted_quotes: list[ql.SimpleQuote] = []  # the volatilities that it is fitted to
        self._of_futures: Model | None = None
        if self._described is None:
            self._build_curves()
            return
        kind, guesses = MODELS[self._described.type]
        terms: dict[str, Any] = guesses | self._described.parameters
        self._adopt(kind(self._discounting.handle, step_dates=self._described.step_dates, **terms))
        if target := self._described.target:
            self._calibrate(target, fixed=[name for name in self._described.parameters if name != "volatility"])

    def parameters(self) -> dict[str, ql.SimpleQuote]:
        return {} if self.model is None else self.model.sources()

    def described(self, *, to_fit_again: bool) -> ModelDescription | None:
        """The model as it stands; or what a load needs to fit it to the quotes as they stand."""
        if self._described is None or self.model is None:
            return None
        present = parameter_lists(self.model)
        if to_fit_again and self.refitting:
            self.refitting.require_as_fitted()
            given = {name: present[name] for name in self._described.parameters}
            return ModelDescription(self._described.type, given, self._described.step_dates, self._described.target)
        return ModelDescription(self._described.type, present, tuple(date.to_date() for date in self.model.step_dates))

    def _calibrate(self, target: Target, fixed: list[str]) -> None:
        key = target.index, "swaptions" if target.to == "swaptions" else "caps"
        file, quotes = self._volatilities.file(*key), self._volatilities.quotes_of(*key)
        warn_of_unused_quotes(target, file)
        first = self.calibration = self._fit(target, key, fixed)
        self.fitted_quotes = [quotes[row] for row in rows_fitted(target, file)]

        def adopt(fit: Calibration) -> None:
            self._adopt(fit.model)
            self.calibration = fit

        others = self.fitted_quotes + [quote for name, quote in self.parameters().items() if name not in first.free]

        def state() -> Hashable:
            of_others = (quote.value() if quote.isValid() else None for quote in others)
            return *(curve.state() for curve in self._curves.values()), *of_others

        inputs = [one for curve in self._curves.values() for one in curve.observables()] + others
        self.refitting = Refitting(first, inputs, state, self.parameters, lambda: self._fit(target, key, fixed), adopt)

    def _fit(self, target: Target, key: tuple[str, str], fixed: list[str]) -> Calibration:
        """Convexity depends on the model and the model on the curves, so fit again until neither moves."""
        assert self.model is not None
        file, curve = self._volatilities.file(*key), self._curves[target.index]
        has_futures = any(row.instrument == "future" for own in self._curves.values() for row in own.quotes)
        for _ in range(_MOST_ROUNDS):
            before = self.model.parameters()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", CalibrationWarning)
                conventions = curve.description.index.conventions
                quotes = target_quotes(target, file, curve.index, self._discounting.handle, conventions)
                start = self.model.with_parameters(before)
                fit = (
                    bootstrap(start, quotes) if target.method == "bootstrap" else calibrate(start, quotes, fixed=fixed)
                )
            self._adopt(fit.model)
            after, scale = fit.model.parameters(), max(map(abs, before.values()))
            is_exact = target.method == "bootstrap" and isinstance(fit.model, HullWhite)
            moved = max(abs(before.get(name, np.inf) - value) for name, value in after.items())
            if not has_futures or moved <= scale * (_SETTLED if is_exact else 1e-6):
                report_unmet(fit.table, target.strict)
                return fit
        raise CalibrationError(f"the model and the futures' convexity did not settle in {_MOST_ROUNDS} rounds")

    def _adopt(self, model: Model) -> None:
        """Take on a model's parameters, as live quotes that the curves' futures follow."""
        values = model.parameters()
        if self.model is None or self._of_futures is None or self.model.parameters().keys() != values.keys():
            self.model = model.with_parameters({name: ql.SimpleQuote(value) for name, value in values.items()})
            self._build_curves()
            return
        # Engines and futures hold these very objects, so a later day's steps are set in place.
        self.model._steps = self._of_futures._steps = model._steps
        for name, quote in self.parameters().items():
            with despite_observers():
                quote.setValue(values[name])

    def _build_curves(self) -> None:
        # The helpers need the model's clock, not its curve, which would tie the two into a cycle through C++.
        clock = ql.FlatForward(0, ql.NullCalendar(), 0.0, DAY_COUNT)
        self._of_futures = self.model and self.model.with_curve(clock)
        for curve in map(self._curves.__getitem__, self._order):
            discount = ql.YieldTermStructureHandle() if curve is self._discounting else self._discounting.handle
            basis = curve.description.basis
            curve.build(discount, self._of_futures, against=None if basis is None else self._curves[basis.against])
