"""The errors that docs/accuracy.md states for trades of thirty years, on an illustrative sloped market."""

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.at_market.test_cms import expected, linear_tsr_differences
from tests.cross_check import rows, variants
from tests.cross_check.laws import value
from tests.cross_check.rows import NOTIONAL
from tests.cross_check.running import opened
from tests.cross_check.simulation import simulated

BOUNDS = {}
SWAPTION = "product=swaption direction=buy option=payer strike=3.8% index=Euribor6M"
BERMUDAN = f"{SWAPTION} expiry=1Y end=29Y exercise=bermudan"
CALLABLE = "direction=buy end=30Y frequency=1Y cancellable_by=counterparty notice=5"
CALLABLES = [
    f"product=range_accrual index=Euribor6M coupon=1% lower=1% upper=5% fee=60000 {CALLABLE}",
    f"product=floating_bond index=ESTR spread=0.5% floor=1% cap=5% {CALLABLE}",
    f"product=cms_swap index=Euribor6M swap_tenor=10Y strike=3.8% {CALLABLE} direction=pay",
]


def within(bound):
    def register(measure):
        BOUNDS[measure] = bound
        return measure

    return register


def trade(ground, words):
    return rows.built(ground, dict(word.split("=") for word in f"notional={NOTIONAL} {words}".split()))


def right(ground, words):
    return trade(ground, words).owed[-1]


def relative(claims, engine, reference):
    return value(claims, engine) / value(claims, reference) - 1


def in_thirty_years(ground, tenor="10Y"):
    fixing = ql.TARGET().advance(ground.today, 30, ql.Years)
    return rf.SwapRates(ground.market.swap_index("Euribor6M", tenor), fixing), fixing + 365


@within(0.01)
def cms_against_linear_tsr_in_bp(ground):
    index, cube = ground.market.swap_index("Euribor6M", "10Y"), ground.market.swaption_volatilities("Euribor6M")
    return linear_tsr_differences(index, cube.structure, ground.at_market, 0.03, 29)


@within(0.01)
def the_annuity_map_as_a_share_of_convexity(ground):
    rate, payment = in_thirty_years(ground)
    coupon, engines = rf.Trade(rf.Contingent(rate, rf.Linear(), payment)), (ground.on_the_models_quotes, exact(ground))
    replicated, in_model = (rf.Portfolio([coupon], engine).cashflows()["convexity"][0] for engine in engines)
    return replicated / in_model - 1


@within(3.5)
def a_cms_spreads_law_in_bp(ground):
    (long, payment), (short, _) = in_thirty_years(ground), in_thirty_years(ground, "2Y")
    cube, offsets = ground.market.swaption_volatilities("Euribor6M"), (-0.02, -0.01, 0, 0.01, 0.02)
    quotes = [("31Y", "10Y", x, cube.volatility("30Y", "10Y", offset=x).item()) for x in offsets]
    quotes += [("31Y", "2Y", x, 1e-6) for x in offsets]
    cube = rf.SwaptionVolatilities(ground.market.index("Euribor6M"), ground.curve, by_offset=quotes, extrapolate=True)
    engine = rf.MarketEngine(ground.curve, swaptions=cube, mean_reversion=0.03, correlation=0.8)
    certain = expected(engine, short, rf.Linear(), payment)
    spread = rf.SwapRateSpreads(*(ground.market.swap_index("Euribor6M", one) for one in ("10Y", "2Y")), long.date)
    return [
        1e4 * (expected(engine, spread, rf.Call(k - certain), payment) - expected(engine, long, rf.Call(k), payment))
        for k in (0.03, 0.042, 0.055)
    ]


def exact(ground, refinement=1):
    return rf.GridEngine(ground.hull_white(), refinement)


@within(0.0025)
def non_standard_europeans(ground):
    options = [
        f"{SWAPTION} expiry=5Y end=25Y {terms}"
        for terms in ("final_notional=0", "fee=30000", "frequency=6M fixed_frequency=6M")
    ]
    options.append("product=bond_option direction=buy option=call strike=100 expiry=10Y end=30Y coupon=4% index=ESTR")
    return [relative(trade(ground, one), ground.on_the_models_quotes, exact(ground)) for one in options]


@within(0.08)
def a_payment_lags_convexity_in_bp(ground):
    swap = rf.standard_swap(ground.market.index("ESTR"), "5Y", 0.04, start=ground.today + 9131, payment_lag=2)
    rates = []
    for engine in (exact(ground), ground.at_market):
        swap.setPricingEngine(engine)
        rates.append(swap.fairRate())
    return 1e4 * (rates[0] - rates[1])


@within(0.02)
def an_averages_convexity(ground):
    leg = trade(ground, "product=floating_bond index=ESTR direction=buy start=29Y end=1Y compounding=average")
    engines = rf.MarketEngine(ground.curve, caplets=0.01 * 360 / 365), rf.HjmEngine(rf.HullWhite(ground.curve, 0, 0.01))
    quoted, in_model = (rf.Portfolio([leg], engine).cashflows()["convexity"].sum() for engine in engines)
    return quoted / in_model - 1


@within(0.0025)
def a_bermudan_on_the_models_quotes(ground):
    return relative(right(ground, BERMUDAN), ground.on_the_models_quotes, exact(ground))


@within(1e-4)
def a_bermudan_priced_as_a_callable(ground):
    gaps = []
    for index in ("Euribor6M", "ESTR"):
        plain = right(ground, f"{BERMUDAN} index={index}")
        other = variants.with_worthless_caplet(plain, ground.market.index(index), ground.today.serialNumber())
        gaps.append(value(other, ground.at_market) / value(plain, ground.at_market) - 1)
    return gaps


@within(0.001)
def a_cancellable_cms_swap_on_the_models_quotes(ground):
    return relative(right(ground, CALLABLES[2]), ground.on_the_models_quotes, exact(ground))


@within(1e-7)
def a_bermudans_grid(ground):
    return relative(right(ground, BERMUDAN), exact(ground), exact(ground, 4))


@within(3e-8)
def a_callables_grid_as_a_share_of_notional(ground):
    options = [right(ground, one) for one in CALLABLES]
    return [(value(one, exact(ground)) - value(one, exact(ground, 3))) / NOTIONAL for one in options]


@within(0.01)  # three standard errors
def regressions_shortfall(ground):
    options = [right(ground, one) for one in (BERMUDAN, CALLABLES[2])]
    found = [simulated(one, ground.hull_white(), ground.market, 8_000, 1) for one in options]
    return [mean / value(one, exact(ground)) - 1 for one, (mean, _) in zip(options, found, strict=True)]


@within(2e-6)
def a_black_karasinski_bermudans_grid(ground):
    model = rf.BlackKarasinski(ground.curve, 0.03, 0.25)
    return relative(right(ground, BERMUDAN), rf.GridEngine(model), rf.GridEngine(model, 3))


@within(1e-4)
def a_semi_analytic_black_karasinski_caplet(ground):
    model = rf.BlackKarasinski(ground.curve, 0.05, 0.3)
    caplets = [trade(ground, f"product=cap index=ESTR direction=buy start=30Y end=3M strike={k}%") for k in (4, 8)]
    return [relative(one, rf.BlackKarasinskiEngine(model), rf.GridEngine(model)) for one in caplets]


@pytest.mark.slow
@pytest.mark.parametrize("measure", BOUNDS, ids=lambda measure: measure.__name__)
def test_the_error_at_thirty_years(measure):
    with opened("rising eur") as ground:
        assert np.abs(measure(ground)).max() < BOUNDS[measure]
