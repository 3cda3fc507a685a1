"""At the market a price depends on what is owed, and not on the route that the engine takes."""

import itertools

import pytest

import ratesfw as rf
from tests.support import npv

PUT = "product=bond_option direction=buy option=put clean=yes coupon=4% frequency=6M start=2024-02-15 end=10Y"
BOND = "direction=buy coupon=3.6% frequency=6M day_count=30/360 start=2024-04-15 end=30Y"
BERMUDAN = "product=bermudan_swaption direction=buy option=payer expiry=2Y end=25Y"


@pytest.fixture
def value(real_usd, trade):
    return lambda words: npv(trade(real_usd, words), real_usd.engine())


@pytest.mark.parametrize(("days", "european"), [(30, 60_701), (80, 298_846), (81, 303_203)])
def test_a_short_american_put_is_worth_a_little_more_than_the_european(real_usd, value, days, european):
    put = f"{PUT} strike=97 expiry={(real_usd.date + days).ISO()}"
    assert value(put) == pytest.approx(european, abs=1)
    assert european < value(f"{put} exercise=american") < 1.025 * european


def test_no_american_is_worth_less_than_its_european(marked, trade):
    for days, strike, side in itertools.product((2, 9, 30, 80, 81, 100, 200), (97, 101, 104), ("put", "call")):
        option = f"{PUT} option={side} strike={strike} expiry={(marked.date + days).ISO()}"
        european, american = (
            npv(trade(marked, f"{option} exercise={style}"), marked.engine()) for style in ("european", "american")
        )
        assert american >= european - 1, option


def test_a_call_grows_with_its_dates_and_not_with_a_worthless_put(value):
    bond, callable_bond = value(f"product=fixed_bond {BOND}"), f"product=callable_bond {BOND} first_call=5Y"
    assert bond - value(callable_bond) == pytest.approx(13_604_451, abs=1)
    assert 13_604_451 < bond - value(f"{callable_bond} exercise=american") < 1.01 * 13_604_451
    assert bond - value(f"{callable_bond} puts=2029-04-15=5") == pytest.approx(13_604_451, rel=1e-5)


@pytest.mark.filterwarnings("ignore::ratesfw.CalibrationWarning")
@pytest.mark.parametrize(("strike", "right"), [("3.8%", 7_307_308), ("5%", 4_351_227)])
@pytest.mark.parametrize("last", [0, 1])
def test_a_swap_may_amortise_to_nothing(value, strike, right, last):
    assert value(f"{BERMUDAN} strike={strike} final_notional={last}") == pytest.approx(right, abs=1)


@pytest.mark.parametrize("first", ["0", "1"])
def test_a_swap_may_begin_with_no_notional(value, first):
    receiver = "product=swaption direction=buy option=receiver expiry=1Y end=10Y strike=2.5%"
    assert value(f"{receiver} notional={'|'.join([first] * 5 + ['100000000'] * 5)}") == pytest.approx(173_007, abs=1)


def test_one_factor_sends_a_callable_cms_spread_to_the_market(marked, trade):
    terms = "direction=buy end=5Y strike=0.1% swap_tenor=10Y other_swap_tenor=2Y cancellable_by=counterparty"
    steepener = trade(marked, f"product=cms_spread_cap {terms}")
    for engine in (marked.engine("model"), rf.MonteCarloEngine(marked.model, 64)):
        with pytest.raises(rf.UnsupportedError, match=r"a right to .* two factors, .* or MarketEngine"):
            npv(steepener, engine)
    assert npv(steepener, marked.engine()) < npv(steepener.instrument, marked.engine())
