"""A future's convexity from its quoted price, for bootstrapping the very curve that would otherwise be needed."""

from ratesfw.claims import Contingent
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.forecast import Coupons
from ratesfw.engines.gaussian.growth import growth_law
from ratesfw.foundation.curves import Curve
from ratesfw.foundation.native import Today
from ratesfw.models import GaussianHJM


def futures_convexity(future: Contingent, model: GaussianHJM, futures_rate: float) -> float:
    """The futures rate less the forward rate. It reads the model's clock and parameters, but no discount factor.

    For a compounded or term rate it is exactly (1/δ + rate)·(1 − 1/γ). Each day of an average is taken to grow at the
    futures rate, which misses the adjustment by about a millionth of itself.
    """
    today, curve = Today.read(), Curve.of(model.curve)
    clock = curve.clock(today.date)
    coupons = Coupons.of(future, Context(today, clock, curve, {link.curve: curve for link in future.links()}, 1))
    forecast, convexity = coupons.forecast, growth_law(coupons, model.law(clock)).convexity
    accrual = forecast.accrual[0]
    # The mean of each growth factor, as the futures rate implies it.
    if forecast.is_average:
        runs, days = forecast.runs, forecast.rates.end[0] - forecast.rates.start[0]
        growths = runs.share * (1 + futures_rate * accrual * (runs.end - runs.start) / days)
    else:
        growths = futures_rate * accrual - forecast.formula.constant
    return float((growths * (1 - 1 / convexity)).sum() / accrual)
