"""Pricing methods. An engine values a whole batch of claims at a time, and never sees an instrument.

`core` is what they share. Each model has a package of pricers, and `at_market` prices from quoted volatilities.
docs/architecture.md has a map.
"""

from ratesfw.engines.at_market.engine import MarketEngine
from ratesfw.engines.base import DiscountingEngine, Engine, ModelEngine
from ratesfw.engines.black import BachelierEngine, BlackEngine
from ratesfw.engines.black_karasinski.engine import BlackKarasinskiEngine
from ratesfw.engines.core.context import Context
from ratesfw.engines.core.pricer import Pricer
from ratesfw.engines.core.rate_pricer import RatePricer
from ratesfw.engines.default import engine_for
from ratesfw.engines.gaussian.engine import HjmEngine
from ratesfw.engines.grid import GridEngine
from ratesfw.engines.lognormal_rates.engine import LognormalRatesEngine
from ratesfw.engines.quoted.sabr import Sabr
from ratesfw.engines.simulation.engine import MonteCarloEngine

__all__ = [
    "BachelierEngine",
    "BlackEngine",
    "BlackKarasinskiEngine",
    "Context",
    "DiscountingEngine",
    "Engine",
    "GridEngine",
    "HjmEngine",
    "LognormalRatesEngine",
    "MarketEngine",
    "ModelEngine",
    "MonteCarloEngine",
    "Pricer",
    "RatePricer",
    "Sabr",
    "engine_for",
]
