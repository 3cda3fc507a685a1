"""G2, Cheyette and a user's model as types in market files."""

import runpy
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

import ratesfw as rf
from ratesfw.cli.commands import main
from ratesfw.market.model_types import MODELS
from tests.models.test_markov import PLUGIN
from tests.support import npv, priced

pytestmark = pytest.mark.filterwarnings("ignore::ratesfw.CalibrationWarning")

TO_SWAPTIONS = 'calibrate = { index = "SOFR", to = "swaptions"'
SMILES = f'type = "cheyette"\nmean_reversion = 0.03\n{TO_SWAPTIONS}, coterminal = "4Y", width = 0.005 }}'
G2_FIT = f'type = "g2"\na = 0.03\nb = 0.5\n{TO_SWAPTIONS}, coterminal = "10Y", correlation = 0.8 }}'
KNOTS = 'type = "cheyette"\nmean_reversion = 0.03\nknots = [0.0, 0.02]\nvolatility = [0.01, 0.014]'
G2_STEPS = 'type = "g2"\na = 0.03\nsigma = [0.01, 0.012]\nb = 0.5\neta = 0.01\nrho = -0.6\nstep_dates = [2027-01-04]'
CIR = 'type = "cir"\nstart = 0.04\nmean_reversion = 0.1\nlevel = 0.04\nvolatility = 0.05'


def with_model(folder, model, name="marked.toml"):
    head = (folder / name).read_text().split("[model]")[0].replace('engine = "market"', "")
    (folder / "own.toml").write_text(f"{head}[model]\n{model}\n")
    return folder / "own.toml"


def bermudan(market):
    swap = rf.standard_swap(market.index("SOFR"), "3Y", 0.036, start=market.date + 365, notional=1e4)
    return rf.Swaption(swap, [market.date + 360, market.date + 725])


@pytest.fixture(autouse=True)
def only_our_own_types():
    yield
    MODELS.pop("cir", None)


@pytest.mark.parametrize("model", [SMILES, G2_FIT, KNOTS, G2_STEPS], ids=["smiles", "g2 fit", "knots", "g2 steps"])
def test_a_saved_fit_and_a_saved_market_give_the_same_values(folder, model):
    with rf.Market.from_file(with_model(folder, model)) as market:
        value, saved = npv(bermudan(market), market.engine()), market.save(folder / "saved")
        market.save_model(folder / "fit.toml")
    for path in (saved, with_model(folder, 'file = "fit.toml"')):
        with rf.Market.from_file(path) as market:
            assert npv(bermudan(market), market.engine()) == pytest.approx(value, rel=1e-9)


def test_g2_keeps_the_correlation_and_its_futures(folder):
    with rf.Market.from_file(with_model(folder, G2_FIT)) as market:
        rates = (market.swap_index("SOFR", tenor) for tenor in ("10Y", "2Y"))
        assert rf.SwapRateCorrelation(*rates, "5Y", 0.0).in_model(market.model) == pytest.approx(0.8, abs=1e-3)
        assert market.calibration.free == ("sigma", "eta", "rho")
        for name, quote in ((name, quote) for name, quote in market.quotes.items() if "future" in name):
            future = rf.listed_future(name.split()[-1], market.index("SOFR"))
            assert priced(future, market.engine()).price() == pytest.approx(quote.value(), abs=5e-5)


def test_at_the_market_a_smile_is_fitted_again_as_a_fresh_load_would(folder):
    with rf.Market.from_file(with_model(folder, SMILES)) as market:
        market.engine("market")
        book = rf.Portfolio([bermudan(market)], market.engine("model"))
        before = book.npvs().iloc[0]
        for quote in market.volatility_quotes.values():
            quote.setValue(quote.value() * 1.5)  # which leaves fewer knots
        after, saved = book.npvs().iloc[0], market.save(folder / "saved")
    with rf.Market.from_file(saved) as market:
        assert 1.2 * before < after == pytest.approx(npv(bermudan(market), market.engine("model")), abs=1e-3)


@pytest.mark.parametrize("model", [KNOTS, G2_STEPS, CIR], ids=["cheyette", "g2", "cir"])
def test_scenarios_and_days_are_the_same_on_a_cluster(folder, model):
    distributed = pytest.importorskip("distributed")
    runpy.run_path(str(PLUGIN))
    volatility = "sigma" if "g2" in model else "volatility"
    scenarios = {"up": {"parallel": 10}, "wild": {volatility: 5}, "later": {"days": 30}}
    with rf.Market.from_file(with_model(folder, model)) as market:
        engine = rf.MonteCarloEngine(market.model, 500) if "cir" in model else market.engine()
        book = rf.Portfolio([bermudan(market)], engine)
        here = rf.run_scenarios(book, market, scenarios)
        del MODELS["cir"]  # a worker has no plugin
        with distributed.Client(n_workers=1, processes=True, dashboard_address=None) as client:
            assert rf.run_scenarios(book, market, scenarios, client=client).to_numpy() == pytest.approx(
                here.to_numpy(), abs=1e-6
            )
    assert (here.iloc[0, :2] > 0).all()


def test_the_commands_take_a_model_from_a_plugin(folder):
    market, trades = with_model(folder, CIR), folder / "two.csv"
    trades.write_text("id,product,index,end,strike,notional,direction\nc,cap,SOFR,6M,4%,1000000,buy\n")
    assert "'cir'" in CliRunner().invoke(main, ["curves", "--market", str(market)]).output
    for command in (["curves"], ["price", str(trades)]):
        result = CliRunner().invoke(main, [*command, "--market", str(market), "--plugin", str(PLUGIN)])
        assert result.exit_code == 0, result.output
    fewer = CliRunner().invoke(main, [*command, "--market", str(market), "--paths", "100"])
    assert fewer.exit_code == 0 and fewer.stdout != result.stdout


@pytest.mark.parametrize("model", [SMILES, G2_FIT], ids=["smiles", "g2"])
def test_the_command_saves_and_plots_a_fit(folder, model):
    files = ["--save", str(folder / "fit.toml"), "--plot", str(folder / "fit.png")]
    result = CliRunner().invoke(main, ["calibrate", "--market", str(with_model(folder, model)), *files])
    assert result.exit_code == 0 and (folder / "fit.png").exists(), result.output


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (KNOTS.replace("0.01, 0.014", "0.01"), "a value for each of the knots"),
        (KNOTS.replace("0.0, 0.02", "0.02, 0.0"), "must increase"),
        (KNOTS.replace("0.0, 0.02", "0.0, 2.0"), "knot at 2"),
        (KNOTS.replace("cheyette", "hull-white"), "knots"),
        (SMILES.replace("0.005", "200"), "width 200"),
        (SMILES.replace('"4Y"', '"18M"'), "whole years, not 18M"),
        (SMILES.replace("cheyette", "hull-white"), "width"),
        (G2_FIT.replace("0.8", "80"), "correlation 80"),
        (G2_FIT.replace("correlation = 0.8", 'tenors = ["5Y", "2Y"]'), "tenors is that of a correlation"),
        (G2_FIT.replace("0.8", '0.8, tenors = ["2Y", "24M"]'), "two that differ"),
        (G2_FIT.replace("0.8", '0.8, method = "bootstrap"'), "use least-squares"),
        (G2_STEPS.replace("rho = -0.6", ""), "rho"),
    ],
)
def test_a_bad_model_table_is_named(folder, model, message):
    with pytest.raises(rf.FileError, match=message):
        rf.Market.from_file(with_model(folder, model))


def test_register_model_refuses_what_files_could_not_use():
    for arguments, message in (
        (("Hull White", rf.HullWhite, {}), "ratesfw's own"),
        (("mine", rf.Cap, {}), "subclass of Model"),
        (("mine", rf.HullWhite, {"type": 1.0}), "'type' cannot be"),
    ):
        with pytest.raises(rf.InputError, match=message):
            rf.register_model(*arguments)


@pytest.mark.slow
def test_the_real_dollar_smiles_are_met_as_a_finer_grid_reprices_them(reference_data, tmp_path):
    folder = shutil.copytree(reference_data / "usd-2024-03-19", tmp_path / "usd", copy_function=shutil.copyfile)
    with rf.Market.from_file(with_model(folder, SMILES.replace('"4Y", width = 0.005', '"10Y"'))) as market:
        quotes, finer = market._live._quotes(market._description.model.target), rf.GridEngine(market.model, 3)
        errors = [one.instrument.impliedVolatility(npv(one.instrument, finer)) - one.volatility for one in quotes]
        assert len(errors) == 117 and np.abs(errors).max() < 0.05e-4
        last = [name for name in market.quotes if "future" in name][-1]
        future = priced(rf.listed_future(last.split()[-1], market.index("SOFR")), market.engine())
        assert abs(future.price() - market.quotes[last].value()) < 0.003
