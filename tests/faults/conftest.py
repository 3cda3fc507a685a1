import pytest
import QuantLib as ql
from click.testing import CliRunner

import ratesfw as rf
from ratesfw.cli import main
from tests.support import flat, read, set_date


@pytest.fixture
def curve():
    """Flat at 4% on 2025-09-15, which it makes the evaluation date."""
    set_date("2025-09-15")
    return flat(0.04, reference=ql.Date(15, 9, 2025))


@pytest.fixture
def model(curve):
    return rf.HullWhite(curve, 0.03, 0.01)


@pytest.fixture
def engine(model):
    return rf.GridEngine(model)


@pytest.fixture
def usd(folder):
    return rf.Market.from_file(folder / "market.toml")


@pytest.fixture
def eur(folder):
    return rf.Market.from_file(folder / "eur_market.toml")


@pytest.fixture
def real_usd(reference_data):
    return rf.Market.from_file(reference_data / "usd-2024-03-19" / "marked.toml")


@pytest.fixture
def real_eur(reference_data):
    return rf.Market.from_file(reference_data / "eur-2024-06-03" / "market.toml")


@pytest.fixture
def trade(tmp_path):
    """The instrument of one row, on a notional of 100m unless that is among its `name=value` words."""

    def build(market, words):
        return read(tmp_path, market, f"id=one notional=100000000 {words}")["one"]

    return build


@pytest.fixture
def command(folder, monkeypatch):
    """Runs a command line among the example files."""
    monkeypatch.chdir(folder)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)
