"""Terms that are each right, and that release 2 got wrong together. Each value has been checked by simulation."""

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.cross_check.simulation import simulated
from tests.cross_check.variants import with_worthless_caplet
from tests.support import assert_near_simulation, flat, npv

RECEIVER = "product=swaption direction=buy option=receiver strike=3.8% start=2025-06-17 end=5Y notice=10"
FLOATER = "direction=buy spread=5bp start=2024-06-17 frequency=3M compounding=average lookback=2"


@pytest.mark.parametrize(
    ("terms", "right"),
    [
        ("lookback=2 exercise=bermudan", 2_716_290),  # release 2 gave 4,814,358
        ("lookback=2", 2_047_142),  # 3,563,637
        ("lockout=2 frequency=1M fixed_frequency=3M", 2_026_762),  # about 2,267,000
    ],
)
@pytest.mark.newer_quantlib
def test_a_swaption_on_averages_with_a_lookback_or_a_lockout(real_usd, trade, terms, right):
    model = rf.HullWhite(real_usd.discount_curve, 0.03, 0.01)
    option = trade(real_usd, f"{RECEIVER} compounding=average {terms}")
    assert npv(option, rf.engine_for(model)) == pytest.approx(right, abs=1)
    mean, error = simulated(option.owed[0], model, real_usd, 4_000, seed=1)
    assert abs(mean - right) < 3 * error < 0.03 * right


@pytest.mark.newer_quantlib
def test_a_callable_floater_on_averages_with_a_lookback(real_usd, trade):
    """Its issuer will nearly always call at once. Release 2 gave 96,985,443."""
    model = rf.HullWhite(real_usd.discount_curve, 0.03, 0.01)
    floater, engine = trade(real_usd, f"product=callable_bond {FLOATER} end=5Y first_call=1Y"), rf.engine_for(model)
    called_at_once = npv(trade(real_usd, f"product=floating_bond {FLOATER} end=1Y"), engine)
    assert called_at_once - 1_000 < npv(floater, engine) == pytest.approx(98_709_995, abs=1)
    mean, error = simulated(floater.owed[-1], model, real_usd, 4_000, seed=1)
    assert abs(mean - npv(rf.Trade(floater.owed[-1]), engine)) < 4 * error < 1_000


@pytest.mark.parametrize(
    "terms",
    [
        "product=basis_swap other_index=Euribor6M direction=receive frequency=1Y end=2Y cancellable_by=counterparty",
        "product=callable_bond direction=buy spread=-0.15% end=2Y calls=2026-09-17=100",
        "product=callable_bond direction=buy spread=-0.15% end=3Y first_call=1Y",
        "product=swap direction=receive strike=2.4% end=5Y cancellable_by=holder",
    ],
)
@pytest.mark.filterwarnings("ignore::ratesfw.RatesWarning")
def test_a_rate_that_fixes_days_before_a_decision(eur, trade, terms):
    """To a floater or a basis swap that matters more than the level of rates. Two routes must agree with simulation."""
    right, index = trade(eur, f"index=Euribor6M {terms}").owed[-1], eur.index("Euribor6M")
    on_nodes = with_worthless_caplet(right, index, eur.date.serialNumber())
    found = npv(rf.Trade(right), eur.engine())
    assert found == pytest.approx(npv(rf.Trade(on_nodes), eur.engine()), abs=10)
    mean, error = simulated(right, eur.model, eur, 8_000, seed=1)
    assert abs(found - mean) < 4 * error < 0.25 * abs(found)


def test_an_option_on_a_swap_with_an_interpolated_stub(real_eur, trade):
    terms = "index=Euribor6M strike=2.6% start=2027-05-03 end=2028-09-18 stub_rate=interpolated"
    payer = trade(real_eur, f"product=swaption direction=buy option=payer {terms}")
    found = npv(payer, rf.engine_for(rf.HullWhite(real_eur.discount_curve, 0.02, 0.01)))
    assert found == pytest.approx(820_250, abs=2 * 2_566)


class TestACancelledPath:
    """The note of examples/target_redemption_note.py."""

    @pytest.fixture(autouse=True)
    def _note(self, curve):
        self.curve = flat(0.025)
        self.dates = rf.standard_schedule(ql.TARGET(), ql.Date(15, 10, 2025), ql.Period("7Y"), "6M")
        self.periods = rf.Periods(ql.Euribor6M(self.curve), self.dates)
        self.strike, self.target = 0.06, 0.1
        self.model = rf.HullWhite(self.curve, 0.03, 0.008)

    def earned(self, rates):
        return np.minimum((self.periods.accrual * np.maximum(self.strike - rates, 0)).cumsum(axis=1), self.target)

    def outstanding(self, rates):
        return 1e6 * (self.earned(rates) < self.target) * (np.arange(len(self.periods)) < len(self.periods) - 1)

    def amounts(self, rates):
        return 1e6 * np.diff(self.earned(rates), prepend=0) - np.diff(self.outstanding(rates), prepend=1e6)

    def cancellable(self, **terms):
        note = rf.Trade(rf.PathDependent(self.periods.rates, self.amounts, self.periods.payment, **terms))
        return rf.Cancellable(note, list(self.dates)[2:-1], by="counterparty")

    def test_the_call_repays_what_is_outstanding(self):
        """Release 2 gave the two first coupons alone, 34,942. The issuer may wait, so it is a little under both."""
        note, engine = self.cancellable(outstanding=self.outstanding), rf.MonteCarloEngine(self.model, 8_000, seed=1)
        assert (par := 1e6 * self.curve.discount(self.dates[2])) == pytest.approx(973_308, abs=1)
        assert par < npv(note, engine) < min(par + 34_942, npv(note.instrument, engine))
        rf.check_product(note, self.model)

    def test_a_note_that_is_sure_to_be_called_is_worth_its_coupons_and_par(self):
        self.strike, self.target = 0.15, 1.0
        coupons = rf.Trade(self.periods.pay(rf.Put(self.strike), notional=1e6).take(np.arange(2)))
        called = npv(coupons, rf.HjmEngine(self.model)) + 1e6 * self.curve.discount(self.dates[2])
        assert_near_simulation(self.cancellable(outstanding=self.outstanding), called, self.model, paths=4_000)

    def test_saying_nothing_of_the_principal_draws_a_warning(self):
        with pytest.warns(rf.RatesWarning, match="any principal among them is lost; give it outstanding"):
            self.cancellable()

    def test_bad_terms_are_named(self):
        with pytest.raises(rf.InputError, match="outstanding must be callable"):
            self.cancellable(outstanding=1e6)
