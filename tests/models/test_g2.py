"""Two Gaussian factors, against their defining integrals, QuantLib, Hull-White and simulation."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import ratesfw as rf
from tests.models.plain_trades import bermudan, compounded_caplet, european, plain_curve, term_index
from tests.support import ACT365, TARGET, TODAY, World, assert_near_simulation, npv, priced, schedule, slow_among

PARAMETERS = 0.05, 0.018, 0.4, 0.016, -0.8
NAMES = list(World().products())


def two_years(world):
    return ql.EuriborSwapIsdaFixA(ql.Period("2Y"), world.forward, world.curve)


def stepped(curve):
    return rf.G2(curve, 0.02, [0.012, 0.009, 0.011], 0.5, [0.01, 0.014, 0.008], -0.7, [TODAY + 200, TODAY + 1000])


def steepener(world, length="4Y"):
    dates = schedule("6M", length, "6M", TARGET)
    coupons = rf.CmsSpreadCap(world.cms, two_years(world), dates, 0.0, notional=4.0)
    return rf.Trade([*coupons.owed, rf.FixedPeriods(dates, ACT365).fixed(0.01, -1.0)]), list(dates)[1:-1]


@pytest.mark.parametrize(("a", "b"), [(0.05, 0.4), (0.0, 1e-9), (-0.05, 0.05), (3.0, 0.0)])
def test_the_covariance_is_its_integral(a, b):
    sigma, eta, knot = [0.01, 0.02], [0.015, 0.005], 2.0
    model = rf.G2(plain_curve(), a, sigma, b, eta, -0.6, [TODAY + 730])

    def nu(s, u):
        return np.array(
            [own[int(s > knot)] * quad(lambda v, k=k: np.exp(-k * v), 0, u - s)[0] for k, own in ((a, sigma), (b, eta))]
        )

    exact = quad(lambda s: nu(s, 9.0) @ [[1, -0.6], [-0.6, 1]] @ nu(s, 30.0), 0, 7.0, points=[knot], epsabs=0)[0]
    assert model.law(model.clock()).bond_covariance(*np.array([[7.0], [9.0], [30.0]])) == pytest.approx(
        exact, rel=1e-11
    )


def test_a_compounded_caplet_has_the_value_that_two_other_methods_give():
    curve = plain_curve()
    assert npv(compounded_caplet(curve, 0.045), rf.HjmEngine(rf.G2(curve, *PARAMETERS))) == pytest.approx(
        16.854068, abs=1e-6
    )


@pytest.mark.parametrize(("first", "last"), [(1, 2), (5, 10), (1, 30), (20, 25)])
@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.6])
def test_swaptions_are_quantlibs(first, last, rho):
    curve = plain_curve()
    model = rf.G2(curve, *PARAMETERS[:4], rho)
    dates = ql.Schedule([TODAY + 365 * year for year in range(first, last + 1)])
    index = term_index(curve)
    for side, strike in ((ql.Swap.Payer, 0.04), (ql.Swap.Payer, 0.06), (ql.Swap.Receiver, 0.025)):
        swap = ql.VanillaSwap(side, 1.0, dates, strike, ACT365, dates, index, 0.0, ACT365)
        native = priced(
            ql.Swaption(swap, ql.EuropeanExercise(dates[0])), ql.G2SwaptionEngine(model.as_quantlib(), 7, 4_000)
        )
        ours = european(curve, strike, first, last, payer=side == ql.Swap.Payer)
        assert npv(ours, rf.HjmEngine(model)) / 1e4 == pytest.approx(native.NPV(), abs=1e-9)


def test_it_goes_to_quantlib_and_back():
    model = rf.G2(plain_curve(), *PARAMETERS)
    assert rf.from_quantlib(model.as_quantlib()).parameters() == model.parameters()
    with pytest.raises(rf.UnsupportedError, match="constant, positive"):
        stepped(plain_curve()).as_quantlib()


def test_with_equal_mean_reversions_it_is_hull_white():
    world = World()
    same = rf.G2(world.curve, 0.03, 0.01, 0.03, 0.01, -0.5)
    for name, product in world.products().items():
        tolerance = 1e-6 if name == "bermudan" else 1e-12  # the one on a grid
        assert npv(product, rf.GridEngine(same)) == pytest.approx(
            npv(product, rf.GridEngine(world.model)), abs=tolerance
        ), name


@pytest.mark.parametrize(("sigma", "eta", "rho"), [(0.01, 0.0, 0.3), (0.0, 0.0, 0.0), (0.01, 1e-12, -1.0)])
def test_a_factor_may_have_no_volatility(sigma, eta, rho):
    curve = plain_curve()
    for trade in (european(curve, 0.04), bermudan(curve, 0.04)):
        expected = npv(trade, rf.GridEngine(rf.HullWhite(curve, 0.03, sigma)))
        assert npv(trade, rf.GridEngine(rf.G2(curve, 0.03, sigma, 0.5, eta, rho))) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("name", slow_among(NAMES, NAMES[::2]))
def test_every_product_agrees_with_simulation_and_its_hedge_with_bumps(name):
    world = World()
    model, product = stepped(world.curve), world.products()[name]
    assert_near_simulation(product, npv(product, rf.GridEngine(model)), model)
    if priced(product, rf.engine_for(model))._valuation().has_analytic_holdings():
        world.assert_hedge_matches_bumps(product)


def test_spread_options_agree_with_simulation_and_obey_parity():
    world, dates = World(), schedule("1Y", "5Y", "1Y", TARGET)
    model, terms = stepped(world.curve), (world.cms, two_years(world), dates, 0.001)
    cap, floor = (npv(kind(*terms), rf.HjmEngine(model)) for kind in (rf.CmsSpreadCap, rf.CmsSpreadFloor))
    assert assert_near_simulation(rf.CmsSpreadCap(*terms), cap, model, 100_000) < 0.005 * cap
    legs = [rf.CmsCap(index, dates, strike) for index, strike in zip(terms[:2], (-0.999, -1.0), strict=True)]
    assert cap - floor == pytest.approx(np.subtract(*(npv(leg, rf.HjmEngine(model)) for leg in legs)), abs=1e-11)


def test_a_bermudan_converges_to_quantlibs_finite_differences():
    curve = plain_curve()
    model, dates = rf.G2(curve, *PARAMETERS), ql.Schedule([TODAY + 365 * year for year in range(1, 11)])
    usual, fine = (npv(bermudan(curve, 0.04), rf.GridEngine(model, refinement)) for refinement in (1, 3))
    assert usual == pytest.approx(fine, abs=0.01)
    index = term_index(curve)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1e4, dates, 0.04, ACT365, dates, index, 0.0, ACT365)
    native = ql.Swaption(swap, ql.BermudanExercise(list(dates)[:-1]))
    assert fine == pytest.approx(npv(native, ql.FdG2SwaptionEngine(model.as_quantlib(), 200, 200, 200)), abs=0.03)


def test_the_grid_gives_a_european_its_closed_form():
    curve = plain_curve()
    engine, (option,) = rf.GridEngine(stepped(curve)), european(curve, 0.045).owed
    dates = [TODAY + 365 * year for year in (1, 3, 5, 6)]
    only_once = rf.Trade(rf.Exercise(dates, option.underlying[0], fee=[1e5, 1e5, 0.0, 1e5]))
    assert npv(only_once, engine) == pytest.approx(npv(rf.Trade(option), engine), abs=0.002)


def test_a_callable_steepener():
    world = World()
    model, (swap, dates) = stepped(world.curve), steepener(world)
    engine, right = rf.GridEngine(model), rf.Trade(rf.Exercise([date - 4 for date in dates], swap.owed))
    value = npv(right, engine)
    assert value == pytest.approx(npv(right, rf.GridEngine(model, 2)), abs=2e-6)
    simulated = npv(right, rf.MonteCarloEngine(model, 40_000))
    assert -4 * right.errorEstimate() < value - simulated < 4 * right.errorEstimate() + 0.01 * value
    # A right that is always used is the trade itself.
    certain = rf.Trade(rf.Exercise([TODAY + 30], swap.owed, fee=-1.0))
    assert npv(certain, engine) == pytest.approx(npv(swap, engine) + world.curve.discount(TODAY + 30), abs=2e-6)
    at_market = rf.MarketEngine(world.curve, swaptions=0.01, correlation=0.8, model=model, simulation="model")
    assert npv(right, at_market) == value
    with pytest.raises(rf.UnsupportedError, match="two factors, such as G2"):
        npv(right, rf.GridEngine(world.model))


def test_a_callable_function_is_the_callable_cap_that_it_equals():
    world, dates = World(), schedule("6M", "2Y", "6M", TARGET)
    engine, periods = rf.GridEngine(stepped(world.curve)), rf.Periods(world.euribor, dates)
    spreads = rf.SwapRateSpreads(world.cms, two_years(world), list(dates)[:-1])
    values = [
        npv(
            rf.Trade(rf.Exercise([dates[0], dates[2]], [claims, periods.fixed(0.003, -1.0)], whole_periods=False)),
            engine,
        )
        for call in (rf.Call, lambda strike: rf.Function(lambda level: np.maximum(level - strike, 0.0)))
        for claims in (periods.pay(call(0.045)), rf.Contingent(spreads, call(0.0), list(dates)[1:]))
    ]
    assert values[2:] == pytest.approx(values[:2], abs=2e-7)


def test_what_has_no_formula_is_simulated_and_says_so():
    world = World()
    rates = rf.Periods(world.euribor, schedule("6M", "2Y", "6M", TARGET)).rates
    best = rf.Trade(rf.PathDependent([rates], lambda paths: paths.max(axis=1), [TODAY + 1000]))
    book = rf.Portfolio([best, world.products()["bermudan"]], rf.engine_for(stepped(world.curve)))
    assert book.methods().tolist() == ["simulation", "model"]
    assert 0 < book.exercises()["probability"].sum() < 1
    with pytest.raises(rf.UnsupportedError, match=r"simulated .* has no hedge"):
        book.hedge()


def test_a_fit_recovers_the_model_with_its_correlation():
    world = World()
    true = rf.G2(world.curve, 0.04, 0.013, 0.5, 0.012, -0.7)
    options = [rf.standard_swaption(world.euribor, f"{e}Y", f"{t}Y", 0.045) for e in (1, 3, 7) for t in (1, 4, 10)]
    quotes = [rf.OptionQuote(option, price=npv(option, rf.HjmEngine(true))) for option in options]
    terms = world.cms, two_years(world), "2Y"
    value = rf.SwapRateCorrelation(*terms, 0.0).in_model(true)
    start = rf.G2(world.curve, 0.02, 0.01, 0.3, 0.01, -0.4)
    fit = rf.calibrate(start, quotes, correlation=rf.SwapRateCorrelation(*terms, value), strict=True)
    assert fit.model.parameters() == pytest.approx(true.parameters(), rel=1e-3)

    # The spread's variance says what the correlation is.
    rates = [rf.SwapRates(index, [TODAY + 730]) for index in terms[:2]]
    claims = [
        rf.Contingent(own, rf.Linear(), TODAY + 730) for own in (*rates, rf.SwapRateSpreads(*terms[:2], [TODAY + 730]))
    ]
    first, second, spread = rf.Portfolio(map(rf.Trade, claims), rf.HjmEngine(true)).cashflows()["volatility"]
    assert value == pytest.approx((first**2 + second**2 - spread**2) / (2 * first * second), abs=1e-4)

    with pytest.warns(rf.RatesWarning, match="give the fit a correlation"):
        rf.calibrate(true, quotes)
    with pytest.raises(rf.CalibrationError, match=r"correlation of the 5Y and 2Y rates at 2Y is .* not -0.9"):
        wanted = rf.SwapRateCorrelation(*terms, -0.9)
        rf.calibrate(true, quotes, fixed=["a", "b", "rho", "eta"], correlation=wanted, tolerance=1.0, strict=True)
    with pytest.raises(rf.CalibrationError, match="one factor"):
        rf.calibrate(world.model, quotes, correlation=wanted)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"rho": 1.2}, "rho is 1.2"),
        ({"sigma": -0.01}, "sigma is -0.01"),
        ({"eta": 1.6}, "eta is 1.6"),
        ({"b": np.nan}, "b .*nan"),
        ({"a": [0.1, 0.2], "step_dates": [TODAY + 9]}, "a has 2 values"),
        ({"sigma": [0.01, 0.02]}, "sigma has 2 values for 0 step dates"),
    ],
)
def test_bad_parameters_are_named(changed, message):
    with pytest.raises(rf.InputError, match=message):
        rf.G2(plain_curve(), **dict(zip(["a", "sigma", "b", "eta", "rho"], PARAMETERS, strict=True)) | changed)
