"""A user's own model and engine."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.market.model_types import MODELS
from tests.models.plain_trades import european, plain_curve
from tests.models.users_models import Vasicek, vasicek
from tests.support import TARGET, TODAY, World, assert_near_simulation, npv, schedule, slow_among

NAMES = list(World().products())
PLUGIN = Path(__file__).parents[2] / "examples" / "cir_model.py"
CIR_TERMS = {"start": 0.03, "mean_reversion": 0.2, "level": 0.05, "volatility": 0.08}


class TwoVasiceks(Vasicek):
    shocks = 2

    def initial_state(self):
        return [0.0, 0.0]

    def parts(self):
        return [Vasicek(self.curve, {"mean_reversion": a, "volatility": 0.01}) for a in (0.03, 0.5)]

    def step(self, state, t, dt, normals):
        return [part.step(state[at], t, dt, normals[at]) for at, part in enumerate(self.parts())]

    def bond(self, state, t, maturity):
        return np.prod([part.bond(state[at:], t, maturity) for at, part in enumerate(self.parts())], axis=0)


@pytest.fixture
def cir():
    yield runpy.run_path(str(PLUGIN))["CIR"]
    del MODELS["cir"]


@pytest.mark.parametrize("name", slow_among(NAMES, [name for at, name in enumerate(NAMES) if at % 3 != 1]))
def test_every_product_has_hull_whites_price(name):
    world = World()
    product = world.products()[name]
    assert_near_simulation(product, npv(product, rf.GridEngine(world.model)), vasicek(world.curve), 10_000)


def test_swaps_need_no_paths():
    world = World()
    book = rf.Portfolio([world.products()["ibor swap"]], rf.engine_for(vasicek(world.curve)))
    assert book.npvs().iloc[0] == pytest.approx(npv(world.products()["ibor swap"], rf.HjmEngine(world.model)), abs=1e-6)
    assert book.methods().iloc[0] == "model" and len(book.hedge())


def test_two_shocks_price_a_spread_and_one_does_not():
    world = World()
    short = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), world.forward, world.curve)
    cap = rf.CmsSpreadCap(world.cms, short, schedule("1Y", "1Y", "6M", TARGET), 0.0)
    exact = npv(cap, rf.HjmEngine(rf.G2(world.curve, 0.03, 0.01, 0.5, 0.01, 0.0)))
    assert assert_near_simulation(cap, exact, TwoVasiceks(world.curve)) < 0.01 * exact
    with pytest.raises(rf.UnsupportedError, match="two factors"):
        npv(cap, rf.engine_for(vasicek(world.curve)))


@pytest.mark.parametrize("strike", [0.86, 0.89, 0.91])
def test_cir_has_its_closed_form(cir, strike):
    curve = plain_curve()
    native = ql.ExtendedCoxIngersollRoss(
        curve, *(CIR_TERMS[key] for key in ("level", "mean_reversion", "volatility", "start"))
    )
    option, exact = (
        rf.BondOption([(TODAY + 1825, 1.0)], TODAY + 730, strike),
        native.discountBondOption(ql.Option.Call, strike, 2, 5),
    )
    assert assert_near_simulation(option, exact, cir(curve, CIR_TERMS), 100_000) < 5e-5
    assert len(PLUGIN.read_text(encoding="utf-8").splitlines()) < 40


def test_it_has_risk_and_passes_the_checks_of_a_product():
    world = World()
    model, option = vasicek(world.curve), world.products()["payer"]
    ours, exact = (
        rf.Portfolio([option], engine) for engine in (rf.MonteCarloEngine(model, 20_000), rf.HjmEngine(world.model))
    )
    assert ours.vega().to_numpy() == pytest.approx(exact.vega().to_numpy(), rel=0.04)
    assert ours.delta().to_numpy() == pytest.approx(exact.delta().to_numpy(), rel=0.04)
    assert ours.theta().to_numpy() == pytest.approx(exact.theta().to_numpy(), rel=0.3)
    for name in ("ois", "collar"):
        assert "failed" not in set(rf.check_product(world.products()[name], model, paths=2_000)["result"])


def test_it_is_calibrated():
    curve = plain_curve()
    options = [european(curve, 0.04, first, 4) for first in (1, 2)]
    quotes = [rf.OptionQuote(one, price=npv(one, rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.013)))) for one in options]
    fit = rf.calibrate(vasicek(curve), quotes, fixed="mean_reversion", tolerance=3e-4, strict=True)
    assert fit.model.parameters()["volatility"] == pytest.approx(0.013, rel=0.03)
    with pytest.raises(rf.InputError, match="volatility has steps, but Vasicek reads it without a time"):
        rf.bootstrap(vasicek(curve), quotes)


def test_a_futures_convexity_is_hull_whites():
    world = World()
    for future in (
        rf.OvernightFuture(world.sofr, "2027-03-17", "2027-06-16"),
        rf.IborFuture(world.euribor, "2026-03-18"),
    ):
        ours, exact = (rf.convexity_quote(future, 96.0, model).value() for model in (vasicek(world.curve), world.model))
        assert ours == pytest.approx(exact, rel=0.06)


def test_check_model_passes_good_models(cir):
    curve = plain_curve()
    for model in (vasicek(curve), cir(curve, CIR_TERMS), rf.G2(curve, 0.05, 0.018, 0.4, 0.016, -0.8)):
        assert rf.check_model(model, paths=4_000)["result"].tolist() == ["passed", "passed"]


def test_check_model_tells_a_wrong_drift_from_long_steps():
    class Drifting(Vasicek):
        def step(self, state, t, dt, normals):
            return super().step(state, t, dt, normals) + 1e-4 * dt

    class Coarse(Vasicek):
        steps_per_year = 1

        def step(self, state, t, dt, normals):
            return state * (1 - self.parameter("mean_reversion") * dt) + 0.01 * np.sqrt(dt) * normals

    with pytest.raises(rf.ModelCheckError, match=r"^Drifting failed. martingale: the bond [^;]*$"):
        rf.check_model(vasicek(plain_curve(), Drifting), paths=4_000)
    with pytest.raises(rf.ModelCheckError, match=r"steps: .*raise steps_per_year"):
        rf.check_model(Coarse(plain_curve(), {"mean_reversion": 0.3, "volatility": 0.01}), paths=4_000)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"step": lambda self, state, t, dt, z: state[0]},
            r"Bad.step returned the shape \(\d+,\), not \(states, paths\)",
        ),
        ({"step": lambda self, state, t, dt, z: np.sqrt(state + z)}, "Bad.step returned nan for state 0 at t = "),
        ({"step": lambda self, state, t, dt, z: None}, "Bad.step returned the shape"),
        ({"step": lambda self, state, t, dt, z: [state[0], 0.0]}, "Bad.step must return an array"),
        ({"bond": lambda self, state, t, u: 1.0}, r"Bad.bond returned the shape \(\)"),
        ({"bond": lambda self, state, t, u: 1 - state[0] * 100 * (u - t)}, "Bad.bond returned .* must be positive"),
        ({"bond": lambda self, state, t, u: 100 * np.exp(-state[0] * (u - t))}, "100 for a bond that matures now"),
        ({"initial_state": lambda self: []}, r"Bad.initial_state returned \[\]"),
        ({"initial_state": lambda self: [self.parameter("volatilty")]}, "no parameter 'volatilty'.*volatility"),
        ({"shocks": 0}, "Bad.shocks"),
        ({"steps_per_year": 0.5}, "Bad.steps_per_year"),
    ],
)
def test_a_bad_model_is_named(members, message):
    curve = plain_curve()
    with pytest.raises(rf.InputError, match=message):
        npv(european(curve, 0.04), rf.MonteCarloEngine(vasicek(curve, type("Bad", (Vasicek,), members)), 100))


def test_engines_ask_for_a_law_and_not_for_a_class():
    class Borrowing(rf.Model):
        law_type = rf.HullWhite.law_type

        def law(self, clock):
            return rf.HullWhite(self.curve, 0.03, 0.01).law(clock)

    world = World()
    option = world.products()["bermudan"]
    assert npv(option, rf.engine_for(Borrowing(world.curve, {}))) == npv(option, rf.GridEngine(world.model))
    with pytest.raises(rf.UnsupportedError, match=r"GridEngine needs a HullWhite.* not Vasicek"):
        rf.GridEngine(vasicek(world.curve))


def test_a_users_engine_gets_linear_claims_and_past_fixings_and_refuses_convexity():
    class Mine(rf.Engine): ...

    world = World()
    products, running = world.products(), schedule("-1M", "6M", "6M", TARGET)
    fixed = [rf.Cap(world.euribor, running, 0.03), rf.CmsCap(world.cms, running, 0.03)]
    for product in (products["ibor swap"], products["ois"], products["fra"], *fixed):
        assert npv(product, Mine(world.curve)) == pytest.approx(npv(product, rf.HjmEngine(world.model)), abs=2e-6)
    for name in ("arrears swap", "delayed swap", "cap", "future", "cms cap"):
        with pytest.raises(rf.UnsupportedError, match="Mine cannot price"):
            npv(products[name], Mine(world.curve))
