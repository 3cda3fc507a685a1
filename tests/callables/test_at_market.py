"""Callables at the market: coupons from their smiles, and calls from swaptions."""

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.at_market.smiles import at_market
from tests.callables.products import ON_THE_GRID, ratchet, underlyings
from tests.support import TARGET, THIRTY, World, npv, priced, read, schedule

pytestmark = pytest.mark.filterwarnings("ignore::ratesfw.CalibrationWarning")
ROWS = [
    "id=range product=range_accrual end=4Y frequency=6M coupon=0.02 lower=0.03 upper=0.045 fee=20000",
    "id=floater product=floating_bond end=5Y frequency=6M spread=0.006 cap=0.05 floor=0.03",
]


@pytest.mark.parametrize("name", ON_THE_GRID)
def test_a_right_that_is_sure_to_be_used_gives_each_coupon_its_market_price(name):
    world = World()
    (underlying, dates), engine = underlyings(world)[name], at_market(world)
    left = [table.take(np.flatnonzero(table.start >= dates[2].serialNumber())) for table in underlying.owed]
    exact = npv(rf.Trade(left), engine) + 5 * world.curve.discount(dates[2])
    assert npv(rf.Trade(rf.Exercise(dates[2:4], underlying.owed, fee=[-5, 5])), engine) == pytest.approx(
        exact, abs=1e-8
    )


@pytest.mark.parametrize("payer", [True, False])
def test_with_options_that_are_worth_nothing_it_is_the_plain_bermudan(payer):
    world = World()
    swap, engine = world.ibor_swap(rate=0.05, payer=payer), at_market(world)
    dates = [TARGET.advance(date, -2, ql.Days) for date in list(schedule("2Y", "5Y", "1Y", TARGET))[:-1]]
    cap = rf.Cap(world.euribor, schedule("2Y", "5Y", "6M", TARGET), 0.05, notional=1e-9)
    plain, with_cap = (rf.Trade(rf.Exercise(dates, owed)) for owed in (swap.owed, swap.owed + cap.owed))
    assert npv(with_cap, engine) == pytest.approx(npv(plain, engine), rel=5e-4)
    assert (plain.pricing_method(), with_cap.pricing_method()) == ("own calibration", "own calibration with adjusters")
    assert with_cap.calibrations()["met"].all()
    assert with_cap.calibrations()["strike"].tolist() == pytest.approx([0.05] * 5, abs=5e-4)


@pytest.mark.parametrize("name", [name for name in ON_THE_GRID if name not in ("function", "amortising bond")])
def test_on_flat_volatilities_it_is_near_the_model_that_has_them(name):
    world = World()
    right = rf.Trade(rf.Cancellable(*underlyings(world)[name]).owed[-1])
    in_model = npv(right, rf.GridEngine(rf.HullWhite(world.curve, 0.0, 0.01)))
    # A simple rate moves by σ·(1 + δ·rate), on its own day count.
    swaptions = {"SOFR": 0.01 * 1.045 * 360 / 365, "Euribor6M": 0.01 * 1.045}
    engine = at_market(world, caplets=0.01 * 1.0225 * 360 / 365, swaptions=swaptions, mean_reversion=0.0)
    assert npv(right, engine) == pytest.approx(in_model, rel=0.03)  # the model's smile is not quite flat


@pytest.mark.parametrize("row", ROWS)
@pytest.mark.slow
def test_delta_and_vega_by_quote_agree_with_moving_the_quotes(marked, tmp_path, row):
    book = read(tmp_path, marked, f"{row} notional=1e6 direction=buy cancellable_by=counterparty").portfolio()
    vega, delta = book.vega().iloc[0], book.quote_risk(marked.quotes).iloc[0].filter(like=" ois ")
    largest = [vega.filter(like=surface).abs().idxmax() for surface in (" cap ", " swaption ")]
    assert vega[largest].abs().min() > 0.5
    for name, risk in [*vega[largest].items(), (delta.abs().idxmax(), delta[delta.abs().idxmax()])]:
        quote, values = (marked.quotes | marked.volatility_quotes)[name], []
        level = quote.value()
        for move in (1e-5, -1e-5, 0.0):
            quote.setValue(level + move)
            values.append(book.NPV())
        assert risk == pytest.approx(5 * (values[0] - values[1]), rel=0.01), name


def test_bonds_have_prices_spreads_and_chances_at_the_market():
    world = World()
    dates = schedule("-2M", "8Y", "1Y", TARGET)
    plain = rf.FixedRateBond(dates, 0.045, THIRTY)
    engine, calls = at_market(world), dict.fromkeys(list(dates)[2:-1], 100)
    bermudan, both, american = (
        priced(rf.CallableBond(plain, calls=calls, **terms), engine)
        for terms in ({}, {"puts": {dates[4]: 99}}, {"american": True})
    )
    assert american.cleanPrice() < bermudan.cleanPrice() < both.cleanPrice()
    assert bermudan.cleanPrice() - american.cleanPrice() < 0.25
    for bond in (bermudan, both):
        assert bond.at_spread(bond.OAS(96)).cleanPrice() == pytest.approx(96, abs=1e-7)
        assert 0.3 < bond.exercises()["probability"].sum() < 1
        assert 2 < bond.effectiveDuration() < priced(plain, engine).effectiveDuration() - 1


def test_a_path_dependent_callable_can_be_simulated_in_the_markets_model():
    world = World()
    callable_ = rf.Cancellable(*ratchet(world), by="counterparty")
    value = npv(callable_, at_market(world, simulation="model").with_paths(4000, 0))
    assert "simulation" in callable_.pricing_method()
    assert value == pytest.approx(
        npv(callable_, rf.MonteCarloEngine(world.model, 4000, sobol=True)), abs=3 * callable_.errorEstimate()
    )


def test_rights_that_will_not_be_used_change_little(marked):
    sofr, engine = marked.index("SOFR"), marked.engine()
    dates = list(rf.standard_schedule(sofr.fixingCalendar(), "2025-09-17", "8Y", "1Y"))
    swap = rf.OvernightIndexedSwap(sofr, dates, 0.04, payer=False)
    plain = npv(rf.Cancellable(swap, dates[4:-1]), engine)
    for fee in (0.2, 0.5):
        assert npv(rf.Cancellable(swap, dates[1:-1], fee=[fee] * 3 + [0] * 4), engine) == pytest.approx(plain, abs=3e-5)
    bond, calls = rf.FixedRateBond(dates, 0.04, THIRTY), dict.fromkeys(dates[3:-1], 100)
    plain = npv(rf.CallableBond(bond, calls=calls), engine)
    for put in (70, 50):
        assert npv(rf.CallableBond(bond, calls=calls, puts=dict.fromkeys(calls, put)), engine) == pytest.approx(
            plain, abs=2e-4
        )
