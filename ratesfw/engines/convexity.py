"""A future's convexity from its quoted price, for bootstrapping the very curve that would otherwise be needed."""

import numpy as np

from ratesfw.claims import Contingent
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.engines.gaussian.growth import growth_law
from ratesfw.foundation.arrays import Floats
from ratesfw.foundation.curves import Curve
from ratesfw.foundation.errors import UnsupportedError
from ratesfw.foundation.native import Today
from ratesfw.models import GaussianIntegrals, HullWhite, Model
from ratesfw.models.stepped_law import SteppedLaw

_PAIRS = 4_096


def futures_convexity(future: Contingent, model: Model, futures_rate: float) -> float:
    """The futures rate less the forward rate. It reads the model's clock and parameters, but no discount factor.

    For a compounded or term rate it is exactly (1/δ + rate)·(1 − 1/γ). Each day of an average is taken to grow at the
    futures rate, which misses the adjustment by about a millionth of itself.
    """
    today, curve = Today.read(), Curve.of(model.curve)
    clock = curve.clock(today.date)
    coupons = Coupons.of(future, Context(today, clock, curve, {link.curve: curve for link in future.links()}, 1))
    forecast, law = coupons.forecast, _with_absolute_volatility(model, futures_rate).law(clock)
    if not isinstance(law, GaussianIntegrals | SteppedLaw):
        raise UnsupportedError(f"futures have no convexity under {model!r}")
    convexity = _on_paths(coupons, law) if isinstance(law, SteppedLaw) else growth_law(coupons, law).convexity
    accrual = forecast.accrual[0]
    # The mean of each growth factor, as the futures rate implies it.
    if forecast.is_average:
        runs, days = forecast.runs, forecast.rates.end[0] - forecast.rates.start[0]
        growths = runs.share * (1 + futures_rate * accrual * (runs.end - runs.start) / days)
    else:
        growths = futures_rate * accrual - forecast.formula.constant
    return float((growths * (1 - 1 / convexity)).sum() / accrual)


def _with_absolute_volatility(model: Model, rate: float) -> Model:
    """A lognormal model prices no future, so lends its volatility, times the futures rate, to Hull-White."""
    values = model.parameters() if model.has_relative_volatility else {}
    volatilities = [value * abs(rate) for name, value in values.items() if name.startswith("volatility")]
    reversions = [value for name, value in values.items() if name.startswith("mean_reversion")]
    return HullWhite(model.curve, reversions or 0.0, volatilities, model.step_dates) if volatilities else model


def _on_paths(coupons: Coupons, law: SteppedLaw) -> Floats:
    """γ of each growth factor Y. With D the deflated bond of its last day, E[Y·D] = E[D] = 1, so γ = 1 − Cov(Y, D).

    That has far less noise than the mean of Y. The paths are always the same, so γ is smooth in the parameters.
    """
    forecast = coupons.forecast
    runs, by_growth = forecast.runs.times(forecast.context.clock), forecast.formula.runs_by_growth
    ends = by_growth.reduce(np.maximum, runs.end, 0.0)
    simulator = law.simulator(np.append(runs.fixing, ends), np.append(runs.start, ends), np.append(runs.end, 0 * ends))
    of_runs, of_bonds = np.split(simulator.draw(np.random.default_rng(0), _PAIRS), [len(runs.start)])
    growths, bonds = np.exp(by_growth.matrix(forecast.formula.elasticity) @ of_runs), np.exp(of_bonds)
    return np.asarray(1 - (growths * bonds).mean(axis=1) + growths.mean(axis=1) * bonds.mean(axis=1))
