"""How the market's paths meet the quotes, and how far another model of the same smiles differs from them.

Run it with a market file of SOFR caps and swaptions: `python -m benchmarks.paths_accuracy marked.toml`.
"""

import os
import sys
import tomllib
from contextlib import chdir
from pathlib import Path

import numpy as np

import ratesfw as rf

CHEYETTE = {"type": "cheyette", "mean_reversion": 0.03, "calibrate": {"index": "SOFR", "to": "caps", "width": 0.035}}


def opened(path, **keys):
    with chdir(Path(path).parent):
        return rf.Market.from_dict(tomllib.loads(Path(Path(path).name).read_text()) | keys)


def ten_years(market, frequency):
    sofr = market.index("SOFR")
    return sofr, rf.standard_schedule(sofr.fixingCalendar(), market.conventions("SOFR").spot(sofr), "10Y", frequency)


def products(market):
    sofr, dates = ten_years(market, "3M")
    return {
        "A 6% cap, as a function of the path": rf.BarrierCap(sofr, dates, 0.06, 10.0),
        "A 4% cap, knocked out at 6.5%": rf.BarrierCap(sofr, dates, 0.04, 0.065),
        "The coupons of a ratchet: the highest rate so far": rf.Trade(rf.RatchetNote(sofr, dates).owed[0]),
        "(8% − 2r)⁺ until the coupons reach 10%, then par": rf.TargetRedemptionNote(
            sofr, dates, 0.1, gearing=-2, spread=0.08
        ),
    }


def shown(market, engine):
    book = rf.Portfolio(products(market), engine)
    return {name: f"{1e4 * value:,.1f} ± {1e4 * book.errors()[name]:.1f}" for name, value in book.npvs().items()}


def model_risk(path):
    with opened(path) as market:
        columns = [shown(market, market.engine("market"))]
        in_hull_white = shown(market, rf.MonteCarloEngine(market.model, sobol=True))
    with opened(path, model=CHEYETTE, engine="model") as market:
        columns += [shown(market, rf.MonteCarloEngine(market.model, 200_000, sobol=True)), in_hull_white]
    yield "| Ten years of quarterly SOFR, in bp | The market's paths | Cheyette, on the caps | Hull-White |"
    yield "|---|---|---|---|"
    yield from (f"| {name} | {' | '.join(column[name] for column in columns)} |" for name in columns[0])


def rights(path):
    """The paths are not fitted to swaptions, so a plain Bermudan shows how far that matters."""
    with opened(path) as market:
        (sofr, dates), engine = ten_years(market, "1Y"), market.engine("market")
        periods, calls = rf.Periods(sofr, dates), list(dates)[1:-1]
        yield "| The right to cancel a ten-year swap each year, in bp | Own calibration | On the paths |\n|---|---|---|"
        for name, sign, rate in (
            ("Payer", 1, 0.025),
            ("Payer", 1, 0.037),
            ("Receiver", -1, 0.037),
            ("Receiver", -1, 0.05),
        ):
            function = rf.PathDependent(
                periods.rates,
                lambda rates, rate=rate: (rates - rate) * periods.accrual,
                periods.payment,
                outstanding=np.zeros_like,
            )
            swaps = rf.Trade([periods.floating(), periods.fixed(-rate)]), rf.Trade(function)
            values = rf.Portfolio(
                [rf.Trade(rf.Cancellable(sign * swap, calls).owed[-1]) for swap in swaps], engine
            ).npvs()
            yield f"| {name} at {rate:.1%} | {1e4 * values[0]:.1f} | {1e4 * values[1]:.1f} |"


if __name__ == "__main__":
    for table in (model_risk, rights):
        print(*table(os.path.abspath(sys.argv[1])), "", sep="\n", flush=True)
