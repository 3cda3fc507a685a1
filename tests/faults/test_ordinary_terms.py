"""Ordinary terms are accepted, and a refusal gives its true cause."""

import pytest
import QuantLib as ql

import ratesfw as rf
from tests.faults.test_dropped_terms import BBSW
from tests.support import day, npv, small_market

pytestmark = pytest.mark.filterwarnings("error::ratesfw.RatesWarning")


class TestHolidays:
    """Sydney had a new holiday on 2026-04-27, the Monday after Anzac Day."""

    def market(self, folder, holidays):
        (folder / "fixings.csv").write_text("date,rate\n2026-04-24,0.040\n2026-04-28,0.041\n2026-04-29,0.042\n")
        more = f'fixings = "fixings.csv"\n{BBSW.format("3M")}{holidays}'
        return small_market(folder, "BBSW3M", ["deposit,3M,0.04", "swap,3Y,0.042"], more, "2026-05-01")

    def test_a_market_file_adds_and_removes_them_while_it_is_open(self, tmp_path, trade):
        added, removed, calendar = day("2026-04-27"), day("2026-08-03"), ql.Australia()
        with self.market(tmp_path, "add_holidays = [2026-04-27]\nremove_holidays = [2026-08-03]") as market:
            assert calendar.isHoliday(added) and not calendar.isHoliday(removed)
            swap = trade(market, "product=swap direction=pay strike=4% start=2026-01-27 end=2Y")
            flows = rf.Portfolio([swap], market.engine()).cashflows().query("npv > 0")
            assert (f"{flows['start'].iloc[0]:%F}", flows["forward"].iloc[0]) == ("2026-04-28", pytest.approx(0.041))
        assert not calendar.isHoliday(added) and calendar.isHoliday(removed)

    def test_a_load_that_fails_leaves_none(self, tmp_path):
        with pytest.raises(rf.FileError, match="2026-04-27 is also under add_holidays"):
            self.market(tmp_path, "add_holidays = [2026-04-27]\nremove_holidays = [2026-04-27]")
        with pytest.raises(rf.FileError):
            more = BBSW.format("3M") + "add_holidays = [2026-04-27]"
            small_market(tmp_path, "BBSW3M", ["swap,1Y,0.04", "swap,12M,0.05"], more)
        assert not ql.Australia().isHoliday(day("2026-04-27"))


@pytest.mark.parametrize(
    ("name", "days"),
    [("30/360", [183, 178]), ("30/360_US", [180, 178]), ("30E/360", [182, 178]), ("30E/360.ISDA", [180, 178])],
)
def test_each_thirty_day_count_is_its_own(usd, trade, name, days):
    """The ISDA count takes February's end for the 30th, unless that is the maturity."""
    terms = f"coupon=4% start=2026-02-28 end=2027-02-28 frequency=6M roll=EOM day_count={name}"
    flows = rf.Portfolio([trade(usd, f"product=fixed_bond direction=buy {terms}")], usd.engine()).cashflows()
    assert (360 * flows["period"][:2]).tolist() == pytest.approx(days)


def test_actual_actual_lists_its_meanings(usd, trade):
    with pytest.raises(rf.FileError, match=r"two meanings; write ACT/ACT ICMA, .* or ACT/ACT ISDA"):
        trade(usd, "product=fixed_bond direction=buy coupon=4% end=2Y day_count=ACT/ACT")


def test_the_period_after_a_last_roll_is_a_stub(eur, trade):
    terms = "index=Euribor6M strike=2% start=2029-07-18 roll=18 last_roll=2031-07-18 end=2032-01-19 stub_rate=3%"
    flows = rf.Portfolio([trade(eur, f"product=swap direction=pay {terms}")], eur.engine()).cashflows()
    last = flows[(flows["start"] == "2031-07-18") & (flows["npv"] > 0)]
    assert last["amount"].tolist() == pytest.approx([1e8 * 0.03 * 185 / 360])


def test_a_swaption_helper_converts(eur):
    index, curve, volatility = eur.index("Euribor6M"), eur.discount_curve, ql.QuoteHandle(ql.SimpleQuote(0.008))
    legs = ql.Period("1Y"), ql.Thirty360(ql.Thirty360.BondBasis), ql.Actual360()
    rules = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
    helper = ql.SwaptionHelper(ql.Period("2Y"), ql.Period("5Y"), volatility, index, *legs, curve, *rules)
    assert npv(rf.from_quantlib(helper), rf.BachelierEngine(curve, 0.008)) == pytest.approx(helper.marketValue())


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("product=ois direction=pay strike=4% end=1Y frequency=1D cancellable_by=holder", "column frequency: periods"),
        ("product=callable_bond direction=buy end=5Y first_call=1Y", "column coupon: with no coupon or spread"),
    ],
)
def test_a_refusal_gives_the_true_cause(usd, trade, terms, cause):
    with pytest.raises(rf.FileError, match=cause):
        trade(usd, terms)


def test_an_xml_file_is_named_as_one(usd, saved):
    with pytest.raises(rf.FileError, match="the file is XML or HTML, and not a table"):
        rf.read_trades(saved('<?xml version="1.0"?>\n<trade><id>a,b</id></trade>'), usd)


def test_a_deposit_that_rolls_back_onto_its_start_is_named(curve):
    ql.Settings.instance().evaluationDate = day("2020-01-02")
    curve, calendar = (
        ql.YieldTermStructureHandle(ql.FlatForward(0, ql.TARGET(), 0.03, ql.Actual360())),
        ql.China(ql.China.IB),
    )
    index = ql.IborIndex(
        "Repo", ql.Period("1W"), 0, ql.CNYCurrency(), calendar, ql.ModifiedFollowing, False, ql.Actual365Fixed(), curve
    )
    with pytest.raises(rf.InputError, match="has no days: holidays roll its end back to its start, 2020-01-23"):
        npv(rf.Cap(index, ["2020-01-23", "2020-02-06"], 0.03), rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01)))
