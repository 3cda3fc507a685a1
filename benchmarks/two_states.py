"""G2 and Cheyette, against QuantLib's two-factor engine and its one-factor model with a smile."""

import numpy as np
import QuantLib as ql

import ratesfw as rf
from benchmarks.books import REVERSION
from benchmarks.models import flat_curve, fresh_npv
from benchmarks.timing import race

OFFSETS = [-0.02, -0.01, -0.005, -0.0025, 0.0, 0.0025, 0.005, 0.01, 0.02]
EXPIRIES = range(1, 10)


def _bermudan(index):
    """Into what is left of ten years, on each of the first nine anniversaries."""
    swap = ql.MakeVanillaSwap(ql.Period("9Y"), index, 0.035, ql.Period("1Y"))
    dates = [index.fixingDate(date) for date in swap.fixedSchedule()][:-1]
    return ql.Swaption(swap, ql.BermudanExercise(dates)), dates


def g2_bermudan():
    curve = flat_curve()
    (native, _), model = _bermudan(ql.Euribor6M(curve)), rf.G2(curve, 0.05, 0.018, 0.4, 0.016, -0.8)
    option = rf.from_quantlib(native)
    error = abs(fresh_npv(option, rf.GridEngine(model)) - fresh_npv(option, rf.GridEngine(model, refinement=4)))
    yield race(
        f"Ten-year Bermudan under G2, {1e4 * error:.3f} bp from converged; `FdG2SwaptionEngine` at its defaults",
        lambda: fresh_npv(option, rf.GridEngine(model)),
        lambda: fresh_npv(native, ql.FdG2SwaptionEngine(model.as_quantlib())),
        2e-3,
        rounds=9,
    )


def _smile(expiry, offset):
    level, curvature = 0.0095 - 0.0001 * expiry, 0.18 / (1 + expiry) ** 0.4
    return float(np.sqrt(level**2 + 0.08 * level * offset + (curvature * offset) ** 2))


def cheyette():
    """Both models are fitted to the same 81 co-terminal quotes. They differ, and so do their Bermudans."""
    curve = flat_curve()
    index, swap_index = ql.Euribor6M(curve), ql.EuriborSwapIsdaFixA(ql.Period("10Y"), curve)
    native, dates = _bermudan(index)
    option, tenors = rf.from_quantlib(native), [ql.Period(10 - expiry, ql.Years) for expiry in EXPIRIES]
    rows = [
        (f"{e}Y", f"{tenor}Y", offset, _smile(e, offset)) for e in EXPIRIES for tenor in (1, 10) for offset in OFFSETS
    ]
    cube = rf.SwaptionVolatilities(index, curve, by_offset=rows, extrapolate=True)
    structure = ql.SwaptionVolatilityStructureHandle(cube.structure)
    quotes = [
        rf.swaption_quote(index, curve, f"{e}Y", f"{10 - e}Y", _smile(e, offset), strike=f"ATM{1e4 * offset:+g}bp")
        for e in EXPIRIES
        for offset in OFFSETS
    ]
    settings = ql.MarkovFunctionalSettings(
        64, 7.0, 32, 1e-5, 1e-7, -0.05, 0.3, ql.MarkovFunctionalSettings.AdjustNone, []
    )

    def our_fit():
        return rf.bootstrap(rf.Cheyette(curve, REVERSION, 0.01), quotes, strict=True).model

    def their_fit():
        model = ql.MarkovFunctional(curve, REVERSION, [], [0.01], structure, dates, tenors, swap_index, settings)
        model.numeraire(1.0)  # which makes it fit
        return model

    ours, theirs = our_fit(), their_fit()
    yield race(
        "Ten-year Bermudan under Cheyette; `MarkovFunctional` with `Gaussian1dSwaptionEngine`",
        lambda: fresh_npv(option, rf.GridEngine(ours)),
        lambda: fresh_npv(native, ql.Gaussian1dSwaptionEngine(theirs)),
        0.03,
        rounds=7,
    )
    fits = (lambda: [len(our_fit().knots)]), (lambda: their_fit() and [len(dates)])
    yield race("The two fits to 81 co-terminal quotes", *fits, 0.0, rounds=3)._replace(difference=None)
