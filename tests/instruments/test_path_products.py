"""The products that depend on the path pay what their terms say, on rates that are given."""

import pickle

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from ratesfw.files.book import products
from tests.at_market.smiles import at_market
from tests.support import TARGET, THIRTY, World, npv, read, schedule

RATES = np.array([[0.04, 0.02, 0.05, 0.01, 0.03]])


@pytest.fixture
def terms():
    """Five periods of exactly half a year."""
    dates = [ql.Date(15, 4, 2024) + ql.Period(6 * n, ql.Months) for n in range(6)]
    return {"index": World().euribor, "schedule": dates, "day_count": THIRTY, "notional": 100.0}


def paid(product, rates=RATES):
    claims = product.owed[0]
    return (claims.amount * claims.function(rates.copy())[0]).tolist()


def test_a_target_redemption_note(terms):
    def note(target, **more):
        return rf.TargetRedemptionNote(target=target, gearing=-2, spread=0.09, **terms | more)

    assert paid(note(0.05)) == pytest.approx([0.5, 2.5, 0, 102, 0])
    assert paid(note(0.05, capped=False)) == pytest.approx([0.5, 2.5, 0, 103.5, 0])
    assert paid(note(0.03)) == pytest.approx([0.5, 102.5, 0, 0, 0])
    assert paid(note(0.1)) == pytest.approx([0.5, 2.5, 0, 3.5, 101.5])
    assert paid(note(0.1, guaranteed=True)) == pytest.approx([0.5, 2.5, 0, 3.5, 103.5])
    assert paid(note(0.1, floor=None, cap=0.06)) == pytest.approx([0.5, 2.5, -0.5, 3, 101.5])
    assert note(0.05).owed[0].principal(RATES).tolist() == [[1, 1, 1, 0, 0]]


def test_an_autocallable(terms):
    def note(barrier, **more):
        return rf.AutocallableNote(coupon=0.06, barrier=barrier, **terms | more)

    assert paid(note(0.02)) == pytest.approx([3, 103, 0, 0, 0])
    assert paid(note(0.02, first_call="2025-10-15")) == pytest.approx([3, 3, 3, 103, 0])
    assert paid(note(0.045, side="up")) == pytest.approx([3, 3, 103, 0, 0])
    assert paid(note(0.0, coupon_barrier=0.025)) == pytest.approx([0, 3, 0, 3, 100])
    assert paid(note(0.0, coupon_barrier=0.025, memory=True)) == pytest.approx([0, 6, 0, 6, 100])


def test_a_snowball_and_a_ratchet(terms):
    snowball = rf.SnowballNote(first_coupon=0.02, spread=0.025, cap=0.03, **terms)
    assert paid(snowball, RATES[:, 1:]) == pytest.approx([1, 1.25, 0, 0.75, 0.5])
    assert paid(rf.RatchetNote(**terms)) == pytest.approx([2, 2, 2.5, 2.5, 2.5])
    sticky = rf.RatchetNote(spread=0.01, largest_fall=0.01, largest_rise=0.005, floor=0.036, **terms)
    assert paid(sticky) == pytest.approx([2.5, 2, 2.25, 1.8, 2])
    assert snowball.owed[1].amount.tolist() == sticky.owed[1].amount.tolist() == [100]


def test_barriers(terms):
    assert paid(rf.BarrierCap(strike=0.01, barrier=0.05, **terms)) == pytest.approx([1.5, 0.5, 0, 0, 0])
    assert paid(rf.BarrierCap(strike=0.01, barrier=0.05, permanent=False, **terms)) == pytest.approx(
        [1.5, 0.5, 0, 0, 1]
    )
    assert paid(rf.BarrierCap(strike=0.01, barrier=0.02, knock="down-and-in", **terms)) == pytest.approx(
        [0, 0.5, 2, 0, 1]
    )
    assert paid(rf.BarrierFloor(strike=0.045, barrier=0.015, **terms)) == pytest.approx([0.25, 1.25, 0, 0, 0])


def test_in_and_out_make_the_cap_which_no_barrier_beats():
    world, dates = World(), schedule("-4M", "6Y", "3M")
    engine = at_market(world).with_paths(8_192)
    kinds = [rf.BarrierCap(world.sofr, dates, 0.05, 0.07, knock=knock) for knock in ("up-and-in", "up-and-out")]
    book, cap = rf.Portfolio(kinds, engine), npv(rf.Cap(world.sofr, dates, 0.05), engine)
    assert book.NPV() == pytest.approx(cap, abs=4 * book.errorEstimate()) and (book.npvs() < 0.9 * cap).all()


def test_cms_notes_are_their_parts_and_may_start_with_fixed_coupons():
    world, dates = World(), schedule("1M", "4Y", "1Y", TARGET)
    engine, long_rate = at_market(world), ql.EuriborSwapIsdaFixA(ql.Period("10Y"), world.forward, world.curve)
    principal, later = rf.ZeroCouponBond(dates[4]), list(dates)[1:]
    note = rf.CmsNote(long_rate, dates, gearing=-2, spread=0.1, floor=0.0)
    assert npv(note, engine) == pytest.approx(
        npv(2 * rf.CmsFloor(long_rate, dates, 0.05), engine) + npv(principal, engine)
    )
    steepener = rf.CmsSpreadNote(
        long_rate, world.cms, dates, gearing=[0, 4, 4, 4], spread=[0.05, 0, 0, 0], floor=0, cap=0.06
    )
    parts = [sign * rf.CmsSpreadCap(long_rate, world.cms, later, strike) for sign, strike in ((4, 0.0), (-4, 0.015))]
    parts += [principal, rf.Trade(rf.FixedPeriods(list(dates)[:2], long_rate.dayCounter()).fixed(0.05))]
    assert npv(steepener, engine) == pytest.approx(rf.Portfolio(parts, engine).NPV(), abs=2e-6)
    with pytest.raises(rf.InputError, match="coupon 1 has no gearing, and is fixed beyond its cap"):
        rf.CmsNote(long_rate, dates, gearing=[0, 1, 1, 1], spread=[0.07, 0, 0, 0], cap=0.06)


def every_kind(index, dates):
    return [
        rf.TargetRedemptionNote(index, dates, 0.05),
        rf.AutocallableNote(index, dates, 0.05, 0.035, coupon_barrier=0.05, memory=True),
        rf.SnowballNote(index, dates, 0.04, spread=0.045),
        rf.RatchetNote(index, dates, largest_rise=0.002),
        rf.BarrierFloor(index, dates, 0.045, 0.03),
    ]


@pytest.mark.parametrize("name", ["sofr", "cms"])
def test_each_passes_the_check_of_a_product_and_pickles(name):
    world = World()
    index = getattr(world, name)
    for product in every_kind(index, schedule("1M", "2Y", "6M", index.fixingCalendar())):
        report = rf.check_product(product, world.model).set_index("check")["result"]
        assert report["foresight"] == report["life"] == "passed"
        copied = rf.Trade(rf.unpickle(pickle.dumps(product.owed), [index, world.euribor]))
        assert npv(copied, rf.MonteCarloEngine(world.model, 64)) == npv(product, rf.MonteCarloEngine(world.model, 64))


def test_a_note_that_has_reached_its_target_is_worth_nothing():
    world = World()
    note = rf.TargetRedemptionNote(world.euribor, schedule("-13M", "5Y", "6M", TARGET), 0.03)
    assert npv(note, at_market(world).with_paths(2_048)) == 0


@pytest.mark.parametrize(
    ("function", "outstanding", "message"),
    [
        (
            lambda rates: rates * (rates.max(axis=1, keepdims=True) < 0.06),
            None,
            "the payment of 2024-10-21 reads a fixing of",
        ),
        (
            lambda rates: np.roll(rates, -1, axis=1),
            None,
            "the payment of 2024-10-21 reads .* not known until 2025-04-21",
        ),
        (np.abs, lambda rates: 1.0 * (rates[:, ::-1] > 0.03), "the principal after 2025-04-21 reads"),
    ],
)
def test_a_function_that_reads_a_later_fixing_is_caught(function, outstanding, message):
    world = World()
    periods = rf.Periods(world.sofr, schedule("1M", "2Y", "6M"))
    product = rf.Trade(rf.PathDependent(periods.rates, function, periods.payment, outstanding=outstanding))
    with pytest.raises(rf.ProductCheckError, match=f"foresight: {message}"):
        rf.check_product(product, world.model)


@pytest.mark.parametrize(
    ("kind", "more", "message"),
    [
        (rf.TargetRedemptionNote, {"target": -0.1}, "the target is -0.1"),
        (rf.TargetRedemptionNote, {"target": 0.1, "floor": 0.05, "cap": 0.04}, "floor of 0.05 is above the cap"),
        (rf.AutocallableNote, {"coupon": 0.05, "barrier": 0.03, "memory": True}, "memory needs a coupon_barrier"),
        (rf.AutocallableNote, {"coupon": 0.05, "barrier": 0.03, "first_call": "2030-01-01"}, "cannot be repaid before"),
        (rf.AutocallableNote, {"coupon": 0.05, "barrier": 0.03, "side": "below"}, "side is 'below'"),
        (rf.RatchetNote, {"largest_fall": -0.01}, "largest_fall is -0.01"),
        (rf.BarrierCap, {"strike": 0.04, "barrier": [0.05, 0.06]}, "barrier"),
        (rf.BarrierCap, {"strike": 0.04, "barrier": 0.05, "knock": "out"}, "knock is 'out'"),
    ],
)
def test_bad_terms_are_named(terms, kind, more, message):
    with pytest.raises(rf.InputError, match=message):
        kind(**terms | more)


def test_a_swap_rate_has_no_overnight_terms():
    with pytest.raises(rf.InputError, match="lookback is no term of a swap rate"):
        rf.RatchetNote(World().cms, schedule("1M", "2Y", "6M", TARGET), lookback=2)


def test_rows_are_the_classes(marked, tmp_path):
    dated = "start=2025-12-17 end=3Y notional=100 direction=sell"
    trades = read(
        tmp_path,
        marked,
        f"id=a product=tarn {dated} target=8% gearing=-2 spread=9% floor=none",
        f"id=b product=ratchet {dated} swap_tenor=10Y largest_fall=10bp",
        f"id=c product=cms_spread_note {dated} swap_tenor=10Y other_swap_tenor=2Y gearing=4 floor=0 first_call=1Y",
    )
    sofr, swaps = marked.index("SOFR"), [marked.swap_index("SOFR", tenor) for tenor in ("10Y", "2Y")]
    quarters, years = (rf.standard_schedule(sofr.fixingCalendar(), "2025-12-17", "3Y", one) for one in ("3M", "1Y"))
    steepener = rf.CmsSpreadNote(*swaps, years, gearing=4, floor=0, notional=100)
    classes = [
        rf.TargetRedemptionNote(sofr, quarters, 0.08, gearing=-2, spread=0.09, floor=None, notional=100),
        rf.RatchetNote(swaps[0], years, largest_fall=0.001, notional=100),
        rf.CallableBond(steepener, calls=dict.fromkeys(list(years)[1:-1], 100)),
    ]
    engine = marked.engine().with_paths(2_048)
    assert trades.portfolio(engine).npvs().tolist() == pytest.approx((-rf.Portfolio(classes, engine).npvs()).tolist())


@pytest.mark.parametrize("name", ["tarn", "TARN", "Barrier Cap"])
def test_a_users_product_of_the_same_name_takes_its_place(marked, name):
    with products.UsersProducts({}, {}).registered():
        rf.register_product(
            name, lambda row: rf.ZeroCouponBond(row.date("end"), notional=row.number("target")), ["target"]
        )
        try:
            row = {"id": "a", "product": name.lower(), "end": "2027-03-17", "target": 5}
            assert rf.read_trades([row], marked)["a"].owed[0].amount.tolist() == [5]
            assert name in products.UsersProducts.now().builders
        finally:
            del products.PRODUCTS[name]


def test_a_note_that_may_end_by_itself_takes_no_premium_on_cancellation(terms):
    note = rf.AutocallableNote(coupon=0.05, barrier=0.03, **terms)
    with pytest.raises(
        rf.InputError, match="a fee of -1 would be earned even on a path where the trade has already ended"
    ):
        rf.Cancellable(note, terms["schedule"][2], fee=-1)
