"""CMS coupons, their options and spread options."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import ndtr

import ratesfw as rf
from ratesfw.numerics.laws import Normal
from tests.at_market.smiles import at_market, cube, smile_rows
from tests.support import ACT365, EXAMPLE, TARGET, TODAY, World, npv, priced, read, schedule, set_date, slow_among


def swap_index(world, tenor):
    return ql.EuriborSwapIsdaFixA(ql.Period(tenor), world.forward, world.curve)


def expected(engine, observable, payoff, payment):
    return npv(rf.Trade(rf.Contingent(observable, payoff, payment)), engine) / engine.curve.discount(payment)


def linear_tsr_differences(index, structure, engine, reversion, years):
    """Our coupon, caplet and floorlet rates less QuantLib's, in basis points."""
    pricer = ql.LinearTsrPricer(
        ql.SwaptionVolatilityStructureHandle(structure), ql.makeQuoteHandle(reversion), engine.curve
    )
    start = index.fixingCalendar().advance(ql.Settings.instance().evaluationDate, years, ql.Years)
    end = index.fixingCalendar().advance(start, 1, ql.Years)
    coupon = ql.CmsCoupon(end, 1.0, start, end, index.fixingDays(), index)
    coupon.setPricer(pricer)
    theirs, forward = [coupon.rate()], coupon.indexFixing()
    theirs += [pricer.capletRate(forward + 0.01), pricer.floorletRate(forward - 0.01)]
    rate = rf.SwapRates(index, coupon.fixingDate())
    ours = [expected(engine, rate, one, end) for one in (rf.Linear(), rf.Call(forward + 0.01), rf.Put(forward - 0.01))]
    return 1e4 * np.subtract(ours, theirs)


@pytest.mark.parametrize("kind", ["smile", "normal", "lognormal"])
def test_coupons_and_their_options_agree_with_linear_tsr(kind):
    world = World()
    ql.IborCoupon.createIndexedCoupons()
    constant = {"normal": (0.009, ACT365, ql.Normal), "lognormal": (0.12, ACT365, ql.ShiftedLognormal, 0.02)}
    own = cube(world.euribor, world.curve)
    structure = (
        own.structure if kind == "smile" else ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, *constant[kind])
    )
    engine = rf.MarketEngine(world.curve, swaptions=own if kind == "smile" else structure, mean_reversion=0.03)
    for years, tenor in ((1, "2Y"), (5, "10Y"), (15, "20Y")):
        assert np.abs(linear_tsr_differences(swap_index(world, tenor), structure, engine, 0.03, years)).max() < 0.25


def test_usd_coupons_agree_with_linear_tsr(usd):
    structure = usd.swaption_volatilities("SOFR").structure
    for years, tenor in ((1, "2Y"), (5, "10Y"), (10, "10Y"), (10, "30Y"), (20, "5Y")):
        differences = linear_tsr_differences(usd.swap_index("SOFR", tenor), structure, usd.engine(), 0.03, years)
        assert np.abs(differences).max() < 0.25, (years, tenor)


def test_replication_is_its_defining_integral_and_keeps_parity():
    world, fixing, payment, strike = World(), TARGET.adjust(TODAY + 2555), TODAY + 2920, 0.06
    engine, own, rate = (
        at_market(world),
        cube(world.euribor, world.curve),
        rf.SwapRates(swap_index(world, "10Y"), fixing),
    )
    (forward,), years = own.forward(fixing, "10Y"), (fixing - TODAY) / 365

    def option(k):
        return Normal(forward, own.volatility(fixing, 10, offset=k - forward)[0] * years**0.5).time_value(k)[0]

    mean, call, put = (expected(engine, rate, one, payment) for one in (rf.Linear(), rf.Call(strike), rf.Put(strike)))
    slope = (mean - forward) / (2 * sum(quad(option, forward, forward + side)[0] * side for side in (1, -1)))
    assert call == pytest.approx(
        option(strike) * (1 + slope * (strike - forward)) + 2 * slope * quad(option, strike, 1)[0], abs=1e-8
    )
    assert call - put == pytest.approx(mean - strike, abs=1e-8)
    spread = (
        expected(engine, rate, rf.Call(strike - 1e-5), payment)
        - expected(engine, rate, rf.Call(strike + 1e-5), payment)
    ) / 2e-5
    assert expected(engine, rate, rf.Digital(lower=strike), payment) == pytest.approx(spread, abs=1e-5)
    for function, known in ((lambda s: np.maximum(s - strike, 0), call), (lambda s: 1.0 * (s > strike), spread)):
        assert expected(engine, rate, rf.Function(function), payment) == pytest.approx(known, abs=1e-5 * known**0.5)


def test_with_a_models_own_volatility_the_convexity_is_near_the_models():
    """Hull-White has a slight skew, and an annuity map that is not quite a line."""
    world, fixing = World(), TARGET.adjust(TODAY + 1826)
    volatility = priced(
        rf.standard_swaption(world.euribor, "5Y", "10Y", 0.046), rf.HjmEngine(world.model)
    ).impliedVolatility()
    coupon = rf.Trade(rf.Contingent(rf.SwapRates(swap_index(world, "10Y"), fixing), rf.Linear(), fixing + 365))
    engines = rf.HjmEngine(world.model), rf.MarketEngine(world.curve, swaptions=volatility, mean_reversion=0.03)
    in_model, replicated = (priced(coupon, engine).cashflows()["convexity"][0] for engine in engines)
    assert replicated == pytest.approx(in_model, rel=0.04)


@pytest.mark.parametrize("correlation", slow_among([-1.0, 0.0, 0.9, 1.0], [-1.0, 0.0]))
def test_a_spread_option_is_a_simulation_of_the_two_replicated_laws(correlation):
    """Each rate is drawn from the distribution that its own CMS digitals give."""
    world, fixing, payment = World(), TARGET.adjust(TODAY + 1826), TODAY + 2191
    engine, indexes = at_market(world, correlation=correlation), [swap_index(world, tenor) for tenor in ("10Y", "2Y")]
    levels, generator = 0.045 + 0.01 * np.sinh(np.linspace(-4, 4, 401)), np.random.default_rng(0)
    normals = generator.standard_normal((2, 500_000))
    normals = np.hstack([normals, -normals])
    normals[1] = correlation * normals[0] + np.sqrt(1 - correlation**2) * normals[1]
    draws = []
    for index, normal in zip(indexes, normals, strict=True):
        digitals = rf.Contingent(rf.SwapRates(index, fixing), rf.Digital(upper=levels), payment)
        below = priced(rf.Trade(digitals), engine).cashflows()["amount"].to_numpy()
        draws.append(np.interp(ndtr(normal), below, levels))
    spread = rf.SwapRateSpreads(*indexes, fixing)
    for strike in (-0.005, 0.002, 0.01):
        call, put, linear = (
            expected(engine, spread, one, payment) for one in (rf.Call(strike), rf.Put(strike), rf.Linear())
        )
        assert call == pytest.approx(np.maximum(draws[0] - draws[1] - strike, 0).mean(), rel=0.01, abs=1e-5)
        assert call - put == pytest.approx(linear - strike, abs=1e-9)
        assert expected(engine, spread, rf.Digital(lower=strike), payment) == pytest.approx(
            (draws[0] - draws[1] > strike).mean(), abs=0.01
        )


def test_a_spread_needs_a_sound_correlation_and_more_than_one_factor():
    world = World()
    cap = rf.CmsSpreadCap(swap_index(world, "10Y"), swap_index(world, "2Y"), schedule("1Y", "2Y", "1Y", TARGET), 0.0)
    assert npv(cap, at_market(world, correlation={"2Y-10Y": 0.8, ("30Y", "2Y"): 0.1})) == npv(cap, at_market(world))
    for absent in (None, {"30Y-2Y": 0.7}):
        with pytest.raises(rf.MarketDataError, match="needs a correlation"):
            npv(cap, at_market(world, correlation=absent))
    with pytest.raises(rf.InputError, match=r"correlation is 1\.2"):
        at_market(world, correlation=1.2)
    priced(cap, at_market(world, correlation=(quote := ql.SimpleQuote(0.5)))).NPV()
    quote.setValue(-3.0)
    with pytest.raises(rf.InputError, match="correlation is -3"):
        cap.NPV()
    for engine in (rf.HjmEngine(world.model), rf.MonteCarloEngine(world.model), rf.BachelierEngine(world.curve, 0.01)):
        with pytest.raises(rf.UnsupportedError, match="use MarketEngine"):
            npv(cap, engine)


def test_wings_that_do_not_die_away_are_refused():
    world = World()
    cap = rf.CmsCap(world.cms, schedule("10Y", "1Y", "1Y", TARGET), 0.05)
    with pytest.raises(rf.UnsupportedError, match="arbitrage at far strikes"):
        npv(cap, rf.MarketEngine(world.curve, swaptions=rf.Sabr(0.04, 0.5, 0.0, 0.4, shift=0.03)))


@pytest.mark.newer_quantlib
def test_a_quantlib_cube_whose_wings_do_not_die_away_is_held_flat_beyond_its_quotes():
    world = World()
    cap = rf.CmsCap(world.cms, schedule("10Y", "1Y", "1Y", TARGET), 0.07)
    like = rf.SwaptionVolatilities(world.euribor, world.curve, by_offset=smile_rows()).structure
    spreads = [[ql.makeQuoteHandle(spread) for spread in (0.002, 0.0, 0.002)]] * 25
    terms = like.atmVol(), like.optionTenors(), like.swapTenors(), [-0.01, 0.0, 0.01], spreads
    straight = ql.InterpolatedSwaptionVolatilityCube(*terms, like.swapIndexBase(), like.shortSwapIndexBase(), False)
    with pytest.warns(rf.RatesWarning, match="held flat beyond their quotes"):
        found = npv(cap, rf.MarketEngine(world.curve, swaptions=straight))
    # The strike lies beyond the last quote, so only that quote's volatility counts.
    fixing = ql.Date(int(cap.owed[0].observable.known_on()[0]))
    last = straight.volatility(fixing, world.cms.tenor(), straight.atmStrike(fixing, world.cms.tenor()) + 0.01)
    assert found == pytest.approx(npv(cap, rf.MarketEngine(world.curve, swaptions=last)), rel=1e-3)


@pytest.mark.parametrize("other", [{"fixed_rate": 0.04}, {"other_spread": 0.001}])
def test_a_cms_swap_at_its_fair_rate_is_worth_nothing(other):
    world, dates = World(), schedule("-3M", "5Y", "1Y", TARGET)
    terms = {"floor": 0.02, "cap": 0.06, "spread": 0.002, "notional": [5, 4, 3, 2, 1], "payer": False}
    if "other_spread" in other:
        terms |= {"other_index": world.euribor, "other_schedule": schedule("-3M", "5Y", "6M", TARGET)}
    fair = priced(rf.CmsSwap(world.cms, dates, **terms | other), at_market(world)).fairRate()
    assert npv(rf.CmsSwap(world.cms, dates, **terms | dict.fromkeys(other, fair)), at_market(world)) == pytest.approx(
        0, abs=1e-14
    )


def test_a_market_files_swap_fixings_price_seasoned_coupons_and_leave_with_it(tmp_path):
    with rf.Market.from_file(EXAMPLE / "marked.toml") as market:
        row = "id=a product=cms_spread_cap start=2025-06-16 end=1Y notional=1e6 direction=buy strike=0.001"
        flows = read(tmp_path, market, f"{row} swap_tenor=10Y other_swap_tenor=2Y").portfolio().cashflows()
        assert flows["amount"][0] == pytest.approx(1e6 * 365 / 360 * (0.0396 - 0.0373 - 0.001))
        with pytest.raises(rf.FileError, match=r"5Y has no fixing for 2025-06-12.*swap_fixings"):
            read(tmp_path, market, f"{row} swap_tenor=10Y other_swap_tenor=5Y").portfolio()
        index = market.swap_index("SOFR", "10Y")
        set_date("2025-09-16")
    assert not len(index.timeSeries())


def test_a_spread_over_a_certain_rate_is_near_the_cms_caplet():
    """The copula's laws have an exponential weight where the replication has a linear one."""
    world, fixing = World(), TARGET.advance(TODAY, 10, ql.Years)
    rows = [row for row in smile_rows() if row[1] == "10Y"] + [("10Y", "2Y", x, 1e-6) for x in (-0.01, 0, 0.01)]
    engine = at_market(world, swaptions=rf.SwaptionVolatilities(world.euribor, world.curve, by_offset=rows))
    long, short = swap_index(world, "10Y"), swap_index(world, "2Y")
    certain = expected(engine, rf.SwapRates(short, fixing), rf.Linear(), fixing + 365)
    for strike in (0.035, 0.048, 0.06):
        caplet = expected(engine, rf.SwapRates(long, fixing), rf.Call(strike), fixing + 365)
        spread = expected(engine, rf.SwapRateSpreads(long, short, fixing), rf.Call(strike - certain), fixing + 365)
        assert spread == pytest.approx(caplet, abs=1e-4)
