"""Seeded random rows of each product, against the same trades built in QuantLib."""

import numpy as np
import pytest
import QuantLib as ql

import ratesfw as rf
from tests.support import TARGET, THIRTY, TODAY, npv, priced, read

RULES = {"following": ql.Following, "MF": ql.ModifiedFollowing, "preceding": ql.Preceding, "MP": ql.ModifiedPreceding}
CALENDARS = {
    "TARGET": TARGET,
    "EUTA+GBLO": ql.JointCalendar(TARGET, ql.UnitedKingdom()),
    "TARGET|Tokyo|UnitedStates/Settlement": ql.JointCalendar(
        TARGET, ql.Japan(), ql.UnitedStates(ql.UnitedStates.Settlement)
    ),
}
ALL_DAYS, NOTIONAL = ql.NullCalendar(), 1e6


class Confirmation:
    """Random terms of a schedule: as the cells of a row, and as QuantLib's generator takes them."""

    def __init__(self, seed, *, is_adjusted=None, stubs=("", "first", "last", "long first", "long last", "both")):
        self.generator = generator = np.random.default_rng(seed)
        self.rule, self.calendar, self.payment_calendar = (self.one_of(own) for own in (RULES, CALENDARS, CALENDARS))
        self.is_adjusted = bool(generator.integers(3)) if is_adjusted is None else is_adjusted
        self.roll, self.stub = self.one_of([int(generator.integers(1, 29)), "EOM", "IMM"]), self.one_of(stubs)
        month = ql.Date(1, 1, 2024) + ql.Period(int(generator.integers(-6, 20)), ql.Months)
        self.first, self.last = (
            self.on_roll(month + ql.Period(years, ql.Years)) for years in (0, int(generator.integers(2, 7)))
        )
        self.start = self.first - int(generator.integers(40, 70)) * (self.stub.endswith(("first", "both")))
        self.end = self.last + int(generator.integers(40, 70)) * (self.stub.endswith(("last", "both")))
        self.lag = int(generator.integers(0, 3))

    def one_of(self, choices):
        return list(choices)[self.generator.integers(len(choices))]

    def each(self, schedule, low, high):
        """A value for each period, and its cell."""
        values = self.generator.uniform(low, high, len(schedule) - 1).round(6).tolist()
        return values, "|".join(map(str, values))

    def on_roll(self, month):
        if self.roll == "IMM":
            return ql.Date.nthWeekday(3, ql.Wednesday, month.month(), month.year())
        return ql.Date.endOfMonth(month) if self.roll == "EOM" else month + self.roll - 1

    @property
    def cells(self):
        # Systems often book the ends as adjusted dates.
        start, end = (self.adjusted(date).ISO() for date in (self.start, self.end))
        cells = f"id=a start={start} end={end} roll={self.roll} convention={self.rule} calendar={self.calendar} "
        cells += f"payment_calendar={self.payment_calendar} accrual={'' if self.is_adjusted else 'un'}adjusted "
        stub = f"first_roll={self.first.ISO()}" if self.stub == "both" else f"stub={self.stub.replace(' ', '_')}"
        return f"{cells} payment_lag={self.lag} {stub}"

    def adjusted(self, date):
        return CALENDARS[self.calendar].adjust(date, RULES[self.rule]) if self.is_adjusted else date

    def schedule(self, tenor):
        tenor, plain = ql.Period(tenor), (ALL_DAYS, ql.Unadjusted, ql.Unadjusted)
        rule = ql.DateGeneration.ThirdWednesday if self.roll == "IMM" else ql.DateGeneration.Forward
        dates = list(ql.Schedule(self.first, self.last, tenor, *plain, rule, self.roll == "EOM"))
        if self.roll == "IMM":  # QuantLib may leave a stub of a few days at the end
            dates = sorted({self.on_roll(date) for date in dates})
        dates = dates[self.stub == "long first" : len(dates) - (self.stub == "long last")]
        dates = sorted({self.start, *dates, self.end})
        regular = [True] * (len(dates) - 1)
        regular[0], regular[-1] = self.start == self.first, self.end == self.last
        rolling = CALENDARS[self.calendar], RULES[self.rule], RULES[self.rule], tenor, rule, self.roll == "EOM"
        return ql.Schedule([self.adjusted(date) for date in dates], *rolling, regular)

    @property
    def paid(self):
        return {"paymentCalendar": CALENDARS[self.payment_calendar], "paymentLag": self.lag}

    def fixed_leg(self, schedule, notionals, rates):
        return ql.FixedRateLeg(schedule, THIRTY, notionals, rates, RULES[self.rule], **self.paid)

    def floating_leg(self, index, schedule, notionals, **terms):
        terms |= self.paid | {"paymentConvention": RULES[self.rule]}
        if isinstance(index, ql.OvernightIndex):
            return ql.OvernightLeg(notionals, schedule, index, **terms)
        return ql.IborLeg(notionals, schedule, index, withIndexedCoupons=True, **terms)


def assert_same(market, trade, paid, received):
    """Every outstanding flow has the same dates and amount."""
    flows = priced(trade, rf.DiscountingEngine(market.discount_curve)).cashflows()
    ours = flows.groupby([flows[name].dt.strftime("%Y-%m-%d") for name in ("payment_date", "start", "end")])[
        "amount"
    ].sum()
    theirs = {}
    for sign, leg in ((-1, paid), (1, received)):
        for coupon in (ql.as_coupon(flow) for flow in leg if flow.date() > TODAY):
            key = tuple(date.ISO() for date in (coupon.date(), coupon.accrualStartDate(), coupon.accrualEndDate()))
            theirs[key] = theirs.get(key, 0.0) + sign * coupon.amount()
    assert ours.to_dict() == pytest.approx(theirs, abs=1e-9 * NOTIONAL)
    native = ql.Swap(paid, received)
    native.setPricingEngine(ql.DiscountingSwapEngine(market.discount_curve))
    assert trade.NPV() == pytest.approx(native.NPV(), abs=1e-9 * NOTIONAL)
    return native


@pytest.mark.parametrize("seed", range(60))
def test_swaps(seed, eur, tmp_path):
    name = ["Euribor3M", "Euribor6M", "ESTR"][seed % 3]
    # QuantLib moves the ends of an overnight period off holidays, though it accrues between them.
    terms = Confirmation(seed, is_adjusted=True if name == "ESTR" else None)
    terms.lag += name == "ESTR"  # nor does it let one be paid before it ends
    floating, fixed = terms.schedule("6M" if name == "Euribor6M" else "3M"), terms.schedule("1Y")
    (rates, strike), (spreads, spread) = terms.each(fixed, 0.01, 0.04), terms.each(floating, -0.002, 0.002)
    gearings, gearing = terms.each(floating, 0.5, 2)
    cells = f"strike={strike} spread={spread} gearing={gearing} notional={NOTIONAL} fixed_frequency=1Y day_count=30/360"
    cells += f" frequency={floating.tenor()} product=swap index={name} direction=pay"
    received = terms.floating_leg(eur.index(name), floating, [NOTIONAL], gearings=gearings, spreads=spreads)
    assert_same(
        eur, read(tmp_path, eur, f"{terms.cells} {cells}")["a"], terms.fixed_leg(fixed, [NOTIONAL], rates), received
    )


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.newer_quantlib
def test_basis_swaps_with_interpolated_stubs(seed, eur, tmp_path):
    terms, name = Confirmation(100 + seed, is_adjusted=True), ["Euribor3M", "ESTR"][seed % 2]
    first, second = terms.schedule("3M"), terms.schedule("6M")
    tenors = [eur.index(f"Euribor{months}M") for months in (1, 3, 6, 12)]
    stubs = (
        {"stubIndexSelection": ql.StubIndexSelection(ql.StubIndexSelection.Interpolated, tenors)} if terms.stub else {}
    )
    spreads, spread = terms.each(first, 0, 0.004)
    cells = f"product=basis_swap index={name} other_index=Euribor6M frequency=3M notional={NOTIONAL} direction=pay"
    cells += f" spread={spread} other_spread=0.0005 {'other_stub_rate=interpolated' * bool(stubs)}"
    trade = read(tmp_path, eur, f"{terms.cells} {cells}")["a"]
    paid = terms.floating_leg(eur.index(name), first, [NOTIONAL], spreads=spreads)
    native = assert_same(eur, trade, paid, terms.floating_leg(tenors[2], second, [NOTIONAL], spreads=[0.0005], **stubs))
    assert [trade.legNPV(0), trade.legBPS(1)] == pytest.approx([native.legNPV(0), native.legBPS(1)])
    fair = terms.floating_leg(eur.index(name), first, [NOTIONAL], spreads=[trade.fairSpread()])
    assert ql.CashFlows.npv(fair, eur.discount_curve, False) == pytest.approx(native.legNPV(1))
    converted = priced(rf.from_quantlib(native), trade._engine)
    assert converted.NPV() == pytest.approx(native.NPV(), abs=1e-6)
    assert isinstance(converted, rf.BasisSwap)
    assert converted.fairSpread() == pytest.approx(trade.fairSpread(), abs=1e-14)


@pytest.mark.parametrize("seed", range(16))
def test_compounded_coupons(seed, eur, tmp_path):
    terms, rule = Confirmation(200 + seed, is_adjusted=True, stubs=[""]), ["straight", "spread-exclusive"][seed % 2]
    fixed, index = terms.schedule("1Y"), eur.index("Euribor3M")
    notionals, notional = terms.each(fixed, 1e5, NOTIONAL)
    cells = f"product=swap index=Euribor3M frequency=1Y compounding={rule} spread=0.004 strike=0.03 notional={notional}"
    trade = read(tmp_path, eur, f"{terms.cells} {cells} direction=pay")["a"]
    spread = {"rateSpreads" if rule == "straight" else "couponSpreads": [0.004]}
    received = ql.MultipleResetsLeg(
        terms.schedule("3M"), index, 4, notionals, paymentConvention=RULES[terms.rule], **terms.paid, **spread
    )
    native = assert_same(eur, trade, terms.fixed_leg(fixed, notionals, [0.03]), received)
    converted = priced(rf.from_quantlib(native), trade._engine)
    assert [converted.NPV(), converted.fairSpread()] == pytest.approx([trade.NPV(), trade.fairSpread()], abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_zero_coupon_swaps(seed, eur, tmp_path):
    generator, index = np.random.default_rng(seed), eur.index(["Euribor3M", "Euribor6M"][seed % 2])
    start = TARGET.adjust(TODAY + int(generator.integers(-300, 300)))
    end, lag = TARGET.adjust(start + int(generator.integers(700, 4000))), int(generator.integers(3))

    def in_quantlib(*fixed):
        swap = ql.ZeroCouponSwap(ql.Swap.Receiver, NOTIONAL, start, end, *fixed, index, TARGET, ql.Following, lag)
        swap.setPricingEngine(ql.DiscountingSwapEngine(eur.discount_curve))
        return swap

    native = in_quantlib(0.03, THIRTY)
    row = (
        f"id=a product=zero_swap index={index.name().split()[0]} start={start.ISO()} end={end.ISO()} payment_lag={lag}"
    )
    trade = read(tmp_path, eur, f"{row} strike=0.03 notional={NOTIONAL} direction=receive stub=first")["a"]
    for swap in (trade, rf.from_quantlib(native)):
        assert isinstance(swap, rf.ZeroCouponSwap)
        assert npv(swap, rf.DiscountingEngine(eur.discount_curve)) == pytest.approx(native.NPV(), abs=1e-9 * NOTIONAL)
        # QuantLib's own fair rate leaves out the payment lag.
        assert in_quantlib(swap.fairRate(), THIRTY).NPV() == pytest.approx(0, abs=1e-7)
        assert in_quantlib(swap.fairFixedPayment()).NPV() == pytest.approx(0, abs=1e-7)
        assert set(swap.cashflows()["payment_date"].dt.date) == {native.fixedLeg()[0].date().to_date()}


@pytest.mark.parametrize("seed", range(20))
def test_bonds(seed, eur, tmp_path):
    terms = Confirmation(300 + seed)
    dates = terms.schedule("6M")
    (rates, coupon), face = terms.each(dates, 0.01, 0.05), f"notional={NOTIONAL} direction=buy frequency=6M"
    fixed = read(tmp_path, eur, f"{terms.cells} {face} product=fixed_bond index=ESTR day_count=30/360 coupon={coupon}")
    leg = terms.fixed_leg(dates, [NOTIONAL], rates)
    assert_same(eur, rf.Trade(fixed["a"].owed[0]), [], leg)
    assert fixed["a"].owed[1].payment.tolist() == [leg[-1].date().serialNumber()]
    floater = read(
        tmp_path, eur, f"{terms.cells} {face} product=floating_bond index=Euribor6M spread={coupon} gearing=-1"
    )
    leg = terms.floating_leg(eur.index("Euribor6M"), dates, [NOTIONAL], gearings=[-1.0], spreads=rates)
    assert_same(eur, rf.Trade(floater["a"].owed[0]), [], leg)


@pytest.mark.parametrize("seed", range(12))
def test_caps_and_bounded_inverse_floaters(seed, eur, tmp_path):
    terms, index = Confirmation(400 + seed, stubs=[""]), eur.index("Euribor6M")
    terms.lag, dates = 0, terms.schedule("6M")
    (strikes, strike), (notionals, notional) = terms.each(dates, 0.02, 0.05), terms.each(dates, 1e5, NOTIONAL)
    volatility = ql.ConstantOptionletVolatility(0, ALL_DAYS, ql.Following, 0.01, ql.Actual365Fixed(), ql.Normal)
    handle, engine = ql.OptionletVolatilityStructureHandle(volatility), rf.BachelierEngine(eur.discount_curve, 0.01)
    row = f"{terms.cells} index=Euribor6M direction=buy notional={notional}"
    native = ql.Cap(terms.floating_leg(index, dates, notionals), strikes)
    native.setPricingEngine(ql.BachelierCapFloorEngine(eur.discount_curve, handle))
    assert npv(read(tmp_path, eur, f"{row} product=cap strike={strike}")["a"], engine) == pytest.approx(
        native.NPV(), abs=1e-3
    )

    leg = terms.floating_leg(index, dates, notionals, gearings=[-2.0], spreads=[0.09], floors=[0.0], caps=strikes)
    ql.setCouponPricer(leg, ql.BlackIborCouponPricer(handle, useIndexedCoupon=True))
    note = read(tmp_path, eur, f"{row} product=floating_bond gearing=-2 spread=0.09 floor=0 cap={strike}")["a"]
    assert npv(rf.Trade(note.owed[:-1]), engine) == pytest.approx(
        ql.CashFlows.npv(leg, eur.discount_curve, False), abs=1e-3
    )
