"""Simulation at the market: the paths meet the quotes, whatever the claim observes."""

import shutil
import warnings

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.risk.quotes import moved
from tests.at_market.smiles import at_market, cube, eur_with_smiles
from tests.cross_check.variants import redeemed_floater, row_by_row
from tests.support import SOFR_DAYS, TARGET, TODAY, World, edited, npv, priced, schedule

PATHS = 8_192


def simulated(claims, engine, paths=PATHS, seed=0):
    book = rf.Portfolio(
        [claims if isinstance(claims, rf.Instrument) else rf.Trade(claims)], engine.with_paths(paths, seed)
    )
    return book.NPV(), book.errorEstimate()


def assert_has_its_market_price(claims, engine, share=0.005, paths=PATHS):
    found, error = simulated(row_by_row(claims), engine, paths)
    assert found == pytest.approx(npv(rf.Trade(claims), engine), rel=share, abs=3 * error + 1e-9), claims.describe()


def on_swap_rates(dates, observable, payoff):
    periods = rf.FixedPeriods(dates, ql.Actual360())
    return periods.contingent(
        observable([dates.calendar().advance(date, -2, ql.Days) for date in list(dates)[:-1]]), payoff
    )


def ten_years(world):
    return ql.EuriborSwapIsdaFixA(ql.Period("10Y"), world.forward, world.curve)


TERMS = {
    "compounded": ("sofr", "3M", {}),
    "averaged, with a lag": ("sofr", "3M", {"compounding": "average", "payment_lag": 2}),
    "a lookback": ("sofr", "6M", {"lookback": 5}),
    "a term rate": ("euribor", "6M", {}),
    "in arrears": ("euribor", "6M", {"in_arrears": True}),
    "overlapping term rates": ("euribor", "1M", {}),
}


@pytest.mark.parametrize("name", TERMS)
def test_seasoned_caps_floors_and_digitals_on_two_curves(name):
    world, (index, frequency, terms) = World(), TERMS[name]
    index = getattr(world, index)
    dates = schedule("-7M", "3Y" if frequency == "1M" else "8Y", frequency, index.fixingCalendar())
    periods, engine = rf.Periods(index, dates, **terms), at_market(world)
    for payoff in (rf.Linear(), rf.Call(0.065), rf.Put(0.025), rf.Digital(0.03, 0.05)):
        assert_has_its_market_price(periods.pay(payoff), engine)


def test_daily_observations():
    world = World()
    accrual = rf.RangeAccrual(world.sofr, schedule("-1M", "1Y", "3M"), 0.05, lower=0.042, upper=0.052)
    assert_has_its_market_price(accrual.owed[0], at_market(world), paths=2_048)


@pytest.mark.parametrize("frequency", ["3M", "1Y"])
def test_cms_options_and_spreads(frequency):
    world, dates = World(), schedule("1M", "8Y", frequency, TARGET)
    engine, long_rate = at_market(world), ten_years(world)
    for payoff in (rf.Linear(), rf.Call(0.07), rf.Put(0.02), rf.Digital(0.05)):
        assert_has_its_market_price(on_swap_rates(dates, lambda days: rf.SwapRates(long_rate, days), payoff), engine)
    for payoff in (rf.Call(0.0), rf.Call(0.02), rf.Put(-0.01), rf.Digital(0.005)):
        spreads = on_swap_rates(dates, lambda days: rf.SwapRateSpreads(long_rate, world.cms, days), payoff)
        assert_has_its_market_price(spreads, engine, 0.01)


def test_a_function_of_two_swap_rates_is_the_spread_option():
    world, dates = World(), schedule("1M", "6Y", "6M", TARGET)
    cap = rf.CmsSpreadCap(ten_years(world), world.cms, dates, 0.002).owed[0]
    rates = [cap.observable.first, cap.observable.second]
    function = rf.PathDependent(rates, lambda one, other: cap.amount * np.maximum(one - other - 0.002, 0), cap.payment)
    for correlation in (0.95, 0.3, -0.5):
        engine = at_market(world, correlation=correlation)
        assert simulated(function, engine)[0] == pytest.approx(npv(rf.Trade(cap), engine), rel=0.005)


def test_a_swap_rate_has_its_law_on_the_date_that_the_function_pays_it():
    """Nothing but the function says that all the caplets are paid at the end."""
    world, dates = World(), list(schedule("1Y", "9Y", "1Y", TARGET))
    rates, engine = rf.SwapRates(ten_years(world), dates[:-1]), at_market(world)

    def at_the_end(levels):
        return np.column_stack([np.zeros((len(levels), 8)), np.maximum(levels - 0.05, 0).sum(axis=1)])

    found, error = simulated(rf.PathDependent(rates, at_the_end, dates[1:]), engine, 32_768)
    assert found == pytest.approx(npv(rf.Trade(rf.Contingent(rates, rf.Call(0.05), dates[-1])), engine), abs=3 * error)
    assert error < 1e-3 * found


def test_any_payoff_of_a_spread_is_simulated():
    world, dates = World(), schedule("1M", "4Y", "1Y", TARGET)

    def on_spreads(payoff):
        return rf.Trade(
            on_swap_rates(dates, lambda days: rf.SwapRateSpreads(ten_years(world), world.cms, days), payoff)
        )

    own = priced(on_spreads(rf.Function(np.abs)), at_market(world).with_paths(PATHS))
    assert own.NPV() == pytest.approx(
        sum(npv(on_spreads(kind(0.0)), at_market(world)) for kind in (rf.Call, rf.Put)), rel=0.005
    )
    assert own.pricing_method() == "simulation" and (own.cashflows()["volatility"] > 0.003).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["sofr", "euribor"])
def test_a_floater_is_at_par_whenever_it_is_redeemed(name, seed):
    world = World()
    index = getattr(world, name)
    dates = schedule("1M", "9Y", "3M" if name == "sofr" else "6M", index.fixingCalendar())
    note = redeemed_floater(rf.Periods(index, dates), world.curve, np.random.default_rng(seed))
    assert simulated(note, at_market(world), 2_048)[0] == pytest.approx(world.curve.discount(dates[0]), abs=1e-5)


def test_a_floater_that_compounds_its_own_daily_fixings_is_at_par():
    world = World(basis=0.0)
    fixings = rf.TermRates(world.sofr, SOFR_DAYS.businessDayList(TODAY, TODAY + 400)[:252])

    def amounts(rates):
        alive = np.cumprod(rates.reshape(len(rates), 4, 63).max(axis=2) < 0.048, axis=1) * [1, 1, 1, 0]
        growth = (1 + rates * fixings.accrual).reshape(len(rates), 4, 63).prod(axis=2)
        return np.column_stack([np.ones(len(rates)), alive[:, :-1]]) * growth - alive

    assert simulated(rf.PathDependent(fixings, amounts, fixings.end[62::63]), at_market(world), 2_048)[
        0
    ] == pytest.approx(1, abs=1e-6)


def test_on_a_gaussian_models_own_quotes_the_paths_are_that_models():
    world = World(basis=0.0)
    model, dates = rf.HullWhite(world.curve, 0.05, 0.01), schedule("2D", "6Y", "3M")
    caps = {f"{months}M": rf.standard_cap(world.sofr, f"{months}M", 0.04) for months in range(3, 78, 3)}
    rows = [(tenor, 0.04, priced(cap, rf.HjmEngine(model)).impliedVolatility(cap.NPV())) for tenor, cap in caps.items()]
    surface = rf.CapletSurface(world.sofr, world.curve, rows, extrapolate=True)
    engine = rf.MarketEngine(world.curve, caplets=surface, mean_reversion=0.05)
    snowball = rf.SnowballNote(world.sofr, dates, 0.04, spread=0.04, cap=0.08)
    trades = [
        rf.RatchetNote(world.sofr, dates),
        rf.BarrierCap(world.sofr, dates, 0.04, 0.06),
        rf.TargetRedemptionNote(world.sofr, dates, 0.1, gearing=-2, spread=0.1),
        rf.Cancellable(snowball, list(dates)[4:-1:4], by="counterparty"),
    ]
    ours, exact = (rf.Portfolio(trades, one) for one in (engine, rf.MonteCarloEngine(model, sobol=True)))
    assert (np.abs(ours.npvs() - exact.npvs()) < 4 * np.hypot(ours.errors(), exact.errors()) + 1e-4).all()


def test_the_standard_error_is_honest_and_few_paths_have_no_bias():
    world = World()
    trade, engine = rf.RatchetNote(world.sofr, schedule("2D", "5Y", "3M")), at_market(world)
    values, errors = np.transpose([simulated(trade, engine, 2_048, seed) for seed in range(40)])
    assert values.std(ddof=1) == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.3)
    many, error = simulated(trade, engine, 131_072)
    assert values.mean() == pytest.approx(many, abs=3 * np.hypot(error, values.std() / np.sqrt(40)))
    pseudo = rf.Portfolio([trade], engine.with_paths(131_072, sobol=False))
    assert pseudo.NPV() == pytest.approx(many, abs=4 * pseudo.errorEstimate()) and pseudo.errorEstimate() > 2 * error


@pytest.mark.parametrize("simulation", ["quotes", "model"])
def test_a_trade_has_one_value_in_any_book(simulation):
    world, dates = World(), schedule("1M", "3Y", "3M")
    engine = at_market(world, simulation=simulation).with_paths(2_048)
    trades = [rf.RatchetNote(world.sofr, dates), rf.BarrierCap(world.sofr, schedule("5M", "2Y", "1M"), 0.04, 0.06)]
    trades += [-trades[0], rf.Cancellable(trades[0], dates[4], by="counterparty"), rf.Cap(world.sofr, dates, 0.04)]
    book = rf.Portfolio(trades, engine)
    assert book.npvs().tolist() == pytest.approx([npv(trade, engine) for trade in trades], rel=1e-12)
    assert rf.Portfolio(trades[::2], engine).errorEstimate() < 1e-15 < book.errors()[0]


def test_the_model_can_be_asked_for_in_a_file(folder, tmp_path):
    row = {
        "id": "a",
        "product": "barrier_cap",
        "end": "5Y",
        "strike": 0.05,
        "barrier": 0.07,
        "notional": 1,
        "direction": "buy",
    }
    with rf.Market.from_file(folder / "marked.toml") as market:
        at_the_quotes = rf.read_trades([row], market).portfolio().NPV()
    with rf.Market.from_file(
        edited(folder, "marked.toml", "correlation =", 'simulation = "model"\ncorrelation =')
    ) as market:
        saved = market.save(tmp_path / "saved")
    with rf.Market.from_file(saved) as market:
        book, exact = (
            rf.read_trades([row], market).portfolio(one) for one in (None, rf.MonteCarloEngine(market.model))
        )
        assert book.NPV() == pytest.approx(exact.NPV(), abs=4 * exact.errorEstimate()) != at_the_quotes
        assert book.calibrations().empty and "simulation='model'" in repr(book.engine)
    with pytest.raises(rf.FileError, match="simulation is 'quoted'; did you mean"):
        rf.Market.from_file(edited(folder, "marked.toml", '"model"', '"quoted"'))
    with pytest.raises(rf.InputError, match="there is no model"):
        rf.MarketEngine(World().curve, simulation="model")


def test_what_the_quotes_cannot_give_is_said():
    world, dates = World(), schedule("1M", "3Y", "6M", TARGET)
    ratchet, long_rate = rf.RatchetNote(world.euribor, dates), ten_years(world)
    fixings, swaptions = list(dates)[:-1], cube(world.euribor, world.curve)
    both = rf.Trade(
        rf.PathDependent([rf.SwapRates(one, fixings) for one in (long_rate, world.cms)], np.maximum, list(dates)[1:])
    )
    mixed = rf.Trade(
        rf.PathDependent([rf.SwapRates(long_rate, fixings), ratchet.periods.rates], np.maximum, list(dates)[1:])
    )
    cases = {
        "priced in the market's model.* no caplet volatilities for Euribor6M": (ratchet, {"caplets": None}),
        "no correlation, and so move together: 10Y-5Y": (both, {"correlation": None}),
        "move together: 10Y-6M": (mixed, {"correlation": {"10Y-5Y": 0.9}}),
        "no caplet volatilities for Euribor6M, so .* one-year swaps": (mixed, {"caplets": None}),
        "keep the last volatilities, since a caplet .* is beyond": (
            rf.RatchetNote(world.euribor, schedule("1M", "12Y", "6M", TARGET)),
            {},
        ),
    }
    for message, (trade, settings) in cases.items():
        with pytest.warns(rf.RatesWarning, match=message):
            assert simulated(trade, at_market(world, **settings), 2_048)[0] > 0
    with pytest.raises(rf.UnsupportedError, match="since there are no caplet volatilities for Euribor6M"):
        npv(ratchet, rf.MarketEngine(world.curve, swaptions=swaptions))
    note = rf.CmsSpreadNote(long_rate, world.cms, dates)
    with pytest.raises(rf.MarketDataError, match="has no correlation"):
        npv(
            rf.Trade(rf.PathDependent(note.owed[0].observable, np.abs, note.owed[0].payment)),
            at_market(world, correlation=None),
        )
    three = [rf.SwapRates(ql.EuriborSwapIsdaFixA(ql.Period(n, ql.Years), world.forward), fixings) for n in (2, 5, 10)]
    with pytest.raises(rf.MarketDataError, match="among 2Y, 5Y, 10Y contradict each other"):
        correlation = {"2Y-5Y": 0.95, "5Y-10Y": 0.95, "2Y-10Y": 0.2}
        npv(
            rf.Trade(rf.PathDependent(three, lambda a, b, c: a + b + c, fixings)),
            at_market(world, correlation=correlation),
        )


def test_a_flat_volatility_and_quantlibs_structures_serve_too():
    world = World()
    periods = rf.Periods(world.euribor, schedule("1M", "4Y", "6M", TARGET))
    lognormal = ql.ConstantOptionletVolatility(
        0, TARGET, ql.Following, 0.3, ql.Actual365Fixed(), ql.ShiftedLognormal, 0.01
    )
    stripped = rf.strip_caplets(
        world.euribor, world.curve, [("5Y", k, 0.009 + abs(k - 0.04) / 20) for k in (0, 0.04, 0.3)]
    )
    for caplets in (0.01, lognormal, stripped):
        assert_has_its_market_price(periods.pay(rf.Call(0.055)), rf.MarketEngine(world.curve, caplets=caplets))


def test_a_callable_cms_spread():
    world, dates = World(), schedule("1M", "6Y", "1Y", TARGET)
    engine, calls = at_market(world).with_paths(16_384), list(dates)[1:-1]
    note = rf.CmsSpreadNote(ten_years(world), world.cms, dates, gearing=4, spread=0.04, floor=0.0, cap=0.09)
    plain, callable_ = npv(note, engine), priced(rf.CallableBond(note, calls=dict.fromkeys(calls, 100)), engine)
    once = [npv(rf.CallableBond(note, calls={date: 100}), engine) for date in calls]
    assert callable_.NPV() < min(once) < plain and callable_.pricing_method() == "cms copula, simulation"
    assert 0.3 < callable_.exercises()["probability"].sum() < 1
    # A call that is sure to be used leaves the first coupon and the price, so the paths meet the copula's prices.
    sure = priced(rf.CallableBond(note, calls={calls[0]: 5}), engine)
    first = rf.Trade([*(table.take(np.array([0])) for table in note.owed[:-1]), rf.Payments(calls[0], 0.05)])
    assert sure.NPV() == pytest.approx(npv(first, engine), abs=3 * sure.errorEstimate() + 1e-4)


def test_a_european_right_to_one_spread_coupon_is_an_option_on_it():
    """It is decided on the day that the coupon fixes, so the copula has its value."""
    world, dates = World(), schedule("3Y", "1Y", "1Y", TARGET)
    cap, engine = rf.CmsSpreadCap(ten_years(world), world.cms, dates, 0.003).owed[0], at_market(world)
    right = rf.Exercise(cap.observable.known_on(), [cap.replace(payoff=rf.Linear(1.0, -0.003))])
    assert simulated(right, engine, 32_768)[0] == pytest.approx(npv(rf.Trade(cap), engine), rel=0.01)


def test_calibrations_show_how_the_paths_meet_the_quotes():
    world, dates = World(), schedule("-1M", "3Y", "6M", TARGET)
    trades = {
        "rates": rf.RatchetNote(world.euribor, dates),
        "swaps": rf.RatchetNote(ten_years(world), schedule("1M", "3Y", "1Y", TARGET)),
    }
    engine = at_market(world)
    table = rf.Portfolio(trades, engine.with_paths(16_384)).calibrations()
    assert table.groupby("id").size().to_dict() == {"rates": 15, "swaps": 9} and not table.isna().any().any()
    assert table["met"].all() and table["error_bp"].abs().max() < 1 and set(table["swap_years"].round()) == {1, 10}
    row = table.iloc[2]
    rate = rf.TermRates(world.euribor, row["exercise"])
    assert row["market_price"] == pytest.approx(
        npv(rf.Trade(rf.Contingent(rate, rf.Call(row["strike"]), rate.end)), engine), rel=1e-6
    )


def bumped(book, quotes, names, size):
    sides = []
    for side in (size, -size):
        with moved(quotes, dict.fromkeys(names, side)):
            sides.append(book.npvs())
    return (sides[0] - sides[1]).to_numpy() / (2 * size)


def test_risk_by_quote_of_a_function_of_the_path_is_its_formulas(marked):
    sofr = marked.index("SOFR")
    dates = rf.standard_schedule(sofr.fixingCalendar(), "2025-07-17", "4Y", "3M")
    claims = [
        rf.Periods(sofr, dates).pay(rf.Digital(0.047), 1e4),
        rf.Periods(sofr, dates, compounding="average").pay(rf.Call(0.04), 1e6),
        rf.CmsCap(marked.swap_index("SOFR", "10Y"), list(dates)[4::4], 0.045, notional=1e6).owed[0],
    ]
    quotes = marked.quotes | marked.volatility_quotes
    exact = rf.Portfolio(map(rf.Trade, claims), marked.engine()).quote_risk(quotes)
    found = rf.Portfolio([rf.Trade(row_by_row(one)) for one in claims], marked.engine().with_paths(32_768)).quote_risk(
        quotes
    )
    # A payoff's slope is taken over some 12 bp, which shares a little vega with a strike that is 25 bp away.
    for names, share in ((list(marked.quotes), 0.025), (list(marked.volatility_quotes), 0.07)):
        largest, error = exact[names].abs().max(axis=1), (found - exact)[names]
        assert (error.abs().max(axis=1) < share * largest).all()
        assert (error.sum(axis=1).abs() < 0.01 * largest).all()


@pytest.mark.slow
def test_the_risk_of_a_barrier_is_smooth_and_is_that_of_wide_bumps(marked):
    sofr, quotes = marked.index("SOFR"), marked.quotes | marked.volatility_quotes
    dates = rf.standard_schedule(sofr.fixingCalendar(), "2025-09-17", "5Y", "3M")
    yearly, swaps = list(dates)[::4], [marked.swap_index("SOFR", tenor) for tenor in ("10Y", "2Y")]
    steepener = rf.CmsSpreadNote(*swaps, yearly, gearing=4, spread=0.02, floor=0.0, notional=1e6)
    trades = [
        rf.BarrierCap(sofr, dates, 0.035, 0.055, notional=1e6),
        rf.TargetRedemptionNote(sofr, dates, 0.08, gearing=-2, spread=0.09, notional=1e6),
        rf.CallableBond(steepener, calls=dict.fromkeys(yearly[1:-1], 100)),
    ]
    first, second = (rf.Portfolio(trades, marked.engine().with_paths(seed=seed)).quote_risk(quotes) for seed in (1, 2))
    many = rf.Portfolio(trades, marked.engine().with_paths(300_000))
    for names in (list(marked.quotes), list(marked.volatility_quotes)):
        largest = first[names].abs().max(axis=1)
        assert ((first - second)[names].abs().max(axis=1) < 0.06 * largest).all()
    for word in ("ois", "cap", "swaption"):
        names = [name for name in quotes if name.split()[1] == word]
        noise = 0.03 * first[names].abs().max(axis=1).to_numpy() + 0.2
        assert (np.abs(first[names].sum(axis=1) - bumped(many, quotes, names, 3)) < noise).all(), word


def test_risk_leaves_the_values_as_they_were_and_follows_a_correlation():
    world, dates = World(), schedule("1M", "3Y", "1Y", TARGET)
    cap, correlation = rf.CmsSpreadCap(ten_years(world), world.cms, dates, 0.0, notional=1e6), ql.SimpleQuote(0.8)
    book = rf.Portfolio([rf.Trade(row_by_row(cap.owed[0])), cap], at_market(world, correlation=correlation))
    before, risk = book.npvs(), book.quote_risk({"correlation": correlation})["correlation"]
    assert risk[0] == pytest.approx(risk[1], rel=0.02)
    assert book.delta()[0] == pytest.approx(book.delta()[1], abs=0.1) and book.theta(5)[0] == pytest.approx(
        book.theta(5)[1], rel=0.1
    )
    assert book.npvs().tolist() == before.tolist()


def test_the_gamma_of_a_digital_is_not_lost_in_noise():
    world = World()
    digitals = rf.Periods(world.sofr, schedule("1Y", "3Y", "3M")).pay(rf.Digital(0.06), 1e6)
    gamma = rf.Portfolio(
        [rf.Trade(row_by_row(digitals)), rf.Trade(digitals)], rf.MarketEngine(world.curve, caplets=0.01)
    ).gamma()
    assert gamma[0] == pytest.approx(gamma[1], rel=0.5)


def real_markets(reference_data, tmp_path):
    for name, file, index in (
        ("usd-2024-03-19", "marked.toml", "SOFR"),
        ("eur-2016-02-05", "market.toml", "Euribor6M"),
    ):
        yield shutil.copytree(reference_data / name, tmp_path / name, copy_function=shutil.copyfile) / file, index
    yield eur_with_smiles(reference_data, tmp_path) / "market.toml", "Euribor6M"


@pytest.mark.slow
@pytest.mark.parametrize("length", ["1M", "10Y", "30Y"])
def test_on_the_real_markets(reference_data, tmp_path, length):
    for path, name in real_markets(reference_data, tmp_path):
        text = path.read_text().replace('"swaption_vols.csv"', '"swaption_vols.csv"\nextrapolate = true')
        path.write_text("correlation = 0.8\n" + text)
        with rf.Market.from_file(path) as market, warnings.catch_warnings():
            warnings.simplefilter("ignore", rf.RatesWarning)
            index, engine = market.index(name), market.engine("market")
            start = index.fixingCalendar().advance(market.date, 1, ql.Months)
            dates = rf.standard_schedule(index.fixingCalendar(), start, length, "3M" if name == "SOFR" else "6M")
            long_rate, short_rate = (market.swap_index(name, tenor) for tenor in ("10Y", "2Y"))
            level, width = market.swaption_volatilities(name).forward("1M", "10Y")[0], 0.002 if length == "1M" else 0.02
            for payoff in (rf.Call(level + width), rf.Put(level - width / 2), rf.Digital(level + width / 4)):
                if "2024-06" not in str(market.date.ISO()):
                    assert_has_its_market_price(rf.Periods(index, dates).pay(payoff), engine, paths=50_000)
                swap_rates = on_swap_rates(dates, lambda days, rate=long_rate: rf.SwapRates(rate, days), payoff)
                assert_has_its_market_price(swap_rates, engine, paths=50_000)
            cap = rf.CmsSpreadCap(long_rate, short_rate, dates, width / 2).owed[0]
            assert_has_its_market_price(cap, engine, 0.02, paths=50_000)
            if "2024-06" not in str(market.date.ISO()) and length != "1M":
                note = redeemed_floater(rf.Periods(index, dates), market.discount_curve, np.random.default_rng(0))
                assert simulated(note, engine)[0] == pytest.approx(market.discount_curve.discount(start), abs=5e-5)


@pytest.mark.parametrize(
    "other", [{"lockout": 5}, {"lookback": 5, "observation_shift": True}, {"lookback": 2, "lockout": 3}]
)
def test_rates_that_differ_only_in_how_they_are_observed_are_not_taken_for_one(other):
    world, dates = World(), schedule("-1M", "2Y", "3M")
    first, second = rf.Periods(world.sofr, dates, lookback=5), rf.Periods(world.sofr, dates, **other)
    function = rf.PathDependent(
        [first.rates, second.rates], lambda one, two: first.accrual * (one - two), first.payment
    )
    wanted = npv(rf.Trade([first.floating(), second.floating(-1)]), at_market(world))
    assert abs(wanted) > 1e-7 and simulated(function, at_market(world))[0] == pytest.approx(wanted, abs=5e-8)


def test_two_short_rates_move_as_one_and_say_so():
    world, dates = World(), schedule("1M", "2Y", "6M", TARGET)
    six = rf.Periods(world.euribor, dates)
    trade = rf.Trade(
        rf.PathDependent(
            [six.rates, rf.TermRates(ql.Euribor3M(world.forward), six.rates.fixing)], np.maximum, six.payment
        )
    )

    def value(correlation):
        return simulated(trade, rf.MarketEngine(world.curve, caplets=0.01, correlation=correlation), 2_048)

    with pytest.warns(rf.RatesWarning, match="Euribor6M and Euribor3M move as one"):
        unstated = value(0.8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert value({"6M-3M": 1}) == unstated
    with pytest.raises(rf.UnsupportedError, match=r"the correlation of 6M-3M is 0\.5"):
        value({"6M-3M": 0.5})


def test_a_very_wide_lognormal_law_is_met_by_a_rate_that_discounts_and_has_vega():
    world = World(0.02)
    caplets = ql.ConstantOptionletVolatility(0, TARGET, ql.Following, 1.0, ql.Actual365Fixed())
    engine, dates = rf.MarketEngine(world.curve, caplets=caplets), schedule("3M", "10Y", "6M", TARGET)
    cap = rf.Cap(world.euribor, dates, 0.025)
    with pytest.warns(rf.RatesWarning, match=r"a lognormal deviation of 3\.1"):
        assert_has_its_market_price(cap.owed[0], engine)
    caplets = ql.ConstantOptionletVolatility(0, TARGET, ql.Following, 0.3, ql.Actual365Fixed())
    book = rf.Portfolio(
        [cap, rf.Trade(row_by_row(cap.owed[0]))], rf.MarketEngine(world.curve, caplets=caplets).with_paths(PATHS)
    )
    vega = book.vega().sum(axis=1)
    assert vega[1] == pytest.approx(vega[0], rel=0.02) and vega[0] > 0


def test_a_desks_gamma_of_a_barrier_is_not_lost_in_noise(marked):
    row = {"id": "a", "product": "barrier_cap", "end": "3Y", "frequency": "6M", "strike": 0.035, "barrier": 0.05}
    row |= {"notional": 1e7, "direction": "buy"}
    gamma = rf.read_trades([row], marked).portfolio().gamma().iloc[0]
    with rf.Desk([row], marked) as desk:
        assert desk.risk()["gamma"].to_numpy().sum() == pytest.approx(gamma, abs=3)
