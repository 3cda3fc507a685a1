"""New products, payoffs, claims and engines, from public names; and a new kind of rate."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.claims.rates import Rates
from ratesfw.claims.rows import nested
from ratesfw.foundation.arrays import Ragged
from tests.support import PRODUCTS, TARGET, TODAY, World, assert_near_simulation, flat, npv, priced, schedule


@dataclasses.dataclass
class DigitalCoupon(rf.Instrument):
    index: ql.OvernightIndex
    dates: ql.Schedule
    barrier: float

    def claims(self):
        return rf.Periods(self.index, self.dates, payment_lag=2).pay(rf.Digital(lower=self.barrier), 0.05)


def test_one_method_gives_every_engine_and_passes_the_check():
    world = World()
    product, lognormal = (
        DigitalCoupon(world.sofr, schedule("-1M", "1Y", "3M"), 0.045),
        rf.BlackKarasinski(world.curve, 0.03, 0.24),
    )
    engines = [rf.HjmEngine(world.model), rf.BachelierEngine(world.curve, 0.01), rf.BlackEngine(world.curve, 0.22)]
    engines += [rf.BlackKarasinskiEngine(lognormal), rf.GridEngine(lognormal), rf.MonteCarloEngine(world.model, 4000)]
    values = [npv(product, engine) for engine in engines]
    assert values == pytest.approx([values[0]] * len(values), rel=0.1)
    assert rf.check_product(product, world.model)["result"].tolist() == ["passed"] * 4
    assert ql.Settings.instance().evaluationDate == TODAY and not world.sofr.hasHistoricalFixing(TODAY + 1)
    assert "barrier=0.045" in repr(product)
    with pytest.raises(rf.InputError, match="terms of a DigitalCoupon are fixed"):
        product.barrier = 0.05


def test_the_check_catches_a_wrong_formula_and_claims_that_move():
    class Careless(rf.Call):
        def expectation(self, law):
            value, delta = super().expectation(law)
            return value * 1.1, delta

    class Rolling(rf.Instrument):
        def claims(self):
            return rf.Payments(ql.Settings.instance().evaluationDate + 30, 1.0)

    world = World()
    with pytest.raises(rf.ProductCheckError, match=r"simulation: .*hedge: "):
        rf.check_product(
            rf.Trade(rf.Periods(world.euribor, schedule("1Y", "1Y", "6M", TARGET)).pay(Careless(0.04))), world.model
        )
    with pytest.raises(rf.ProductCheckError, match="must not depend on the date"):
        rf.check_product(Rolling(), world.model)


@pytest.mark.parametrize("observe", ["compounded", "average", "term", "swap", "bond", "future"])
def test_any_function_finds_its_kinks_and_jumps(observe):
    world, date = World(), TODAY + 730
    observable, centre = {
        "compounded": (rf.OvernightRates(world.sofr, date - 91, date), 0.043),
        "average": (rf.OvernightRates(world.sofr, date - 91, date, compounding="average"), 0.043),
        "term": (rf.TermRates(world.euribor, date), 0.043),
        "swap": (rf.SwapRates(world.cms, date), 0.043),
        "bond": (rf.BondPrices(rf.Payments([date + 365, date + 730], [0.04, 1.04]), date), 1.0),
        "future": (rf.FuturesRates(rf.TermRates(world.euribor, date + 365), date), 0.043),
    }[observe]

    def value(payoff):
        return priced(rf.Trade(rf.Contingent(observable, payoff, date + 30)), rf.HjmEngine(world.model))

    searched = value(rf.Function(lambda level: np.maximum(level - centre, 0) + 0.01 * (level <= centre - 0.0031)))
    assert searched.NPV() == pytest.approx(
        value(rf.Call(centre)).NPV() + 0.01 * value(rf.Digital(upper=centre - 0.0031)).NPV(), abs=1e-12
    )
    world.assert_hedge_matches_bumps(searched)
    narrow = value(
        rf.Function(lambda level: (level > centre) & (level < centre + 1e-6), breaks=[centre, centre + 1e-6])
    )
    assert narrow.NPV() == pytest.approx(value(rf.Digital(centre, centre + 1e-6)).NPV(), rel=1e-6)


def test_a_payoff_that_is_no_number_is_refused():
    world = World()
    claim = rf.Periods(world.sofr, schedule("5Y", "1Y", "1Y")).pay(
        rf.Function(lambda level: np.where(level < 0, np.nan, 1))
    )
    with pytest.raises(rf.InputError, match="gives nan at the level -"):
        npv(rf.Trade(claim), rf.HjmEngine(world.model))


def test_a_path_function_sees_past_and_simulated_fixings():
    world = World()
    periods = rf.Periods(world.sofr, schedule("-7M", "2Y", "3M"))
    trade = rf.Trade(
        rf.PathDependent(periods.rates, lambda rates: np.maximum(rates - 0.04, 0) * periods.accrual, periods.payment)
    )
    assert_near_simulation(trade, npv(rf.Cap(world.sofr, periods.dates, 0.04), rf.HjmEngine(world.model)), world.model)
    with pytest.raises(rf.UnsupportedError, match="path-dependent payoff; use MonteCarloEngine"):
        npv(trade, rf.HjmEngine(world.model))
    wrong = rf.Trade(rf.PathDependent(periods.rates, lambda rates: rates.T, periods.payment))
    with pytest.raises(rf.InputError, match=r"not \(paths, payments\)"):
        npv(wrong, rf.MonteCarloEngine(world.model, 100))


def test_a_claim_type_and_an_engine_from_outside():
    class Risky(rf.Claims):
        def __init__(self, payment, survival):
            super().__init__(payment, survival=np.atleast_1d(survival))

    class RiskyPricer(rf.Pricer):
        def __init__(self, group, context):
            super().__init__(group, context)
            self.paid = context.discount(self.claims.payment)

        def values(self, discounts):
            return self.claims.amount * self.claims.survival * discounts[self.paid]

    class CreditEngine(rf.Engine):
        def pricer(self, group, context):
            return RiskyPricer(group, context) if isinstance(group.claims, Risky) else super().pricer(group, context)

    world = World()
    book = [
        rf.Trade(Risky(TODAY + 365, 0.9)),
        -rf.Trade(Risky([TODAY - 1, TODAY + 730], 0.5)),
        rf.ZeroCouponBond(TODAY + 365),
    ]
    expected = [
        0.9 * world.curve.discount(TODAY + 365),
        -0.5 * world.curve.discount(TODAY + 730),
        world.curve.discount(TODAY + 365),
    ]
    assert rf.Portfolio(book, CreditEngine(world.curve)).npvs().tolist() == pytest.approx(expected)
    assert rf.Portfolio(book, CreditEngine(world.curve)).hedge()["notional"].tolist() == pytest.approx([1.9, -0.5])
    with pytest.raises(rf.UnsupportedError, match="cannot price a Risky"):
        npv(book[0], rf.HjmEngine(world.model))
    rf.HjmEngine.register(Risky, RiskyPricer)
    assert rf.Portfolio(book, rf.HjmEngine(world.model)).npvs().tolist() == pytest.approx(expected)


@pytest.mark.parametrize("name", PRODUCTS[:-1])
def test_claims_pickle_and_are_linked_again_by_name(name):
    world = World()
    product, engine = world.products()[name], rf.GridEngine(world.model)
    copy = rf.Trade(rf.unpickle(pickle.dumps(product.owed), [world.sofr, world.euribor, world.cms]))
    assert npv(copy, engine) == npv(product, engine)


def test_claims_are_immutable_and_need_their_index_after_pickling():
    world, amounts = World(), np.ones(2)
    payments = rf.Payments([TODAY + 1, TODAY + 2], amounts)
    amounts[0] = 5
    assert payments.amount.tolist() == [1, 1]
    with pytest.raises(ValueError, match="read-only"):
        payments.amount[0] = 2
    with pytest.raises(rf.InputError, match="immutable"):
        payments.amount = amounts
    with pytest.raises(rf.MarketDataError, match="SOFR lost its curve"):
        npv(rf.Trade(pickle.loads(pickle.dumps(world.products()["cap"].owed))), rf.HjmEngine(world.model))


def test_a_product_may_be_a_frozen_dataclass():
    @dataclasses.dataclass(frozen=True)
    class Bullet(rf.Instrument):
        notional: float

        def claims(self):
            return rf.Payments(TODAY + 365, self.notional)

    bullet = Bullet(100.0)
    bullet.setPricingEngine(rf.DiscountingEngine(flat(0.04)))
    native, twin = bullet.as_quantlib(), copy.copy(bullet)
    before = bullet.NPV()
    bullet.setPricingEngine(rf.DiscountingEngine(flat(0.0)))
    assert (bullet.NPV(), native.NPV(), twin.NPV()) == (100.0, 100.0, before)
    assert before < 100


@pytest.mark.parametrize("index", [ql.Sofr, ql.Euribor6M])
def test_a_misspelt_overnight_term_is_refused(index):
    index, dates = index(flat(0.04)), [TODAY + 30, TODAY + 213]
    for build in (
        lambda **terms: rf.Cap(index, dates, 0.04, **terms),
        lambda **terms: rf.CompoundedNote(index, *dates, **terms),
        lambda **terms: rf.FloatingRateBond(index, dates, **terms),
        lambda **terms: rf.standard_swaption(index, "1Y", "2Y", 0.04, **terms),
    ):
        with pytest.raises(TypeError, match=r"'lookbak'.*did you mean 'lookback'"):
            build(lookbak=0)


class CappedCall(rf.Call):
    def __call__(self, rows, level):
        return np.minimum(super().__call__(rows, level), 0.005)

    def expectation(self, law):
        return tuple(np.subtract(law.option(self.strike, 1.0), law.option(self.strike + 0.005, 1.0)))


class FlooredCoupon(rf.Linear):
    def __call__(self, rows, level):
        return np.maximum(level, 0.04)

    def expectation(self, law):
        value, delta = law.option(np.full(len(self), 0.04), 1.0)
        return 0.04 + value, delta


@pytest.mark.parametrize("payoff", [CappedCall(0.04), FlooredCoupon()])
def test_a_subclass_with_its_own_closed_form_is_not_taken_for_its_base(payoff):
    curve = flat(0.04)
    periods = rf.Periods(ql.Sofr(curve), [TODAY + 365, TODAY + 547, TODAY + 730])
    own, plain = (rf.Trade(periods.pay(one)) for one in (payoff, rf.Function(lambda rate: payoff(0, rate))))
    engine = rf.HjmEngine(rf.HullWhite(curve, 0.03, 0.01))
    assert npv(own, engine) == pytest.approx(npv(plain, engine), rel=1e-8)
    for model in (rf.BlackKarasinski(curve, 0.03, 0.25), rf.LognormalRates(curve, 0.25)):
        with pytest.raises(rf.UnsupportedError, match=payoff.describe()):
            npv(own, rf.engine_for(model))


class AverageOfFixings(Rates):
    """One rate."""

    def __init__(self, index, dates):
        fixings = rf.TermRates(index, dates)
        period = {"start": fixings.start[:1], "end": fixings.end[-1:]}
        super().__init__(index=fixings.index, compounding="average", fixings=nested([fixings]), **period)

    def strip(self):
        strip = self.fixings[0].strip()
        return strip._replace(rows=Ragged(np.array([len(strip.weight)])))

    def keys(self):
        return (self.start,)

    def known_on(self):
        return self.fixings[0].fixing.max(keepdims=True)

    def describe(self):
        return "average of fixings"


def test_a_new_kind_of_rate_has_coupons_everywhere_and_options_only_where_no_law_is_assumed():
    curve = flat(0.04)
    index, model = ql.Euribor6M(curve), rf.HullWhite(curve, 0.03, 0.01)
    dates = [TARGET.adjust(TODAY + days) for days in (365, 547, 730)]

    def trade(payoff, dates=dates):
        return rf.Trade(rf.Contingent(AverageOfFixings(index, dates), payoff, TODAY + 920))

    assert (rf.check_product(trade(rf.Linear()), model)["result"] == "passed").all()
    assert npv(trade(rf.Call(0.04)), rf.MonteCarloEngine(model, 1000)) > 0
    for engine in (rf.HjmEngine(model), rf.BachelierEngine(curve, 0.01)):
        with pytest.raises(rf.UnsupportedError, match="call on average of fixings has no formula"):
            npv(trade(rf.Call(0.04)), engine)
    with pytest.raises(rf.InputError, match="in order of fixing"):
        npv(trade(rf.Linear(), [dates[0], dates[2], dates[1]]), rf.HjmEngine(model))


def test_a_check_that_the_model_cannot_simulate_is_skipped():
    curve = flat(0.04)
    cap = rf.Cap(ql.Euribor6M(curve), [TODAY + 365, TODAY + 547], 0.04)
    report = rf.check_product(cap, rf.LognormalRates(curve, 0.25)).set_index("check")
    assert report.loc["simulation", "result"] == "skipped"
