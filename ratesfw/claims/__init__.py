"""What is owed, as immutable tables of arrays, and the interface that values it.

A claim has dates, an amount, and perhaps a payoff of something that is observed. It holds no market data. Instruments
state claims and engines value them, so the two never meet.
"""

from ratesfw.claims.batch import Batch, Group
from ratesfw.claims.claims import Claims, Contingent, DiscountedSettlement, PathDependent, Payments, claims_of
from ratesfw.claims.exercise import Exercise
from ratesfw.claims.overnight_terms import OvernightTerms
from ratesfw.claims.payoffs import Call, Digital, Function, Linear, Payoff, Put, Vanilla
from ratesfw.claims.periods import FixedPeriods, Periods
from ratesfw.claims.rates import (
    Compounding,
    FuturesRates,
    Observable,
    OvernightRates,
    Rates,
    RolledRates,
    TermRates,
)
from ratesfw.claims.ratios import BondPrices, Ratios, SwapRates, SwapRateSpreads
from ratesfw.claims.valuation import HIGHEST_VOLATILITY, Bonds, Holdings, PricingEngine, Valuation, VolatilityKind

__all__ = [
    "HIGHEST_VOLATILITY",
    "Batch",
    "BondPrices",
    "Bonds",
    "Call",
    "Claims",
    "Compounding",
    "Contingent",
    "Digital",
    "DiscountedSettlement",
    "Exercise",
    "FixedPeriods",
    "Function",
    "FuturesRates",
    "Group",
    "Holdings",
    "Linear",
    "Observable",
    "OvernightRates",
    "OvernightTerms",
    "PathDependent",
    "Payments",
    "Payoff",
    "Periods",
    "PricingEngine",
    "Put",
    "Rates",
    "Ratios",
    "RolledRates",
    "SwapRateSpreads",
    "SwapRates",
    "TermRates",
    "Valuation",
    "Vanilla",
    "VolatilityKind",
    "claims_of",
]
