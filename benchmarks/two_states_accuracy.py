"""The errors of G2's and Cheyette's grids that docs/accuracy.md gives, in basis points of notional."""

import numpy as np
import QuantLib as ql

import ratesfw as rf
from benchmarks.books import TODAY
from benchmarks.models import flat_curve, fresh_npv

BP = 1e4
SHAPE = {-0.06: 1.4, -0.02: 0.95, 0.0: 1.0, 0.02: 1.4, 0.08: 3.0}


def _dates(start, years, frequency):
    return rf.standard_schedule(ql.TARGET(), ql.TARGET().adjust(TODAY + start), f"{years}Y", frequency)


def _trades(curve):
    """Each kind at three strikes."""
    euribor, estr = ql.Euribor6M(curve), ql.Estr(curve)
    long, short = (ql.EuriborSwapIsdaFixA(ql.Period(tenor), curve) for tenor in ("10Y", "2Y"))

    def right(claims, dates):
        return rf.Trade(rf.Exercise(list(dates)[2:-1], claims))

    def bermudan(years, strike):
        swap = rf.standard_swap(euribor, f"{years}Y", strike)
        return rf.Swaption(swap, list(_dates(2, years, "1Y"))[1:-1])

    def against_fixed(product, dates, rate):
        return right([*product.owed, rf.Periods(euribor, dates).fixed(rate, -1.0)], dates)

    ten = _dates(2, 10, "6M")
    kinds = {
        "Swaption, 30 days into 10 years": lambda k: rf.standard_swaption(estr, "1M", "10Y", 0.035 + (k - 0.035) / 8),
        "Swaption, 5 years into 5": lambda k: rf.standard_swaption(estr, "5Y", "5Y", k),
        "Swaption, 30 years into 30": lambda k: rf.standard_swaption(estr, "30Y", "30Y", k),
        "Quarterly overnight cap, 30 years": lambda k: rf.standard_cap(estr, "30Y", k),
        "CMS cap, 10 years": lambda k: rf.CmsCap(long, ten, k),
        "Bermudan, 10 years": lambda k: bermudan(10, k),
        "Bermudan, 30 years": lambda k: bermudan(30, k),
        "American, 1 year into 5": lambda k: rf.BondOption(
            rf.FixedRateBond(_dates(2, 6, "1Y"), k, ql.Actual365Fixed()), TODAY + 360, 1.0, american=True, clean=True
        ),
        "Callable cap, 10 years": lambda k: against_fixed(rf.Cap(euribor, ten, k), ten, 0.008),
        "Callable digital coupons of 5%, 10 years": lambda k: right(
            [rf.Periods(euribor, ten).pay(rf.Digital(upper=k), notional=0.05), rf.Periods(euribor, ten).floating(-1.0)],
            ten,
        ),
        "Callable steepener, 10 years": lambda k: against_fixed(
            rf.CmsSpreadCap(long, short, ten, 0.0, notional=4.0), ten, k / 4
        ),
    }
    return {name: [kind(strike) for strike in (0.02, 0.035, 0.05)] for name, kind in kinds.items()}


def _worst(trades, usual, better):
    try:
        return f"{BP * max(abs(fresh_npv(one, usual) - fresh_npv(one, better)) for one in trades):.3f}"
    except rf.UnsupportedError:
        return "–"


def _against_paths(trade, twin, model, paths):
    """Less the same difference for a `twin` that the grid treats exactly, which takes most of the noise with it."""
    both = rf.Trade([*trade.owed, *(-twin).owed])
    error = fresh_npv(both, rf.GridEngine(model, 2)) - fresh_npv(both, rf.MonteCarloEngine(model, paths))
    return f"{BP * error:.3f} ± {BP * both.errorEstimate():.3f}"


def main():
    curve = flat_curve()
    g2 = rf.G2(curve, 0.05, 0.018, 0.4, 0.016, -0.8)
    smile = rf.Cheyette(curve, 0.03, {x: 0.009 * own for x, own in SHAPE.items()})
    flat, exact = rf.Cheyette(curve, 0.03, 0.009), rf.GridEngine(rf.HullWhite(curve, 0.03, 0.009), 3)
    print("| Trade | G2, from a finer grid | Cheyette, from a finer grid | Cheyette with a flat σ, from Hull-White |")
    for name, trades in _trades(curve).items():
        finer = [_worst(trades, rf.GridEngine(model), rf.GridEngine(model, 2.5)) for model in (g2, smile)]
        print(f"| {name} | {' | '.join(finer)} | {_worst(trades, rf.GridEngine(flat), exact)} |", flush=True)

    estr, nothing = ql.Estr(curve), rf.ZeroCouponBond(TODAY + 1, notional=0.0)
    for days in (91, 365):
        for strike in 0.035 + 0.009 * np.sqrt(days / 365 / 3) * np.array([-1.0, 1.0]):
            dates = [TODAY, ql.TARGET().adjust(TODAY + days)]
            caplet = (rf.Cap if strike > 0.035 else rf.Floor)(estr, dates, strike)
            print(
                f"A period of {days} days from today, at {strike:.2%}:",
                _against_paths(caplet, nothing, smile, 1_000_000),
            )
    lagged, on_time = (rf.standard_swaption(estr, "10Y", "20Y", 0.035, payment_lag=lag) for lag in (2, 0))
    print("Two days' lag in a swaption of 10 years into 20:", _against_paths(lagged, on_time, smile, 40_000))


if __name__ == "__main__":
    main()
