"""Cheyette, against values that two other methods give, Hull-White and simulation."""

import numpy as np
import pytest

import ratesfw as rf
from tests.models.plain_trades import bermudan, compounded_caplet, european, floorlet, plain_curve
from tests.support import TARGET, TODAY, World, assert_near_simulation, npv, schedule, slow_among

STATES, SHAPE = [-0.06, -0.02, 0.0, 0.02, 0.08], np.array([1.4, 0.95, 1.0, 1.4, 3.0])
NAMES = list(World().products())
SIMULATED = [
    "rolled note",
    "future",
    "term future",
    "average future",
    "mid-curve call",
    "margined put",
    "accruing call",
]


def skewed(curve):
    knots = [dict(zip(STATES, level * SHAPE, strict=True)) for level in (0.01, 0.009)]
    return rf.Cheyette(curve, 0.03, knots, [TODAY + 1095])


def as_function(curve, step=3.0):
    return rf.Cheyette(curve, 0.03, lambda t, x: np.where(t < step, 0.01, 0.009) * np.interp(x, STATES, SHAPE))


@pytest.mark.parametrize("form", [skewed, as_function])
def test_the_default_grid_gives_the_reference_values(form):
    curve = plain_curve()
    expected = {
        floorlet(curve, 0.02): 3.2843,
        compounded_caplet(curve, 0.06): 5.850,
        european(curve, 0.04): 306.892,
        european(curve, 0.06): 97.783,
        bermudan(curve, 0.04): 496.243,
        bermudan(curve, 0.025, payer=False): 123.855,
    }
    values = rf.Portfolio(list(expected), rf.engine_for(form(curve))).npvs()
    assert values.tolist() == pytest.approx(list(expected.values()), abs=0.03)
    assert values.tolist() == pytest.approx([npv(trade, rf.GridEngine(form(curve))) for trade in expected], abs=1e-9)


def test_a_functions_jump_in_time_is_found():
    curve = plain_curve()
    knots, trade = skewed(curve).with_parameters({}, [TODAY + 1120]), european(curve, 0.05)
    assert npv(trade, rf.GridEngine(as_function(curve, 1120 / 365))) == pytest.approx(
        npv(trade, rf.GridEngine(knots)), abs=1e-3
    )


def test_with_a_flat_volatility_it_is_hull_white():
    world, terms = World(), (0.03, [0.012, 0.008, 0.01], [TODAY + 200, TODAY + 900])
    engines = [rf.GridEngine(kind(world.curve, *terms)) for kind in (rf.Cheyette, rf.HullWhite)]
    for name, product in world.products().items():
        if name not in SIMULATED:
            tolerance = 2e-6 * {"cms range": 10, "sold receiver": 10}.get(name, 1)  # which pay ten times as much
            assert npv(product, engines[0]) == pytest.approx(npv(product, engines[1]), abs=tolerance), name


@pytest.mark.parametrize("name", slow_among(NAMES, [name for at, name in enumerate(NAMES) if at % 3]))
def test_every_product_agrees_with_simulation(name):
    world = World()
    model, product = skewed(world.curve), world.products()[name]
    book = rf.Portfolio([product], rf.engine_for(model))
    assert book.methods().iloc[0] == ("simulation" if name in SIMULATED else "model")
    assert_near_simulation(product, book.npvs().iloc[0], model, 10_000)


@pytest.mark.parametrize(("days", "years", "tolerance"), [(1, 10, 0.01), (30, 10, 0.01), (10_950, 30, 0.3)])
def test_the_grid_suits_every_expiry(days, years, tolerance):
    curve, expiry = plain_curve(), TODAY + days
    flows = [(expiry + 365 * year, 400 + 1e4 * (year == years)) for year in range(1, years + 1)]
    option = rf.BondOption(flows, expiry, 9_950.0, call=False)
    assert npv(option, rf.GridEngine(skewed(curve))) == pytest.approx(
        npv(option, rf.GridEngine(skewed(curve), 2)), abs=tolerance
    )


def test_a_callable_with_optional_coupons_is_above_what_regression_finds():
    world, dates = World(), schedule("3M", "4Y", "6M", TARGET)
    note = rf.Cancellable(rf.FloatingRateBond(world.euribor, dates, floor=0.04, cap=0.05), list(dates)[1:-1])
    right, model = rf.Trade(note.owed[-1]), skewed(world.curve)
    value, simulated = abs(npv(right, rf.GridEngine(model))), abs(npv(right, rf.MonteCarloEngine(model, 20_000)))
    assert -4 * right.errorEstimate() < value - simulated < 4 * right.errorEstimate() + 0.02 * value
    assert value == pytest.approx(abs(npv(right, rf.GridEngine(model, 2))), abs=5e-6)


def test_its_hedge_matches_bumps_and_its_knots_have_vegas():
    world = World()
    model, option = skewed(world.curve), world.products()["payer"]
    vegas = rf.Portfolio([option], rf.engine_for(model)).vega().iloc[0]
    raised = model.with_parameters({name: own + 1e-4 for name, own in model.parameters().items() if "[" in name})
    change = npv(option, rf.GridEngine(raised)) - npv(option, rf.GridEngine(model))
    assert vegas.filter(like="volatility[").sum() == pytest.approx(change, rel=2e-3)
    world.assert_hedge_matches_bumps(option, 1e-3)


def test_a_fit_to_the_models_own_smiles_gives_back_its_bermudan():
    curve = plain_curve()
    true, strikes = rf.GridEngine(skewed(curve), 2), np.array([0.015, 0.025, 0.033, 0.041, 0.05, 0.06, 0.08])
    options = [
        european(curve, strike, first, 5, payer=bool(strike > 0.04)) for first in range(1, 5) for strike in strikes
    ]
    quotes = [rf.OptionQuote(option, price=npv(option, true)) for option in options]
    fit = rf.bootstrap(rf.Cheyette(curve, 0.03, 0.01), quotes, strict=True)
    assert fit.table["error_bp"].abs().max() < 0.1
    assert [len(own) for own in fit.model.knots] == [7] * 4
    trade = bermudan(curve, 0.045, 5)
    assert npv(trade, rf.GridEngine(fit.model)) == pytest.approx(npv(trade, true), abs=0.2)


@pytest.mark.parametrize(("kind", "volatility"), [("normal", 0.01), ("lognormal", 0.23)])
def test_vega_by_quote_is_that_of_fitting_again(kind, volatility):
    world = World()

    def fitted(bump):
        terms = [(f"{year}Y", f"{4 - year}Y", at) for year in (1, 2, 3) for at in ("ATM-100bp", "ATM", "ATM+100bp")]
        quotes = [
            rf.swaption_quote(
                world.sofr, world.curve, expiry, tenor, volatility + bump * (number == 4), strike=at, kind=kind
            )
            for number, (expiry, tenor, at) in enumerate(terms)
        ]
        fit = rf.bootstrap(rf.Cheyette(world.curve, 0.03, 0.01), quotes)
        return fit, rf.Portfolio([bermudan(world.curve, 0.04, 4)], rf.engine_for(fit.model))

    (fit, book), bump = fitted(0.0), volatility / 200
    up, down = (fitted(side * bump)[1].npvs().iloc[0] for side in (1, -1))
    assert fit.vega(book).iloc[0, 4] == pytest.approx((up - down) / (2 * bump) * 1e-4, rel=0.02)


def test_only_the_trades_that_need_paths_get_them():
    world, dates = World(), schedule("1M", "1Y", "3M")
    floors = [rf.Floor(world.sofr, own, 0.04) for own in (dates, [dates[0], dates[0] + 730], dates)]
    book = rf.Portfolio(floors, rf.engine_for(skewed(world.curve)))
    assert book.methods().tolist() == ["model", "simulation", "model"]
    assert book.npvs().iloc[0] == pytest.approx(npv(floors[0], rf.GridEngine(skewed(world.curve))), rel=1e-12)
    exact = npv(floors[1], rf.HjmEngine(world.model))
    assert_near_simulation(floors[1], exact, rf.Cheyette(world.curve, 0.03, 0.01), 200_000)


def test_a_fit_to_caps():
    world = World()
    options = [
        rf.standard_cap(world.sofr, f"{years}Y", strike) for years in (1, 2, 3) for strike in (0.035, 0.045, 0.055)
    ]
    quotes = [rf.OptionQuote(cap, price=npv(cap, rf.GridEngine(skewed(world.curve)))) for cap in options]
    assert rf.bootstrap(rf.Cheyette(world.curve, 0.03, 0.01), quotes, strict=True).table["error_bp"].abs().max() < 0.1


def test_a_smile_that_no_model_has_is_named():
    world, smile = World(), {"ATM-25bp": 0.006, "ATM": 0.012, "ATM+25bp": 0.006}
    quotes = [rf.swaption_quote(world.sofr, world.curve, "2Y", "3Y", own, strike=at) for at, own in smile.items()]
    with pytest.raises(rf.CalibrationError, match="2Yx3Y ATM"):
        rf.bootstrap(rf.Cheyette(world.curve, 0.03, 0.01), quotes, strict=True)


@pytest.mark.parametrize(
    ("volatility", "message"),
    [
        (lambda t, x: np.where(x < -0.02, -0.01, 0.01), r"volatility\(.*\) is -.*cannot be negative"),
        (lambda t, x: 0.01 + 20 * x**2, r"volatility\(.*\) is .*explode"),
        (lambda t, x: np.where(x > 0.03, np.nan, 0.01), r"volatility\(.*\) is nan"),
        (lambda t, x: max(x, 0.01), "must work on NumPy arrays"),
        ({0.0: -0.01}, r"volatility\[0\]\[0\] is -0.01"),
        ({2.0: 0.01}, "knot at 2"),
        ({}, "must map some values"),
        ([{0.0: 0.01}] * 2, "2 values for 0 step dates"),
        (1.0, "volatility is 1.0"),
    ],
)
@pytest.mark.parametrize("engine", [rf.GridEngine, lambda model: rf.MonteCarloEngine(model, 2_000)])
def test_bad_volatilities_are_named(volatility, message, engine):
    curve = plain_curve()
    with pytest.raises(rf.InputError, match=message):
        npv(european(curve, 0.04), engine(rf.Cheyette(curve, 0.03, volatility)))


def test_a_trades_method_does_not_depend_on_its_book():
    world, dates = World(), schedule("1Y", "3Y", "6M", TARGET)
    engine = rf.GridEngine(rf.Cheyette(world.curve, 0.03, {0.0: 0.01, 0.02: 0.014}))
    swaps = [rf.standard_swap(world.euribor, "3Y", 0.045, start=dates[0], in_arrears=late) for late in (False, True)]
    trades = [
        *swaps,
        *(rf.Swaption(swap, dates[0] - 4) for swap in swaps),
        rf.Swaption(swaps[0], [dates[0] - 4, dates[2] - 4]),
    ]
    book = rf.Portfolio(trades, engine)
    assert book.npvs().tolist() == pytest.approx([npv(trade, engine) for trade in trades], rel=1e-12)
    assert book.cashflows().groupby("id")["npv"].sum().tolist() == pytest.approx(book.npvs().tolist())


def test_a_subclass_cannot_change_what_the_grid_would_not_see():
    with pytest.raises(rf.InputError, match=r"Mine\.bond would not reach Cheyette's grid"):

        class Mine(rf.Cheyette):
            def bond(self, state, t, maturity):
                return super().bond(state, t, maturity)
