"""Volatilities are taken as they are ordinarily quoted."""

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import ACT365, edited, npv, read

pytestmark = pytest.mark.filterwarnings("error::ratesfw.RatesWarning")
AT_THE_MONEY = {"1Y": 84e-4, "2Y": 92e-4, "5Y": 99e-4, "10Y": 97e-4}


def with_caps(folder, lines, more=""):
    (folder / "cap_vols.csv").write_text("\n".join(lines))
    return rf.Market.from_file(edited(folder, "marked.toml", "smiles =", f"{more}\nsmiles ="))


def flat_volatility(market, tenor, strike):
    cap = rf.cap_quote(market.index("SOFR"), market.discount_curve, tenor, strike, 0.01).instrument
    return cap.impliedVolatility(npv(cap, market.engine()))


@pytest.mark.parametrize("header", ["maturity,strike,normal_vol", "normal_vol,ATM", "maturity,atm normal_vol"])
def test_caps_at_the_money_alone(folder, header):
    strike = "ATM," * ("strike" in header)
    market = with_caps(folder, [header, *(f"{tenor},{strike}{quote}" for tenor, quote in AT_THE_MONEY.items())])
    market.quotes["SOFR ois 5Y"].setValue(0.039)  # the strikes follow the curve
    for tenor, quote in AT_THE_MONEY.items():
        assert flat_volatility(market, tenor, None) == pytest.approx(quote, abs=1e-10)
    assert market.caplet_surface("SOFR").volatility("2027-03-17", [0.01, 0.07]).std() < 1e-15


@pytest.mark.parametrize("states_strikes", [False, True])
def test_caps_at_the_money_are_met_along_with_the_others(folder, states_strikes):
    strikes = {"1Y": 0.0385, "2Y": 0.036, "5Y": 0.0365, "10Y": 0.0375} if states_strikes else {}
    header = "normal_vol," + "ATM strike," * states_strikes + "ATM,3%,4%,5%"
    rows = [
        f"{tenor},"
        + f"{strikes.get(tenor)}," * states_strikes
        + f"{quote},{quote + 3e-4},{quote + 1e-4},{quote + 5e-4}"
        for tenor, quote in AT_THE_MONEY.items()
    ]
    market = with_caps(folder, [header, *rows])
    for tenor, quote in AT_THE_MONEY.items():
        found = [flat_volatility(market, tenor, strike) for strike in (strikes.get(tenor), 0.03, 0.04, 0.05)]
        assert found == pytest.approx(quote + np.array([0, 3e-4, 1e-4, 5e-4]), abs=1e-10)
    cap = rf.standard_cap(market.index("SOFR"), "4Y", 0.037, notional=1e8)
    book, quote = rf.Portfolio([cap], market.engine()), market.volatility_quotes["SOFR cap 5Y ATM"]
    vega, before = book.vega()["SOFR cap 5Y ATM"].iloc[0], book.npvs().iloc[0]
    quote.setValue(quote.value() + 1e-7)
    assert vega == pytest.approx(1e3 * (book.npvs().iloc[0] - before), rel=1e-4) and vega > 0


def test_cap_quotes_that_last_to_the_last_fixing_give_quantlibs_prices(folder):
    market = rf.Market.from_file(edited(folder, "marked.toml", "smiles =", 'keyed_by = "last fixing"\nsmiles ='))
    sofr, curve = market.index("SOFR"), market.discount_curve
    for tenor in ("1Y", "5Y"):
        volatility = market.volatility_quotes[f"SOFR cap {tenor} 4%"].value()
        cap = rf.standard_cap(sofr, tenor, 0.04)
        flows = rf.Portfolio([cap], market.engine()).cashflows()
        last = [sofr.fixingCalendar().advance(ql.Date.from_date(end.date()), -1, ql.Days) for end in flows["end"]]
        by_hand = sum(
            row.period
            * row.discount
            * ql.bachelierBlackFormula(1, 0.04, row.forward, volatility * ACT365.yearFraction(market.date, date) ** 0.5)
            for row, date in zip(flows.itertuples(), last, strict=True)
        )
        assert npv(cap, market.engine()) == pytest.approx(by_hand, rel=1e-9)
        assert npv(cap, rf.BachelierEngine(curve, volatility)) < 0.99 * by_hand

        stripped = rf.strip_caplets(sofr, curve, [(tenor, 0.04, volatility)], keyed_by="last fixing")
        assert npv(cap, rf.BachelierEngine(curve, stripped)) == pytest.approx(by_hand, rel=1e-9)
        quote = rf.cap_quote(sofr, curve, tenor, 0.04, volatility, keyed_by="last fixing")
        fitted = rf.calibrate(rf.HullWhite(curve, 0.03, 0.01), [quote], fixed=["mean_reversion"]).model
        assert npv(cap, rf.HjmEngine(fitted)) == pytest.approx(by_hand, rel=1e-7)


def test_keyed_by_is_refused_where_it_would_mean_nothing(eur, folder):
    with pytest.raises(rf.InputError, match="keyed_by is for overnight caps"):
        rf.CapletSurface(eur.index("Euribor6M"), eur.discount_curve, [("2Y", 0.02, 0.007)], keyed_by="last fixing")
    with pytest.raises(rf.FileError, match="'last'"):
        rf.Market.from_file(edited(folder, "marked.toml", "smiles =", 'keyed_by = "last"\nsmiles ='))


def test_a_smile_grid_of_bare_basis_points(folder):
    (folder / "swaption_smiles.csv").write_text("expiry,tenor,-50,ATM,+50\n1Y,5Y,102,99.9,101\n")
    entry = '{ file = "swaption_smiles.csv", by = "offset", units = "bp", kind = "normal" }'
    market = rf.Market.from_file(edited(folder, "marked.toml", '"swaption_smiles.csv"', entry))
    found = market.swaption_volatilities("SOFR").volatility("1Y", "5Y", offset=[-0.005, 0, 0.005])
    assert found == pytest.approx([102e-4, 99.9e-4, 101e-4], abs=1e-12)


def test_a_lognormal_quote_whose_strike_falls_below_zero_is_left_out(folder, tmp_path):
    rows = [
        f"{swap},{offset},{0.3 - offset * 2}"
        for swap in ("1Y,1Y", "10Y,10Y")
        for offset in (-0.02, -0.01, -0.005, 0, 0.01, 0.02)
    ]
    (folder / "smiles.csv").write_text("\n".join(["expiry,tenor,strike_offset,lognormal_vol", *rows]))
    text = (folder / "eur_market.toml").read_text().replace("discount =", 'engine = "market"\ndiscount =')
    (folder / "eur_market.toml").write_text(text + '[volatilities.Euribor6M]\nsmiles = "smiles.csv"\n')
    market = rf.Market.from_file(folder / "eur_market.toml")
    terms = (
        "id=one product=swaption index=Euribor6M direction=buy notional=1e8 option=payer strike=3% expiry=10Y end=10Y"
    )
    book = read(tmp_path, market, terms).portfolio()
    before = book.npvs().iloc[0]
    with pytest.warns(rf.RatesWarning, match="has no price; left out: Euribor6M swaption 1Yx1Y -200bp$"):
        profit = rf.run_scenarios(book, market, {"down": {"parallel": -50}})
    assert -0.5 * before < profit.iloc[0, 0] < 0
    assert book.npvs().iloc[0] == pytest.approx(before)


def test_wings_may_be_flat_and_a_cms_value_shows_how_much_lies_in_them(folder, tmp_path):
    terms = "id=one product=cms_cap direction=buy notional=1e8 strike=5% start=5Y end=2Y swap_tenor=5Y"
    values, beyond, far = [], [], []
    for setting in ("", "flat_from = 0.04", "flat_from = 0"):
        (folder / "flat.toml").write_text(
            (folder / "marked.toml").read_text().replace("smiles =", f"{setting}\nsmiles =")
        )
        with rf.Market.from_file(folder / "flat.toml") as market:
            flows = read(tmp_path, market, terms).portfolio().cashflows()
            values.append(flows["npv"].sum()), beyond.append(flows["beyond_quotes"].sum())
            far.append(market.swaption_volatilities("SOFR").volatility("5Y", "5Y", offset=[0.02, 0.04, 0.1]))
    assert values[0] > values[1] > values[2]
    assert np.subtract(values, beyond) == pytest.approx(values[2], rel=1e-9)
    assert far[1] == pytest.approx(far[0][[0, 1, 1]]) and far[2] == pytest.approx(far[0][[0, 0, 0]])
