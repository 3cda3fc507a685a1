"""What an older QuantLib lacks is refused by name. `make oldest` runs this on 1.39; on the newest, it all works."""

from contextlib import nullcontext

import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.foundation import older_quantlib
from tests.support import EXAMPLE, assert_reprices_its_quotes, small_market

QUOTES = ["ois,1Y,0.04", "ois,5Y,0.038"]


def works_from(version):
    refusal = pytest.raises(rf.RatesError, match=f"needs QuantLib {version} or later, and this is {ql.__version__}")
    return nullcontext() if older_quantlib.has(version) else refusal


@pytest.mark.parametrize(
    ("index", "more", "version"),
    [
        ("CDI", "", "1.40"),
        ("SOFR", '[indexes.SOFR]\nconvention = "following"', "1.40"),
        ("SOFR", '[indexes.SOFR]\nfixed_day_count = "30/360"', "1.44"),
        ("Euribor6M", '[indexes.Euribor6M]\nconvention = "following"', "1.40"),
    ],
)
def test_a_curve_that_needs_a_newer_helper(tmp_path, index, more, version):
    quotes = [row.replace("ois", "swap") for row in QUOTES] if "ibor" in index else QUOTES
    with works_from(version):
        assert_reprices_its_quotes(small_market(tmp_path, index, quotes, more))


def test_the_example_desk_has_one_value_on_every_wheel():
    markets = [EXAMPLE / "monday" / "usd.toml", EXAMPLE / "monday" / "eur.toml"]
    with rf.Desk(EXAMPLE / "desk.csv", markets) as desk:
        assert desk.npvs()["npv"].abs().sum() == pytest.approx(3_624_246.13, rel=2e-6)  # as on 1.44
