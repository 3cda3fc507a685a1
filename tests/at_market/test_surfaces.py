"""The cube and the caplet surface: their quotes, their shape, their liveness and their QuantLib forms."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.numerics.laws import Normal
from tests.at_market.smiles import OFFSETS, cap_rows, cube, eur_with_smiles, smile, smile_rows, smile_table
from tests.support import ACT365, TARGET, TODAY, World, flat, npv, set_date

EUR_OUTLIERS = [("1Y", "20Y"), ("2Y", "15Y"), ("2Y", "20Y")]


def repricing_errors(market, name):
    """Each quote within the curve as a trade, priced at the market, less its quote; in basis points of volatility."""
    index, engine, trades = market.index(name), market.engine("market"), {}
    table = market.volatilities().set_index("quote")
    for quote, row in table.iterrows():
        is_call = row.strike >= row.forward
        if not row.expiry:
            cap = rf.standard_cap(index, row.tenor, row.strike)
            trades[quote] = cap if is_call else rf.Trade(cap.periods.pay(rf.Put(row.strike)))
        elif (
            market.date + ql.Period(row.expiry) + ql.Period(row.tenor) + 40 < index.forwardingTermStructure().maxDate()
        ):
            trades[quote] = rf.standard_swaption(index, row.expiry, row.tenor, row.strike, payer=bool(is_call))
    book = rf.Portfolio(trades, engine)
    implied = engine.implied_volatilities(book.batch, book.npvs().to_numpy(), "normal", 0.0)
    return 1e4 * (implied - table["volatility"][list(trades)])


def test_every_usd_quote_reprices(usd):
    errors = repricing_errors(usd, "SOFR")
    assert len(errors) > 1900 and errors.abs().max() < 1e-4


@pytest.mark.parametrize("year", [2016, 2024])
def test_every_eur_quote_reprices(reference_data, tmp_path, year):
    folder = eur_with_smiles(reference_data, tmp_path) if year == 2024 else reference_data / "eur-2016-02-05"
    errors = repricing_errors(rf.Market.from_file(folder / "market.toml"), "Euribor6M")
    assert len(errors) > 250 and errors.abs().max() < 1e-4


@pytest.mark.parametrize("kept", [0, 1])
@pytest.mark.parametrize("folder", ["usd-2024-03-19", "eur-2024-06-03"])
def test_every_other_strike_is_recovered(reference_data, folder, kept):
    table, curve = smile_table(reference_data / folder), flat(0.03)
    table = table.drop(EUR_OUTLIERS) if folder.startswith("eur") else table
    thinned = rf.SwaptionVolatilities(ql.Sofr(curve), curve, by_offset=table.iloc[:, kept::2])
    offsets = table.columns[np.abs(table.columns) <= 0.02]
    for (expiry, tenor), row in table.iterrows():
        if ql.Period(expiry) >= ql.Period("1Y"):
            assert thinned.volatility(expiry, tenor, offset=offsets) == pytest.approx(row[offsets].to_numpy(), abs=6e-5)


def test_the_three_bad_eur_quotes_are_named_and_no_usd_one(reference_data, tmp_path):
    with rf.Market.from_file(eur_with_smiles(reference_data, tmp_path) / "market.toml") as market:
        remarks = market.volatilities().set_index("quote")["remark"]
    names = [f"Euribor6M swaption {expiry}x{tenor}" for expiry, tenor in EUR_OUTLIERS]
    assert list(remarks.index[remarks != ""]) == names
    assert remarks[names].str.match("outlier, .* above .*; butterfly arbitrage").all()
    with rf.Market.from_file(reference_data / "usd-2024-03-19" / "marked.toml") as market:
        assert not market.volatilities()["remark"].str.contains("outlier").any()


def test_a_planted_outlier_is_named_in_a_cube_and_among_caps():
    world = World()
    for surface, name in (
        (cube(world.sofr, world.curve), "SOFR swaption 5Yx10Y +50bp"),
        (rf.CapletSurface(world.sofr, world.curve, cap_rows()), "SOFR cap 10Y 5%"),
    ):
        assert not surface.table()["remark"].any()
        surface.quotes[name].setValue(surface.quotes[name].value() + 0.002)
        remarks = surface.table()["remark"]
        assert list(remarks.index[remarks != ""]) == [name]
        assert "outlier" in remarks[name] and "butterfly" in remarks[name]


@pytest.mark.parametrize("smooth", [False, True])
def test_a_sabr_smile_is_recovered_between_and_beyond_its_quotes(smooth):
    world, sabr = World(), rf.Sabr(0.036, 0.5, -0.25, 0.35, shift=0.03, kind="normal")
    (forward,) = cube(world.sofr, world.curve).forward("5Y", "10Y")
    strikes, years = forward + np.array([-0.015, -0.005, 0.002, 0.01, 0.02]), 1826 / 365
    rows = [("5Y", "10Y", *pair) for pair in zip(strikes, sabr.volatility(forward, strikes, years), strict=True)]
    own = rf.SwaptionVolatilities(world.sofr, world.curve, by_strike=rows, sabr_shift=0.03, smooth=smooth)
    others = forward + np.linspace(-0.04, 0.04, 33)
    assert own.volatility("5Y", "10Y", others) == pytest.approx(sabr.volatility(forward, others, years), abs=1e-7)
    assert own.sabr_parameters().iloc[0].tolist() == pytest.approx([forward, 0.03, 0.036, 0.5, -0.25, 0.35], abs=2e-5)


def test_a_smooth_cube_is_near_its_quotes_but_not_through_them():
    world = World()
    errors = cube(world.sofr, world.curve, smooth=True).volatility("2Y", "5Y", offset=OFFSETS) - smile(2, 5, OFFSETS)
    assert 1e-7 < np.abs(errors).max() < 1e-4


def test_the_wings_have_no_arbitrage(usd):
    own = usd.swaption_volatilities("SOFR")
    for (expiry, tenor), side in ((node, side) for node in own.sabr_parameters().index for side in (-1, 1)):
        offsets = side * np.linspace(0.0401, 1.0, 500)
        years = (usd.date + ql.Period(expiry) - usd.date) / 365
        prices, _ = Normal(0.0, own.volatility(expiry, tenor, offset=offsets) * years**0.5).time_value(offsets)
        assert (np.diff(prices) <= 1e-300).all() and (np.diff(prices, 2) >= -1e-18).all(), (expiry, tenor)


def test_smiles_are_spreads_over_a_finer_grid_at_the_money():
    world, rows = World(), [row for row in smile_rows() if row[0] in ("1Y", "5Y") and row[1] == "5Y"]
    own = rf.SwaptionVolatilities(world.sofr, world.curve, [("3Y", "5Y", 0.02), ("3Y", "10Y", 0.01)], by_offset=rows)
    spread = np.mean([smile(expiry, 5, 0.01) - smile(expiry, 5, 0.0) for expiry in (1, 5)])
    assert own.volatility("3Y", ["5Y", "10Y"], offset=0.01) == pytest.approx([0.02 + spread, 0.01 + spread], abs=1e-7)


@pytest.mark.parametrize("with_smile", [False, True])
def test_shifted_lognormal_quotes_reprice_by_blacks_formula(with_smile):
    world, strikes = World(), [0.02, 0.04, 0.07]
    rows = [("2Y", "5Y", k, 0.17 - 0.5 * (k - 0.04) * with_smile) for k in strikes]
    quotes = {"by_strike": rows} if with_smile else {"at_the_money": [("2Y", "5Y", 0.17)]}
    own = rf.SwaptionVolatilities(world.euribor, world.curve, kind="lognormal", shift=0.02, **quotes)
    for move in (0.0, 0.005):  # quotes by strike follow the curve
        for quote in world.spreads["forward"]:
            quote.setValue(move)
        for *node, strike, volatility in rows:
            option = rf.standard_swaption(world.euribor, *node, strike)
            black = npv(option, rf.BlackEngine(world.curve, volatility, 0.02))
            assert npv(option, rf.MarketEngine(world.curve, swaptions=own)) == pytest.approx(black, rel=1e-10)
            assert own.volatility(*node, strike) == pytest.approx(volatility, abs=1e-10)


def test_surfaces_follow_their_quotes_the_curves_and_the_date():
    world = World()

    def surfaces(bump=0.0):
        rows = [(*row[:3], row[3] + bump * (row[:3] == ("2Y", "5Y", 0.01))) for row in smile_rows()]
        caps = [(*row[:2], row[2] + bump * (row[:2] == ("3Y", 0.05))) for row in cap_rows()]
        own = rf.SwaptionVolatilities(world.sofr, world.curve, by_offset=rows, sabr_shift=0.02)
        return own, rf.CapletSurface(world.sofr, world.curve, caps)

    def values(own, caplets):
        return [*own.volatility("30M", "4Y", offset=[0.007, 0.05]), *caplets.volatility(TODAY + 900, [0.033, 0.052])]

    live = surfaces()
    structures, before = [one.structure for one in live], values(*live)
    structures[0].volatility(2.5, 4.0, 0.05)
    live[0].quotes["SOFR swaption 2Yx5Y +100bp"].setValue(smile(2, 5, 0.01) + 2e-4)
    live[1].quotes["SOFR cap 3Y 5%"].setValue(smile(3, 0, 0.01) + 2e-4)
    for move in (lambda: None, lambda: world.spreads["forward"][4].setValue(0.004), lambda: set_date(TODAY + 1)):
        move()
        fresh = surfaces(2e-4)
        assert values(*live) == pytest.approx(values(*fresh), abs=1e-12) and values(*live) != before
        assert structures[0].volatility(2.5, 4.0, 0.05) == pytest.approx(
            fresh[0].structure.volatility(2.5, 4.0, 0.05), abs=1e-12
        )
        on_a_node, between = fresh[1].volatility(TODAY + 900, [0.0525, 0.052])
        assert structures[1].volatility(TODAY + 900, 0.0525) == pytest.approx(on_a_node, abs=1e-9)
        assert structures[1].volatility(TODAY + 900, 0.052) == pytest.approx(between, abs=3e-6)
        before = values(*live)


@pytest.mark.parametrize("name", ["sofr", "euribor"])
@pytest.mark.newer_quantlib
def test_the_cube_goes_to_quantlib_and_back(name):
    world = World()
    index = getattr(world, name)
    own, generator = cube(index, world.curve), np.random.default_rng(0)
    structure = own.structure
    for expiry, tenor, strike in zip(
        generator.integers(12, 200, 20), generator.integers(1, 13, 20), generator.uniform(0.01, 0.08, 20), strict=True
    ):
        native = structure.volatility(
            structure.optionDateFromTenor(ql.Period(f"{expiry}M")), ql.Period(f"{tenor}Y"), strike
        )
        assert native == pytest.approx(own.volatility(f"{expiry}M", f"{tenor}Y", strike)[0], abs=5e-6)

    # QuantLib builds a swap, day by day, for each point that is read, so its cube is kept to short tenors.
    nodes = [(expiry, tenor) for expiry in (2, 5, 10) for tenor in (1, 2, 5)]
    expiries, tenors = ([ql.Period(f"{years}Y") for years in axis] for axis in ((2, 5, 10), (1, 2, 5)))
    levels = ql.Matrix([[smile(expiry, tenor, 0) for tenor in (1, 2, 5)] for expiry in (2, 5, 10)])
    matrix = ql.SwaptionVolatilityMatrix(
        index.fixingCalendar(), ql.ModifiedFollowing, expiries, tenors, levels, ACT365, True, ql.Normal
    )
    spreads = [[ql.makeQuoteHandle(smile(*node, x) - smile(*node, 0)) for x in OFFSETS] for node in nodes]
    handle, bases = (
        ql.SwaptionVolatilityStructureHandle(matrix),
        (structure.swapIndexBase(), structure.shortSwapIndexBase()),
    )
    native = ql.InterpolatedSwaptionVolatilityCube(handle, expiries, tenors, OFFSETS.tolist(), spreads, *bases, False)
    back = rf.SwaptionVolatilities.from_quantlib(native, index, world.curve)
    assert back.volatility("7Y", "3Y", offset=0.013) == pytest.approx(
        own.volatility("7Y", "3Y", offset=0.013), abs=1e-9
    )
    at_the_money = rf.SwaptionVolatilities.from_quantlib(matrix, index, world.curve)
    assert at_the_money.volatility("7Y", "3Y")[0] == pytest.approx(
        matrix.volatility(matrix.optionDateFromTenor(ql.Period("7Y")), ql.Period("3Y"), 0.0), abs=1e-12
    )
    assert at_the_money.structure.volatility(7.3, 3.0, 0.0) == pytest.approx(
        matrix.volatility(7.3, 3.0, 0.0), abs=1e-12
    )


@pytest.mark.newer_quantlib
def test_caps_come_from_quantlib_and_price_in_its_engine():
    world = World()
    table = pd.DataFrame(cap_rows()).pivot(index=0, columns=1, values=2).loc[["1Y", "2Y", "3Y", "5Y", "10Y"]]
    terms = list(map(ql.Period, table.index)), list(table.columns), ql.Matrix(table.to_numpy().tolist())
    native = ql.CapFloorTermVolSurface(0, TARGET, ql.ModifiedFollowing, *terms)
    surface = rf.CapletSurface.from_quantlib(native, world.euribor, world.curve, kind="normal")
    ql.IborCoupon.createIndexedCoupons()
    cap = ql.MakeCapFloor(ql.CapFloor.Cap, ql.Period("4Y"), world.euribor, 0.0475)
    cap.setPricingEngine(
        ql.BachelierCapFloorEngine(world.curve, ql.OptionletVolatilityStructureHandle(surface.structure))
    )
    assert npv(rf.from_quantlib(cap), rf.MarketEngine(world.curve, caplets=surface)) == pytest.approx(
        cap.NPV(), rel=1e-10
    )


def test_a_point_beyond_a_surface_is_refused_unless_extrapolation_is_chosen():
    world = World()
    trades = {
        "beyond the SOFR cube": [
            rf.standard_swaption(world.sofr, *node, 0.04) for node in (("21Y", "2Y"), ("1Y", "21Y"))
        ],
        "beyond the SOFR caps' last maturity": [rf.standard_cap(world.sofr, "11Y", 0.04)],
        "strike 11.0000% is beyond": [rf.standard_cap(world.sofr, "10Y", 0.11)],
    }

    def engine(**setting):
        caplets = rf.CapletSurface(world.sofr, world.curve, cap_rows(), **setting)
        return rf.MarketEngine(world.curve, swaptions=cube(world.sofr, world.curve, **setting), caplets=caplets)

    for message, own in trades.items():
        for trade in own:
            with pytest.raises(rf.MarketDataError, match=f"{message}.*extrapolate"):
                npv(trade, engine())
            assert npv(trade, engine(extrapolate=True)) > 0
    assert npv(rf.standard_cap(world.sofr, "10Y", 0.9), engine()) == pytest.approx(0, abs=1e-30)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"at_the_money": [("1Y", "1Y", 85.0)]}, "SOFR swaption 1Yx1Y is 85"),
        ({"at_the_money": [("1Y", "1Y", 0.01), ("12M", "1Y", 0.01)]}, "quoted twice"),
        ({"at_the_money": [("1Y", 0.01)]}, "each of at_the_money must be"),
        ({"by_offset": [("1Y", "1Y", 25, 0.01)]}, "offset of SOFR swaption 1Yx1Y is 25"),
        ({"at_the_money": [("1Y", "1Y", 0.01)], "shift": 0.02}, "for lognormal quotes"),
        ({"at_the_money": [("1Y", "1Y", 0.01)], "smooth": True}, "every quote is at the money"),
        ({}, "at least one quote"),
    ],
)
def test_bad_quotes_are_refused_by_name(terms, message):
    curve = flat(0.04)
    with pytest.raises(rf.InputError, match=message):
        rf.SwaptionVolatilities(ql.Sofr(curve), curve, **terms)


def test_a_smile_that_disagrees_at_the_money_is_named():
    curve = flat(0.04)
    with pytest.warns(rf.RatesWarning, match="differs from SOFR swaption 1Yx1Y"):
        own = rf.SwaptionVolatilities(ql.Sofr(curve), curve, [("1Y", "1Y", 0.011)], by_offset=smile_rows())
    assert own.volatility("1Y", "1Y") == pytest.approx(0.011)
