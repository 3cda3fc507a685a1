"""Early exercise, calibration and Black-Karasinski, against QuantLib's engines for the same work."""

import numpy as np
import QuantLib as ql

import ratesfw as rf
from benchmarks.books import REVERSION, THIRTY, TODAY, VOLATILITY, a_quote, market, schedule, values
from benchmarks.timing import after_a_move, race


def flat_curve():
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.035, ql.Actual365Fixed()))


def fresh_npv(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def bermudan():
    curve = flat_curve()
    index = ql.Euribor6M(curve)
    swap = ql.MakeVanillaSwap(ql.Period("10Y"), index, 0.035, ql.Period("1Y"))
    native = ql.Swaption(swap, ql.BermudanExercise([index.fixingDate(date) for date in swap.fixedSchedule()][:-1]))
    option, model = rf.from_quantlib(native), rf.HullWhite(curve, REVERSION, VOLATILITY)
    error = abs(fresh_npv(option, rf.GridEngine(model)) - fresh_npv(option, rf.GridEngine(model, refinement=8)))
    yield race(
        f"Ten-year annual Bermudan, {error:.0e} from converged; `FdHullWhiteSwaptionEngine` at 400×400",
        lambda: fresh_npv(option, rf.GridEngine(model)),
        lambda: fresh_npv(native, ql.FdHullWhiteSwaptionEngine(model.as_quantlib(), 400, 400)),
        1e-4,
        rounds=9,
        repeat=10,
    )


def bermudans_on(index, trades):
    """Ten-year swaps that start on any day of the next two years, callable on every fixed date."""
    generator, swaptions = np.random.default_rng(0), []
    for _ in range(trades):
        terms = {"effectiveDate": ql.TARGET().adjust(TODAY + int(generator.integers(60, 730)))}
        terms["swapType"] = ql.Swap.Payer if generator.integers(2) else ql.Swap.Receiver
        swap = ql.MakeVanillaSwap(ql.Period("10Y"), index, generator.uniform(0.025, 0.045), ql.Period("0D"), **terms)
        dates = [index.fixingDate(date) for date in swap.fixedSchedule()][:-1]
        swaptions.append((swap, dates, ql.Swaption(swap, ql.BermudanExercise(dates))))
    return swaptions


def bermudans_in_one_model(trades=500):
    with market("Euribor6M") as ours, market("Euribor6M") as theirs:
        options = [rf.from_quantlib(native) for _, _, native in bermudans_on(ours.index("Euribor6M"), trades)]
        portfolio = rf.Portfolio(options, ours.engine())
        error = np.abs(portfolio.npvs() - rf.Portfolio(options, rf.GridEngine(ours.model, 4)).npvs()).max()
        natives = [native for _, _, native in bermudans_on(theirs.index("Euribor6M"), trades)]
        engine = ql.FdHullWhiteSwaptionEngine(ql.HullWhite(theirs.discount_curve, REVERSION, VOLATILITY), 400, 400)
        for native in natives:
            native.setPricingEngine(engine)
        work = f"Revalue {trades} ten-year Bermudans, {error:.0e} from converged; finite differences at 400×400"
        runs = after_a_move(a_quote(ours), portfolio.npvs), after_a_move(a_quote(theirs), lambda: values(natives))
        yield race(work, *runs, 1e-3, rounds=1, our_rounds=9)


def callable_range_accrual():
    """QuantLib has no such product, so the race is against its plain Bermudan, and the check against a finer grid."""
    curve = flat_curve()
    index, model = ql.Euribor3M(curve), rf.HullWhite(curve, REVERSION, VOLATILITY)
    dates = schedule(TODAY + 93, "3M", ql.TARGET())
    coupons = rf.RangeAccrual(index, dates, 0.05, lower=0.01, upper=0.05)
    note = rf.Trade([*coupons.owed, rf.Payments(dates[len(dates) - 1], 1.0)])
    callable_note = rf.Cancellable(note, list(dates)[4:-1], by="counterparty", notice=5)
    converged = fresh_npv(callable_note, rf.GridEngine(model, refinement=8))
    swap = ql.MakeVanillaSwap(ql.Period("10Y"), index, 0.035, ql.Period("1Y"))
    native = ql.Swaption(swap, ql.BermudanExercise([index.fixingDate(date) for date in swap.fixedSchedule()][:-1]))

    def theirs():
        fresh_npv(native, ql.FdHullWhiteSwaptionEngine(model.as_quantlib(), 400, 400))
        return converged

    work = "Ten-year daily range accrual, callable quarterly; a plain Bermudan at 400×400"
    yield race(work, lambda: fresh_npv(callable_note, rf.GridEngine(model)), theirs, 3e-6, rounds=9)


def _calibration(work, index, curve, engine, tolerance, rounds):
    """Both sides start from quoted options that are already built, and end with the fitted volatilities."""
    terms = [(f"{expiry}Y", f"{11 - expiry}Y", 0.0105 - 0.00015 * expiry) for expiry in range(1, 11)]
    quotes = [rf.swaption_quote(index, curve, *own) for own in terms]
    overnight, helpers = isinstance(index, ql.OvernightIndex), []
    for expiry, tenor, volatility in terms:
        day_count, quote = index.dayCounter() if overnight else THIRTY, ql.QuoteHandle(ql.SimpleQuote(volatility))
        legs = index, ql.Period("1Y"), day_count, index.dayCounter(), curve
        quoting = ql.BlackCalibrationHelper.RelativePriceError, ql.nullDouble(), 1.0, ql.Normal
        helpers.append(ql.SwaptionHelper(ql.Period(expiry), ql.Period(tenor), quote, *legs, *quoting))
        helpers[-1].marketValue()
    steps = [quote.instrument.exercise[0] for quote in quotes][:-1]

    def ours():
        return list(rf.bootstrap(rf.HullWhite(curve, REVERSION, VOLATILITY), quotes).model.parameters().values())[1:]

    def theirs():
        volatilities = [ql.QuoteHandle(ql.SimpleQuote(VOLATILITY)) for _ in helpers]
        gsr = ql.Gsr(curve, steps, volatilities, [ql.QuoteHandle(ql.SimpleQuote(REVERSION))])
        own = engine(gsr)
        for helper in helpers:
            helper.setPricingEngine(own)
        gsr.calibrateVolatilitiesIterative(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(1000, 10, 1e-8, 1e-8, 1e-8))
        return np.array(gsr.volatility())

    return race(work, ours, theirs, tolerance, rounds=rounds, repeat=1 if overnight else 3)


def calibration():
    curve = flat_curve()
    work = "Bootstrap ten co-terminal swaptions on"
    yield _calibration(
        f"{work} Euribor; `Gsr` with Jamshidian",
        ql.Euribor6M(curve),
        curve,
        ql.Gaussian1dJamshidianSwaptionEngine,
        0.01,
        15,
    )
    yield _calibration(
        f"{work} SOFR; `Gsr` with `Gaussian1d`", ql.Sofr(curve), curve, ql.Gaussian1dSwaptionEngine, 0.02, 3
    )


def black_karasinski():
    curve = flat_curve()
    index, model = ql.Euribor3M(curve), rf.BlackKarasinski(curve, 0.05, 0.3)
    dates = schedule(TODAY + 93, "3M", ql.TARGET())
    native = ql.Cap(ql.IborLeg([1.0], dates, index), [0.035])
    # The tree has no compounded rate, and the backward-looking adjustment makes that cap a little dearer.
    for name, cap, tolerance in (
        ("Euribor", rf.Cap(index, dates, 0.035), 0.003),
        ("€STR", rf.Cap(ql.Estr(curve), dates, 0.035), 0.03),
    ):
        yield race(
            f"Ten-year quarterly {name} cap under Black-Karasinski; a 500-step tree on Euribor",
            lambda cap=cap: fresh_npv(cap, rf.BlackKarasinskiEngine(model)),
            lambda: fresh_npv(native, ql.TreeCapFloorEngine(model.as_quantlib(), 500)),
            tolerance,
            rounds=9,
        )
