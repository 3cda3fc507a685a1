"""The correlation of two swap rates, as an input to a fit."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import QuantLib as ql

from ratesfw.claims import Batch, Contingent, Group, Linear, SwapRates
from ratesfw.engines import Context, HjmEngine
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.gaussian.plane_ratios import SignedRatios, SignedTerms
from ratesfw.foundation.arrays import Floats, number
from ratesfw.foundation.dates import serial
from ratesfw.foundation.dates.schedules import Tenor
from ratesfw.foundation.errors import CalibrationError, CalibrationWarning, InputError, UnsupportedError
from ratesfw.foundation.native import Today, require
from ratesfw.market.standard import expiry_date
from ratesfw.models import GaussianIntegrals, Model

_TOLERANCE = 1e-3


@dataclass(frozen=True)
class SwapRateCorrelation:
    """The correlation of two swap rates' moves from today to `expiry`, a tenor. `calibrate` takes it as an input.

    Examples:
        >>> two_years = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), curve)
        >>> wanted = rf.SwapRateCorrelation(swap_index, two_years, "1Y", 0.8)
        >>> round(wanted.in_model(rf.G2(curve, 0.05, 0.018, 0.4, 0.016, -0.8)), 2)
        0.94
    """

    first: ql.SwapIndex
    second: ql.SwapIndex
    expiry: Tenor
    value: float

    def __post_init__(self) -> None:
        for name in ("first", "second"):
            require(getattr(self, name), ql.SwapIndex, name, "a ql.SwapIndex")
        if self.first.name() == self.second.name():
            raise InputError(f"a correlation needs two swap indexes, not {self.first.name()} twice")
        if not -1 <= number(self.value, "the correlation") <= 1:
            raise InputError(f"the correlation is {self.value}, but must lie between -1 and 1")
        if self._fixing() <= Today.read().date:
            raise InputError(f"the correlation's expiry {self.expiry} is not after today")

    def in_model(self, model: Model) -> float:
        """What a Gaussian model gives it, to first order in the moves of the curve."""
        return ModelCorrelation(self, model).value()

    def report_unmet(self, model: Model, *, strict: bool = False) -> None:
        """Warn if a model misses it by more than 0.001; or with `strict`, raise `CalibrationError`."""
        if abs((found := self.in_model(model)) - self.value) > _TOLERANCE:
            message = f"{self} is {found:.4f} in the model, and not {self.value:g}"
            if strict:
                raise CalibrationError(message)
            warnings.warn(message, CalibrationWarning, stacklevel=3)

    def __str__(self) -> str:
        return f"the correlation of the {self.first.tenor()} and {self.second.tenor()} rates at {self.expiry}"

    def _fixing(self) -> int:
        return serial(expiry_date(self.first, self.expiry))


class ModelCorrelation:
    """It follows the model's quotes. Each "trade" of its valuation is one rate's derivative by one factor."""

    def __init__(self, wanted: SwapRateCorrelation, model: Model) -> None:
        if not (isinstance(model, Model) and model.offers(GaussianIntegrals)):
            raise UnsupportedError(f"{wanted} is known in a Gaussian model such as G2, and not in {model!r}")
        date, self._wanted = wanted._fixing(), wanted
        rates = [SwapRates(index, [date]) for index in (wanted.first, wanted.second)]
        self._valuation = _GradientEngine(model).valuation(
            Batch([[Contingent(own, Linear(factor), [date])] for own in rates for factor in range(model.factor_count)])
        )

    def value(self) -> float:
        first, second = self._valuation.npvs().reshape(2, -1)
        if not (size := np.linalg.norm(first) * np.linalg.norm(second)):
            raise CalibrationError(f"{self._wanted} has no value, for the model has no volatility until then")
        return float(first @ second / size)


class _GradientEngine(HjmEngine):
    def pricer(self, group: Group[Contingent], context: Context) -> _Gradients:  # type: ignore[override]
        return _Gradients(group, context)

    def registered_pricer(self, claims: object) -> None:
        return None


class _Gradients(Pricer[Contingent, GaussianIntegrals]):
    """A row's gearing is the number of its factor."""

    prepared: SignedTerms

    def __init__(self, group: Group[Contingent], context: Context) -> None:
        super().__init__(group, context)
        self.ratios = SignedRatios.of(self.claims, context)

    def prepare(self, law: GaussianIntegrals) -> None:
        self.prepared = self.ratios.under(law)

    def values(self, discounts: Floats) -> Floats:
        rows, payoff = np.arange(len(self.owner)), self.claims.payoff
        assert isinstance(payoff, Linear)
        gradients = self.prepared.gradients(self.prepared.amounts(discounts), rows)
        return np.asarray(gradients[payoff.gearing.astype(np.int64), rows])
