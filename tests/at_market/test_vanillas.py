"""Caps, digitals, users' payoffs, cash settlement and options on futures, from quotes."""

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.engines.at_market.future_options import early_exercise_premium
from ratesfw.numerics.laws import Normal
from tests.at_market.smiles import at_market, cap_rows
from tests.support import TARGET, THIRTY, TODAY, World, assert_near_simulation, npv, priced, read, schedule


@pytest.mark.parametrize("name", ["sofr", "euribor"])
def test_caps_and_digitals_are_bacheliers_on_the_stripped_caplets(name):
    world = World()
    index = getattr(world, name)
    snapshot = rf.BachelierEngine(world.curve, rf.strip_caplets(index, world.curve, cap_rows()))
    dates = schedule("-1M", "7Y", "3M" if name == "sofr" else "6M", index.fixingCalendar())
    linear = at_market(world, caplets=rf.CapletSurface(index, world.curve, cap_rows(), interpolation="linear"))
    for trade in (rf.Collar(index, dates, 0.055, 0.033), rf.RangeAccrual(index, dates, 0.05, lower=0.025, upper=0.05)):
        assert npv(trade, snapshot) == pytest.approx(npv(trade, linear), abs=1e-11)
        assert trade.pricing_method() == "caplet volatility"


@pytest.mark.parametrize("seed", range(4))
def test_a_users_payoff_is_replicated_on_the_smile(seed):
    world, generator = World(), np.random.default_rng(seed)
    periods, engine = rf.Periods(world.sofr, schedule("-1M", "5Y", "3M")), at_market(world)
    low, high = generator.uniform(0.02, 0.04), generator.uniform(0.045, 0.07)
    own = rf.Trade(periods.pay(rf.Function(lambda rate: np.maximum(low - rate, 0) + 0.01 * (rate > high))))
    parts = rf.Trade([periods.pay(rf.Put(low)), periods.pay(rf.Digital(lower=high), 0.01)])
    assert npv(own, engine) == pytest.approx(npv(parts, engine), abs=2e-6)
    assert own.pricing_method() == "caplet replication"


def test_a_long_compounded_rate_has_the_mean_of_its_quarters_volatilities():
    """With the caps of a Hull-White model whose volatility steps up, a two-year note's floor is that model's."""
    world = World(basis=0.0)
    exact = rf.HjmEngine(rf.HullWhite(world.curve, 0.0, [0.006, 0.012], [TODAY + 365]))
    tenors = [f"{months}M" for months in range(3, 39, 3)]
    rows = [
        (tenor, k, priced(rf.standard_cap(world.sofr, tenor, k), exact).impliedVolatility())
        for tenor in tenors
        for k in (0.038, 0.042)
    ]
    engine = rf.MarketEngine(world.curve, caplets=rf.CapletSurface(world.sofr, world.curve, rows))
    floor = rf.Floor(world.sofr, [TODAY + 184, TODAY + 914], 0.04)
    assert npv(floor, engine) == pytest.approx(npv(floor, exact), rel=0.05)


def test_an_average_has_its_convexity():
    world = World(basis=0.0)
    leg = rf.Trade(rf.Periods(world.sofr, schedule("5Y", "1Y", "3M"), compounding="average").floating())
    engines = rf.MarketEngine(world.curve, caplets=0.01 * 360 / 365), rf.HjmEngine(rf.HullWhite(world.curve, 0.0, 0.01))
    quoted, exact = (priced(leg, engine).cashflows()["convexity"].to_numpy() for engine in engines)
    assert quoted == pytest.approx(exact, rel=0.02)


def test_missing_volatilities_are_named_and_needed_only_by_options_that_have_not_fixed():
    world = World()
    engine = at_market(world, caplets={"sofr": 0.01}, swaptions=rf.Sabr(0.04, 0.5, 0, 0.3))
    with pytest.raises(rf.MarketDataError, match="no caplet volatilities for Euribor6M"):
        npv(rf.standard_cap(world.euribor, "2Y", 0.04), engine)
    assert npv(rf.Cap(world.euribor, schedule("-2M", "6M", "6M", TARGET), 0.01), engine) > 0
    bare = rf.MarketEngine(world.curve, model=world.model)
    for trade in (
        rf.standard_swaption(world.sofr, "1Y", "2Y", 0.04),
        rf.CmsDigital(world.cms, TODAY + 730, lower=0.04),
    ):
        with pytest.raises(rf.MarketDataError, match="no swaption volatilities for"):
            npv(trade, bare)
    with pytest.raises(rf.InputError, match="must be swaption volatilities"):
        rf.MarketEngine(world.curve, swaptions=rf.CapletSurface(world.sofr, world.curve, cap_rows()))
    with pytest.raises(rf.InputError, match="on another curve"):
        rf.MarketEngine(world.forward, model=world.model)


@pytest.mark.parametrize("method", [ql.Settlement.ParYieldCurve, ql.Settlement.CollateralizedCashPrice])
@pytest.mark.parametrize("frequency", ["1Y", "6M"])
@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
def test_quantlibs_cash_swaptions_convert_and_agree(method, frequency, side):
    world = World()
    terms = {"swapType": side, "fixedLegTenor": ql.Period(frequency), "nominal": 1e6}
    swap = ql.MakeVanillaSwap(ql.Period("7Y"), world.euribor, 0.05, ql.Period("3Y"), **terms)
    native = ql.Swaption(
        swap, ql.EuropeanExercise(world.euribor.fixingDate(swap.startDate())), ql.Settlement.Cash, method
    )
    native.setPricingEngine(ql.BachelierSwaptionEngine(world.curve, ql.makeQuoteHandle(0.009)))
    ours = rf.from_quantlib(native)
    for engine in (rf.BachelierEngine(world.curve, 0.009), rf.MarketEngine(world.curve, swaptions=0.009)):
        assert npv(ours, engine) == pytest.approx(native.NPV(), rel=1e-10)
        assert ours.impliedVolatility() == pytest.approx(0.009, rel=1e-9)


@pytest.mark.parametrize("fee", [0.0, 0.01])
@pytest.mark.parametrize("payer", [True, False])
def test_a_model_prices_the_par_yields_true_payoff(payer, fee):
    world, date = World(), TARGET.advance(TODAY, ql.Period("2Y")) - 4
    option = rf.Swaption(world.ibor_swap(payer=payer), date, settlement="par-yield", fee=fee)
    (claim,), sign = option.owed, 1 if payer else -1

    def cash(rate):
        return np.maximum(sign * sum((1 + rate) ** -year for year in range(1, 6)) * (rate - world.level) - fee, 0)

    written_out = rf.Trade(rf.Contingent(claim.observable, rf.Function(cash), claim.payment))
    assert npv(option, rf.HjmEngine(world.model)) == pytest.approx(
        npv(written_out, rf.HjmEngine(world.model)), abs=1e-11
    )
    world.assert_hedge_matches_bumps(option)
    lognormal = rf.BlackKarasinski(world.curve, 0.03, 0.25)
    assert_near_simulation(option, npv(option, rf.GridEngine(lognormal)), lognormal, paths=4000)


def test_par_yield_is_refused_where_it_has_no_meaning():
    world, date = World(), TODAY + 700
    for swap, message in (
        (world.ibor_swap(notional=[5, 4, 3, 2, 1]), "notional changes"),
        (world.ibor_swap(spread=0.001), "has a spread"),
        (world.ibor_swap(rate=[0.01, 0.02, 0.03, 0.04, 0.05]), "fixed rate changes"),
        (rf.FixedRateBond(schedule("2Y", "2Y", "1Y"), 0.04, THIRTY), "one fixed and one floating"),
    ):
        with pytest.raises(rf.UnsupportedError, match=message):
            rf.Swaption(swap, date, settlement="par-yield")
    with pytest.raises(rf.UnsupportedError, match="one exercise date, not 2"):
        rf.Swaption(world.ibor_swap(), [date, date + 365], settlement="par-yield")
    with pytest.raises(rf.InputError, match="did you mean 'par-yield'"):
        rf.Swaption(world.ibor_swap(), date, settlement="par_yield")


def test_settlement_and_fees_in_a_trade_file(marked, tmp_path):
    row = "product=swaption expiry=2Y end=5Y strike=0.04 option=payer notional=1e6 direction=sell"
    trades = read(
        tmp_path, marked, f"id=a {row}", f"id=b {row} settlement=cash", f"id=c {row} settlement=par_yield fee=2000"
    )
    values, plain = (
        trades.portfolio().npvs(),
        rf.standard_swaption(marked.index("SOFR"), "2Y", "5Y", 0.04, notional=1e6),
    )
    at_par_yield = rf.Swaption(plain.swap, plain.exercise, settlement="par-yield", fee=2000)
    assert values["a"] == values["b"] == pytest.approx(-npv(plain, marked.engine()))
    assert values["c"] == pytest.approx(-npv(at_par_yield, marked.engine()))


def test_options_on_futures_take_their_own_quotes_then_the_caplets_then_the_model(marked):
    index, engine = marked.index("SOFR"), marked.engine()
    listed, unlisted = (priced(rf.listed_option(code, index, 96.75), engine) for code in ("SR3M26", "SR3Z26"))
    assert (listed.pricing_method(), unlisted.pricing_method()) == ("listed volatility", "caplet volatility")
    assert listed.impliedVolatility() == pytest.approx(0.00865, abs=1e-12)
    assert priced(listed, rf.MarketEngine(marked.discount_curve, model=marked.model)).pricing_method() == "model"
    with pytest.raises(rf.MarketDataError, match="strike 98 is beyond the quotes"):
        npv(rf.listed_option("SR3M26", index, 98.0), engine)


@pytest.mark.parametrize("call", [True, False])
@pytest.mark.parametrize("code", ["SR3U24", "SR3M25", "SR3H27"])
def test_with_a_models_caplet_volatility_an_option_on_a_future_has_the_models_price(code, call):
    world = World(basis=0.0)
    model = rf.HullWhite(world.curve, 0.0, 0.01)
    european, american = (rf.listed_option(code, world.sofr, 96.25, call=call, american=one) for one in (False, True))
    caplet = priced(rf.Cap(world.sofr, [european.future.start, european.future.end], 0.0375), rf.HjmEngine(model))
    engine = rf.MarketEngine(world.curve, caplets=caplet.impliedVolatility(), model=model)
    assert npv(european, engine) == pytest.approx(npv(european, rf.GridEngine(model)), rel=0.003)
    years = (american.expiry - TODAY) / 365
    assert npv(american, engine) == pytest.approx(npv(american, rf.GridEngine(model)), rel=0.01 * years)


@pytest.mark.parametrize("years", [0.25, 1.0, 3.0])
def test_the_early_exercise_premium_against_a_tree(years):
    steps, discount = 2000, np.exp(-0.05 * years)
    for gain in (-1.0, 0.0, 1.0, 2.5):  # in standard deviations
        values = np.maximum(gain + np.arange(-steps, steps + 1, 2) / steps**0.5, 0)
        for step in range(steps - 1, -1, -1):
            held = discount ** (1 / steps) * (values[1:] + values[:-1]) / 2
            values = np.maximum(held, gain + np.arange(-step, step + 1, 2) / steps**0.5)
        european = discount * Normal(gain, 1.0).option(0.0, 1.0)[0]
        ours = max(
            european + early_exercise_premium(np.array([gain]), np.zeros(1), np.ones(1), np.array([discount]))[0], gain
        )
        assert ours == pytest.approx(values[0], abs=0.003 * years)
