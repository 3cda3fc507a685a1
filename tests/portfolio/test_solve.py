"""Solving for a term, and strikes at the money."""

import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import EXAMPLE, THIRTY, flat, npv, priced, schedule, sloped


@pytest.fixture
def engine():
    return rf.GridEngine(rf.HullWhite(sloped(0.04), 0.03, 0.01))


@pytest.fixture
def sofr(engine):
    return ql.Sofr(engine.model.curve)


@pytest.mark.parametrize("guess", [0.0, -0.02, 0.04, 0.2])
@pytest.mark.parametrize("tenor", ["1M", "30Y"])
def test_a_swaps_rate_and_spread_are_its_fair_ones(engine, sofr, tenor, guess):
    swap = priced(rf.standard_swap(sofr, tenor, 0.03, notional=1e8), engine)
    rate = rf.solve(lambda x: rf.standard_swap(sofr, tenor, x, notional=1e8), engine, guess=guess)
    spread = rf.solve(lambda x: rf.standard_swap(sofr, tenor, 0.03, spread=x), engine, guess=guess)
    assert (rate, spread) == pytest.approx((swap.fairRate(), swap.fairSpread()), abs=1e-13)


def test_the_par_coupon_of_a_callable(marked):
    def bond(coupon):
        row = {
            "id": 1,
            "product": "callable_bond",
            "start": "2025-09-17",
            "end": "10Y",
            "coupon": coupon,
            "notional": 100,
        }
        return rf.read_trades([row | {"direction": "buy", "first_call": "2Y"}], marked)["1"]

    coupon = rf.solve(bond, marked.engine(), value=100, guess=0.04)
    assert npv(bond(coupon), marked.engine()) == pytest.approx(100, abs=1e-8)
    assert 0.04 < coupon < 0.055


def test_the_floor_of_a_collar_that_costs_nothing(engine, sofr):
    dates = schedule("2D", "5Y", "3M")
    floor = rf.solve(lambda x: [rf.Cap(sofr, dates, 0.05), -rf.Floor(sofr, dates, x)], engine, guess=0.01)
    assert npv(rf.Floor(sofr, dates, floor), engine) == pytest.approx(npv(rf.Cap(sofr, dates, 0.05), engine), rel=1e-10)


def test_a_notional(engine, sofr):
    notional = rf.solve(lambda x: rf.standard_cap(sofr, "5Y", 0.04, notional=x), engine, value=1e6, guess=1)
    assert notional == pytest.approx(1e6 / npv(rf.standard_cap(sofr, "5Y", 0.04), engine))


@pytest.mark.parametrize("value", [-1.0, 0.0])
def test_a_value_that_no_strike_gives_is_said_to_have_no_solution(engine, sofr, value):
    with pytest.raises(rf.InputError, match=r"there is no solution: from .* the values run from"):
        rf.solve(lambda x: rf.standard_cap(sofr, "2Y", x), engine, value=value, guess=0.04)


def test_a_jump_is_no_solution(engine):
    with pytest.raises(rf.InputError, match=r"at 0\.5 the value jumps"):
        rf.solve(lambda x: rf.ZeroCouponBond("2025-03-19", notional=1 if x > 0.5 else 3), engine, value=2, guess=0.4)


def test_bad_arguments_are_named(engine, sofr):
    with pytest.raises(rf.InputError, match="build must be a function"):
        rf.solve(rf.standard_cap(sofr, "2Y", 0.04), engine, guess=0.04)
    with pytest.raises(rf.InputError, match="guess"):
        rf.solve(lambda x: rf.standard_cap(sofr, "2Y", x), engine, guess=float("nan"))
    with pytest.raises(rf.InputError, match=r"0\.5"):
        rf.solve(lambda x: x, engine, guess=0.5)


def test_the_rates_at_the_money_are_quantlibs():
    curve, discount = sloped(0.03), flat(0.01)
    euribor, engine = ql.Euribor6M(curve), rf.BachelierEngine(discount, 0.01)
    dates = schedule("6M", "10Y", "6M", ql.TARGET())
    native = ql.Cap(ql.IborLeg([1.0, 2.0, 3.0], dates, euribor), [0.02])
    cap = priced(rf.from_quantlib(native), engine)
    assert cap.atmRate() == pytest.approx(native.atmRate(discount.currentLink()), abs=1e-12)
    swap = ql.MakeVanillaSwap(ql.Period("5Y"), euribor, 0.02, ql.Period("2Y"), fixedLegDayCount=THIRTY)
    swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
    swaption = priced(rf.from_quantlib(ql.Swaption(swap, ql.EuropeanExercise(swap.startDate() - 4))), engine)
    assert swaption.atmRate() == pytest.approx(swap.fairRate(), abs=1e-12)


@pytest.mark.parametrize(("strike", "offset"), [("ATM", 0), ("ATM+50bp", 0.005), ("atm - 0.25%", -0.0025)])
def test_standard_products_are_struck_on_their_markets_discount_curve(strike, offset):
    with rf.Market.from_file(EXAMPLE / "monday/eur.toml") as market:
        index, engine = market.index("Euribor6M"), market.engine()
        cap = priced(rf.standard_cap(index, "10Y", strike), engine)
        swaption = priced(rf.standard_swaption(index, "1M", "10Y", strike), engine)
        swap = priced(rf.standard_swap(index, "30Y", strike), engine)
        assert cap.NPV() == pytest.approx(npv(rf.standard_cap(index, "10Y", cap.atmRate() + offset), engine))
        same = rf.standard_swaption(index, "1M", "10Y", swaption.atmRate() + offset)
        assert swaption.NPV() == pytest.approx(npv(same, engine))
        assert swap.NPV() == pytest.approx(npv(rf.standard_swap(index, "30Y", swap.fairRate() + offset), engine))


def test_rows_at_the_money_keep_parity(marked):
    terms = {"index": "SOFR", "end": "5Y", "strike": "ATM", "notional": 1e6, "direction": "buy"}
    swaption = terms | {"product": "swaption", "expiry": "2027-09-15"}
    rows = {name: terms | {"product": name, "start": "2025-10-01"} for name in ("cap", "floor")}
    rows |= {side: swaption | {"option": side} for side in ("payer", "receiver")}
    rows |= {"swap": terms | {"product": "ois", "start": "2025-07-01", "direction": "pay"}}
    rows |= {"dearer": rows["swap"] | {"strike": "ATM-1bp"}}
    values = rf.read_trades(rows, marked).portfolio(marked.engine()).npvs()
    assert values["cap"] == pytest.approx(values["floor"], rel=1e-4)
    assert values["payer"] == pytest.approx(values["receiver"], rel=1e-9)
    assert (values["swap"], values["dearer"]) == (pytest.approx(0, abs=1e-6), pytest.approx(460, rel=0.02))


@pytest.mark.parametrize("strike", ["ATM+50", "ATM+", "ATM*2"])
def test_an_offset_that_is_not_clear_is_refused(sofr, marked, strike):
    row = {"id": 1, "product": "cap", "index": "SOFR", "end": "5Y", "notional": 1, "direction": "buy"}
    with pytest.raises(rf.FileError, match="column strike"):
        rf.read_trades([row | {"strike": strike, "start": "2025-10-01"}], marked)
    with pytest.raises(rf.InputError, match="ATM"):
        rf.standard_cap(marked.index("SOFR"), "5Y", strike)
