"""A path-dependent trade at the market: the cost of its price to one basis point, and of its risk."""

from contextlib import contextmanager
from importlib import resources

import numpy as np

import ratesfw as rf
from benchmarks.timing import cost

PERIODS, NORMALS, ERROR = 40, 50_000, 1e-4


@contextmanager
def example_market():
    """It has futures, smiles and a calibrated model, which is fitted again whenever a quote moves."""
    with rf.Market.from_file(resources.files("ratesfw") / "example" / "marked.toml") as market:
        yield market


def ratchet(market):
    """Ten years of quarterly SOFR, written as a user would."""
    sofr = market.index("SOFR")
    start = market.conventions("SOFR").spot(sofr)
    periods = rf.Periods(sofr, rf.standard_schedule(sofr.fixingCalendar(), start, "10Y", "3M"))
    highest = rf.PathDependent(
        periods.rates, lambda rates: periods.accrual * np.maximum.accumulate(rates, axis=1), periods.payment
    )
    return rf.Trade(highest)


def paths_for_a_basis_point(trade, engine):
    """The fewest of these at which five seeds all report that error."""
    return next(
        paths
        for paths in (16_384, 24_576, 32_768, 50_000, 65_536, 131_072)
        if all(rf.Portfolio([trade], engine.with_paths(paths, seed)).errorEstimate() <= ERROR for seed in range(5))
    )


def paths_at_the_market():
    """A pricing starts from a market that stands still, so no bootstrap or fit counts in it. Risk pays for both."""
    with example_market() as market:
        trade = ratchet(market)
        engine = market.engine().with_paths(paths_for_a_basis_point(trade, market.engine()))

        def price():
            return rf.Portfolio([trade], engine).NPV()

        def normals():
            return np.random.default_rng(0).standard_normal((PERIODS, NORMALS))

        yield f"| A ten-year SOFR ratchet, to 1 bp on {engine.paths:,} paths | Unit | Work | Ratio |"
        yield "|---|---|---|---|"
        yield cost("Its price, against NumPy drawing 50,000 normals for each period", normals, price, rounds=7)
        work = f"Delta to {len(market.quotes)} curve quotes, against its price"
        yield cost(work, price, lambda: rf.Portfolio([trade], engine).quote_risk(market.quotes))
        work = f"Vega to {len(market.volatility_quotes)} quoted volatilities, against its price"
        yield cost(work, price, lambda: rf.Portfolio([trade], engine).vega())

        for sobol in (False, True):
            in_model = rf.MonteCarloEngine(market.model, sobol=sobol)
            error = 1e4 * rf.Portfolio([trade], in_model).errorEstimate()
            work = (
                f"Under Hull-White, on 50,000 {'Sobol' if sobol else 'pseudo-random'} paths, to {error:.1f} bp; NumPy"
            )
            yield cost(work, normals, lambda engine=in_model: rf.Portfolio([trade], engine).NPV(), rounds=7)
