"""Any number of days can pass, whatever futures expire and whatever else observes the curves."""

import shutil

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import read

SWAP = "id=swap product=swap direction=pay notional=100000000 strike=2.87%"


def profits(tmp_path, market, index, days):
    book = read(tmp_path, market, f"{SWAP} index={index} end=5Y").portfolio()
    before = book.npvs()
    found = rf.run_scenarios(book, market, {str(count): {"days": count} for count in days})
    assert ql.Settings.instance().evaluationDate == market.date
    assert book.npvs().to_numpy() == pytest.approx(before.to_numpy(), abs=1e-3)
    return found.iloc[0].to_numpy()


def test_days_pass_over_the_expiries_of_the_examples_futures(eur, tmp_path):
    found = profits(tmp_path, eur, "Euribor3M", [90, 91, 92, 95, 120])
    assert np.abs(np.diff(found[:3])).max() < 1e4 and np.abs(found).max() < 1e6


def test_days_pass_over_the_expiries_of_real_dollar_futures(real_usd, tmp_path):
    assert np.abs(np.diff(profits(tmp_path, real_usd, "SOFR", [91, 92, 93]))).max() < 5e4


@pytest.mark.parametrize("days", [[45, 60, 90, 365], pytest.param(range(1, 400, 2), marks=pytest.mark.slow)])
def test_days_pass_over_the_expiries_of_real_euro_futures(real_eur, tmp_path, days):
    assert np.abs(profits(tmp_path, real_eur, "Euribor3M", days)).max() < 2e6


@pytest.mark.filterwarnings("ignore:.*end 1 day apart")
def test_a_days_profit_is_explained_on_a_futures_last_day(reference_data, tmp_path):
    folder = shutil.copytree(reference_data / "eur-2024-06-03", tmp_path / "eur", copy_function=shutil.copyfile)
    text = (folder / "market.toml").read_text()
    lines = (folder / "euribor3m.csv").read_text().splitlines()
    (folder / "euribor3m.csv").write_text("\n".join(line for line in lines if "2024-06" not in line))
    for date in ("07-12", "07-15"):
        (folder / f"{date}.toml").write_text(text.replace("2024-06-03", f"2024-{date}"))
    with rf.Market.from_file(folder / "07-12.toml") as market:
        book = read(tmp_path, market, f"{SWAP} index=Euribor3M start=2024-07-17 end=5Y").portfolio()
        with pytest.warns(rf.RatesWarning, match="the future 2024-07 is left out"):
            profit = rf.explain(book, market, folder / "07-15.toml")
    assert profit["profit"].iloc[0] == pytest.approx(2_044, abs=1)


def test_days_pass_while_a_quantlib_model_observes_the_curve(usd, tmp_path):
    (alone,) = profits(tmp_path, usd, "SOFR", [7])
    native = ql.HullWhite(usd.discount_curve, 0.03, 0.01)
    bond = native.discountBond(0.0, 5.0, 0.04)
    assert profits(tmp_path, usd, "SOFR", [7]) == pytest.approx(alone, abs=1e-3)
    rf.check_product(rf.standard_cap(usd.index("SOFR"), "1Y", 0.04), usd.model)
    assert ql.Settings.instance().evaluationDate == usd.date
    assert native.discountBond(0.0, 5.0, 0.04) == pytest.approx(bond, abs=1e-12)


@pytest.mark.newer_quantlib
def test_state_is_put_back_whatever_an_observer_throws(usd, tmp_path):
    def fail():
        raise ValueError("an observer of the user's")

    fixings, observer = usd.index("SOFR").timeSeries().values(), ql.Observer(fail)
    (alone,) = profits(tmp_path, usd, "SOFR", [7])
    for observed in (usd.discount_curve, usd.index("SOFR")):
        observer.registerWith(observed)
    assert profits(tmp_path, usd, "SOFR", [7]) == pytest.approx(alone, abs=1e-3)
    assert usd.index("SOFR").timeSeries().values() == fixings
    del observer
