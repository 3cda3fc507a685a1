"""Exercise into any claims: the grids against simulation, closed forms and bumps."""

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.callables.products import ON_THE_GRID, ratchet, underlyings
from tests.integrals import VOLATILITIES
from tests.support import TARGET, THIRTY, TODAY, World, assert_near_simulation, npv, priced, schedule, slow_among


def right_alone(cancellable):
    return rf.Trade(cancellable.owed[-1])


def assert_near_regression(option, value, model, paths=20_000, shortfall=0.01):
    """A rule that is learnt may fall short of the best one, and cannot beat it."""
    simulated = npv(option, rf.MonteCarloEngine(model, paths, 1))
    noise = 3.5 * option.errorEstimate()
    assert -noise <= abs(value) - abs(simulated) <= noise + shortfall * abs(value), (value, simulated, noise)
    assert noise < 0.25 * abs(value)


def test_the_list_of_names_is_complete():
    assert list(underlyings(World())) == ON_THE_GRID


@pytest.mark.parametrize("name", ON_THE_GRID)
def test_the_grid_agrees_with_regression_and_with_a_finer_grid(name):
    world = World()
    option = right_alone(rf.Cancellable(*underlyings(world)[name], notice=3))
    value = npv(option, rf.GridEngine(world.model))
    assert value == pytest.approx(npv(option, rf.GridEngine(world.model, 3)), abs=3e-6)
    assert_near_regression(option, value, world.model, paths=6000 if "range" in name else 20_000)


@pytest.mark.parametrize("name", slow_among(ON_THE_GRID, ["function"]))
@pytest.mark.parametrize(("notice", "tolerance"), [(2, 3e-4), (0, 6e-4)])
def test_hedges_agree_with_bumps(name, notice, tolerance):
    """With no notice Euribor has fixed, and the noise of that fixing moves with the curve too."""
    world = World()
    callable_ = rf.Cancellable(*underlyings(world)[name], by="counterparty", fee=0.001, notice=notice)
    world.assert_hedge_matches_bumps(priced(callable_, rf.GridEngine(world.model)), tolerance)


@pytest.mark.parametrize("name", ON_THE_GRID)
def test_a_right_that_is_sure_to_be_used_is_worth_its_closed_form(name):
    """With a rebate that nobody would refuse, the grid must give each coupon its exact price."""
    world = World()
    underlying, dates = underlyings(world)[name]
    engine, fee = rf.GridEngine(world.model), -5.0
    left = [table.take(np.flatnonzero(table.start >= dates[2].serialNumber())) for table in underlying.owed]
    exact = npv(rf.Trade(left), engine) - fee * world.curve.discount(dates[2])
    assert npv(rf.Trade(rf.Exercise(dates[2], underlying.owed, fee=fee)), engine) == pytest.approx(exact, abs=2e-6)


@pytest.mark.parametrize("name", [name for name in ON_THE_GRID if name != "function"])
@pytest.mark.slow
def test_black_karasinski_agrees_with_regression(name):
    world = World()
    model = rf.BlackKarasinski(world.curve, 0.05, 0.25)
    option = right_alone(rf.Cancellable(*underlyings(world)[name]))
    assert_near_regression(option, npv(option, rf.GridEngine(model)), model, paths=4000, shortfall=0.03)


def test_an_option_on_a_cap_is_the_integral_of_the_caps_later_values():
    world = World()
    dates, expiry, fee, (a, sigma) = schedule("2Y", "2Y", "6M", TARGET), TODAY + 600, 0.008, (0.03, 0.01)
    index = ql.Euribor6M(world.curve)
    value = npv(rf.Trade(rf.Exercise(expiry, rf.Cap(index, dates, 0.04).owed, fee=fee)), rf.GridEngine(world.model))

    native, t = ql.HullWhite(world.curve, a, sigma), 600 / 365
    process, states = ql.HullWhiteForwardProcess(world.curve, a, sigma), np.linspace(-7, 7, 1401)
    process.setForwardMeasureTime(t)
    forward = world.curve.forwardRate(0, 0, ql.Continuous).rate()
    rates, caps = process.expectation(0, forward, t) + process.stdDeviation(0, forward, t) * states, 0.0
    for start, end in zip(list(dates)[:-1], list(dates)[1:], strict=True):
        fix, s, e, pay = (
            (day - TODAY) / 365 for day in (index.fixingDate(start), start, index.maturityDate(start), end)
        )
        bonds = [np.array([native.discountBond(t, time, rate) for rate in rates]) for time in (s, e, pay)]
        spread = np.exp(-a * (s - fix)) * (1 - np.exp(-a * (e - s))) / a
        deviation, accrual = sigma * spread * np.sqrt((1 - np.exp(-2 * a * (fix - t))) / (2 * a)), (e - s) * 365 / 360
        calls = [
            ql.blackFormula(ql.Option.Call, 1 + 0.04 * accrual, growth, deviation) for growth in bonds[0] / bonds[1]
        ]
        caps += np.array(calls) / accrual * (end - start) / 360 * bonds[2]
    weights = np.exp(-(states**2) / 2)
    assert value == pytest.approx(
        world.curve.discount(t) * np.average(np.maximum(caps - fee, 0), weights=weights), rel=3e-4
    )


def test_a_users_payoff_is_priced_as_the_built_in_one():
    class Softened(rf.Payoff):
        def __call__(self, rows, level):
            return np.maximum(level - 0.045, 0.0)

    world = World()
    dates = schedule("1Y", "3Y", "6M", TARGET)
    periods, engine = rf.Periods(world.euribor, dates), rf.GridEngine(world.model)
    own, built_in = (
        npv(rf.Trade(rf.Exercise(list(dates)[:-1], [periods.pay(payoff), periods.fixed(0.004, -1.0)])), engine)
        for payoff in (Softened(), rf.Call(0.045))
    )
    assert own == pytest.approx(built_in, abs=1e-6)


def test_a_ten_year_daily_range_accrual_is_converged_and_agrees_with_regression():
    world = World()
    dates = schedule("1M", "10Y", "3M")
    coupons = rf.RangeAccrual(world.sofr, dates, 0.06, lower=0.02, upper=0.06)
    note = rf.Trade([*coupons.owed, rf.Payments(dates[len(dates) - 1], 1.0)])
    option = right_alone(rf.Cancellable(note, list(dates)[4:-1], by="counterparty"))
    value = npv(option, rf.GridEngine(world.model))
    assert value == pytest.approx(npv(option, rf.GridEngine(world.model, 4)), abs=3e-6)
    assert_near_regression(option, value, world.model, paths=8000, shortfall=0.0)


def test_regression_prices_a_bermudan_as_the_grid_does_and_under_any_volatility():
    world = World()
    bermudan = world.products()["bermudan"]
    value = npv(bermudan, rf.GridEngine(world.model))
    assert_near_regression(bermudan, value, world.model, shortfall=0.0)
    humped = VOLATILITIES["humped"].build(world.curve)
    europeans = [rf.Swaption(bermudan.swap, date) for date in bermudan.exercise]
    dearest = max(npv(one, rf.MonteCarloEngine(humped, 6000)) for one in europeans)
    assert dearest < npv(bermudan, rf.MonteCarloEngine(humped, 6000)) < 1.5 * dearest


def test_a_path_dependent_note_is_called_by_regression_alone():
    world = World()
    note, dates = ratchet(world)
    simulation = rf.MonteCarloEngine(world.model, 20_000)
    rights = [right_alone(rf.Cancellable(note, some, by="counterparty")) for some in (dates, dates[:1], dates[2:3])]
    every, *single = (-npv(right, simulation) for right in rights)
    left = rf.Trade([table.take(np.arange(1, len(table))) for table in note.owed])
    assert every > 1.1 * max(single) and single[0] == pytest.approx(
        npv(left, simulation), rel=0.02
    )  # it is deep in the money
    with pytest.raises(rf.UnsupportedError, match=r"path-dependent.*MonteCarloEngine"):
        npv(rights[0], rf.GridEngine(world.model))


def test_a_path_function_of_single_fixings_is_called_as_the_grid_calls_it():
    world = World()
    dates = schedule(TODAY + 9, "3Y", "6M", TARGET)
    periods = rf.Periods(world.euribor, dates)
    by_path = rf.PathDependent(periods.rates, lambda rates: periods.accrual * np.minimum(rates, 0.05), periods.payment)
    rights = [
        right_alone(rf.Cancellable(rf.Trade([*coupons, periods.fixed(0.04, -1.0)]), list(dates)[1:-1]))
        for coupons in ([by_path], [periods.floating(), periods.pay(rf.Call(0.05), -1.0)])
    ]
    assert_near_regression(rights[0], npv(rights[1], rf.GridEngine(world.model)), world.model)


@pytest.mark.parametrize("name", ["sofr", "euribor"])
@pytest.mark.slow
def test_an_american_swaption_is_worth_more_than_its_bermudan_and_agrees_with_regression(name):
    world = World()
    swap = rf.standard_swap(getattr(world, name), "2Y", 0.045, start=TARGET.advance(TODAY, 1, ql.Months))
    starts = sorted({ql.Date(day) for day in swap.owed[0].start.tolist()})
    american, engine = rf.Swaption(swap, [starts[0], starts[1] + 100], american=True), rf.GridEngine(world.model)
    value = npv(american, engine)
    assert npv(rf.Swaption(swap, starts[:2]), engine) < value
    assert_near_regression(american, value, world.model, paths=6000, shortfall=0.04)
    world.assert_hedge_matches_bumps(priced(american, engine), tolerance=1e-4)


def test_exercise_within_a_period_enters_the_swap_that_starts_then():
    world = World()
    dates = schedule("1Y", "3Y", "1Y")
    day = world.sofr.fixingCalendar().advance(dates[1], 5, ql.Months)
    whole, rest = (rf.OvernightIndexedSwap(world.sofr, own, 0.045) for own in (dates, [day, dates[2], dates[3]]))
    engine = rf.GridEngine(world.model)
    american = rf.Swaption(whole, [day - 1, day], american=True, fee=[9.0, 0.0])
    assert npv(american, engine) == pytest.approx(npv(rf.Swaption(rest, day), engine), abs=2e-7)


def test_time_and_memory_are_linear_in_the_dates():
    world = World()

    def numbers_kept(years):
        dates = schedule("1M", f"{years}Y", "3M")
        option = right_alone(rf.Cancellable(rf.FloatingRateBond(world.sofr, dates, cap=0.05), list(dates)[1:-1]))
        (pricer,) = priced(option, rf.GridEngine(world.model))._valuation().current().built.pricers
        (own,) = pricer.options
        return len(own.table_of_term) + sum(len(leg.claims) for leg in own.legs)

    assert numbers_kept(20) < 2.1 * numbers_kept(10)


def test_a_european_right_to_caplets_agrees_with_plain_simulation():
    world = World()
    cap = rf.Cap(world.sofr, schedule("2Y", "2Y", "6M"), 0.045)
    option = rf.Trade(rf.Exercise(TODAY + 500, cap.owed, fee=0.008))
    assert_near_simulation(option, npv(option, rf.GridEngine(world.model)), world.model)


def test_what_cannot_be_called_is_refused_by_name():
    world = World()
    dates = schedule("1Y", "3Y", "1Y", TARGET)
    spread = rf.CmsSpreadCap(world.cms, ql.EuriborSwapIsdaFixA(ql.Period("2Y"), world.forward), dates, 0.0)
    with pytest.raises(rf.UnsupportedError, match="spread"):
        npv(rf.Cancellable(spread, dates[1], fee=-0.01), rf.GridEngine(world.model))
    with pytest.raises(rf.UnsupportedError, match="only closed out"):
        rf.Cancellable(world.products()["future"], TODAY + 30)
    callable_ = rf.Cancellable(rf.FloatingRateBond(world.euribor, dates, cap=0.05), [dates[1], dates[2]])
    for engine in (rf.HjmEngine(world.model), rf.BachelierEngine(world.curve, 0.01), rf.DiscountingEngine(world.curve)):
        with pytest.raises(rf.UnsupportedError, match="cannot price"):
            npv(callable_, engine)
    bond = rf.FixedRateBond(dates, 0.04, THIRTY)
    with pytest.raises(rf.InputError, match="nothing is left to cancel on 2030-01-02"):
        rf.Cancellable(bond, "2030-01-02")
    with pytest.raises(rf.InputError, match="did you mean 'counterparty'"):
        rf.Cancellable(bond, dates[1], by="counterpart")


@pytest.mark.parametrize("floor", [-0.5, 0.03])
def test_a_rate_that_fixes_just_before_the_call_is_known_to_the_caller(floor):
    world = World(basis=0.0)
    dates = schedule("1M", "5Y", "6M", TARGET)
    option = right_alone(
        rf.Cancellable(rf.FloatingRateBond(world.euribor, dates, floor=floor), list(dates)[2:-1], by="counterparty")
    )
    assert_near_regression(
        option, npv(option, rf.GridEngine(world.model)), world.model, shortfall=0.1 if floor < 0 else 0.02
    )
